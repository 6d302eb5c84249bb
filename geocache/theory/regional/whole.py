"""Whole files for each station, by greedy placement and best response.

A station's best response is the files that add most to the hit ratio, given what the others
hold. The first sweep, from empty caches, is the greedy placement. Later sweeps blur the gains, less
each time, to escape a poor equilibrium. They end where no station can do better alone.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geocache.arrays import Floats, Ints, offsets_of
from geocache.compiling import inline, kernel
from geocache.theory.regional import search
from geocache.theory.regional.problem import Problem, service
from geocache.theory.regional.thinning import lighter

_WORK = 4e8
_MOST_BLURRED_SWEEPS, _MOST_SETTLING_SWEEPS = 240, 60
_SWEEPS_PER_TRY = 80
_BLUR = 0.6


class _Neighbourhoods(NamedTuple):
    """For each station, the others that share a region with it, and a bit for each such region."""

    starts: Ints
    neighbours: Ints
    mask_starts: Ints
    masks: np.ndarray


def place(problem: Problem, start: sparse.csr_array | None = None) -> sparse.csr_array:
    """From a `start`, stations change their files only where that gains."""
    if len(problem.sizes) or len(problem.tilts) or len(problem.limits) or problem.rationed:
        return search.place(problem, 1, start)
    problem = lighter(problem)
    rooms = problem.capacities.astype(np.int64)
    starts, near = offsets_of(rooms), _Neighbourhoods(*_neighbourhoods(problem))
    shape, rng = (len(rooms), len(problem.popularity)), np.random.default_rng(0)

    def sweep(held: Ints, blur: float) -> int:
        order, salt = rng.permutation(len(rooms)), int(rng.integers(2**31))
        return _sweep(problem, near, starts, held, order, blur, salt)

    def attempt(blurs: Floats) -> sparse.csr_array:
        held = np.full(starts[-1], -1, np.int32)
        if start is not None:
            entries = start.tocoo()
            slots = np.arange(start.nnz) - start.indptr[entries.row]
            fit = slots < rooms[entries.row]
            held[(starts[entries.row] + slots)[fit]] = entries.col[fit]
        for blur in (0.0, *blurs):
            sweep(held, blur)
        for _ in range(_MOST_SETTLING_SWEEPS):
            if not sweep(held, 0.0):
                break
        return sparse.csr_array((np.ones(len(held)), held, starts), shape)

    if start is not None:
        return attempt(np.empty(0))
    per_sweep = (len(near.masks) + 4 * len(near.neighbours) + 20 * len(rooms)) * (
        1 + rooms.max(initial=0)
    )
    sweeps = int(min(_MOST_BLURRED_SWEEPS, _WORK / (per_sweep + 32 * len(problem.regions) + 1)))
    tries = max(1, sweeps // _SWEEPS_PER_TRY)
    placements = [attempt(np.linspace(_BLUR, 0, sweeps // tries)) for _ in range(tries)]
    if tries == 1:
        return placements[0]
    return max(
        placements, key=lambda placement: problem.popularity @ service(problem, placement).hits
    )


@kernel
def _neighbourhoods(problem: Problem) -> tuple[Ints, Ints, Ints, np.ndarray]:
    count = len(problem.capacities)
    starts, mask_starts = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64)
    neighbours, masks = np.empty(0, np.int32), np.empty(0, np.uint8)
    for filling in (False, True):  # once to count, once to fill
        seen, places = np.full(count, -1), np.zeros(count, np.int64)
        for station in range(count):
            own = problem.regions[
                problem.region_starts[station] : problem.region_starts[station + 1]
            ]
            width, found = (len(own) + 7) // 8, 0
            for bit, region in enumerate(own):
                for other in problem.stations[problem.starts[region] : problem.starts[region + 1]]:
                    if other == station:
                        continue
                    if seen[other] != station:
                        seen[other], places[other] = station, found
                        found += 1
                    if filling:
                        neighbours[starts[station] + places[other]] = other
                        masks[mask_starts[station] + places[other] * width + bit // 8] |= (
                            1 << bit % 8
                        )
            starts[station + 1] = starts[station] + found
            mask_starts[station + 1] = mask_starts[station] + found * width
        if not filling:
            neighbours, masks = np.empty(starts[-1], np.int32), np.zeros(mask_starts[-1], np.uint8)
    return starts, neighbours, mask_starts, masks


@kernel
def _sweep(
    problem: Problem,
    near: _Neighbourhoods,
    starts: Ints,
    held: Ints,
    order: Ints,
    blur: float,
    salt: int,
) -> int:
    """Let each station respond in turn. Returns how many changed their files."""
    rows, changed = np.full(len(problem.popularity), -1, np.int32), 0
    for station in order:
        mine = held[starts[station] : starts[station + 1]]
        if not len(mine):
            continue
        files, covered = _held_nearby(problem, near, starts, held, station, rows)
        tables = _byte_weights(problem, station)
        # Beyond these, every file is less popular than `len(mine)` that no neighbour holds.
        gains = np.zeros(min(len(rows), len(files) + len(mine)))
        everything = tables[:, 0].sum()
        for file in range(len(gains)):
            alone = everything if rows[file] < 0 else _weight_outside(tables, covered, rows[file])
            mixed = (file + 1) * (int(salt) + 40503 * int(station)) * 2654435761
            noise = (mixed >> 8 & 0xFFFF) / 0xFFFF
            gains[file] = problem.popularity[file] * alone * (1 + blur * noise)
        rows[files] = -1
        for file in mine:
            if 0 <= file < len(gains):
                gains[file] = gains[file] * (1 + 1e-9) + 1e-300  # of equals, keep what is there
        best = np.sort(np.argsort(-gains, kind="mergesort")[: len(mine)])
        changed += (best != mine).any()
        for slot, file in enumerate(best):
            mine[slot] = file
    return changed


@kernel
def _held_nearby(
    problem: Problem, near: _Neighbourhoods, starts: Ints, held: Ints, station: int, rows: Ints
) -> tuple[Ints, np.ndarray]:
    """The neighbours' files, and for each a row, given by `rows`, of the regions that have it."""
    neighbours = near.neighbours[near.starts[station] : near.starts[station + 1]]
    width = (problem.region_starts[station + 1] - problem.region_starts[station] + 7) // 8
    most = min(len(rows), (starts[neighbours + 1] - starts[neighbours]).sum())
    files, covered, count = np.empty(most, np.int32), np.zeros((most, width), np.uint8), 0
    for place, other in enumerate(neighbours):
        mask = near.masks[near.mask_starts[station] + place * width :]
        for file in held[starts[other] : starts[other + 1]]:
            if file < 0:
                break
            if rows[file] < 0:
                rows[file], files[count] = count, file
                count += 1
            row = covered[rows[file]]
            for byte in range(width):
                row[byte] |= mask[byte]
    return files[:count], covered


@kernel
def _byte_weights(problem: Problem, station: int) -> Floats:
    """For each eight of a station's regions and each byte, the weight of those whose bit is 0."""
    own = problem.regions[problem.region_starts[station] : problem.region_starts[station + 1]]
    tables = np.zeros(((len(own) + 7) // 8, 256))
    for group in range(len(tables)):
        for bit in range(8):
            weight = problem.weights[own[8 * group + bit]] if 8 * group + bit < len(own) else 0.0
            for byte in range(256 - (1 << bit), 256):
                tables[group, byte - (1 << bit)] = tables[group, byte] + weight
    return tables


@inline
def _weight_outside(tables: Floats, covered: np.ndarray, row: int) -> float:
    weight = 0.0
    for group in range(len(tables)):
        weight += tables[group, covered[row, group]]
    return weight
