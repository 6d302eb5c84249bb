"""Loading what the next few requests will touch, where the caches outgrow the processor's own.

A request reads a mark, then a bucket, then a slot, then that slot's neighbours, and each read
needs the one before. So each is started for a different coming request, and the waits overlap.
Nothing here changes a result: a wrong guess only loses time.
"""

from geocache.compiling import inline, prefetch
from geocache.policies.interface.caches import Batch
from geocache.policies.replacement import recency_list as shelf
from geocache.policies.replacement.bloom_filter import Marks, may_hold, prefetch_mark
from geocache.policies.replacement.recency_list import CHAIN, FILE, GUESSES, NEWER, OLDER, Shelves


@inline
def look_ahead(marks: Marks, shelves: Shelves, batch: Batch, request: int) -> None:
    """Call for each request in turn, with `shelves.marks`. Does nothing if there are none."""
    if marks is None or request + 8 >= len(batch.files):
        return
    for entry in range(batch.offsets[request + 8], batch.offsets[request + 9]):
        prefetch_mark(marks, batch.stations[entry], batch.files[request + 8])

    prefetch(shelves.buckets, _guess(shelves, batch, request + 6))

    station, slot = _guessed(shelves, request + 4)
    prefetch(shelves.slots, slot)
    prefetch(shelves.slots, shelf.oldest(shelves, station))

    station, slot = _guessed(shelves, request + 2)
    for column in (NEWER, OLDER, CHAIN):
        prefetch(shelves.slots, shelves.slots[slot, column])
    victim = shelves.slots[shelf.oldest(shelves, station), FILE]
    prefetch(shelves.buckets, shelf.bucket_of(shelves, station, victim))
    prefetch_mark(marks, station, victim)


@inline
def _guess(shelves: Shelves, batch: Batch, request: int) -> int:
    """Note the station that will probably serve or store a request, and return its bucket."""
    file, first, end = batch.files[request], batch.offsets[request], batch.offsets[request + 1]
    station = batch.stations[first] if first < end else 0
    for entry in range(first, end):
        if may_hold(shelves.marks, batch.stations[entry], file):
            station = batch.stations[entry]
            break
    bucket = shelf.bucket_of(shelves, station, file)
    shelves.guesses[request % GUESSES, 0], shelves.guesses[request % GUESSES, 1] = station, bucket
    return bucket


@inline
def _guessed(shelves: Shelves, request: int) -> tuple[int, int]:
    """That station, and the first slot in that bucket."""
    place = request % GUESSES
    return shelves.guesses[place, 0], shelves.buckets[shelves.guesses[place, 1]]
