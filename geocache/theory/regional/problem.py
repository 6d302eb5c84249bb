"""Regions, the stations that cover them, and what a placement achieves there.

A placement is a sparse matrix of the share of each file, by station and by rank. Files are ranked
by their value for their size, at the place where that is highest.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geocache.arrays import Bools, Floats, Ints
from geocache.compiling import kernel
from geocache.reach.lists import NO_AMOUNTS, NO_FLAGS, InRange, Regions


class Problem(NamedTuple):
    popularity: Floats
    """The value of each file: its share of the requests, or of the requested data."""

    capacities: Floats
    weights: Floats
    """Each region's share of the requests."""

    starts: Ints
    stations: Ints
    """Region r is covered by `stations[starts[r]:starts[r + 1]]`."""

    region_starts: Ints
    regions: Ints
    """Station s covers `regions[region_starts[s]:region_starts[s + 1]]`."""

    files: Ints
    """The file at each rank."""

    sizes: Floats
    """Empty if all are 1. Otherwise they and the capacities are in a unit near the mean size."""

    tilts: Floats
    """By station, the factor on each file's value in the regions whose first station it is.
    Without rows if popularity is the same everywhere."""

    limits: Floats
    """For each entry of `stations`, the most data that it can send. Empty if none has a limit."""

    pooled: Bools
    """Which entries share the limit of their region's first. Empty if none does."""

    entries: Ints
    """Under limits, the place in `stations` of each entry of `regions`."""

    budget: float
    """The most that all stations together may hold."""

    sites: int
    """The most stations that may hold anything."""

    @property
    def few_sites(self) -> bool:
        return self.sites < int(np.count_nonzero(self.capacities))

    @property
    def rationed(self) -> bool:
        """Whether the stations cannot all be filled."""
        return self.few_sites or self.budget < self.capacities.sum()

    @property
    def reach(self) -> Floats:
        """The weight of each station's regions."""
        return self.weights @ self.cover

    @property
    def file_sizes(self) -> Floats:
        return self.sizes if len(self.sizes) else np.ones(len(self.popularity))

    @property
    def cover(self) -> sparse.csr_array:
        """By region and station."""
        shape = len(self.weights), len(self.capacities)
        return sparse.csr_array((np.ones(len(self.stations)), self.stations, self.starts), shape)

    @property
    def firsts(self) -> Ints:
        """Each region's first station, or -1."""
        return InRange(self.starts, self.stations).nearest()

    def asked(self) -> Floats:
        """Each file's mean tilt over all requests. Out of range the tilt is 1."""
        if not len(self.tilts):
            return np.ones(len(self.popularity))
        weights = np.bincount(self.firsts + 1, self.weights, len(self.tilts) + 1)
        return weights[0] + weights[1:] @ self.tilts

    def gains_alone(self) -> Iterator[Floats]:
        """For each station, what it would serve of each file alone and without limits."""
        firsts = self.firsts
        for start, end in zip(self.region_starts, self.region_starts[1:], strict=False):
            own = self.regions[start:end]
            if len(self.tilts):
                rows, row = np.unique(firsts[own], return_inverse=True)
                yield np.bincount(row, self.weights[own]) @ self.tilts[rows] * self.popularity
            else:
                yield self.weights[own].sum() * self.popularity

    def by_file(self, by_rank: sparse.csr_array) -> sparse.csr_array:
        entries = by_rank.data, self.files[by_rank.indices], by_rank.indptr
        return sparse.csr_array(entries, by_rank.shape)

    def by_rank(self, by_file: sparse.csr_array) -> sparse.csr_array:
        return by_file[:, self.files].sorted_indices()


class Service(NamedTuple):
    hits: Floats
    """By file, the probability that the stations in range have all of it, times the tilt."""

    shares: Floats
    region_hits: Floats
    region_shares: Floats


def pose(
    values: Floats,
    capacities: Floats,
    regions: Regions,
    sizes: Floats | None = None,
    tilts: Floats | None = None,
    budget: float | None = None,
    sites: int | None = None,
) -> Problem:
    """`values`, `sizes` and `tilts` are by file, in any order."""
    rates = values if sizes is None else values / sizes
    files = np.argsort(-rates * (1 if tilts is None else tilts.max(axis=0)), kind="stable")
    # A power of two keeps sums of sizes exact.
    unit = 1.0 if sizes is None else 2.0 ** np.round(np.log2(values.sum() / rates.sum()))
    everything = np.count_nonzero(values) if sizes is None else sizes[values > 0].sum()
    budget, largest = np.inf if budget is None else budget, 1.0 if sizes is None else sizes.max()
    starts, stations, limits, *_ = regions.in_range
    pooled = _pooled_entries(regions.in_range)
    if not len(pooled) and (limits >= largest).all():
        limits = NO_AMOUNTS
    shape = len(regions.shares), len(capacities)
    by_station = sparse.csr_array((np.arange(len(stations)), stations, starts), shape).tocsc()
    return Problem(
        values[files],
        np.minimum(capacities, min(everything, budget)).astype(float) / unit,
        regions.shares.astype(float),
        starts.astype(np.int64),
        stations.astype(np.int32),
        by_station.indptr.astype(np.int64),
        by_station.indices.astype(np.int32),
        files,
        np.empty(0) if sizes is None else sizes[files] / unit,
        np.empty((0, 0)) if tilts is None else np.ascontiguousarray(tilts[:, files]),
        np.minimum(limits, largest).astype(float) / unit,
        pooled,
        by_station.data if len(limits) else np.empty(0, np.int64),
        float(budget / unit),
        len(capacities) if sites is None else int(sites),
    )


def _pooled_entries(lists: InRange) -> Bools:
    """Under limits, each list's first entry and those that are relayed through it."""
    if not len(lists.limits) or not lists.relayed.any():
        return NO_FLAGS
    pooled = lists.relayed.copy()
    pooled[lists.offsets[:-1][lists.counts > 0]] = True
    return pooled


def service(problem: Problem, placement: sparse.csr_array) -> Service:
    by_file = placement.tocsc()
    holders = (by_file.indptr.astype(np.int64), by_file.indices.astype(np.int32), by_file.data)
    limits, entries = problem.limits[problem.entries], problem.entries
    pooled = problem.pooled[entries] if len(problem.pooled) else problem.pooled
    return Service(*_service(problem, *holders, limits, pooled))


def served(problem: Problem, placement: sparse.csr_array) -> float:
    """What the planners maximise."""
    return float(problem.popularity @ service(problem, placement).shares)


@kernel
def _service(
    problem: Problem, starts: Ints, holders: Ints, held: Floats, limits: Floats, pooled: Bools
) -> tuple[Floats, Floats, Floats, Floats]:
    count, files = len(problem.weights), len(problem.popularity)
    hits, shares = np.zeros(files), np.zeros(files)
    region_hits, region_shares = np.zeros(count), np.zeros(count)
    found, pool, touched = np.zeros(count), np.zeros(count), np.empty(count + 1, np.int32)
    for file, popularity in enumerate(problem.popularity):
        count, size = 0, problem.sizes[file] if len(problem.sizes) else 1.0
        for holder in range(starts[file], starts[file + 1]):
            station = holders[holder]
            for place in range(problem.region_starts[station], problem.region_starts[station + 1]):
                region, share = problem.regions[place], held[holder]
                if len(limits):
                    share = min(share, limits[place] / size)
                    if len(pooled) and pooled[place]:
                        left = problem.limits[problem.starts[region]] / size - pool[region]
                        share = max(min(share, left), 0.0)
                        pool[region] += share
                touched[count] = region
                count += (found[region] == 0) & (share > 0)
                found[region] += share
        for region in touched[:count]:
            whole = found[region] > 1 - 1e-9
            share, found[region] = 1.0 if whole else found[region], 0.0
            tilt = 1.0
            if len(problem.tilts):
                tilt = problem.tilts[problem.stations[problem.starts[region]], file]
            if len(pooled):
                pool[region] = 0.0
            hits[file] += whole * problem.weights[region] * tilt
            shares[file] += share * problem.weights[region] * tilt
            region_hits[region] += whole * popularity * tilt
            region_shares[region] += share * popularity * tilt
    return hits, shares, region_hits, region_shares
