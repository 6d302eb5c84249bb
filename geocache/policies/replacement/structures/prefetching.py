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


@inline
def look_ahead(bloom: np.ndarray | None, table: HashTable, batch: Batch, request: int) -> None:
    """Call for each request in turn, with `table.bloom`. Does nothing if there is none."""
    if bloom is None or request + 8 >= len(batch.files):
        return
    for entry in range(batch.offsets[request + 8], batch.offsets[request + 9]):
        bloom_filter.prefetch_bit(bloom, batch.stations[entry], batch.files[request + 8])

    prefetch(table.buckets, _guess(table, batch, request + 6))

    station, slot = _guessed(table, request + 4)
    prefetch(table.slots, slot)
    prefetch(table.slots, hash_table.oldest(table, station))

    station, slot = _guessed(table, request + 2)
    for column in range(FILE + 1, hash_table.CHAIN + 1):
        prefetch(table.slots, table.slots[slot, column])
    victim = table.slots[hash_table.oldest(table, station), FILE]
    prefetch(table.buckets, hash_table.bucket_of(table, station, victim))
    bloom_filter.prefetch_bit(bloom, station, victim)


@inline
def _guess(table: HashTable, batch: Batch, request: int) -> int:
    """Note the station that will probably serve or store a request, and return its bucket."""
    file, first, end = batch.files[request], batch.offsets[request], batch.offsets[request + 1]
    station = batch.stations[first] if first < end else 0
    for entry in range(first, end):
        if bloom_filter.may_hold(table.bloom, batch.stations[entry], file):
            station = batch.stations[entry]
            break
    bucket = hash_table.bucket_of(table, station, file)
    table.guesses[request % GUESSES, 0], table.guesses[request % GUESSES, 1] = station, bucket
    return bucket


@inline
def _guessed(table: HashTable, request: int) -> tuple[int, int]:
    """That station, and the first slot in that bucket."""
    place = request % GUESSES
    return table.guesses[place, 0], table.buckets[table.guesses[place, 1]]
