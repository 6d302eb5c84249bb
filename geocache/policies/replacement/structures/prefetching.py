"""Loading what the next few requests will touch, where the caches outgrow the processor's own.

A request reads the Bloom filter, then a bucket, a slot and that slot's neighbours, and each read
needs the one before. So each is started for a different coming request, and the waits overlap.
Nothing here changes a result: a wrong guess only loses time.
"""

import numpy as np

from geocache.compiling import inline, prefetch
from geocache.policies.interface.caches import Batch
from geocache.policies.replacement.structures import bloom_filter, hash_table
from geocache.policies.replacement.structures.hash_table import FILE, GUESSES, HashTable
from geocache.policies.replacement.structures.recency_list import row

_LINE = 64
"""The bytes that the processor loads at once."""


@inline
def look_ahead(bloom: np.ndarray | None, table: HashTable, batch: Batch, request: int) -> None:
    """Call for each request in turn, with `table.bloom`. Does nothing if there is none."""
    if bloom is None or request + 12 >= len(batch.files):
        return
    file = batch.files[row(request + 12)]
    if bloom.shape[1] <= 8 * _LINE:  # a short row is quicker to load whole than by station
        for byte in range(0, bloom.shape[1] + _LINE - 1, _LINE):
            bloom_filter.prefetch_bit(bloom, 8 * min(byte, bloom.shape[1] - 1), file)
    else:
        for entry in range(batch.offsets[request + 12], batch.offsets[request + 13]):
            bloom_filter.prefetch_bit(bloom, batch.stations[row(entry)], file)

    prefetch(table.buckets, _guess(table, batch, request + 9))

    station, slot = _guessed(table, request + 6)
    prefetch(table.slots, slot)
    prefetch(table.slots, hash_table.oldest(table, station))

    station, slot = _guessed(table, request + 3)
    for column in range(FILE + 1, hash_table.CHAIN + 1):
        prefetch(table.slots, table.slots[slot, column])
    victim = table.slots[hash_table.oldest(table, station), FILE]
    prefetch(table.buckets, hash_table.bucket_of(table, station, victim))
    bloom_filter.prefetch_bit(bloom, station, victim)


@inline
def _guess(table: HashTable, batch: Batch, request: int) -> int:
    """Note the station that will probably serve or store a request, and return its bucket."""
    file, first = batch.files[row(request)], batch.offsets[row(request)]
    end = batch.offsets[row(request + 1)]
    station = batch.stations[row(first)] if first < end else 0
    for entry in range(end - 1, first - 1, -1):  # backwards and to the end, it needs no branch
        other = batch.stations[row(entry)]
        station = other if bloom_filter.may_hold(table.bloom, other, file) else station
    bucket = hash_table.bucket_of(table, station, file)
    table.guesses[request % GUESSES, 0], table.guesses[request % GUESSES, 1] = station, bucket
    return bucket


@inline
def _guessed(table: HashTable, request: int) -> tuple[int, int]:
    """That station, and the first slot in that bucket."""
    place = request % GUESSES
    return table.guesses[place, 0], table.buckets[table.guesses[place, 1]]
