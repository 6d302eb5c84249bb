"""The files at every station: a chained hash table whose slots are also on a recency list.

Each station owns some slots and a run of buckets. Slots are numbered across all stations.
"""

from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints, offsets_of
from geocache.compiling import inline, kernel, scrambled
from geocache.errors import InputError
from geocache.policies.replacement.structures import bloom_filter, recency_list
from geocache.policies.replacement.structures.bloom_filter import BloomFilter, row_of
from geocache.policies.replacement.structures.recency_list import NEWER, NONE, row

FILE, CHAIN = 0, 3
"""Columns of `slots`, around the recency list's. CHAIN is the next slot in the same bucket."""

FIRST, SLOTS, SIZE, BUCKETS, SHIFT = range(5)
"""Columns of `stations`. A station has SLOTS `members` from FIRST on, and uses the first SIZE."""

GUESSES = 16
_BUCKETS_PER_SLOT = 3
_FREE_BUCKETS = 1 << 18
"""This many fit in the processor's cache."""
_FILTER_ROWS_PER_BUCKET = 16


class HashTable(NamedTuple):
    stations: Ints
    slots: Ints
    newest: Ints
    buckets: Ints
    bloom: BloomFilter
    """Only where many stations have more buckets than fit in the processor's cache."""
    guesses: Ints
    """For `look_ahead`: a station and a bucket for each of the coming requests."""
    members: Ints
    places: Ints
    """Each slot's place among its station's members."""
    notes: Ints
    """By slot, for the eviction rule's own use."""
    priorities: Floats
    sizes: Floats
    """Of each file or its chunks; one value if all are alike; none if all are 1."""
    capacities: Floats
    free: Floats


def empty_table(counts: Ints, notes: int = 0, heap: bool = False) -> HashTable:
    """With these numbers of slots at the stations."""
    bits = np.ceil(np.log2(np.maximum(_BUCKETS_PER_SLOT * counts, 2))).astype(np.int64)
    # While all buckets fit in the processor's cache, more of them make chains rarer for free.
    bits += min(max(_FREE_BUCKETS // int((1 << bits).sum() + 1), 1).bit_length() - 1, 6)
    slots, buckets = offsets_of(counts), offsets_of(1 << bits)
    if buckets[-1] >= 2**31:
        raise InputError("The caches hold too many files in all. Lower stations.capacity.")
    stations = np.zeros((len(counts), 8), np.int32)
    stations[:, FIRST], stations[:, SLOTS] = slots[:-1], counts
    stations[:, BUCKETS], stations[:, SHIFT] = buckets[:-1], 32 - bits
    bloom = None
    if buckets[-1] > _FREE_BUCKETS and slots[-1] and len(stations) >= 8:
        rows = _FILTER_ROWS_PER_BUCKET << int(np.log2(buckets[-1] / len(stations)))
        bloom = np.zeros((rows, -(-len(stations) // 8)), np.uint8)
    return HashTable(
        stations,
        np.zeros((slots[-1], 4), np.int32),
        np.full(len(counts), NONE, np.int32),
        np.full(buckets[-1], NONE, np.int32),
        bloom,
        np.zeros((GUESSES, 2), np.int32),
        np.arange(slots[-1], dtype=np.int32),
        np.zeros(slots[-1], np.int32),
        np.zeros((slots[-1], notes), np.int32),
        np.zeros((slots[-1], 2 * heap)),
        np.empty(0),
        counts.astype(float),
        counts.astype(float),
    )


def enlarged(table: HashTable) -> HashTable:
    """If a station has no free slot: with twice the slots wherever over half are in use."""
    counts, used = table.stations[:, SLOTS].astype(np.int64), table.stations[:, SIZE]
    if not ((used == counts) & (counts > 0)).any():
        return table
    larger = empty_table(counts << (2 * used > counts))
    larger.stations[:, SIZE] = used
    by_slot = ("slots", "places", "notes", "priorities")
    larger = table._replace(
        **{name: getattr(larger, name) for name in ("stations", "buckets", "bloom", "members")},
        **{name: padded(getattr(table, name), len(larger.slots)) for name in by_slot},
    )
    _rehash(larger, table.stations, table.members)
    return larger


def padded(array: np.ndarray, rows: int) -> np.ndarray:
    return np.concatenate([array, np.zeros((rows - len(array), *array.shape[1:]), array.dtype)])


def oldest_first(table: HashTable, station: int) -> dict[int, int]:
    """The slot of each file at a station."""
    slots, slot = {}, table.newest[station]
    for _ in range(table.stations[station, SIZE]):
        slot = table.slots[slot, NEWER]
        if table.slots[slot, FILE] >= 0:
            slots[int(table.slots[slot, FILE])] = slot
    return slots


@inline
def size_of(table: HashTable, file: int) -> float:
    """A ghost has the size of its file."""
    if not len(table.sizes):
        return 1.0
    return table.sizes[min(max(file, ~file), len(table.sizes) - 1)]


@inline
def find(table: HashTable, station: int, file: int) -> int:
    """The slot that holds a file, or NONE. Changes nothing."""
    if not bloom_filter.may_hold(table.bloom, station, file):
        return NONE
    slot = table.buckets[row(bucket_of(table, station, file))]
    while slot != NONE and table.slots[row(slot), FILE] != file:
        slot = table.slots[row(slot), CHAIN]
    return slot


@inline
def oldest(table: HashTable, station: int) -> int:
    return recency_list.oldest(table.slots, table.newest, station)


@inline
def is_full(table: HashTable, station: int) -> bool:
    return table.stations[row(station), SIZE] == table.stations[row(station), SLOTS]


@inline
def refresh(table: HashTable, station: int, slot: int) -> None:
    """Make a slot the newest."""
    recency_list.refresh(table.slots, table.newest, station, slot)


@inline
def append(table: HashTable, station: int, file: int) -> int:
    """Store a file as the newest in a free slot, and return that."""
    place = table.stations[row(station), SIZE]
    slot = table.members[table.stations[row(station), FIRST] + place]
    table.places[row(slot)], table.stations[row(station), SIZE] = place, place + 1
    recency_list.append(table.slots, table.newest, station, slot)
    _chain(table, station, slot, file)
    return slot


@inline
def replace(table: HashTable, station: int, slot: int, file: int) -> None:
    """Store a file as the newest, in place of the one in `slot`."""
    refresh(table, station, slot)
    rename(table, station, slot, file)


@inline
def rename(table: HashTable, station: int, slot: int, file: int) -> None:
    """Like `replace`, but the slot keeps its age."""
    _unchain(table, station, slot)
    _chain(table, station, slot, file)


@inline
def remove(table: HashTable, station: int, slot: int) -> int:
    """Free a slot. The station's last member takes its place, and is returned."""
    recency_list.remove(table.slots, table.newest, station, slot)
    _unchain(table, station, slot)
    table.stations[row(station), SIZE] -= 1
    last = table.members[table.stations[row(station), FIRST] + table.stations[row(station), SIZE]]
    put(table, station, table.places[row(slot)], last)
    put(table, station, table.stations[row(station), SIZE], slot)
    return last


@inline
def push(table: HashTable, station: int, file: int) -> None:
    """Store a file as the newest, in place of the oldest if no slot is free."""
    if not is_full(table, station):
        append(table, station, file)
    elif table.stations[station, SLOTS]:
        replace(table, station, oldest(table, station), file)


@inline
def put(table: HashTable, station: int, place: int, slot: int) -> None:
    table.members[table.stations[row(station), FIRST] + place], table.places[row(slot)] = (
        slot,
        place,
    )


@inline
def bucket_of(table: HashTable, station: int, file: int) -> int:
    return table.stations[row(station), BUCKETS] + (
        scrambled(file) >> table.stations[row(station), SHIFT]
    )


@kernel
def _rehash(table: HashTable, old_stations: Ints, old_members: Ints) -> None:
    """Each station keeps its slots, and gets its share of the new ones."""
    unowned = len(old_members)
    for station, old in enumerate(old_stations):
        for place in range(table.stations[station, SLOTS]):
            slot = old_members[old[FIRST] + place] if place < old[SLOTS] else unowned
            unowned += place >= old[SLOTS]
            put(table, station, place, slot)
            if place < old[SIZE]:
                _chain(table, station, slot, table.slots[slot, FILE])


@inline
def _chain(table: HashTable, station: int, slot: int, file: int) -> None:
    bucket = bucket_of(table, station, file)
    table.slots[row(slot), FILE], table.slots[row(slot), CHAIN] = file, table.buckets[row(bucket)]
    table.buckets[row(bucket)] = slot
    bloom_filter.add(table.bloom, station, file)


@inline
def _unchain(table: HashTable, station: int, slot: int) -> None:
    slots = table.slots
    bucket = bucket_of(table, station, slots[row(slot), FILE])
    before = table.buckets[row(bucket)]
    if before == slot:
        table.buckets[row(bucket)] = slots[row(slot), CHAIN]
    else:
        while slots[row(before), CHAIN] != slot:
            before = slots[row(before), CHAIN]
        slots[row(before), CHAIN] = slots[row(slot), CHAIN]
    _release_bit(table.bloom, table, station, slots[row(slot), FILE])


@inline
def _release_bit(bloom: BloomFilter, table: HashTable, station: int, file: int) -> None:
    """Clear a departed file's bit, unless another file has it. That would be in the same bucket,
    except at a station with more buckets than there are rows, which therefore keeps its bits."""
    if bloom is None:
        return
    slot = table.buckets[row(bucket_of(table, station, file))]
    while slot != NONE and row_of(bloom, table.slots[slot, FILE]) != row_of(bloom, file):
        slot = table.slots[slot, CHAIN]
    if slot == NONE and len(bloom) >> (32 - table.stations[station, SHIFT]):
        bloom_filter.clear(bloom, station, file)
