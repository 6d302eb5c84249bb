"""Caches that shed coded chunks as timers run out.

A timer exists only while a file is on its way down from its first fraction to its last. Every
timer is set one period ahead, so a list in order of setting is also in order of expiry.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline, kernel
from geocache.policies.interface.caches import (
    HELD,
    PEAK,
    WRITTEN,
    Batch,
    Caches,
    Deployment,
    Outcome,
    Usage,
    all_missed,
    book,
    fetch,
)
from geocache.policies.interface.stores import Stores

ROW, FILE, SLOT, EARLIER, LATER, CHAIN = range(6)
"""Columns of `_Timers.links`. Timer 0 is the end of both the list and the hash chains; its
CHAIN starts the chain of unused timers and its SLOT counts them."""

_FIRST_TIMERS = 1024


class Schedule(NamedTuple):
    fractions: Floats
    """By file and slot. Files beyond the last row follow that row, as under shot noise all do."""

    last_slots: Ints
    """For each file, the slot from which its fraction stays the same."""

    sizes: Floats
    period: float


class _Timers(NamedTuple):
    links: Ints
    due: Floats
    buckets: Ints


class TimerCaches(Caches):
    """If `synchronous`, all stations are alike and share row 0 of the ledger and the timers."""

    def __init__(self, deployment: Deployment, schedule: Schedule, synchronous: bool) -> None:
        super().__init__(deployment)
        self._schedule, self._synchronous = schedule, synchronous
        self._copies = len(self.counted) if synchronous else 1
        if synchronous:
            self.ledger, self.counted = np.zeros((1, 4)), np.zeros(min(self._copies, 1), int)
        self.ledger[:, HELD] = self.ledger[:, PEAK] = schedule.sizes @ schedule.fractions[:, -1]
        links, buckets = np.zeros((1, 6), np.int32), np.zeros(1, np.int32)
        self._timers = _Timers(links, np.full(1, np.inf), buckets)

    def serve(self, batch: Batch) -> Outcome:
        outcome, done = all_missed(batch), 0
        self._held = np.empty(len(batch.times))
        serve = partial(_serve_together, self._held) if self._synchronous else _serve_apart
        while (done := serve(self._timers, self._schedule, self.ledger, batch, outcome, done)) >= 0:
            self._timers = _Timers(*_enlarged(self._timers))
        return outcome

    def stores(self, batch: Batch, outcome: Outcome, misses: Ints) -> Stores:
        if self._synchronous:
            return Stores(misses, np.zeros_like(misses), self._held[misses])
        return super().stores(batch, outcome, misses)

    def advance(self, now: float) -> None:
        _advance(self._timers, self._schedule, self.ledger, now)

    def contents(self, station: int) -> Mapping[int, float]:
        fractions = self._schedule.fractions
        held = {int(file): float(fractions[file, -1]) for file in np.flatnonzero(fractions[:, -1])}
        files, slots = self._timers.links[self._running(station)][:, [FILE, SLOT]].T
        running = fractions[np.minimum(files, len(fractions) - 1), slots]
        return dict(
            sorted((held | dict(zip(files.tolist(), running.tolist(), strict=True))).items())
        )

    def timers(self, station: int) -> Mapping[int, float]:
        running = self._running(station)
        files, due = self._timers.links[running, FILE], self._timers.due[running]
        return dict(zip(files.tolist(), due.tolist(), strict=True))

    def occupancy(self, station: int) -> float:
        return super().occupancy(0 if self._synchronous else station)

    def usage(self, now: float) -> Usage:
        usage = super().usage(now)
        return Usage(usage.file_seconds, usage.written * self._copies)

    def _running(self, station: int) -> Ints:
        mine = self._timers.links[:, ROW] == (0 if self._synchronous else station)
        return np.flatnonzero(mine & np.isfinite(self._timers.due))


@kernel
def _serve_together(
    before: Floats,
    timers: _Timers,
    schedule: Schedule,
    ledger: Floats,
    batch: Batch,
    outcome: Outcome,
    first: int,
) -> int:
    """Serve from request `first` on. Return -1, or the request at which timers ran short.

    `before` gets the fraction of each request's file that the stations held.
    """
    for request in range(first, len(batch.times)):
        if timers.links[0, SLOT] < 1:
            return request
        _expire(timers, schedule, ledger, batch.times[request])
        held = _refill(timers, schedule, ledger, 0, batch.files[request], batch.times[request])
        before[request] = held
        for entry in range(batch.offsets[request], batch.offsets[request + 1]):
            if held == 0 or fetch(batch, outcome, request, entry, held):
                break
    return -1


@kernel
def _serve_apart(
    timers: _Timers, schedule: Schedule, ledger: Floats, batch: Batch, outcome: Outcome, first: int
) -> int:
    """Like `_serve_together`, but only the stations in range are refilled."""
    for request in range(first, len(batch.times)):
        if timers.links[0, SLOT] < batch.offsets[request + 1] - batch.offsets[request]:
            return request
        file, time = batch.files[request], batch.times[request]
        _expire(timers, schedule, ledger, time)
        for entry in range(batch.offsets[request], batch.offsets[request + 1]):
            held = _refill(timers, schedule, ledger, batch.stations[entry], file, time)
            fetch(batch, outcome, request, entry, held)
    return -1


@kernel
def _advance(timers: _Timers, schedule: Schedule, ledger: Floats, now: float) -> None:
    _expire(timers, schedule, ledger, now)


@inline
def _refill(
    timers: _Timers, schedule: Schedule, ledger: Floats, row: int, file: int, now: float
) -> float:
    """Restart a file's timer and fill it up. Return the fraction that was held before."""
    rule = min(file, len(schedule.sizes) - 1)
    if schedule.last_slots[rule] == 0:
        return schedule.fractions[rule, 0]
    links, bucket = timers.links, _bucket(timers, row, file)
    timer = timers.buckets[bucket]
    while timer and (links[timer, FILE] != file or links[timer, ROW] != row):
        timer = links[timer, CHAIN]
    if timer:
        held = schedule.fractions[rule, links[timer, SLOT]]
        _unlist(links, timer)
    else:
        held = schedule.fractions[rule, schedule.last_slots[rule]]
        timer = links[0, CHAIN]
        links[0, CHAIN], links[0, SLOT] = links[timer, CHAIN], links[0, SLOT] - 1
        links[timer, ROW], links[timer, FILE] = row, file
        links[timer, CHAIN], timers.buckets[bucket] = timers.buckets[bucket], timer
    _set(timers, timer, 0, now + schedule.period)
    added = (schedule.fractions[rule, 0] - held) * schedule.sizes[rule]
    book(ledger, row, added, now)
    ledger[row, WRITTEN] += added
    return held


@inline
def _expire(timers: _Timers, schedule: Schedule, ledger: Floats, now: float) -> None:
    links = timers.links
    while timers.due[links[0, LATER]] <= now:
        timer = links[0, LATER]
        rule = min(links[timer, FILE], len(schedule.sizes) - 1)
        slot, due = links[timer, SLOT] + 1, timers.due[timer]
        change = schedule.fractions[rule, slot] - schedule.fractions[rule, slot - 1]
        book(ledger, links[timer, ROW], change * schedule.sizes[rule], due)
        _unlist(links, timer)
        if slot < schedule.last_slots[rule]:
            _set(timers, timer, slot, due + schedule.period)
        else:
            _discard(timers, timer)


@inline
def _set(timers: _Timers, timer: int, slot: int, due: float) -> None:
    """Put a timer at the end of the list."""
    links, last = timers.links, timers.links[0, EARLIER]
    links[timer, SLOT], timers.due[timer] = slot, due
    links[timer, EARLIER], links[timer, LATER] = last, 0
    links[last, LATER] = links[0, EARLIER] = timer


@inline
def _unlist(links: Ints, timer: int) -> None:
    links[links[timer, EARLIER], LATER] = links[timer, LATER]
    links[links[timer, LATER], EARLIER] = links[timer, EARLIER]


@inline
def _discard(timers: _Timers, timer: int) -> None:
    links = timers.links
    bucket = _bucket(timers, links[timer, ROW], links[timer, FILE])
    before = timers.buckets[bucket]
    if before == timer:
        timers.buckets[bucket] = links[timer, CHAIN]
    else:
        while links[before, CHAIN] != timer:
            before = links[before, CHAIN]
        links[before, CHAIN] = links[timer, CHAIN]
    timers.due[timer] = np.inf
    links[timer, CHAIN], links[0, CHAIN] = links[0, CHAIN], timer
    links[0, SLOT] += 1


@inline
def _bucket(timers: _Timers, row: int, file: int) -> int:
    mixed = (int(file) * 2654435769 + int(row) * 2246822519) & 0xFFFFFFFF
    return (mixed * len(timers.buckets)) >> 32


@kernel
def _enlarged(old: _Timers) -> tuple[Ints, Floats, Ints]:
    size = max(2 * len(old.due), _FIRST_TIMERS)
    links = np.zeros((size, 6), np.int32)
    new = _Timers(links, np.full(size, np.inf), np.zeros(2 * size, np.int32))
    for timer in range(size - 1, 0, -1):
        if timer < len(old.due) and old.due[timer] < np.inf:
            for column in range(CHAIN):
                links[timer, column] = old.links[timer, column]
            new.due[timer] = old.due[timer]
            bucket = _bucket(new, links[timer, ROW], links[timer, FILE])
            links[timer, CHAIN], new.buckets[bucket] = new.buckets[bucket], timer
        else:
            links[timer, CHAIN], links[0, CHAIN] = links[0, CHAIN], timer
            links[0, SLOT] += 1
    links[0, EARLIER], links[0, LATER] = old.links[0, EARLIER], old.links[0, LATER]
    return new.links, new.due, new.buckets
