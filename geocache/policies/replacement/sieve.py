"""SIEVE: Zhang et al. (2024)."""

import numpy as np

from geocache.arrays import Ints
from geocache.compiling import inline
from geocache.policies.registry import register_policy
from geocache.policies.replacement.base import Eviction, Replacement
from geocache.policies.replacement.structures.hash_table import HashTable, oldest
from geocache.policies.replacement.structures.recency_list import NEWER, NONE

VISITED = 0


@inline
def _hit(table: HashTable, hands: Ints, station: int, slot: int) -> None:
    table.notes[slot, VISITED] = 1


@inline
def _victim(table: HashTable, hands: Ints, station: int, chance: float) -> int:
    slot = oldest(table, station) if hands[station] == NONE else hands[station]
    while table.notes[slot, VISITED]:
        table.notes[slot, VISITED] = 0
        slot = table.slots[slot, NEWER]
    hands[station] = slot
    _leave(table, hands, station, slot)
    return slot


@inline
def _leave(table: HashTable, hands: Ints, station: int, slot: int) -> None:
    table.notes[slot, VISITED] = 0
    if hands[station] == slot:
        hands[station] = NONE if slot == table.newest[station] else table.slots[slot, NEWER]


@register_policy("sieve")
class Sieve(Replacement):
    """A hand sweeps from old to new, and evicts the first file with no hit since it last passed."""

    eviction = Eviction(hit=_hit, victim=_victim, expired=_leave, notes=1)

    def state(self, table: HashTable) -> Ints:
        return np.full(len(table.stations), NONE, np.int32)
