"""Which caches may have stored the file of a request that missed."""

from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel


class Stores(NamedTuple):
    """In order of request. Listing a cache that turned out to store nothing does no harm, as long
    as `held` is right: it cannot serve more than that until a later store."""

    requests: Ints
    caches: Ints
    """Rows of the ledger."""

    held: Floats
    """The share of the file that the cache had before."""


@kernel
def stores_in_range(
    misses: Ints, offsets: Ints, stations: Ints, fetched: Floats
) -> tuple[Ints, Ints, Floats]:
    """Right if only stations in range store, and a miss has had all that they hold."""
    requests, caches = np.empty_like(stations), np.empty_like(stations)
    held, count = np.empty_like(fetched), 0
    for request in misses:
        for entry in range(offsets[request], offsets[request + 1]):
            requests[count], caches[count], held[count] = request, stations[entry], fetched[entry]
            count += 1
    return requests[:count], caches[:count], held[:count]
