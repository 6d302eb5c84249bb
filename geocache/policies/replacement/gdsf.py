"""Greedy-Dual-Size-Frequency: Cherkasova (1998), with a cost of 1 for every miss.

As in libCacheSim, a missed file gets its priority before room is made, and stays out if it would
be a victim itself. Unlike there, no other file is then evicted.
"""

from typing import Any

import numpy as np

from geocache.arrays import Floats
from geocache.compiling import inline
from geocache.policies.registry import register_policy
from geocache.policies.replacement.base import Eviction, Replacement
from geocache.policies.replacement.structures import heap
from geocache.policies.replacement.structures.hash_table import (
    FILE,
    FIRST,
    SIZE,
    HashTable,
    size_of,
)
from geocache.world.world import World

USES = 0
CLOCK, TURN, ARRIVING = range(3)
"""By station: the priority of the last victim, a count that puts equals in LRU order, and the
priority of the file that room is being made for."""


@inline
def _hit(table: HashTable, clocks: Floats, station: int, slot: int) -> None:
    table.notes[slot, USES] = min(table.notes[slot, USES], 2**31 - 2) + 1
    clocks[station, TURN] += 1
    worth = table.notes[slot, USES] / size_of(table, table.slots[slot, FILE])
    heap.rank(table, station, slot, clocks[station, CLOCK] + worth, clocks[station, TURN])


@inline
def _admits(table: HashTable, clocks: Floats, station: int, file: int) -> bool:
    """Whether files of no higher priority can make room. They are the top of the heap."""
    own = clocks[station, ARRIVING] = clocks[station, CLOCK] + 1 / size_of(table, file)
    first, held = table.stations[station, FIRST], table.stations[station, SIZE]
    lacking, place = size_of(table, file) - table.free[station], 0
    while lacking > 0:
        if place < held and table.priorities[table.members[first + place], 0] <= own:
            lacking -= size_of(table, table.slots[table.members[first + place], FILE])
            place = 2 * place + 1
            continue
        while place and place % 2 == 0:
            place = (place - 1) // 2
        if not place:
            clocks[station, CLOCK] = min(own, table.priorities[heap.top(table, station), 0])
            return False
        place += 1
    return True


@inline
def _victim(table: HashTable, clocks: Floats, station: int, chance: float) -> int:
    slot = heap.top(table, station)
    clocks[station, CLOCK] = table.priorities[slot, 0]
    return slot


@inline
def _stored(table: HashTable, clocks: Floats, station: int, slot: int) -> None:
    table.notes[slot, USES] = 1
    clocks[station, TURN] += 1
    heap.rank(table, station, slot, clocks[station, ARRIVING], clocks[station, TURN])


@register_policy("gdsf")
class Gdsf(Replacement):
    """Evicts the file with the fewest requests for its size, and lets old requests fade."""

    eviction = Eviction(
        hit=_hit, admits=_admits, victim=_victim, stored=_stored, notes=1, ranked=True
    )

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        note = (
            "While popularity stays the same, gdsf goes on improving, because a held file's count "
            "never fades. Its results hold for caches of this run's age, and can change with "
            "run.warmup by more than the interval shows."
        )
        lasting = world.trace is None and world.most_files == len(self.library)
        if lasting and note not in world.notes:
            world.notes.append(note)

    def state(self, table: HashTable) -> Floats:
        return np.zeros((len(table.stations), 3))
