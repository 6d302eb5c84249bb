"""Drawing each station's files, given the probability that it holds each.

`shares[k, f]` is that probability for a station of kind k. The result has a row for each
station and a 1 for each file that it holds. No sampler does work for every pair of station
and file of the library.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from geocache.arrays import Floats, Ints

_PAIRS_AT_ONCE = 1 << 21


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


def draw_permanent(
    shares: sparse.csr_array, kinds: Ints, files: Ints, exact: bool, rng: np.random.Generator
) -> sparse.csr_array:
    """With one random number for each station and each of `files`, which a generator in the same
    state repeats. A cache then changes only as far as the probabilities do.

    `exact` is Pareto sampling (Rosén 1997), which meets the probabilities closely.
    """
    salts = rng.integers(2**64, size=(len(kinds), 1), dtype=np.uint64)
    pairs = [np.empty((2, 0), np.int64)]
    for kind, (start, end) in enumerate(pairwise(shares.indptr)):
        columns, chances = shares.indices[start:end], shares.data[start:end]
        alike = np.flatnonzero(kinds == kind)
        for stations in np.array_split(alike, len(alike) * len(columns) // _PAIRS_AT_ONCE + 1):
            numbers = _uniform(salts[stations] + files[columns].astype(np.uint64))
            held = numbers < chances
            if exact:
                odds = numbers * (1 - chances) / ((1 - numbers) * chances)
                held = odds.argsort(axis=1).argsort(axis=1) < round(chances.sum())
            rows, places = np.nonzero(held)
            pairs.append(np.array([stations[rows], columns[places]]))
    return _contents(np.hstack(pairs), len(kinds), shares.shape[1])


def _uniform(keys: np.ndarray) -> Floats:
    """The hash of SplitMix64, within (0, 1)."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ keys >> np.uint64(shift)) * np.uint64(factor)
    return ((keys >> np.uint64(12)) + 0.5) / 2**52


def _contents(pairs: Ints, stations: int, files: int) -> sparse.csr_array:
    held = sparse.csr_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (stations, files))
    return held.astype(float)
