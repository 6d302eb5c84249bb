"""How often one cache has each file.

These are approximations after Che, Tung and Wang (2002): a cache acts as if it dropped files
after a characteristic time T, chosen so that it holds `capacity` files on average. Equation
numbers are those of Rezaei and Khalaj (2016).
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from geocache.arrays import Floats
from geocache.theory import renewal

_LONGEST_LOG_TIME = 600.0
_TOLERANCE = 1e-11
_MANY_FILES = 20_000
_CLASSES_PER_E_FOLD = 256

State = Callable[[Floats, float], tuple[Floats, Floats]]


def lru_hits(
    popularity: Floats,
    capacity: float,
    q: float = 1.0,
    shapes: Floats | None = None,
    share: float = 1.0,
) -> Floats:
    """LRU that admits a missed file with probability q: (46) to (49).

    Requests are independent, or renewal processes of these Weibull `shapes`, of which the cache
    sees each request with probability `share`.
    """
    by_class = False
    if shapes is not None and share == 1 and len(shapes) > _MANY_FILES and not np.ptp(shapes):
        shapes, by_class = shapes[:1], True

    def state(popularity: Floats, time: float) -> tuple[Floats, Floats]:
        """The chance that a file is there at a request for it, and at a random moment."""
        if shapes is None:
            recent = soon = -np.expm1(-popularity * time)
        else:
            longer, recent = renewal.thinned(popularity * time / share, shapes, share)
            soon = 1 - longer
        hits = q * soon / (1 - soon + q * soon)
        return hits, recent * (hits + q * (1 - hits))

    return _fill(state, popularity, capacity, by_class)


def random_hits(popularity: Floats, capacity: float) -> Floats:
    """Random replacement under independent requests (51). FIFO has the same hit probabilities."""

    def state(popularity: Floats, time: float) -> tuple[Floats, Floats]:
        hits = popularity * time / (1 + popularity * time)
        return hits, hits

    return _fill(state, popularity, capacity)


def lfu_hits(popularity: Floats, capacity: float) -> Floats:
    """Perfect LFU in the long run (50): the most popular files."""
    held = np.zeros(len(popularity))
    held[np.argsort(-popularity, kind="stable")[: int(capacity)]] = 1
    return held * (popularity > 0)


def _fill(state: State, popularity: Floats, capacity: float, by_class: bool = False) -> Floats:
    """The hit probabilities at the T, in mean gaps between requests, that fills the cache."""
    if capacity == 0 or capacity >= np.count_nonzero(popularity):
        return (popularity > 0) * float(capacity > 0)
    if by_class and (hits := _fill_by_class(state, popularity, capacity)) is not None:
        return hits
    log_time = _filling(lambda log: float(state(popularity, np.exp(log))[1].sum()), capacity)
    return state(popularity, np.exp(log_time))[0]


def _fill_by_class(state: State, popularity: Floats, capacity: float) -> Floats | None:
    """Classes of nearly equal popularity give a T from which Newton's method needs one step."""
    wanted = popularity[popularity > 0]
    classes = (np.abs(np.log(wanted)) * _CLASSES_PER_E_FOLD).astype(int)
    counts, sums = np.bincount(classes), np.bincount(classes, wanted)
    means, counts = sums[counts > 0] / counts[counts > 0], counts[counts > 0]

    def held(log_time: float) -> float:
        return float(counts @ state(means, np.exp(log_time))[1])

    log_time = _filling(held, capacity)
    slope = (held(log_time + 1e-4) - held(log_time - 1e-4)) / 2e-4
    for _ in range(4):
        hits, present = state(popularity, np.exp(log_time))
        excess = float(present.sum()) - capacity
        if abs(excess) <= _TOLERANCE * slope:
            return hits
        if abs(excess) > slope:
            break
        log_time -= excess / slope
    return None


def _filling(held: Callable[[float], float], capacity: float) -> float:
    """The logarithm of the T at which this many files are held."""
    low, stride = np.log(capacity) - 1, 2.0
    while held(low) > capacity:
        low -= 20
    while held(high := min(low + stride, _LONGEST_LOG_TIME)) < capacity:
        if high == _LONGEST_LOG_TIME:
            return high
        low, stride = high, stride * 2
    return brentq(lambda log_time: held(log_time) - capacity, low, high, xtol=_TOLERANCE)
