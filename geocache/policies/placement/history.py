"""Counting past requests, and estimating the demand from them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geocache.arrays import Floats, Ints
from geocache.policies.interface.caches import Batch
from geocache.reach.lists import NO_AMOUNTS, InRange, Regions
from geocache.theory.regional.thinning import thinned

_MOST_UNCOUNTED = 1 << 18
_MOST_LOCAL_ENTRIES = 2_000_000
_MOST_LISTED = 1 << 20
_LEAST_COUNT = 1e-12
"""As a share of the highest count, so that solvers meet no wider range."""
_PRIOR_WEIGHTS = 4.0 ** np.arange(-1, 16)


class Estimate(NamedTuple):
    files: Ints
    """In the order of their first request. A file's number would betray its true popularity."""

    popularity: Floats
    rows: Floats | None
    """By station and file."""

    regions: Regions | None
    rate: float


class RequestHistory:
    """A request counts for half as much after each `half_life`.

    If `local`, requests are counted by their first station too, and so are their lists of stations.
    """

    def __init__(
        self,
        stations: int,
        half_life: float | None,
        local: bool,
        most_files: int,
        uneven_sizes: Floats = NO_AMOUNTS,
    ) -> None:
        self._sizes = uneven_sizes
        self._fading = 0.0 if half_life is None else np.log(2) / half_life
        self._local, self._most_files, self._now = local, most_files, 0.0
        self._files: Ints = np.empty(0, np.int32)
        self._counts: Floats = np.empty(0)
        self._by_station = sparse.csr_array((stations, 0))
        self._regions = Regions(np.empty(0), InRange(np.zeros(1, np.int64), np.empty(0, np.int32)))
        self._uncounted: list[Batch] = []
        self._backlog = 0

    def add(self, batch: Batch) -> None:
        self._uncounted.append(batch)
        self._backlog += len(batch.times) + len(batch.stations) + 100
        if self._backlog > max(_MOST_UNCOUNTED, len(self._files), self._by_station.nnz):
            self._count()

    def estimate(self, now: float) -> Estimate:
        """At least one request must have been added."""
        self._count()
        counts = np.maximum(self._counts, _LEAST_COUNT * self._counts.max())
        popularity, fading = counts / counts.sum(), self._fading
        seconds = -np.expm1(-fading * now) / fading if fading else now
        rate = max(float(counts.sum() * np.exp(fading * (self._now - now)) / seconds), 1e-9)
        if not self._local:
            return Estimate(self._files, popularity, None, None, rate)
        kept, rows = _local_popularity(self._by_station, counts)
        regions = Regions(self._regions.shares / self._regions.shares.sum(), self._regions.in_range)
        return Estimate(self._files[kept], popularity[kept], rows, regions, rate)

    def _count(self) -> None:
        if not self._uncounted:
            return
        batches, self._uncounted, self._backlog = self._uncounted, [], 0
        times = np.concatenate([batch.times for batch in batches])
        weights = np.exp(self._fading * (times - times[-1]))
        faded, self._now = np.exp(self._fading * (self._now - times[-1])), times[-1]
        asked = np.concatenate([self._files, *(batch.files for batch in batches)])
        columns, self._files = pd.factorize(asked)
        self._counts = np.bincount(columns, np.r_[faded * self._counts, weights]).astype(float)
        if self._local:
            self._count_by_place(batches, columns[-len(times) :], weights, faded)
        if len(self._files) > self._most_files:
            kept = _highest(self._counts, self._most_files)
            self._files, self._counts = self._files[kept], self._counts[kept]
            self._by_station = self._by_station[:, kept] if self._local else self._by_station

    def _count_by_place(
        self, batches: list[Batch], columns: Ints, weights: Floats, faded: float
    ) -> None:
        shape = self._by_station.shape[0], len(self._files)
        firsts = np.concatenate([batch.nearest() for batch in batches])
        entries = weights[firsts >= 0], (firsts[firsts >= 0], columns[firsts >= 0])
        self._by_station.resize(shape)
        self._by_station = faded * self._by_station + sparse.csr_array(entries, shape)
        in_range = InRange.joined([self._regions.in_range, *map(self._lists_of, batches)])
        shares = np.r_[faded * self._regions.shares, weights]
        shares = np.maximum(shares, _LEAST_COUNT * shares.max())
        regions = Regions(shares, in_range).merged(by_first=True)
        kept, shares = thinned(regions.shares, regions.in_range.counts + 1.0, _MOST_LISTED)
        self._regions = Regions(shares, regions.in_range.take(kept))

    def _lists_of(self, batch: Batch) -> InRange:
        """With limits in data, and not in shares of the requested file."""
        lists = batch.in_range._replace(rates=NO_AMOUNTS)
        if not len(lists.limits) or not len(self._sizes):
            return lists
        sizes = np.repeat(self._sizes[batch.files], lists.counts)
        return lists._replace(limits=(lists.limits * sizes).astype(np.float32).astype(float))


def _local_popularity(by_station: sparse.csr_array, counts: Floats) -> tuple[Ints, Floats]:
    """The files that matter most to any station, and each station's popularity of them.

    A station's counts are added to a prior of some requests at the area's popularity. Their number
    is the one that best predicts each request from all the others, so it is large where tastes
    are alike and small where they differ.
    """
    entries, totals, popularity = by_station.tocoo(), by_station.sum(axis=1), counts / counts.sum()
    repeated = counts[entries.col] > 1 + 1e-9
    seen, files, stations = entries.data[repeated], entries.col[repeated], entries.row[repeated]
    own, others = np.maximum(seen - 1, 0), np.maximum(totals[stations] - 1, 0)
    prior = (counts[files] - 1) / max(counts.sum() - 1, 1e-9)
    weight = max(
        _PRIOR_WEIGHTS[::-1], key=lambda w: seen @ np.log((own + w * prior) / (others + w))
    )
    highest = popularity * weight / (totals.min(initial=np.inf) + weight)
    local = (entries.data + weight * popularity[entries.col]) / (totals[entries.row] + weight)
    np.maximum.at(highest, entries.col, local)
    kept = _highest(highest, max(_MOST_LOCAL_ENTRIES // max(len(totals), 1), 1000))
    rows = by_station[:, kept].toarray() + weight * popularity[kept]
    return kept, rows / (totals[:, None] + weight)


def _highest(values: Floats, count: int) -> Ints:
    return np.sort(np.argsort(-values, kind="stable")[:count])
