"""Each station's `HashTable.members` as a binary heap, with the lowest priority on top."""

from geocache.compiling import inline
from geocache.policies.replacement.structures.hash_table import FIRST, SIZE, HashTable, put


@inline
def top(table: HashTable, station: int) -> int:
    return table.members[table.stations[station, FIRST]]


@inline
def rank(table: HashTable, station: int, slot: int, priority: float, tie: float) -> None:
    """Give a slot its priority. Among equals, the lowest `tie` is on top."""
    table.priorities[slot, 0], table.priorities[slot, 1] = priority, tie
    first, size = table.stations[station, FIRST], table.stations[station, SIZE]
    members, place = table.members, table.places[slot]
    while place and _before(table, slot, members[first + (place - 1) // 2]):
        put(table, station, place, members[first + (place - 1) // 2])
        place = (place - 1) // 2
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and _before(table, members[first + child + 1], members[first + child]):
            child += 1
        if not _before(table, members[first + child], slot):
            break
        put(table, station, place, members[first + child])
        place = child
    put(table, station, place, slot)


@inline
def _before(table: HashTable, slot: int, other: int) -> bool:
    keys = table.priorities
    return (keys[slot, 0], keys[slot, 1]) < (keys[other, 0], keys[other, 1])
