"""Maximum-likelihood fits of the synthetic demand models to a trace."""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from geocache.arrays import Floats, Ints, offsets_of
from geocache.compiling import kernel

_FEWEST_GAPS = (20, 5)
_MOST_GAPS = 200_000


def request_counts(files: Ints) -> Ints:
    """Like `np.bincount`, which would first copy the files to 64 bits."""
    counts = np.zeros(int(files.max()) + 1, np.int64)
    _count(counts, files)
    return counts


def zipf_exponent(counts: Ints) -> float:
    """From the requests for each file, most first. Files that were never requested are unseen."""
    if counts[0] == counts[-1]:
        return 0.0
    logs = np.log(np.arange(1, len(counts) + 1))
    mean_log = counts @ logs / counts.sum()

    def surprise(exponent: float) -> float:
        return exponent * mean_log + math.log(np.exp(-exponent * logs).sum())

    return round(float(minimize_scalar(surprise, bounds=(0, 10), method="bounded").x), 4)


def weibull_shape(times: Floats, files: Ints, requests: Ints) -> float:
    """One shape for the gaps between requests for a file, each file with its own scale.

    Files are numbered as they first appear, and `requests` counts them.
    Few gaps bias the shape upwards, so files need 20, or failing that 5. With none, it is NaN.
    Requests at the same time count as half the clock's smallest tick apart.
    """
    fewest = next((fewest for fewest in _FEWEST_GAPS if requests.max() > fewest), None)
    if fewest is None or times[0] == times[-1]:
        return math.nan
    chosen = np.flatnonzero(requests > fewest)
    stride = requests[chosen].sum() // _MOST_GAPS + 1  # a long trace needs only some of its files
    chosen = chosen[(chosen - chosen[0]) % stride == 0]
    bounds = offsets_of(requests[chosen])
    places, grouped = np.full(len(requests), -1, np.int32), np.empty(bounds[-1])
    places[chosen] = bounds[:-1]
    tick = _group(times, files, places, grouped)
    gaps = np.diff(grouped[: 2 * _MOST_GAPS])
    logs = np.log(np.maximum(np.delete(gaps, bounds[1:][bounds[1:] <= len(gaps)] - 1), tick / 2))
    counts = np.diff(np.minimum(bounds, 2 * _MOST_GAPS)) - 1
    counts = counts[counts > 0]
    starts, powers = offsets_of(counts)[:-1], np.empty(len(logs))
    logs -= np.repeat(np.add.reduceat(logs, starts) / counts, counts)

    def surprise(shape: float) -> float:
        np.exp(np.multiply(shape, logs, out=powers).clip(max=600, out=powers), out=powers)
        scales = np.add.reduceat(powers, starts) / counts
        return float(counts @ np.log(scales)) - len(logs) * math.log(shape)

    return round(float(minimize_scalar(surprise, bounds=(0.05, 20), method="bounded").x), 3)


@kernel
def _count(counts: Ints, files: Ints) -> None:
    for request in range(len(files)):
        counts[np.uint32(files[request])] += 1


@kernel
def _group(times: Floats, files: Ints, places: Ints, grouped: Floats) -> float:
    """List a file's times from its place on, if it has one. Returns the clock's smallest tick."""
    tick, last = np.inf, times[0]
    for request in range(len(files)):
        file, time = np.uint32(files[request]), times[request]
        if places[file] >= 0:
            grouped[places[file]] = time
            places[file] += 1
        gap, last = time - last, time
        tick = gap if (gap > 0) & (gap < tick) else tick
    return tick
