"""How long hits wait for files that a cache counts as its own, but that are still on their way.

What a cache stores on a miss arrives when the macro station's part of that request does.
"""

from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline, kernel, scrambled
from geocache.network.links.fifo import Jobs
from geocache.policies.interface.caches import ROUNDING, Batch, Outcome
from geocache.policies.interface.stores import Stores

MOST_ON_THE_WAY = 1 << 20
"""Beyond this many, as behind an overloaded link, the oldest are forgotten."""

_FEWEST_ROWS = 256
_BUCKETS_PER_ROW = 4
_FILE_BITS = 11
_NEVER = 1e300
_KEY, _HELD, _ARRIVAL, _EARLIER = range(4)
_OLDEST, _COUNT, _FORGOTTEN, _NEXT_STORE, _NEXT_PART = range(5)


class _Ring(NamedTuple):
    """Stores are numbered from 1, and store `n` has row `n` modulo the number of rows.

    A hash chain leads from newer stores to older ones, and ends at one before `_OLDEST`.
    """

    rows: Floats
    buckets: Ints
    counters: Ints
    latest: Floats
    """By `_place` of the file: the last arrival of any store, after which none is searched for."""


class FilesOnTheWay:
    def __init__(self) -> None:
        counters, latest = np.array([1, 1, 0, 0, 0]), np.zeros(1 << _FILE_BITS)
        self._ring = _Ring(np.empty((0, 4)), np.zeros(1, np.int64), counters, latest)

    @property
    def forgotten(self) -> int:
        return int(self._ring.counters[_FORGOTTEN])

    def waits(self, batch: Batch, parts: Jobs, stores: Stores, far: Floats) -> Floats:
        """For each request, the time until its caches have the shares in `parts`.

        `far` is the time that each request's part from the macro station takes.
        """
        waits = np.zeros(len(far))
        self._ring.counters[_NEXT_STORE:] = 0
        while not _follow(self._ring, batch, parts, stores, far, waits, MOST_ON_THE_WAY):
            size = min(max(2 * len(self._ring.rows), _FEWEST_ROWS), MOST_ON_THE_WAY)
            self._ring = _Ring(*_enlarged(self._ring, size), *self._ring[2:])
        return waits


@kernel
def overtaken_misses(batch: Batch, outcome: Outcome, far: Floats) -> Ints:
    """The misses whose file may be hit before it arrives. Most are not, and need no following.

    Files that share a hash count as one, and a later batch may hit any file at once.
    """
    next_hits = np.full(1 << _FILE_BITS, batch.times[-1])
    misses, first = np.empty(len(far) + 1, np.int32), len(far)
    for request in range(len(far) - 1, -1, -1):
        time, place = batch.times[request], _place(batch.files[request])
        misses[first] = request
        first -= (far[request] > 0) & (time + far[request] >= next_hits[place])
        next_hits[place] = min(next_hits[place], time + _NEVER * (outcome.missing[request] == 1))
    return misses[first + 1 :]


@kernel
def _follow(
    ring: _Ring, batch: Batch, parts: Jobs, stores: Stores, far: Floats, waits: Floats, most: int
) -> bool:
    """Take the stores and the parts in order of request. False if the ring must grow first."""
    rows, _, counters, latest = ring
    store = counters[_NEXT_STORE]
    for part in range(counters[_NEXT_PART], len(parts.requests) + 1):
        request = parts.requests[part] if part < len(parts.requests) else len(far)
        while store < len(stores.requests) and stores.requests[store] < request:
            miss = stores.requests[store]
            full = counters[_COUNT] - counters[_OLDEST] == len(rows)
            if full and not _make_room(ring, batch.times[miss], most):
                counters[_NEXT_STORE], counters[_NEXT_PART] = store, part
                return False
            file, arrival = batch.files[miss], batch.times[miss] + far[miss]
            _add(ring, _key(stores.caches[store], file), stores.held[store], arrival)
            latest[_place(file)] = max(latest[_place(file)], arrival)
            store += 1
        if request < len(far) and latest[_place(batch.files[request])] > batch.times[request]:
            key = _key(parts.links[part], batch.files[request])
            wait = _arrival(ring, key, parts.amounts[part]) - batch.times[request]
            waits[request] = max(waits[request], wait)
    return True


@inline
def _arrival(ring: _Ring, key: int, share: float) -> float:
    """When the last store that took a cache up to this share arrives, or 0 if it is long past.

    A store that a newer one hides from every search leaves the chain, which keeps that short.
    """
    rows, buckets, counters, _ = ring
    number, newer, least = buckets[_bucket(ring, key)], 0, np.inf
    while number >= counters[_OLDEST]:
        row = number & (len(rows) - 1)
        number, own = int(rows[row, _EARLIER]), rows[row, _KEY] == key
        if own and rows[row, _HELD] < share - ROUNDING:
            return rows[row, _ARRIVAL]
        if own and rows[row, _HELD] >= least:
            rows[newer, _EARLIER] = number
        else:
            newer, least = row, rows[row, _HELD] if own else least
    return 0.0


@inline
def _add(ring: _Ring, key: int, held: float, arrival: float) -> None:
    rows, buckets, counters, _ = ring
    bucket, row = _bucket(ring, key), counters[_COUNT] & (len(rows) - 1)
    rows[row, _KEY], rows[row, _HELD] = key, held
    rows[row, _ARRIVAL], rows[row, _EARLIER] = arrival, buckets[bucket]
    buckets[bucket] = counters[_COUNT]
    counters[_COUNT] += 1


@inline
def _make_room(ring: _Ring, now: float, most: int) -> bool:
    """Drop the stores that have arrived, or else the oldest. False if the ring can grow instead."""
    rows, _, counters, _ = ring
    oldest = counters[_OLDEST]
    while oldest < counters[_COUNT] and rows[oldest & (len(rows) - 1), _ARRIVAL] <= now:
        oldest += 1
    if 2 * (oldest - counters[_OLDEST]) <= len(rows) < most:
        return False
    counters[_FORGOTTEN] += oldest == counters[_OLDEST]
    counters[_OLDEST] = max(oldest, counters[_OLDEST] + 1)
    return True


@inline
def _place(file: int) -> int:
    return scrambled(int(file)) >> 32 - _FILE_BITS


@inline
def _key(cache: int, file: int) -> int:
    """Exact as a float for up to 2^22 caches."""
    return int(cache) * 2**31 + int(file)


@inline
def _bucket(ring: _Ring, key: int) -> int:
    mixed = ((key & 0x7FFFFFFF) * 2654435769 + (key >> 31) * 2246822519) & 0xFFFFFFFF
    return (mixed * len(ring.buckets)) >> 32


@kernel
def _enlarged(old: _Ring, size: int) -> tuple[Floats, Ints]:
    buckets = np.zeros(_BUCKETS_PER_ROW * size, np.int64)
    new = _Ring(np.empty((size, 4)), buckets, old.counters.copy(), old.latest)
    new.counters[_COUNT] = old.counters[_OLDEST]
    for number in range(old.counters[_OLDEST], old.counters[_COUNT]):
        key, held, arrival, _ = old.rows[number & (len(old.rows) - 1)]
        _add(new, int(key), held, arrival)
    return new.rows, new.buckets
