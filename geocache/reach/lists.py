"""All that a policy, a planner or a formula sees of reach: lists of stations, and their weights."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse

from geocache.arrays import Floats, Ints, offsets_of


class InRange(NamedTuple):
    """Request `i` can be served by `stations[offsets[i]:offsets[i + 1]]`, the best first."""

    offsets: Ints
    stations: Ints

    def nearest(self) -> Ints:
        """Each request's best station, or -1."""
        first = np.append(self.stations, np.int32(-1))[self.offsets[:-1]]
        return np.where(np.diff(self.offsets) > 0, first, np.int32(-1))

    def only_nearest(self) -> "InRange":
        covered = np.diff(self.offsets) > 0
        return InRange(offsets_of(covered.view(np.int8)), self.stations[self.offsets[:-1][covered]])


@dataclass(frozen=True)
class Regions:
    """Parts of the area, each with its share of the requests and its stations in range."""

    shares: Floats
    in_range: InRange
    shapes: np.ndarray | None = None
    """Shapely geometries, if the regions are exact and not a sample of points."""

    def merged(self) -> "Regions":
        """With one region for each set of stations."""
        offsets, stations = self.in_range
        # A sum of random 64-bit numbers tells sets apart, whatever their order.
        marks = np.random.default_rng(0).integers(
            2**64, size=stations.max(initial=0) + 1, dtype=np.uint64
        )
        sums = np.diff(np.r_[np.uint64(0), marks[stations].cumsum()][offsets])
        _, first, owners = np.unique(sums, return_index=True, return_inverse=True)
        counts = np.diff(offsets)[first]
        starts = offsets_of(counts)
        entries = np.repeat(offsets[first] - starts[:-1], counts) + np.arange(starts[-1])
        shapes = None
        if self.shapes is not None:
            order = np.argsort(owners, kind="stable")
            shapes = shapely.multipolygons(self.shapes[order], indices=owners[order])
        shares = np.bincount(owners, self.shares).astype(float)
        return Regions(shares, InRange(starts, stations[entries]), shapes)


@dataclass(frozen=True)
class Coverage:
    distribution: Floats
    """The probability that a request has exactly b stations in range, for b = 0, 1, ..."""

    method: str
    regions: Regions | None = None
    """Known for a fixed layout."""

    @classmethod
    def of(cls, regions: Regions, method: str) -> "Coverage":
        distribution = np.bincount(np.diff(regions.in_range.offsets), regions.shares)
        return cls(distribution / distribution.sum(), method, regions)

    @property
    def mean(self) -> float:
        return float(self.distribution @ np.arange(len(self.distribution)))

    @property
    def covered(self) -> float:
        return float(self.distribution[1:].sum())

    @property
    def overlapping(self) -> bool:
        return bool(self.distribution[2:].sum() > 1e-9)

    def by_kind(self, kinds: Ints) -> tuple[Floats, Floats]:
        """The share of requests with each mix of stations, and its count of each kind.

        `kinds` numbers the kind of each station from 0. Several kinds need `regions`.
        """
        if not kinds.any():
            return self.distribution, np.arange(len(self.distribution), dtype=float)[:, None]
        assert self.regions is not None
        offsets, stations = self.regions.in_range
        shape = (len(self.regions.shares), kinds.max() + 1)
        counts = sparse.csr_array((np.ones(len(stations)), kinds[stations], offsets), shape)
        mixes, mix = np.unique(counts.toarray(), axis=0, return_inverse=True)
        return np.bincount(mix.ravel(), self.regions.shares).astype(float), mixes
