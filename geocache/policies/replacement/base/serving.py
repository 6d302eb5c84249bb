"""Which stations act on a request. `specialised` compiles this once for each eviction rule."""

from typing import Any, NamedTuple

from geocache.arrays import Floats
from geocache.policies.interface.caches import ROUNDING, WRITTEN, Batch, Outcome, book, fetch
from geocache.policies.replacement.base.eviction import Eviction
from geocache.policies.replacement.structures import hash_table, heap, timers
from geocache.policies.replacement.structures.hash_table import FILE, HashTable, size_of
from geocache.policies.replacement.structures.prefetching import look_ahead
from geocache.policies.replacement.structures.recency_list import NONE, row
from geocache.policies.replacement.structures.timers import Timers

STORES = ("nearest", "all", "lazy", "delta")
NEAREST, ALL, LAZY, DELTA = range(4)
CHUNKS = 0
"""The column of `HashTable.notes` in which a `coded` rule counts a file's chunks."""

requested, hit, admits, victim, stored, expired, _, ranked, draws, ghosts, coded = Eviction()
simple = False
"""Whether all files have size 1 and no timer, so that the work for those can be left out."""
limited = False
"""Whether batches have limits."""


class Network(NamedTuple):
    table: HashTable
    state: Any
    timers: Timers
    ledger: Floats
    store: int
    q: float
    chunks: int
    grows: bool
    """Whether a station may need more slots than it has."""


def serve(
    network: Network, batch: Batch, outcome: Outcome, chances: Floats, start: int, until: float
) -> int:
    """Serve from request `start` on, and return where to go on: early if slots have run out.

    `chances` has a number for each request, or under ALL and DELTA for each station in range.
    """
    table, each, crowded = network.table, network.store in (ALL, DELTA), False
    for request in range(start, len(batch.files)):
        file, now = batch.files[row(request)], batch.times[row(request)]
        first, end = batch.offsets[row(request)], batch.offsets[row(request + 1)]
        _expire(network, now)
        look_ahead(table.bloom, table, batch, request)
        if coded:
            nearest = _collect(network, batch, outcome, request)
        elif limited:
            nearest = _gather(network, batch, outcome, request)
        else:
            nearest = _fetch(network, batch, outcome, request)
        if nearest == NONE:
            continue
        for entry in range(nearest, end if each else nearest + 1):
            chance = chances[entry if each else request] if len(chances) else 0.0
            if chance < network.q:
                chosen, chance = entry, chance / network.q
                if network.store == LAZY:
                    chance *= end - first
                    chosen, chance = first + int(chance), chance % 1
                if limited and outcome.fetched[chosen] >= min(batch.limits[chosen], 1.0):
                    continue  # it has sent all that it could
                station = batch.stations[row(chosen)]
                if coded:
                    _add_chunk(network, station, file, now)
                else:
                    _store(network, station, file, now, chance)
                if (ghosts or not simple) and network.grows:
                    crowded |= hash_table.is_full(table, station)
        if crowded:
            return request + 1
    _expire(network, until)
    return len(batch.files)


def _fetch(network: Network, batch: Batch, outcome: Outcome, request: int) -> int:
    """Serve from the nearest holder. On a miss, return the nearest entry that the file fits."""
    table, file, end = network.table, batch.files[row(request)], batch.offsets[row(request + 1)]
    nearest = slot = NONE
    for entry in range(batch.offsets[row(request)], end):
        station = batch.stations[row(entry)]
        slot = hash_table.find(table, station, file)
        if slot != NONE:
            nearest = entry
            break
        if nearest == NONE and table.capacities[row(station)] >= _size(table, file):
            nearest = entry
    if nearest != NONE:
        requested(table, network.state, batch.stations[row(nearest)], batch, request)
    if slot == NONE:
        return nearest
    outcome.fetched[row(nearest)], outcome.missing[row(request)] = 1.0, 0.0
    for entry in range(nearest + 1, nearest if network.store == NEAREST else end):
        copy = hash_table.find(table, batch.stations[entry], file)
        if copy != NONE:
            if network.store != ALL:
                return NONE  # under LAZY and DELTA only a sole holder refreshes
            _refresh(network, batch.stations[entry], copy, batch.times[request])
    _refresh(network, batch.stations[row(nearest)], slot, batch.times[request])
    return NONE


def _gather(network: Network, batch: Batch, outcome: Outcome, request: int) -> int:
    """`_fetch` under limits, where a request can need several holders and still fall short.

    Then it returns the first entry that lacks the file and that the file fits.
    """
    table, file = network.table, batch.files[request]
    holder, lacking, total = NONE, NONE, 0.0
    for entry in range(batch.offsets[request], batch.offsets[request + 1]):
        if hash_table.find(table, batch.stations[entry], file) != NONE:
            fetch(batch, outcome, request, entry, 1.0)
            holder, total = entry if holder == NONE else holder, total + outcome.fetched[entry]
        elif lacking == NONE and table.capacities[batch.stations[entry]] >= _size(table, file):
            lacking = entry
    short = outcome.missing[request] > 0
    first = lacking if short and lacking != NONE else holder
    if first != NONE:
        requested(table, network.state, batch.stations[first], batch, request)
    if holder != NONE:
        _refresh_useful(network, batch, outcome, request, total)
    return lacking if short else NONE


def _refresh_useful(
    network: Network, batch: Batch, outcome: Outcome, request: int, total: float
) -> None:
    """NEAREST refreshes the first holders that make the file whole, and LAZY and DELTA those
    without which the user would fall short."""
    before = 0.0
    for entry in range(batch.offsets[request], batch.offsets[request + 1]):
        offer, station = outcome.fetched[entry], batch.stations[entry]
        others = before if network.store == NEAREST else total - offer
        if offer > 0 and (network.store == ALL or others < 1 - ROUNDING):
            slot = hash_table.find(network.table, station, batch.files[request])
            _refresh(network, station, slot, batch.times[request])
        before += offer


def _store(network: Network, station: int, file: int, now: float, chance: float) -> None:
    table, state = network.table, network.state
    size, before, slot = _size(table, file), table.free[row(station)], NONE
    if size > table.capacities[row(station)] or not admits(table, state, station, file):
        return
    if simple and not ghosts and not before:  # one file makes way for another
        slot = victim(table, state, station, chance)
        hash_table.replace(table, station, slot, file)
        network.ledger[row(station), WRITTEN] += 1
        stored(table, state, station, slot)
        return
    while not (simple and not ghosts) and table.free[station] < size:
        if slot != NONE:
            _release(table, station, slot)
        slot = victim(table, state, station, chance)
        table.free[station] += _size(table, table.slots[slot, FILE])
        if not simple:
            timers.cancel(network.timers, slot)
        if table.slots[slot, FILE] < 0:
            slot = NONE  # a ghost keeps its slot
        if draws:
            chance = (chance * 9973 + 0.6180339887498949) % 1  # its later digits are still unused
    if slot == NONE:
        slot = hash_table.append(table, station, file)
    else:
        hash_table.replace(table, station, slot, file)
    _written(network, station, size, before, now)
    if not simple:
        timers.start(network.timers, station, slot, now)
    stored(table, state, station, slot)


def _collect(network: Network, batch: Batch, outcome: Outcome, request: int) -> int:
    """`_fetch` for chunks. A holder counts as sole if the user would fall short without it."""
    table, file, chunks = network.table, batch.files[request], network.chunks
    nearest, total, needed, offered = NONE, 0, chunks, 0.0
    for entry in range(batch.offsets[request], batch.offsets[request + 1]):
        slot = hash_table.find(table, batch.stations[entry], file)
        held = 0 if slot == NONE else int(table.notes[slot, CHUNKS])
        total += held
        if limited:
            fetch(batch, outcome, request, entry, held / chunks)
            offered += outcome.fetched[entry]
            if held / chunks >= min(batch.limits[entry], 1.0):
                continue  # another chunk here could not have been sent
        if nearest == NONE and table.capacities[batch.stations[entry]] >= _size(table, file):
            nearest = entry
    if limited:
        _refresh_useful(network, batch, outcome, request, offered)
        return nearest if outcome.missing[request] else NONE
    for entry in range(batch.offsets[request], batch.offsets[request + 1] if total else 0):
        slot = hash_table.find(table, batch.stations[entry], file)
        if slot != NONE:
            held = int(table.notes[slot, CHUNKS])
            sent = min(held, needed)
            outcome.fetched[entry], needed = sent / chunks, needed - sent
            useful = sent > 0 if network.store == NEAREST else total - held < chunks
            if useful or network.store == ALL:
                _refresh(network, batch.stations[entry], slot, batch.times[request])
    outcome.missing[request] = needed / chunks
    return nearest if needed else NONE


def _add_chunk(network: Network, station: int, file: int, now: float) -> None:
    table = network.table
    size, before = _size(table, file), table.free[station]
    slot = hash_table.find(table, station, file)
    if size * (1 if slot == NONE else table.notes[slot, CHUNKS] + 1) > table.capacities[station]:
        return
    while table.free[station] < size:
        loser = victim(table, network.state, station, 0.0)
        table.free[station] += size_of(table, table.slots[loser, FILE])
        table.notes[loser, CHUNKS] -= 1
        if not table.notes[loser, CHUNKS]:
            timers.cancel(network.timers, loser)
            _release(table, station, loser)
    if slot == NONE:
        slot = hash_table.append(table, station, file)
        table.notes[slot, CHUNKS] = 0
        timers.start(network.timers, station, slot, now)
    table.notes[slot, CHUNKS] += 1
    _written(network, station, size, before, now)


def _size(table: HashTable, file: int) -> float:
    return 1.0 if simple else size_of(table, file)


def _refresh(network: Network, station: int, slot: int, now: float) -> None:
    hit(network.table, network.state, station, slot)
    if not simple:
        timers.cancel(network.timers, slot)
        timers.start(network.timers, station, slot, now)


def _written(network: Network, station: int, size: float, free_before: float, now: float) -> None:
    network.table.free[station] -= size
    network.ledger[station, WRITTEN] += size
    if network.table.free[station] != free_before:
        book(network.ledger, station, free_before - network.table.free[station], now)


def _expire(network: Network, now: float) -> None:
    table = network.table
    while not simple and timers.any_due(network.timers, now):
        station, slot, deadline = timers.pop(network.timers)
        size = size_of(table, table.slots[slot, FILE]) * (table.notes[slot, CHUNKS] if coded else 1)
        table.free[station] += size
        book(network.ledger, station, -size, deadline)
        expired(table, network.state, station, slot)
        _release(table, station, slot)


def _release(table: HashTable, station: int, slot: int) -> None:
    moved = hash_table.remove(table, station, slot)
    if ranked and moved != slot:
        heap.rank(table, station, moved, table.priorities[moved, 0], table.priorities[moved, 1])
