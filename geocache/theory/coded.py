"""Coded chunks under a capacity for each cache: Avrachenkov et al. (2017), Section 4.

A file has `chunks` chunks (the paper's N), and any that many coded chunks rebuild it. Every
station holds n_i coded chunks of file i. `coverage[b]` is the probability that b stations are
in range, and `room` is the capacity in chunks (the paper's C).
"""

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.theory import knapsack


def miss_by_chunks(coverage: Floats, chunks: int) -> Floats:
    """The miss probability of a file for n = 0, ..., N: f of (5), for any coverage."""
    fewer_than = np.append(0, np.cumsum(coverage))
    needed = -(-chunks // np.arange(1, chunks + 1))
    return np.append(fewer_than[-1], fewer_than[np.minimum(needed, len(coverage))])


def table_bytes(files: int, chunks: int, room: int) -> int:
    """The memory that `optimal_chunks` needs for its table of choices."""
    return 0 if chunks == 1 or room >= files * chunks else 2 * min(files, room) * (room + 1)


def optimal_chunks(popularity: Floats, coverage: Floats, chunks: int, room: int) -> Ints:
    """The n that minimises the miss probability: Algorithm 1, with popularities in any order.

    Chunks that cannot lower it further go to the most popular files that are not yet whole.
    (The paper leaves them all with file 1, even beyond N.)
    """
    ranking = np.argsort(-popularity, kind="stable")
    ranked = np.zeros(len(popularity), np.int64)
    if table_bytes(len(popularity), chunks, room):
        misses = miss_by_chunks(coverage, chunks)
        useful = np.flatnonzero(np.diff(misses, prepend=np.inf) < 0)
        top = popularity[ranking[:room]]  # by Theorem 1, no later file gets a chunk
        chosen = _dynamic_programme(top, useful, misses[0] - misses[useful], room)
        ranked[: len(top)] = np.sort(chosen)[::-1]
    lacking = chunks - ranked
    ranked += np.clip(room - ranked.sum() - (np.cumsum(lacking) - lacking), 0, lacking)
    counts = np.empty_like(ranked)
    counts[ranking] = ranked
    return counts


def sized_chunks(
    values: Floats, sizes: Floats, coverage: Floats, chunks: int, capacity: float
) -> Ints:
    """Like `optimal_chunks` for files of unequal size, each weighted by its value. Not exact."""
    misses = miss_by_chunks(coverage, chunks)
    useful = np.flatnonzero(np.diff(misses, prepend=np.inf) < 0)
    gains = misses[0] - misses[useful]
    return useful[knapsack.best_shares(values, sizes, useful / chunks, gains, capacity)]


def retrieval(stored: Ints, chunks: int, weights: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """For each file: the chance that the stations in range have all of it, and their mean share.

    A station of kind k holds `stored[k, i]` chunks of file i. With probability `weights[r]`,
    a user has `counts[r, k]` stations of kind k in range.
    """
    hits, shares = np.zeros((2, stored.shape[1]))
    cached = np.flatnonzero(stored.any(axis=0))
    patterns, pattern = np.unique(stored[:, cached], axis=1, return_inverse=True)
    found = np.minimum(counts @ patterns, chunks)
    hits[cached] = (weights @ (found == chunks))[pattern.ravel()]
    shares[cached] = (weights @ found / chunks)[pattern.ravel()]
    return hits, shares


@kernel
def _dynamic_programme(popularity: Floats, options: Ints, gains: Floats, room: int) -> Ints:
    """Equations (10) and (11), as the most hits from at most c chunks."""
    best = np.zeros(room + 1)
    choice = np.zeros((len(popularity), room + 1), np.int16)
    for file in range(len(popularity)):
        most = room // (file + 1)  # Theorem 1 again: the files before it have as many
        for used in range(room, 0, -1):
            for option in range(1, len(options)):
                if options[option] > min(used, most):
                    break
                hits = best[used - options[option]] + popularity[file] * gains[option]
                if hits > best[used]:
                    best[used], choice[file, used] = hits, options[option]
    stored = np.zeros(len(popularity), np.int64)
    for file in range(len(popularity) - 1, -1, -1):
        stored[file] = choice[file, room]
        room -= stored[file]
    return stored
