"""Window TinyLFU: Einziger, Friedman and Manes (2017), Section 4, as libCacheSim has it.

Unlike the paper's, it counts a file when it enters and leaves the window, but not its hits there.
It has no doorkeeper and no limit on a count, and its counts are halved after a number of hits.
"""

from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline
from geocache.policies.registry import register_policy
from geocache.policies.replacement.base import Eviction, Replacement
from geocache.policies.replacement.structures import count_min_sketch, queues
from geocache.policies.replacement.structures.count_min_sketch import Sketch, estimate
from geocache.policies.replacement.structures.hash_table import FILE, HashTable, size_of
from geocache.policies.replacement.structures.queues import QUEUE, Queues
from geocache.policies.replacement.structures.recency_list import NONE

WINDOW, PROBATION, PROTECTED = range(3)
WINDOW_PERCENT, PROTECTED_SHARE, HITS_PER_FILE = 1, 0.8, 32


class _State(NamedTuple):
    queues: Queues
    sketch: Sketch
    samples: Ints
    """By station: the hits from one halving of the counts to the next."""
    hits: Ints
    main_room: Floats
    """What the window leaves to the other two queues. It always has room for the newest file."""


@inline
def _hit(table: HashTable, state: _State, station: int, slot: int) -> None:
    lists, room = state.queues, PROTECTED_SHARE * state.main_room[station]
    if table.notes[slot, QUEUE] == WINDOW:
        queues.move(table, lists, station, slot, WINDOW)
        return
    count_min_sketch.add(state.sketch, station, table.slots[slot, FILE])
    state.hits[station] += 1
    if state.hits[station] == state.samples[station]:
        state.hits[station] = 0
        count_min_sketch.halve(state.sketch, station)
    queues.move(table, lists, station, slot, PROTECTED)
    while lists.loads[station, PROTECTED] > room:
        demoted = queues.oldest(table, lists, station, PROTECTED)
        queues.move(table, lists, station, demoted, PROBATION)


@inline
def _admits(table: HashTable, state: _State, station: int, file: int) -> bool:
    window = max(queues.share(table, station, WINDOW_PERCENT), size_of(table, file))
    state.main_room[station] = table.capacities[station] - window
    return True


@inline
def _victim(table: HashTable, state: _State, station: int, chance: float) -> int:
    """The window's oldest file stays if there is room, or if it is more popular than its rival."""
    lists, loads, room = state.queues, state.queues.loads[station], state.main_room[station]
    loser = NONE
    while loser == NONE:
        queue = PROBATION if loads[PROBATION] else PROTECTED if loads[PROTECTED] else WINDOW
        loser = queues.oldest(table, lists, station, queue)
        if not loads[WINDOW]:
            break
        slot = queues.oldest(table, lists, station, WINDOW)
        file, rival = table.slots[slot, FILE], table.slots[loser, FILE]
        size = size_of(table, file)
        if loads[PROBATION] + loads[PROTECTED] + size <= room:
            loser = NONE
        elif estimate(state.sketch, station, file) <= estimate(state.sketch, station, rival):
            loser = slot
        count_min_sketch.add(state.sketch, station, file)
        if loser != slot:  # a cache that is filling uses the protected queue too
            spills = loser == NONE and loads[PROBATION] + size > (1 - PROTECTED_SHARE) * room
            spills = spills and loads[PROTECTED] + size <= PROTECTED_SHARE * room
            queues.move(table, lists, station, slot, PROTECTED if spills else PROBATION)
    queues.leave(table, lists, station, loser)
    return loser


@inline
def _stored(table: HashTable, state: _State, station: int, slot: int) -> None:
    count_min_sketch.add(state.sketch, station, table.slots[slot, FILE])
    queues.join(table, state.queues, station, slot, WINDOW)


@inline
def _expired(table: HashTable, state: _State, station: int, slot: int) -> None:
    queues.leave(table, state.queues, station, slot)


@register_policy("tiny-lfu")
class TinyLfu(Replacement):
    """New files pass a small LRU window, and stay if recently more popular than what they evict."""

    eviction = Eviction(
        hit=_hit,
        admits=_admits,
        victim=_victim,
        stored=_stored,
        expired=_expired,
        notes=queues.NOTES,
    )

    def state(self, table: HashTable) -> _State:
        files = table.capacities * (1 - WINDOW_PERCENT / 100) / self.library.sizes.mean()
        files = np.maximum(files.round(), 1).astype(np.int64)
        lists, sketch = queues.empty_queues(len(files)), count_min_sketch.empty_sketch(files)
        return _State(lists, sketch, HITS_PER_FILE * files, 0 * files, 0.0 * files)

    def memory(self) -> dict[str, float]:
        return {key: 2 * size for key, size in super().memory().items()}
