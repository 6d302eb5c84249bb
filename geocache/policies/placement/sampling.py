"""Drawing each station's files, given the probability that it holds each.

`shares[k, f]` is that probability for a station of kind k. The result has a row for each
station and a 1 for each file that it holds. Neither sampler does work for every pair of station
and file.
"""

import numpy as np
from scipy import sparse

from geocache.arrays import Floats, Ints


def draw_independent(shares: Floats, kinds: Ints, rng: np.random.Generator) -> sparse.csr_array:
    """Every file on its own, so a cache meets its capacity only on average."""
    pairs = [np.empty((2, 0), np.int64)]
    for kind, chances in enumerate(shares):
        stations = np.flatnonzero(kinds == kind)
        files = np.flatnonzero(chances)
        # Jump from one holder of each file to the next, all files at once.
        holder = np.full(len(files), -1)
        while len(files):
            holder += np.minimum(rng.geometric(chances[files]), len(stations) + 1)
            files, holder = files[holder < len(stations)], holder[holder < len(stations)]
            pairs.append(np.array([stations[holder], files]))
    return _contents(np.hstack(pairs), len(kinds), shares.shape[1])


def draw_exact(shares: Floats, kinds: Ints, rng: np.random.Generator) -> sparse.csr_array:
    """Exactly C files in each cache: Błaszczyszyn and Giovanidis (2015).

    Lay the probabilities end to end, and take the files at u, u + 1, ..., u + C - 1.
    """
    pairs = [np.empty((2, 0), np.int64)]
    for kind, chances in enumerate(shares):
        stations = np.flatnonzero(kinds == kind)
        files, capacity = np.flatnonzero(chances), round(chances.sum())
        points = rng.random(len(stations))[:, None] + np.arange(capacity)
        picks = np.searchsorted(np.cumsum(chances[files])[:-1], points.ravel(), side="right")
        pairs.append(np.array([np.repeat(stations, capacity), files[picks]]))
    return _contents(np.hstack(pairs), len(kinds), shares.shape[1])


def _contents(pairs: Ints, stations: int, files: int) -> sparse.csr_array:
    held = sparse.csr_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (stations, files))
    return held.astype(float)
