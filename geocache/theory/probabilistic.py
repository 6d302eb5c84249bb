"""Whole files cached at random under an average capacity: Avrachenkov et al. (2017), Section 5.

Each station holds file i with probability q_i, independently of the other stations.
`popularity` is the paper's p, in any order, and `capacity` its C.

With `sizes`, the same q minimises the missed data, as a file then gains and costs in proportion to
its size. To minimise the missed requests, pass p over the size. No file larger than C is held.
"""

import bisect
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from geocache.arrays import Floats

_GRID = 8193


def poisson_optimum(
    popularity: Floats, capacity: float, mean_in_range: float, sizes: Floats | None = None
) -> Floats:
    """The optimal q for a Poisson layout with x = `mean_in_range`: Theorem 3."""
    solve = partial(_theorem_3, capacity=capacity, x=mean_in_range)
    return _over_requested(popularity, capacity, sizes, solve if mean_in_range >= 1e-9 else None)


def optimum(
    popularity: Floats, capacity: float, coverage: Floats, sizes: Floats | None = None
) -> Floats:
    """The optimal q where b stations are in range with probability `coverage[b]`.

    The miss probability is the sum of p_i G(1 - q_i), where G generates the coverage. That is
    convex, so at the optimum p_i G'(1 - q_i) is one price for all q_i strictly within (0, 1).
    """
    if coverage[2:].sum() < 1e-9:
        return _over_requested(popularity, capacity, sizes, None)
    counts = np.flatnonzero(coverage[1:]) + 1
    weights = np.log(counts * coverage[counts])
    absent = np.linspace(0, 1, _GRID)  # 1 - q
    logs = np.log(np.maximum(absent, 1e-300))
    slopes = np.concatenate(
        [
            logsumexp(weights + part[:, None] * (counts - 1), axis=1)
            for part in np.array_split(logs, 64)
        ]
    )

    def solve(log_popularity: Floats, sizes: Floats) -> Floats:
        def shares(log_price: float) -> Floats:
            return 1 - np.interp(log_price - log_popularity, slopes, absent)

        low, high = log_popularity.min() + slopes[0] - 1, log_popularity.max() + slopes[-1] + 1
        price = brentq(lambda at: (shares(at) * sizes).sum() - capacity, low, high, xtol=1e-14)
        return shares(price)

    return _over_requested(popularity, capacity, sizes, solve)


def most_popular(popularity: Floats, capacity: float, sizes: Floats | None = None) -> Floats:
    """Whole files in order of popularity (Corollary 1), and part of one if room is left."""
    shares, ranking = np.empty(len(popularity)), np.argsort(-popularity, kind="stable")
    ranked = np.ones(len(shares)) if sizes is None else sizes[ranking]
    shares[ranking] = np.clip((capacity - (ranked.cumsum() - ranked)) / ranked, 0, 1)
    return shares


def hit_probabilities(shares: Floats, weights: Floats, counts: Floats) -> Floats:
    """For each file, the chance that a station in range holds it: (12) for any coverage.

    A station of kind k holds file i with probability `shares[k, i]`. With probability
    `weights[r]`, a user has `counts[r, k]` stations of kind k in range.
    """
    hits = np.zeros(shares.shape[1])
    cached = np.flatnonzero(shares.any(axis=0))
    for part in np.array_split(cached, len(cached) * len(weights) // 2**22 + 1):
        absent = np.log(np.maximum(1 - shares[:, part], 1e-300))
        hits[part] = weights @ -np.expm1(counts @ absent)
    return hits


def _over_requested(
    popularity: Floats,
    capacity: float,
    sizes: Floats | None,
    solve: Callable[[Floats, Floats], Floats] | None,
) -> Floats:
    """Apply `solve` to the log popularities and sizes of the files that are requested and fit.

    Without it, or with room for all, the most popular are best.
    """
    fit = np.full(len(popularity), True) if sizes is None else sizes <= capacity
    sizes = np.ones(len(popularity)) if sizes is None else sizes
    shares, wanted = np.zeros(len(popularity)), fit & (popularity > 0)
    if solve is None or capacity == 0 or capacity >= sizes[wanted].sum():
        shares[fit] = most_popular(popularity[fit], capacity, sizes[fit])
    else:
        shares[wanted] = solve(np.log(popularity[wanted]), sizes[wanted])
    return shares


def _theorem_3(logs: Floats, sizes: Floats, capacity: float, x: float) -> Floats:
    ranking = np.argsort(-logs, kind="stable")
    ordered, ranked = logs[ranking], sizes[ranking]

    def shares(level: float) -> Floats:
        """Equation (21), with `level` = log(nu / x)."""
        return np.clip((logs - level) / x, 0, 1)

    # k1 - 1 of (24) and k2 of (25)
    whole = bisect.bisect_left(ordered, capacity, key=lambda log: (shares(log - x) * sizes).sum())
    cached = bisect.bisect_right(ordered, capacity, key=lambda log: (shares(log) * sizes).sum())
    if cached <= whole:  # no file is strictly between 0 and 1, and (26) would divide by zero
        return most_popular(logs, capacity, sizes)
    partly, left = ranked[whole:cached], capacity - ranked[:whole].sum()
    mean = np.average(ordered[whole:cached], weights=partly)
    return shares(float(mean) - x * left / partly.sum())
