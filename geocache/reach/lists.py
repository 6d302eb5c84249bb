"""All that a policy, a planner or a formula sees of reach: lists of stations, and their weights."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy import sparse

from geocache.arrays import Bools, Floats, Ints, offsets_of

NO_AMOUNTS, NO_FLAGS = np.empty(0), np.empty(0, bool)


class InRange(NamedTuple):
    """Request `i` can be served by `stations[offsets[i]:offsets[i + 1]]`, the best first.

    The other fields have a value for each entry of `stations`, or are empty. Data is counted in
    the unit of the files' sizes.
    """

    offsets: Ints
    stations: Ints
    limits: Floats = NO_AMOUNTS
    """The most data that the station can send."""
    rates: Floats = NO_AMOUNTS
    """The data per second at which it sends."""
    relayed: Bools = NO_FLAGS
    """Whether it is out of range, and sends through the first station of the list. Such entries
    come last. They have the first station's rate, and share its limit with it."""

    @classmethod
    def joined(cls, parts: "Iterable[InRange]") -> "InRange":
        offsets, *columns = zip(*parts, strict=True)
        counts = np.concatenate([np.diff(each) for each in offsets])
        return cls(offsets_of(counts), *map(np.concatenate, columns))

    @property
    def counts(self) -> Ints:
        return np.diff(self.offsets)

    def take(self, requests: Ints) -> "InRange":
        counts = self.counts[requests]
        offsets = offsets_of(counts)
        entries = np.repeat(self.offsets[requests] - offsets[:-1], counts) + np.arange(offsets[-1])
        return self.with_entries(offsets, entries)

    def with_entries(self, offsets: Ints, entries: Ints | Bools | slice) -> "InRange":
        columns: list[Any] = [each[entries] if len(each) else each for each in self[1:]]
        return InRange(offsets, *columns)

    def direct(self) -> "InRange":
        """Without the relayed entries."""
        if not len(self.relayed):
            return self
        kept = ~self.relayed
        offsets = offsets_of(kept.view(np.int8))[self.offsets]
        return self._replace(relayed=NO_FLAGS).with_entries(offsets, kept)

    def nearest(self) -> Ints:
        """Each request's best station, or -1."""
        first = np.append(self.stations, np.int32(-1))[self.offsets[:-1]]
        return np.where(np.diff(self.offsets) > 0, first, np.int32(-1))

    def only_nearest(self) -> "InRange":
        covered = np.diff(self.offsets) > 0
        return self.with_entries(offsets_of(covered.view(np.int8)), self.offsets[:-1][covered])


@dataclass(frozen=True)
class Regions:
    """Parts of the area, each with its share of the requests and its stations in range."""

    shares: Floats
    in_range: InRange
    shapes: np.ndarray | None = None
    """Shapely geometries, if the regions are exact and not a sample of points."""

    def merged(self, by_first: bool = False) -> "Regions":
        """With one region for each set of stations whose limits and relays agree, and if
        `by_first`, whose first station does too."""
        offsets, stations, limits, _, relayed = self.in_range
        # A sum of random 64-bit numbers tells sets apart, whatever their order.
        marks = np.random.default_rng(0).integers(
            2**64, size=stations.max(initial=0) + 1, dtype=np.uint64
        )[stations]
        if by_first:
            marks[offsets[:-1][np.diff(offsets) > 0]] *= np.uint64(3)
        for column in filter(len, (limits, relayed)):
            marks ^= np.asarray(column, float).view(np.uint64)
            marks = (marks ^ marks >> np.uint64(31)) * np.uint64(0x9E3779B97F4A7C15)
            marks ^= marks >> np.uint64(29)
        sums = np.diff(np.r_[np.uint64(0), marks.cumsum()][offsets])
        _, first, owners = np.unique(sums, return_index=True, return_inverse=True)
        shapes = None
        if self.shapes is not None:
            order = np.argsort(owners, kind="stable")
            shapes = shapely.multipolygons(self.shapes[order], indices=owners[order])
        shares = np.bincount(owners, self.shares).astype(float)
        return Regions(shares, self.in_range.take(first), shapes)


@dataclass(frozen=True)
class Coverage:
    distribution: Floats
    """The probability that a request has exactly b stations in range, for b = 0, 1, ..."""

    method: str
    regions: Regions | None = None
    """Known for a fixed layout."""
    exact: bool = True
    """False for a sample whose error can show beside a simulation's."""

    @classmethod
    def of(cls, regions: Regions, method: str, exact: bool = True) -> "Coverage":
        distribution = np.bincount(np.diff(regions.in_range.offsets), regions.shares)
        return cls(distribution / distribution.sum(), method, regions, exact)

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
        offsets, stations, *_ = self.regions.in_range
        shape = (len(self.regions.shares), kinds.max() + 1)
        counts = sparse.csr_array((np.ones(len(stations)), kinds[stations], offsets), shape)
        mixes, mix = np.unique(counts.toarray(), axis=0, return_inverse=True)
        return np.bincount(mix.ravel(), self.regions.shares).astype(float), mixes
