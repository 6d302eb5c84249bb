"""The adaptive replacement cache: Megiddo and Modha (2003), Figure 4, with sizes for counts."""

from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats
from geocache.compiling import inline
from geocache.policies.registry import register_policy
from geocache.policies.replacement.base import Eviction, Replacement
from geocache.policies.replacement.structures import queues
from geocache.policies.replacement.structures.hash_table import HashTable, find, size_of
from geocache.policies.replacement.structures.queues import QUEUE, Queues
from geocache.policies.replacement.structures.recency_list import NONE

T1, T2, B1, B2 = range(4)
"""Files that were requested once, and more often; and the ghosts of each."""


class _State(NamedTuple):
    queues: Queues
    targets: Floats
    """The paper's p: how much of each cache T1 should have."""
    arriving: Floats
    """The file that room is being made for: its size, and its ghost's queue or NONE."""


@inline
def _hit(table: HashTable, state: _State, station: int, slot: int) -> None:
    queues.move(table, state.queues, station, slot, T2)


@inline
def _admits(table: HashTable, state: _State, station: int, file: int) -> bool:
    size, capacity = size_of(table, file), table.capacities[station]
    ghost, loads = find(table, station, ~file), state.queues.loads[station]
    state.arriving[0], state.arriving[1] = size, NONE
    if ghost != NONE:
        own = table.notes[ghost, QUEUE]
        step = size * max(loads[B1 + B2 - own] / loads[own], 1.0)
        target = state.targets[station] + (step if own == B1 else -step)
        state.targets[station], state.arriving[1] = min(max(target, 0.0), capacity), own
    while True:
        if ghost != NONE:
            queues.forget(table, state.queues, station, ghost)
        if state.arriving[1] != NONE:
            return True
        if loads[B1] and loads[T1] + loads[B1] + size > capacity:
            ghost = queues.oldest(table, state.queues, station, B1)
        elif loads[B2] and loads[T1] + loads[T2] + loads[B1] + loads[B2] + size > 2 * capacity:
            ghost = queues.oldest(table, state.queues, station, B2)
        else:
            return True


@inline
def _victim(table: HashTable, state: _State, station: int, chance: float) -> int:
    loads, target, ghost = state.queues.loads[station], state.targets[station], state.arriving[1]
    if ghost == NONE and loads[T1] + state.arriving[0] > table.capacities[station]:
        slot = queues.oldest(table, state.queues, station, T1)
        queues.leave(table, state.queues, station, slot)
        return slot
    over = loads[T1] > target or (loads[T1] == target and ghost == B2)
    queue = T1 if (loads[T1] > 0 and over) or not loads[T2] else T2
    slot = queues.oldest(table, state.queues, station, queue)
    queues.make_ghost(table, state.queues, station, slot, B1 if queue == T1 else B2)
    return slot


@inline
def _stored(table: HashTable, state: _State, station: int, slot: int) -> None:
    queues.join(table, state.queues, station, slot, T1 if state.arriving[1] == NONE else T2)


@inline
def _expired(table: HashTable, state: _State, station: int, slot: int) -> None:
    queues.leave(table, state.queues, station, slot)


@register_policy("arc")
class Arc(Replacement):
    """Divides the cache between files requested once and again, as its past evictions suggest."""

    eviction = Eviction(
        hit=_hit,
        admits=_admits,
        victim=_victim,
        stored=_stored,
        expired=_expired,
        notes=queues.NOTES,
        ghosts=True,
    )

    def state(self, table: HashTable) -> _State:
        stations = len(table.stations)
        return _State(queues.empty_queues(stations), np.zeros(stations), np.zeros(2))
