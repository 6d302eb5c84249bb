"""S3-FIFO: Yang et al. (2023), Algorithm 1.

As in its authors' libCacheSim, a cache that has yet to evict fills its main queue too.
"""

from typing import NamedTuple

import numpy as np

from geocache.arrays import Bools
from geocache.compiling import inline
from geocache.policies.registry import register_policy
from geocache.policies.replacement.base import Eviction, Replacement
from geocache.policies.replacement.structures import queues
from geocache.policies.replacement.structures.hash_table import FILE, HashTable, find, size_of
from geocache.policies.replacement.structures.queues import USES, Queues
from geocache.policies.replacement.structures.recency_list import NONE

SMALL, MAIN, GHOSTS = range(3)
SMALL_PERCENT, GHOST_PERCENT, HITS_TO_STAY, MOST_HITS = 10, 90, 2, 3


class _State(NamedTuple):
    queues: Queues
    has_evicted: Bools
    returning: Bools
    """Whether the file that room is being made for had a ghost."""


@inline
def _hit(table: HashTable, state: _State, station: int, slot: int) -> None:
    table.notes[slot, USES] = min(table.notes[slot, USES] + 1, MOST_HITS)


@inline
def _admits(table: HashTable, state: _State, station: int, file: int) -> bool:
    ghost = find(table, station, ~file)
    state.returning[0] = ghost != NONE
    if ghost != NONE:
        queues.forget(table, state.queues, station, ghost)
    return True


@inline
def _victim(table: HashTable, state: _State, station: int, chance: float) -> int:
    lists, loads = state.queues, state.queues.loads[station]
    state.has_evicted[station] = True
    main_fits = loads[MAIN] <= table.capacities[station] - queues.share(
        table, station, SMALL_PERCENT
    )
    while main_fits and loads[SMALL]:
        slot = queues.oldest(table, lists, station, SMALL)
        if table.notes[slot, USES] < HITS_TO_STAY:
            _demote(table, lists, station, slot)
            return slot
        table.notes[slot, USES] = 0
        queues.move(table, lists, station, slot, MAIN)
    slot = queues.oldest(table, lists, station, MAIN)
    while table.notes[slot, USES]:
        table.notes[slot, USES] -= 1
        queues.move(table, lists, station, slot, MAIN)
        slot = queues.oldest(table, lists, station, MAIN)
    queues.leave(table, lists, station, slot)
    return slot


@inline
def _demote(table: HashTable, lists: Queues, station: int, slot: int) -> None:
    room = queues.share(table, station, GHOST_PERCENT) - size_of(table, table.slots[slot, FILE])
    if room < 0:
        queues.leave(table, lists, station, slot)
        return
    while lists.loads[station, GHOSTS] > room:
        queues.forget(table, lists, station, queues.oldest(table, lists, station, GHOSTS))
    queues.make_ghost(table, lists, station, slot, GHOSTS)


@inline
def _stored(table: HashTable, state: _State, station: int, slot: int) -> None:
    full = state.queues.loads[station, SMALL] >= queues.share(table, station, SMALL_PERCENT)
    main = state.returning[0] or (full and not state.has_evicted[station])
    table.notes[slot, USES] = 0
    queues.join(table, state.queues, station, slot, MAIN if main else SMALL)


@inline
def _expired(table: HashTable, state: _State, station: int, slot: int) -> None:
    queues.leave(table, state.queues, station, slot)


@register_policy("s3-fifo")
class S3Fifo(Replacement):
    """A small queue drops new files that get few hits; a main queue keeps those that get more."""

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
        return _State(queues.empty_queues(stations), np.zeros(stations, bool), np.zeros(1, bool))
