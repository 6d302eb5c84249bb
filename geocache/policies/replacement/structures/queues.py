"""Up to four recency lists at each station, for rules that sort their files into several.

A ghost is the memory of an evicted file. It keeps its slot, as the file `~file`, and takes no room.
"""

from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline
from geocache.policies.replacement.structures import hash_table, recency_list
from geocache.policies.replacement.structures.hash_table import FILE, HashTable, size_of
from geocache.policies.replacement.structures.recency_list import NONE, row

QUEUE, USES, NOTES = 0, 3, 4
"""Columns of `HashTable.notes`, around the recency list's, and their number."""


class Queues(NamedTuple):
    newest: Ints
    loads: Floats
    """By station and queue: the sum of its files' sizes."""


def empty_queues(stations: int) -> Queues:
    return Queues(np.full((stations, 4), NONE, np.int32), np.zeros((stations, 4)))


@inline
def oldest(table: HashTable, queues: Queues, station: int, queue: int) -> int:
    return recency_list.oldest(table.notes, queues.newest[station], queue)


@inline
def join(table: HashTable, queues: Queues, station: int, slot: int, queue: int) -> None:
    table.notes[row(slot), QUEUE] = queue
    queues.loads[row(station), row(queue)] += size_of(table, table.slots[row(slot), FILE])
    recency_list.append(table.notes, queues.newest[row(station)], queue, slot)


@inline
def leave(table: HashTable, queues: Queues, station: int, slot: int) -> None:
    queue = table.notes[row(slot), QUEUE]
    queues.loads[row(station), row(queue)] -= size_of(table, table.slots[row(slot), FILE])
    recency_list.remove(table.notes, queues.newest[row(station)], queue, slot)


@inline
def move(table: HashTable, queues: Queues, station: int, slot: int, queue: int) -> None:
    """Make a slot the newest of a queue, which may be its own."""
    leave(table, queues, station, slot)
    join(table, queues, station, slot, queue)


@inline
def make_ghost(table: HashTable, queues: Queues, station: int, slot: int, queue: int) -> None:
    move(table, queues, station, slot, queue)
    hash_table.rename(table, station, slot, ~table.slots[row(slot), FILE])


@inline
def forget(table: HashTable, queues: Queues, station: int, ghost: int) -> None:
    leave(table, queues, station, ghost)
    hash_table.remove(table, station, ghost)


@inline
def share(table: HashTable, station: int, percent: int) -> float:
    """That much of a cache: in whole files, if they are all of one size."""
    room = table.capacities[station] * percent / 100
    return room if len(table.sizes) else np.floor(room)
