"""Regions, the stations that cover them, and what a placement achieves there.

A placement is a sparse matrix of the share of each file, by station and by rank. Files are ranked
by their value for their size, at the place where that is highest.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geocache.arrays import Floats, Ints, offsets_of
from geocache.compiling import kernel
from geocache.reach.lists import InRange, Regions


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
        """For each station, what it would serve of each file if no other held it."""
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
) -> Problem:
    """`values`, `sizes` and `tilts` are by file, in any order."""
    rates = values if sizes is None else values / sizes
    files = np.argsort(-rates * (1 if tilts is None else tilts.max(axis=0)), kind="stable")
    # A power of two keeps sums of sizes exact.
    unit = 1.0 if sizes is None else 2.0 ** np.round(np.log2(values.sum() / rates.sum()))
    everything = np.count_nonzero(values) if sizes is None else sizes[values > 0].sum()
    starts, stations, *_ = regions.in_range
    owners = np.repeat(np.arange(len(regions.shares), dtype=np.int32), np.diff(starts))
    return Problem(
        values[files],
        np.minimum(capacities, everything).astype(float) / unit,
        regions.shares.astype(float),
        starts.astype(np.int64),
        stations.astype(np.int32),
        offsets_of(np.bincount(stations, minlength=len(capacities))),
        owners[np.argsort(stations, kind="stable")],
        files,
        np.empty(0) if sizes is None else sizes[files] / unit,
        np.empty((0, 0)) if tilts is None else np.ascontiguousarray(tilts[:, files]),
    )


def service(problem: Problem, placement: sparse.csr_array) -> Service:
    by_file = placement.tocsc()
    holders = (by_file.indptr.astype(np.int64), by_file.indices.astype(np.int32), by_file.data)
    return Service(*_service(problem, *holders))


@kernel
def _service(
    problem: Problem, starts: Ints, holders: Ints, held: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    hits, shares = np.zeros(len(problem.popularity)), np.zeros(len(problem.popularity))
    region_hits, region_shares = np.zeros(len(problem.weights)), np.zeros(len(problem.weights))
    found, touched = np.zeros(len(problem.weights)), np.empty(len(problem.weights) + 1, np.int32)
    for file, popularity in enumerate(problem.popularity):
        count = 0
        for entry in range(starts[file], starts[file + 1]):
            first, end = problem.region_starts[holders[entry] : holders[entry] + 2]
            for region in problem.regions[first:end]:
                touched[count] = region
                count += found[region] == 0
                found[region] += held[entry]
        for region in touched[:count]:
            whole = found[region] > 1 - 1e-9
            share, found[region] = 1.0 if whole else found[region], 0.0
            first = problem.stations[problem.starts[region]]
            tilt = problem.tilts[first, file] if len(problem.tilts) else 1.0
            hits[file] += whole * problem.weights[region] * tilt
            shares[file] += share * problem.weights[region] * tilt
            region_hits[region] += whole * popularity * tilt
            region_shares[region] += share * popularity * tilt
    return hits, shares, region_hits, region_shares
