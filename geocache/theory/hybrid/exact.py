"""Problem (25) by trying every placement. Stations may also stay out of all groups."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geocache.arrays import Bools, Ints, offsets_of
from geocache.compiling import kernel
from geocache.theory.hybrid.load import Arrays, Demand, Design, expected_load

MOST_PLACEMENTS = 1_000_000
_MOST_GROUP_SETS = 60_000
_MOST_STATIONS, _MOST_FILES = 8, 12


class _Group(NamedTuple):
    members: tuple[int, ...]
    files: tuple[int, ...]
    parameter: int
    room: int


def search(demand: Demand, capacities: Ints, coded: bool = True) -> Design | None:
    """The best design, or None if there are too many to try. Unless `coded`, it has no group."""
    stations, files = demand.arrays.popularity.shape
    if stations > _MOST_STATIONS or files > _MOST_FILES:
        return None
    capacities = np.minimum(capacities, files)
    plans, placements = [], 0
    candidates = list(_groups(capacities, files)) if coded else []
    for groups, left in _group_sets(candidates, 0, capacities.tolist()):
        plans.append((groups, left))
        placements += math.prod(math.comb(files, room) for room in left)
        if placements > MOST_PLACEMENTS or len(plans) > _MOST_GROUP_SETS:
            return None

    choices = [
        _masks(list(itertools.combinations(range(files), n)), files) for n in range(files + 1)
    ]
    rows, starts = np.vstack(choices), offsets_of(np.array([len(choice) for choice in choices]))
    least, best = math.inf, None
    for groups, left in plans:
        design = Design(
            np.zeros((stations, files), bool),
            _masks([group.members for group in groups], stations),
            _masks([group.files for group in groups], files),
            np.array([group.parameter for group in groups], np.int64),
        )
        load = _best_whole_files(demand.arrays, design, rows, starts[left], starts[1:][left])
        if load < least - 1e-12:
            least, best = load, design
    return best


def _groups(capacities: Ints, files: int) -> Iterator[_Group]:
    for size in range(2, len(capacities) + 1):
        for members in itertools.combinations(range(len(capacities)), size):
            for room, parameter in itertools.product(
                range(1, min(capacities[list(members)]) + 1), range(1, size)
            ):
                if size * room % parameter == 0:
                    for coded in itertools.combinations(range(files), size * room // parameter):
                        yield _Group(members, coded, parameter, room)


def _group_sets(
    groups: list[_Group], first: int, left: list[int], chosen: tuple[_Group, ...] = ()
) -> Iterator[tuple[tuple[_Group, ...], list[int]]]:
    """Every set of groups that fits, with the room that it leaves at each station."""
    yield chosen, left
    for place in range(first, len(groups) if sum(room > 0 for room in left) > 1 else 0):
        group = groups[place]
        if all(left[member] >= group.room for member in group.members):
            rest = [room - group.room * (s in group.members) for s, room in enumerate(left)]
            yield from _group_sets(groups, place + 1, rest, (*chosen, group))


def _masks(sets: list[tuple[int, ...]], width: int) -> Bools:
    masks = np.zeros((len(sets), width), bool)
    for row, chosen in enumerate(sets):
        masks[row, list(chosen)] = True
    return masks


@kernel
def _best_whole_files(
    demand: Arrays, design: Design, rows: Bools, firsts: Ints, ends: Ints
) -> float:
    """Try each station's rows in every combination. The best is left in `design.whole`."""
    least, best = np.inf, 0
    for combination in range(np.prod(ends - firsts)):
        _choose(design.whole, rows, firsts, ends, combination)
        load = expected_load(demand, design)
        if load < least - 1e-12:
            least, best = load, combination
    _choose(design.whole, rows, firsts, ends, best)
    return least


@kernel
def _choose(whole: Bools, rows: Bools, firsts: Ints, ends: Ints, combination: int) -> None:
    for station in range(len(whole)):
        combination, choice = divmod(combination, ends[station] - firsts[station])
        for file in range(whole.shape[1]):
            whole[station, file] = rows[firsts[station] + choice, file]
