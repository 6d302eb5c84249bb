"""What the approximations share. Time counts in requests, and requests are independent."""

from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints

STORES = ("nearest", "all", "lazy", "delta")
NEAREST, ALL, LAZY, DELTA = range(4)
_CUTS = 20


class Rule(NamedTuple):
    store: int
    q: float
    refreshes: bool
    """Whether a hit restarts a file's characteristic time, as under LRU and unlike FIFO."""


class Groups(NamedTuple):
    """Files of about the same popularity, which are solved for as one."""

    popularity: Floats
    """The mean for a file."""

    counts: Floats
    members: Ints
    """Each file's group, or -1 if it is never requested."""

    @classmethod
    def of(cls, popularity: Floats) -> "Groups":
        """Cut at equal ratios of rank, and at equal ratios of popularity."""
        asked = popularity > 0
        ranked = np.sort(popularity[asked])[::-1]
        ranks = np.geomspace(1, len(ranked), _CUTS).astype(int) - 1
        cuts = np.unique(np.r_[ranked[ranks], np.geomspace(ranked[-1], ranked[0], _CUTS)])
        members = np.full(len(popularity), -1)
        members[asked] = np.unique(cuts.searchsorted(popularity[asked]), return_inverse=True)[1]
        counts = np.bincount(members[asked]).astype(float)
        return cls(np.bincount(members[asked], popularity[asked]) / counts, counts, members)

    def by_file(self, values: Floats) -> Floats:
        return np.append(values, 0.0)[self.members]


class Solution(NamedTuple):
    hits: Floats
    """The hit probability of each group."""

    stored: Floats
    """The copies that each station writes, per request in the area."""

    converged: bool


def log_stay(refresh_rate: Floats, time: Floats | float) -> Floats:
    """The logarithm of a copy's mean stay, which ends after `time` with no refresh."""
    exponent = np.maximum(refresh_rate * time, 1e-300)
    return np.log(time) + exponent + np.log(-np.expm1(-exponent) / exponent)
