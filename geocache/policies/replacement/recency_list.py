"""Caches of whole files for all stations in flat arrays, with constant-time operations.

Each station owns a run of slots and a run of hash buckets. Its slots form a ring from newest
to oldest, so the oldest is the newest's NEWER. Slots are numbered across all stations.
"""

from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints, offsets_of
from geocache.compiling import inline, scrambled
from geocache.errors import InputError
from geocache.policies.interface.caches import WRITTEN, book
from geocache.policies.replacement.bloom_filter import (
    Marks,
    empty_marks,
    mark,
    may_hold,
    row_of,
    unmark,
)

NONE = -1
FILE, NEWER, OLDER, CHAIN = range(4)
"""Columns of `Shelves.slots`. CHAIN is the next slot in the same bucket."""

FIRST, CAPACITY, SIZE, NEWEST, HAND, BUCKETS, SHIFT = range(7)
"""Columns of `Shelves.stations`. HAND is where SIEVE's search goes on."""

GUESSES = 8
_BUCKETS_PER_SLOT = 3
_FREE_BUCKETS = 1 << 18
"""This many fit in the processor's cache."""
_MARKS_PER_BUCKET = 16


class Shelves(NamedTuple):
    stations: Ints
    slots: Ints
    buckets: Ints
    marks: Marks
    """Only where many stations have more buckets than fit in the processor's cache."""
    guesses: Ints
    """For `look_ahead`: a station and a bucket for each of the coming requests."""


def empty_shelves(capacities: Ints) -> Shelves:
    bits = np.ceil(np.log2(np.maximum(_BUCKETS_PER_SLOT * capacities, 2))).astype(np.int64)
    # While all buckets fit in the processor's cache, more of them make chains rarer for free.
    bits += min(max(_FREE_BUCKETS // int((1 << bits).sum() + 1), 1).bit_length() - 1, 6)
    slots, buckets = offsets_of(capacities), offsets_of(1 << bits)
    if buckets[-1] >= 2**31:
        raise InputError("The caches hold too many files in all. Lower stations.capacity.")
    stations = np.zeros((len(capacities), 8), np.int32)
    stations[:, FIRST], stations[:, CAPACITY] = slots[:-1], capacities
    stations[:, BUCKETS], stations[:, SHIFT] = buckets[:-1], 32 - bits
    stations[:, [NEWEST, HAND]] = NONE
    marks = None
    if buckets[-1] > _FREE_BUCKETS and slots[-1] and len(stations) >= 8:
        rows = _MARKS_PER_BUCKET << int(np.log2(buckets[-1] / len(stations)))
        marks = empty_marks(rows, len(stations))
    return Shelves(
        stations,
        np.zeros((slots[-1], 4), np.int32),
        np.full(buckets[-1], NONE, np.int32),
        marks,
        np.zeros((GUESSES, 2), np.int32),
    )


def oldest_first(shelves: Shelves, station: int) -> list[int]:
    """The files at a station."""
    files, slot = [], shelves.stations[station, NEWEST]
    for _ in range(shelves.stations[station, SIZE]):
        slot = shelves.slots[slot, NEWER]
        files.append(int(shelves.slots[slot, FILE]))
    return files


@inline
def find(shelves: Shelves, station: int, file: int) -> int:
    """The slot that holds a file, or NONE. Changes nothing."""
    if not may_hold(shelves.marks, station, file):
        return NONE
    slot = shelves.buckets[bucket_of(shelves, station, file)]
    while slot != NONE and shelves.slots[slot, FILE] != file:
        slot = shelves.slots[slot, CHAIN]
    return slot


@inline
def oldest(shelves: Shelves, station: int) -> int:
    return shelves.slots[shelves.stations[station, NEWEST], NEWER]


@inline
def is_full(shelves: Shelves, station: int) -> bool:
    return shelves.stations[station, SIZE] == shelves.stations[station, CAPACITY]


@inline
def refresh(shelves: Shelves, station: int, slot: int) -> None:
    """Make a slot the newest."""
    slots = shelves.slots
    if slot != shelves.stations[station, NEWEST] and slot != oldest(shelves, station):
        slots[slots[slot, NEWER], OLDER] = slots[slot, OLDER]
        slots[slots[slot, OLDER], NEWER] = slots[slot, NEWER]
        _link(shelves, station, slot)
    shelves.stations[station, NEWEST] = slot  # for the oldest, this just turns the ring


@inline
def append(shelves: Shelves, ledger: Floats, station: int, file: int, time: float) -> int:
    """Store a file as the newest in a cache that is not full, and return its slot."""
    slot = shelves.stations[station, FIRST] + shelves.stations[station, SIZE]
    if shelves.stations[station, SIZE] == 0:
        shelves.slots[slot, NEWER] = shelves.slots[slot, OLDER] = slot
    else:
        _link(shelves, station, slot)
    shelves.stations[station, NEWEST] = slot
    shelves.stations[station, SIZE] += 1
    book(ledger, station, 1.0, time)
    _write(shelves, ledger, station, slot, file)
    return slot


@inline
def replace(shelves: Shelves, ledger: Floats, station: int, slot: int, file: int) -> None:
    """Store a file as the newest, in place of the one in `slot`."""
    refresh(shelves, station, slot)
    _forget(shelves, station, slot)
    _write(shelves, ledger, station, slot, file)


@inline
def push(shelves: Shelves, ledger: Floats, station: int, file: int, time: float) -> None:
    """Store a file as the newest, in place of the oldest if the cache is full."""
    if not is_full(shelves, station):
        append(shelves, ledger, station, file, time)
    elif shelves.stations[station, CAPACITY] > 0:
        slot = shelves.stations[station, NEWEST] = oldest(shelves, station)
        _forget(shelves, station, slot)
        _write(shelves, ledger, station, slot, file)


@inline
def bucket_of(shelves: Shelves, station: int, file: int) -> int:
    place = scrambled(file) >> shelves.stations[station, SHIFT]
    return shelves.stations[station, BUCKETS] + place


@inline
def _link(shelves: Shelves, station: int, slot: int) -> None:
    """Put a slot into the ring between the newest and the oldest."""
    newest, last = shelves.stations[station, NEWEST], oldest(shelves, station)
    shelves.slots[slot, OLDER], shelves.slots[slot, NEWER] = newest, last
    shelves.slots[newest, NEWER] = shelves.slots[last, OLDER] = slot


@inline
def _forget(shelves: Shelves, station: int, slot: int) -> None:
    slots = shelves.slots
    bucket = bucket_of(shelves, station, slots[slot, FILE])
    before = shelves.buckets[bucket]
    if before == slot:
        shelves.buckets[bucket] = slots[slot, CHAIN]
    else:
        while slots[before, CHAIN] != slot:
            before = slots[before, CHAIN]
        slots[before, CHAIN] = slots[slot, CHAIN]
    _release_mark(shelves.marks, shelves, station, slots[slot, FILE])


@inline
def _release_mark(marks: Marks, shelves: Shelves, station: int, file: int) -> None:
    """Clear a departed file's mark, unless another file has it. That would be in the same bucket,
    except at a station with more buckets than there are rows, which therefore keeps its marks."""
    if marks is None:
        return
    slot = shelves.buckets[bucket_of(shelves, station, file)]
    while slot != NONE and row_of(marks, shelves.slots[slot, FILE]) != row_of(marks, file):
        slot = shelves.slots[slot, CHAIN]
    if slot == NONE and len(marks) >> (32 - shelves.stations[station, SHIFT]):
        unmark(marks, station, file)


@inline
def _write(shelves: Shelves, ledger: Floats, station: int, slot: int, file: int) -> None:
    bucket = bucket_of(shelves, station, file)
    shelves.slots[slot, FILE], shelves.slots[slot, CHAIN] = file, shelves.buckets[bucket]
    shelves.buckets[bucket] = slot
    mark(shelves.marks, station, file)
    ledger[station, WRITTEN] += 1
