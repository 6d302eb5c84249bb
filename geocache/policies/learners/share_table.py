"""The files of which stations hold a share: one hash table, and a skew heap for each station.

All stations draw their nodes from one pool, which grows with what they store.
"""

from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline, kernel, scrambled
from geocache.errors import InputError
from geocache.world import memory

NONE = -1
STATION, FILE, CHAIN, LEFT, RIGHT = range(5)
"""Columns of `nodes`. CHAIN is the next node in the same bucket, or the next free node."""

LEVEL, RANK = range(2)
"""Columns of `keys`. A heap is ordered by RANK: the LEVEL that a node had when it was pushed.
Levels only rise, so it is enough to bring the top up to date."""

FIRST_FREE, FREE = range(2)
BYTES_PER_NODE = 44


class ShareTable(NamedTuple):
    nodes: Ints
    keys: Floats
    buckets: Ints
    tops: Ints
    pool: Ints


def empty_table(stations: int) -> ShareTable:
    nodes, buckets = np.empty((0, 5), np.int32), np.full(1, NONE, np.int32)
    tops = np.full(stations, NONE, np.int32)
    return ShareTable(nodes, np.empty((0, 2)), buckets, tops, np.array([NONE, 0]))


def enlarged(table: ShareTable) -> ShareTable:
    """With twice the nodes."""
    size = max(2 * len(table.nodes), 16)
    if size > 2**30:
        raise InputError("The caches hold too many files in all. Lower stations.capacity.")
    memory.require({"stations.capacity or the number of stations": 1.5 * BYTES_PER_NODE * size})
    added = size - len(table.nodes)
    larger = table._replace(
        nodes=np.vstack([table.nodes, np.full((added, 5), NONE, np.int32)]),
        keys=np.vstack([table.keys, np.zeros((added, 2))]),
        buckets=np.full(2 * size, NONE, np.int32),
    )
    _chain_anew(larger)
    return larger


@kernel
def nodes_of(table: ShareTable, station: int) -> list[int]:
    found = [int(table.tops[station])]
    if found[0] == NONE:
        found.pop()
    place = 0
    while place < len(found):
        for side in (LEFT, RIGHT):
            if table.nodes[found[place], side] != NONE:
                found.append(int(table.nodes[found[place], side]))
        place += 1
    return found


@inline
def find(table: ShareTable, station: int, file: int) -> int:
    node = table.buckets[_bucket(table, station, file)]
    while node != NONE and (
        table.nodes[node, FILE] != file or table.nodes[node, STATION] != station
    ):
        node = table.nodes[node, CHAIN]
    return node


@inline
def add(table: ShareTable, station: int, file: int) -> int:
    """A node that is in no heap yet. The pool must have a free one."""
    node = table.pool[FIRST_FREE]
    table.pool[FIRST_FREE] = table.nodes[node, CHAIN]
    table.pool[FREE] -= 1
    table.nodes[node, STATION], table.nodes[node, FILE] = station, file
    _chain(table, node)
    return node


@inline
def remove(table: ShareTable, node: int) -> None:
    """Free a node that is in no heap."""
    bucket = _bucket(table, table.nodes[node, STATION], table.nodes[node, FILE])
    before = table.buckets[bucket]
    if before == node:
        table.buckets[bucket] = table.nodes[node, CHAIN]
    else:
        while table.nodes[before, CHAIN] != node:
            before = table.nodes[before, CHAIN]
        table.nodes[before, CHAIN] = table.nodes[node, CHAIN]
    _free(table, node)


@inline
def push(table: ShareTable, station: int, node: int) -> None:
    table.keys[node, RANK] = table.keys[node, LEVEL]
    table.nodes[node, LEFT] = table.nodes[node, RIGHT] = NONE
    table.tops[station] = _merge(table, table.tops[station], node)


@inline
def pop(table: ShareTable, station: int) -> int:
    top = table.tops[station]
    table.tops[station] = _merge(table, table.nodes[top, LEFT], table.nodes[top, RIGHT])
    return top


@inline
def _merge(table: ShareTable, one: int, other: int) -> int:
    """Down the right paths of two heaps, swapping children on the way (Sleator and Tarjan 1986)."""
    top = last = NONE
    while one != NONE or other != NONE:
        if one == NONE or (other != NONE and table.keys[other, RANK] < table.keys[one, RANK]):
            one, other = other, one
        if last == NONE:
            top = one
        else:
            table.nodes[last, LEFT] = one
        if other == NONE:
            break
        last, one = one, table.nodes[one, RIGHT]
        table.nodes[last, RIGHT] = table.nodes[last, LEFT]
    return top


@inline
def _bucket(table: ShareTable, station: int, file: int) -> int:
    return scrambled(scrambled(station) >> 1 ^ file) * len(table.buckets) >> 32


@inline
def _chain(table: ShareTable, node: int) -> None:
    bucket = _bucket(table, table.nodes[node, STATION], table.nodes[node, FILE])
    table.nodes[node, CHAIN], table.buckets[bucket] = table.buckets[bucket], node


@inline
def _free(table: ShareTable, node: int) -> None:
    table.nodes[node, STATION], table.nodes[node, CHAIN] = NONE, table.pool[FIRST_FREE]
    table.pool[FIRST_FREE] = node
    table.pool[FREE] += 1


@kernel
def _chain_anew(table: ShareTable) -> None:
    table.pool[FIRST_FREE], table.pool[FREE] = NONE, 0
    for node in range(len(table.nodes)):
        if table.nodes[node, STATION] == NONE:
            _free(table, node)
        else:
            _chain(table, node)
