"""Spatial multi-LRU (Giovanidis and Avranas 2016), from the number of stations in range alone.

`held` is Che's probability that a cache on its own has each file. The results have a row for each
file, and a column for each number `in_range`.
"""

import numpy as np

from geocache.arrays import Floats, Ints

_WIDEST_UNION = (5 / 3) ** 2
"""In cells: a station in range is on average two thirds of the range away."""


def independent_hits(held: Floats, in_range: Ints) -> Floats:
    """Caches that hold files independently of each other, for multi-LRU-One."""
    return 1 - (1 - held[:, None]) ** in_range


def similar_hits(held: Floats, in_range: Ints, covered_cells: float = np.inf) -> Floats:
    """Caches that act as one which hears the union of their cells, for multi-LRU-All.

    No union is larger than all the covered ground, which has the area of `covered_cells` cells.
    """
    widest = np.clip(covered_cells, 1, _WIDEST_UNION)
    unions = widest * (1 - (1 - 1 / widest) ** in_range)
    return 1 - (1 - held[:, None]) ** unions
