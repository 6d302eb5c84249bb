"""Which stations act on a request. `specialised` compiles this once for each eviction rule."""

from typing import Any

from geocache.arrays import Floats
from geocache.policies.interface.caches import WRITTEN, Batch, Outcome, book
from geocache.policies.replacement.base.eviction import Eviction
from geocache.policies.replacement.structures import hash_table
from geocache.policies.replacement.structures.hash_table import SLOTS, HashTable
from geocache.policies.replacement.structures.prefetching import look_ahead
from geocache.policies.replacement.structures.recency_list import NONE

STORES = ("nearest", "all", "lazy", "delta")
NEAREST, ALL, LAZY, DELTA = range(4)
requested, hit, admits, victim, stored = Eviction()[:5]


def serve(
    table: HashTable,
    state: Any,
    ledger: Floats,
    batch: Batch,
    outcome: Outcome,
    store: int,
    q: float,
    chances: Floats,
) -> None:
    """`chances` has a number for each request, or under ALL and DELTA for each station in range."""
    for request, file in enumerate(batch.files):
        look_ahead(table.bloom, table, batch, request)
        first, end = batch.offsets[request], batch.offsets[request + 1]
        nearest, slot = end, NONE
        for entry in range(first, end):
            slot = hash_table.find(table, batch.stations[entry], file)
            if slot != NONE:
                nearest = entry
                break
            if nearest == end and table.stations[batch.stations[entry], SLOTS]:
                nearest = entry
        if nearest == end:
            continue
        requested(table, state, batch.stations[nearest], file)
        if slot != NONE:
            outcome.fetched[nearest], outcome.missing[request] = 1.0, 0.0
            _refresh(table, state, batch, request, nearest, slot, store)
            continue
        each = store in (ALL, DELTA)
        for entry in range(nearest, end if each else nearest + 1):
            chance = chances[entry if each else request] if len(chances) else 0.0
            if chance < q:
                station, chance = batch.stations[entry], chance / q
                if store == LAZY:
                    chance *= end - first
                    station, chance = batch.stations[first + int(chance)], chance % 1
                _store(table, state, ledger, station, file, batch.times[request], chance)


def _refresh(
    table: HashTable, state: Any, batch: Batch, request: int, entry: int, slot: int, store: int
) -> None:
    """The nearest holder alone; every holder; or, under LAZY and DELTA, only a sole holder."""
    for other in range(entry + 1, entry if store == NEAREST else batch.offsets[request + 1]):
        copy = hash_table.find(table, batch.stations[other], batch.files[request])
        if copy != NONE:
            if store != ALL:
                return
            hit(table, state, batch.stations[other], copy)
    hit(table, state, batch.stations[entry], slot)


def _store(
    table: HashTable, state: Any, ledger: Floats, station: int, file: int, now: float, chance: float
) -> None:
    if not table.stations[station, SLOTS] or not admits(table, state, station, file):
        return
    if hash_table.is_full(table, station):
        slot = victim(table, state, station, chance)
        hash_table.replace(table, station, slot, file)
    else:
        slot = hash_table.append(table, station, file)
        book(ledger, station, 1.0, now)
    ledger[station, WRITTEN] += 1
    stored(table, state, station, slot)
