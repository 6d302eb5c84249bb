"""What each region gets from its stations, as a linear map that is quick to apply.

Under limits, what a station holds of a file is cut into layers of data, and a region gets the
layers below its limit. Row `station * layers + k` of a table is the sum of layers 0 to k.

Neighbouring regions differ by one station. Such regions form chains, in which each has only the
terms by which it differs from the one before.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from geocache.arrays import Floats, Ints, offsets_of
from geocache.compiling import kernel
from geocache.theory.regional.problem import Problem

_LONGEST_CHAIN = 128
_LEAST_MEAN_TO_CHAIN = 6


class Sums(NamedTuple):
    regions: Ints
    """The problem's regions that have a station, in the order of all that follows."""

    chains: Ints
    """Where each chain begins, and the last one ends."""

    starts: Ints
    rows: Ints
    factors: Floats
    """The terms of region r are those from `starts[r]` up to `starts[r + 1]`."""

    weights: Floats
    tastes: Ints
    """Each region's row of tilts."""


def sums_of(problem: Problem, levels: Floats, upwards: bool = False) -> Sums:
    """Layer k is the data between `levels[k]` and `levels[k + 1]`.

    The sums are exact for amounts that are levels. `upwards` raises each limit to a level, so that
    no amount is understated.
    """
    regions = np.flatnonzero(np.diff(problem.starts))
    chains, terms = np.arange(len(regions) + 1), problem.cover
    if len(problem.limits):
        terms = _layered(problem, levels, upwards)[regions]
    elif len(problem.stations) > _LEAST_MEAN_TO_CHAIN * len(regions):
        regions = neighbours_together(problem)
        chains, terms = _chained(terms[regions])
    else:
        terms = terms[regions]
    tastes = problem.firsts[regions] * (len(problem.tilts) > 0)
    return Sums(
        regions,
        chains,
        terms.indptr.astype(np.int64),
        terms.indices.astype(np.uint32),
        terms.data.astype(float),
        problem.weights[regions],
        tastes.astype(np.uint32),
    )


def _layered(problem: Problem, levels: Floats, upwards: bool) -> sparse.csr_array:
    layers = len(levels) - 1
    places = np.interp(problem.limits, levels, np.arange(layers + 1))
    whole, part = np.divmod(np.ceil(places) if upwards else places, 1)
    rows = np.repeat(problem.stations * layers + whole.astype(np.int32), 2)
    rows[::2] -= 1
    factors = np.c_[(1 - part) * (whole > 0), part].ravel()
    shape = len(problem.weights), len(problem.capacities) * layers
    terms = sparse.csr_array((factors, rows.clip(0, shape[1] - 1), 2 * problem.starts), shape)
    terms.eliminate_zeros()
    return terms


def neighbours_together(problem: Problem) -> Ints:
    """The regions that have a station, depth first through those that differ by one station."""
    count = len(problem.weights)
    marks = np.random.default_rng(0).integers(2**62, size=len(problem.capacities), dtype=np.uint64)
    pairs = _one_fewer(problem.starts, problem.stations, marks)
    graph = sparse.csr_array((np.ones(len(pairs), bool), tuple(pairs.T)), (count, count))
    graph = sparse.csr_array(csgraph.minimum_spanning_tree(graph))
    graph = graph + graph.T
    order = _depth_first(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    return order[np.diff(problem.starts)[order] > 0]


def _chained(cover: sparse.csr_array) -> tuple[Ints, sparse.csr_array]:
    count, lengths = cover.shape[0], np.diff(cover.indptr)
    cover.sort_indices()
    before = sparse.csr_array((cover.data, cover.indices, np.r_[0, cover.indptr[:-1]]), cover.shape)
    changes = cover - before
    fresh = (np.diff(changes.indptr) >= lengths) | (np.arange(count) % _LONGEST_CHAIN == 0)
    chains = np.flatnonzero(fresh)
    rows = np.where(fresh, count + offsets_of(fresh.view(np.int8))[:-1], np.arange(count))
    return np.append(chains, count), sparse.vstack([changes, cover[chains]], "csr")[rows]


@kernel
def _one_fewer(starts: Ints, stations: Ints, marks: np.ndarray) -> Ints:
    """Pairs of a region and one that lacks just one of its stations, found by sums of marks."""
    count, size = len(starts) - 1, 8
    while size < 4 * count:
        size *= 2
    keys, table, mask = np.zeros(count, np.uint64), np.full(size, -1, np.int32), size - 1
    for region in range(count):
        for entry in range(starts[region], starts[region + 1]):
            keys[region] ^= marks[stations[entry]]
        place = np.int64(keys[region]) & mask
        while table[place] >= 0:
            place = (place + 1) & mask
        table[place] = region
    pairs, found = np.empty((4 * count, 2), np.int64), 0
    for region in range(count):
        for entry in range(starts[region], starts[region + 1]):
            key = keys[region] ^ marks[stations[entry]]
            place = np.int64(key) & mask
            while table[place] >= 0 and keys[table[place]] != key:
                place = (place + 1) & mask
            if table[place] >= 0 and found < len(pairs):
                pairs[found, 0], pairs[found, 1], found = region, table[place], found + 1
    return pairs[:found]


@kernel
def _depth_first(starts: Ints, neighbours: Ints) -> Ints:
    count = len(starts) - 1
    order, stack, seen, done = np.empty(count, np.int64), np.empty(count, np.int64), starts < 0, 0
    for root in range(count):
        stack[0], depth, seen[root] = root, 0 if seen[root] else 1, True
        while depth:
            order[done], done, depth = stack[depth - 1], done + 1, depth - 1
            for other in neighbours[starts[order[done - 1]] : starts[order[done - 1] + 1]]:
                if not seen[other]:
                    stack[depth], depth, seen[other] = other, depth + 1, True
    return order


@kernel
def step_duals(sums: Sums, table: Floats, duals: Floats, steps: Floats, tilts: Floats) -> Floats:
    """Move each v against its region's excess over 1, and return `slopes`, in single precision."""
    bands, zero, one = table.shape[1], np.float32(0), np.float32(1)
    slopes, running = np.zeros_like(table), np.empty(bands, np.float32)
    for chain in range(len(sums.chains) - 1):
        first, end = sums.chains[chain], sums.chains[chain + 1]
        for band in range(bands):
            running[band] = -one
        for region in range(first, end):
            for term in range(sums.starts[region], sums.starts[region + 1]):
                row, factor = sums.rows[term], np.float32(sums.factors[term])
                for band in range(bands):
                    running[band] += factor * table[row, band]
            step, at = np.float32(steps[region]), np.uint64(region)
            for band in range(bands):
                duals[at, band] = min(max(duals[at, band] - step * running[band], zero), one)
        for band in range(bands):
            running[band] = zero
        for region in range(end - 1, first - 1, -1):
            weight, taste = np.float32(sums.weights[region]), sums.tastes[region]
            at = np.uint64(region)
            for band in range(bands):
                running[band] += weight * duals[at, band] * tilts[taste, band]
            for term in range(sums.starts[region], sums.starts[region + 1]):
                row, factor = sums.rows[term], np.float32(sums.factors[term])
                for band in range(bands):
                    slopes[row, band] += factor * running[band]
    return slopes


@kernel
def slopes_of(sums: Sums, duals: Floats, tilts: Floats, rows: int) -> tuple[Floats, Floats]:
    """By row and band, the sum of w v over the regions that get it; by band, that of w (1 - v)."""
    bands = duals.shape[1]
    slopes, unserved, running = np.zeros((rows, bands)), np.zeros(bands), np.empty(bands)
    for chain in range(len(sums.chains) - 1):
        for band in range(bands):
            running[band] = 0.0
        for region in range(sums.chains[chain + 1] - 1, sums.chains[chain] - 1, -1):
            weight, taste, at = sums.weights[region], sums.tastes[region], np.uint64(region)
            for band in range(bands):
                asked = weight * tilts[taste, band]
                running[band] += asked * duals[at, band]
                unserved[band] += asked * (1.0 - np.float64(duals[at, band]))
            for term in range(sums.starts[region], sums.starts[region + 1]):
                row, factor = sums.rows[term], sums.factors[term]
                for band in range(bands):
                    slopes[row, band] += factor * running[band]
    return slopes, unserved


@kernel
def served_of(sums: Sums, table: Floats, tilts: Floats) -> Floats:
    """By band, the weighted share that the regions get."""
    bands = table.shape[1]
    served, running = np.zeros(bands), np.empty(bands)
    for chain in range(len(sums.chains) - 1):
        for band in range(bands):
            running[band] = 0.0
        for region in range(sums.chains[chain], sums.chains[chain + 1]):
            for term in range(sums.starts[region], sums.starts[region + 1]):
                row, factor = sums.rows[term], sums.factors[term]
                for band in range(bands):
                    running[band] += factor * table[row, band]
            weight, taste = sums.weights[region], sums.tastes[region]
            for band in range(bands):
                served[band] += weight * tilts[taste, band] * min(running[band], 1.0)
    return served
