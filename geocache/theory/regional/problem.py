"""Regions, the stations that cover them, and what a placement achieves there.

A placement is a sparse matrix of the share of each file, by station and by rank of popularity.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geocache.arrays import Floats, Ints, offsets_of
from geocache.compiling import kernel
from geocache.reach.lists import Regions


class Problem(NamedTuple):
    popularity: Floats
    """Descending."""

    capacities: Floats
    weights: Floats
    """Each region's share of the requests."""

    starts: Ints
    stations: Ints
    """Region r is covered by `stations[starts[r]:starts[r + 1]]`."""

    region_starts: Ints
    regions: Ints
    """Station s covers `regions[region_starts[s]:region_starts[s + 1]]`."""


class Service(NamedTuple):
    hits: Floats
    """By file, the probability that the stations in range have all of it."""

    shares: Floats
    region_hits: Floats
    region_shares: Floats


def pose(popularity: Floats, capacities: Floats, regions: Regions) -> Problem:
    starts, stations = regions.in_range
    owners = np.repeat(np.arange(len(regions.shares), dtype=np.int32), np.diff(starts))
    return Problem(
        np.ascontiguousarray(popularity),
        np.minimum(capacities, np.count_nonzero(popularity)).astype(float),
        regions.shares.astype(float),
        starts.astype(np.int64),
        stations.astype(np.int32),
        offsets_of(np.bincount(stations, minlength=len(capacities))),
        owners[np.argsort(stations, kind="stable")],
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
            hits[file] += whole * problem.weights[region]
            shares[file] += share * problem.weights[region]
            region_hits[region] += whole * popularity
            region_shares[region] += share * popularity
    return hits, shares, region_hits, region_shares
