"""Greedy-Dual-Size-Frequency: Cherkasova (1998), with a cost of 1 for every miss.

As in libCacheSim, a missed file is stored even if its own priority is the lowest.
"""

import numpy as np

from geocache.arrays import Floats
from geocache.compiling import inline
from geocache.policies.registry import register_policy
from geocache.policies.replacement.base import Eviction, Replacement
from geocache.policies.replacement.structures import heap
from geocache.policies.replacement.structures.hash_table import FILE, HashTable, size_of

USES = 0
CLOCK, TURN = range(2)
"""By station: the priority of the last victim, and a count that puts equals in LRU order."""


@inline
def _hit(table: HashTable, clocks: Floats, station: int, slot: int) -> None:
    table.notes[slot, USES] = min(table.notes[slot, USES], 2**31 - 2) + 1
    clocks[station, TURN] += 1
    worth = table.notes[slot, USES] / size_of(table, table.slots[slot, FILE])
    heap.rank(table, station, slot, clocks[station, CLOCK] + worth, clocks[station, TURN])


@inline
def _victim(table: HashTable, clocks: Floats, station: int, chance: float) -> int:
    slot = heap.top(table, station)
    clocks[station, CLOCK] = table.priorities[slot, 0]
    return slot


@inline
def _stored(table: HashTable, clocks: Floats, station: int, slot: int) -> None:
    table.notes[slot, USES] = 0
    _hit(table, clocks, station, slot)


@register_policy("gdsf")
class Gdsf(Replacement):
    """Evicts the file with the fewest requests for its size, and lets old requests fade."""

    eviction = Eviction(hit=_hit, victim=_victim, stored=_stored, notes=1, ranked=True)

    def state(self, table: HashTable) -> Floats:
        return np.zeros((len(table.stations), 2))
