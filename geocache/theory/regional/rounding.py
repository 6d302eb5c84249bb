"""From the fractions that solve the linear programme to whole chunks."""

import numpy as np
from scipy import sparse

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.theory.knapsack import SLACK
from geocache.theory.regional.duality import thickness
from geocache.theory.regional.fractional import Relaxation
from geocache.theory.regional.problem import Problem


def in_chunks(problem: Problem, relaxation: Relaxation, chunks: int) -> sparse.csr_array:
    """The shares in whole chunks, rounded so as to fill each cache and no more.

    Under a budget, a station gets the room of its fractions and what those before it left over.
    """
    edges, levels, all_fills, _ = relaxation
    counts, sizes, rows = np.diff(edges), problem.file_sizes, []
    spare = 0.0 if len(problem.sizes) else 1e-6  # a capacity of 0.3333333 holds one of 3 chunks
    left, granted = problem.budget, 0.0
    for fills, capacity in zip(all_fills, problem.capacities, strict=True):
        bands = np.flatnonzero((fills > 1e-7).any(axis=0))
        files = np.concatenate([np.arange(*edges[b : b + 2]) for b in bands] or [bands])
        layers = np.repeat(fills[:, bands], counts[bands], axis=1)
        wanted = (layers * (thickness(levels, sizes[files]) / sizes[files])).sum(axis=0) * chunks
        granted += wanted @ sizes[files] / chunks * (1 + 1e-5)
        room = min(capacity, granted, left) if problem.rationed else capacity
        stored = np.floor(wanted)
        order = np.argsort(stored - wanted, kind="stable")
        _round_to_fit(stored, order, sizes[files], room * chunks * SLACK + spare, chunks)
        used, kept = stored @ sizes[files] / chunks, stored > 0
        left, granted = left - used, granted - used
        row = (stored[kept] / chunks, files[kept], [0, kept.sum()])
        rows.append(sparse.csr_array(row, (1, len(problem.popularity))))
    return sparse.vstack(rows, "csr") if rows else sparse.csr_array((0, len(problem.popularity)))


@kernel
def _round_to_fit(stored: Floats, order: Ints, sizes: Floats, room: float, chunks: int) -> None:
    """Take chunks from the last files of `order` until all fit, or add one to each of the first."""
    room -= (stored * sizes).sum()
    while room < 0 and stored.any():
        for file in order[::-1]:
            if room < 0 and stored[file] > 0:
                stored[file], room = stored[file] - 1, room + sizes[file]
    for file in order:
        if stored[file] < chunks and sizes[file] <= room:
            stored[file], room = stored[file] + 1, room - sizes[file]
