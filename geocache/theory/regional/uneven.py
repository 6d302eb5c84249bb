"""Whole files by best response, as in `whole`, where sizes or local popularities differ.

A station's best response is then a knapsack, over a list of candidates of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geocache.arrays import Floats, Ints, offsets_of
from geocache.compiling import kernel
from geocache.theory.knapsack import SLACK, best_subset
from geocache.theory.regional.problem import Problem, service

_WORK = 3e8
_MOST_BLURRED_SWEEPS, _MOST_SETTLING_SWEEPS = 240, 30
_SWEEPS_PER_TRY = 40
_BLUR = 0.8
_SPARE_CANDIDATES = 32


class Candidates(NamedTuple):
    """Station s chooses among `files[starts[s]:starts[s + 1]]`."""

    starts: Ints
    files: Ints
    gains: Floats
    """What each would serve if no other station held it."""


def candidates_of(problem: Problem) -> Candidates:
    """Each station's best files for their size: more than it and its neighbours can hold."""
    sizes, cover = problem.file_sizes, problem.cover
    nearby = (cover.T @ cover).sign() @ problem.capacities + problem.capacities
    files: list[Ints] = [np.empty(0, np.int64)]
    gains: list[np.ndarray] = [np.empty(0)]
    for capacity, room, gain in zip(problem.capacities, nearby, problem.gains_alone(), strict=True):
        fit = np.flatnonzero((gain > 0) & (sizes <= capacity * SLACK))
        if len(problem.tilts):
            fit = fit[np.argsort(-gain[fit] / sizes[fit], kind="stable")]
        files.append(fit[: sizes[fit].cumsum().searchsorted(room) + _SPARE_CANDIDATES].copy())
        gains.append(gain[files[-1]])
    starts = offsets_of(np.array([len(each) for each in files[1:]], np.int64))
    return Candidates(starts, np.concatenate(files), np.concatenate(gains))


def place(problem: Problem, start: sparse.csr_array | None = None) -> sparse.csr_array:
    """From a `start`, stations change their files only where that gains."""
    near, rng, sizes = candidates_of(problem), np.random.default_rng(0), problem.file_sizes
    shape = len(problem.capacities), len(problem.popularity)

    def attempt(first: sparse.csr_array, blurs: Floats) -> sparse.csr_array:
        counts, held = np.zeros(shape[0], np.int64), np.zeros(len(near.files), np.int64)
        for station in np.flatnonzero(np.diff(first.indptr)):
            begin, end = near.starts[station : station + 2]
            mine = first.indices[first.indptr[station] : first.indptr[station + 1]]
            mine = np.intersect1d(mine, near.files[begin:end])
            counts[station], held[begin : begin + len(mine)] = len(mine), mine
        for sweep, blur in enumerate((*blurs, *np.zeros(_MOST_SETTLING_SWEEPS))):
            noise = 1 + blur * rng.random(len(held))
            changed = _sweep(problem, near, sizes, counts, held, rng.permutation(shape[0]), noise)
            if sweep >= len(blurs) and not changed:
                break
        starts = offsets_of(counts)
        kept = np.repeat(near.starts[:-1] - starts[:-1], counts) + np.arange(starts[-1])
        return sparse.csr_array((np.ones(len(kept)), held[kept], starts), shape)

    if start is not None:
        return attempt(start, np.empty(0))
    empty = sparse.csr_array(shape)
    greedy = attempt(empty, np.empty(0))
    pairs = np.diff(problem.starts) @ (problem.cover @ np.diff(greedy.indptr))
    sweeps = int(min(_MOST_BLURRED_SWEEPS, _WORK / (pairs + 60 * len(near.files) + 1)))
    tries = max(1, sweeps // _SWEEPS_PER_TRY)
    blurred = [attempt(empty, np.linspace(_BLUR, 0, sweeps // tries)) for _ in range(tries)]
    return max(greedy, *blurred, key=lambda each: problem.popularity @ service(problem, each).hits)


@kernel
def _sweep(
    problem: Problem,
    near: Candidates,
    sizes: Floats,
    counts: Ints,
    held: Ints,
    order: Ints,
    noise: Floats,
) -> int:
    """Station s holds the first `counts[s]` of its part of `held`. Returns how many changed."""
    slots, changed = np.full(len(sizes), -1), 0
    for station in order:
        begin, end = near.starts[station], near.starts[station + 1]
        files, now = near.files[begin:end], 0.0
        for slot, file in enumerate(files):
            slots[file] = slot
        gains = _gains(problem, near, counts, held, station, slots) * noise[begin:end]
        for file in held[begin : begin + counts[station]]:
            now += gains[slots[file]]
        for file in files:
            slots[file] = -1
        best = best_subset(gains, sizes[files], problem.capacities[station])
        if gains[best].sum() > now * (1 + 1e-9):
            for slot, choice in enumerate(best):
                held[begin + slot] = files[choice]
            counts[station], changed = len(best), changed + 1
    return changed


@kernel
def _gains(
    problem: Problem, near: Candidates, counts: Ints, held: Ints, station: int, slots: Ints
) -> Floats:
    """What each candidate would serve in those regions of the station that lack it."""
    alone = near.gains[near.starts[station] : near.starts[station + 1]]
    gains, seen = alone.copy(), np.full(len(alone), -1)
    for entry in range(problem.region_starts[station], problem.region_starts[station + 1]):
        region = problem.regions[entry]
        others = problem.stations[problem.starts[region] : problem.starts[region + 1]]
        for other in others:
            for place in range(near.starts[other], near.starts[other] + counts[other]):
                file = held[place]
                if other != station and slots[file] >= 0 and seen[slots[file]] != region:
                    seen[slots[file]] = region
                    tilt = problem.tilts[others[0], file] if len(problem.tilts) else 1.0
                    gains[slots[file]] -= problem.weights[region] * problem.popularity[file] * tilt
    for slot in range(len(gains)):
        gains[slot] *= gains[slot] > 1e-9 * alone[slot]  # rounding error, where all regions have it
    return gains
