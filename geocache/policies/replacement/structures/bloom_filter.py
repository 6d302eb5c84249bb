"""A filter that rules out stations which lack a file, without a look at their caches.

There is a row for each hash value, with a bit for each station, so a request's bits lie side by
side. A clear bit means that the station holds no file of that row. Where the filter is None,
Numba compiles its use away.
"""

import numpy as np

from geocache.compiling import inline, prefetch, scrambled
from geocache.policies.replacement.structures.recency_list import row

BloomFilter = np.ndarray | None


@inline
def row_of(bloom: np.ndarray, file: int) -> np.uint64:
    return row((scrambled(file) * len(bloom)) >> 32)


@inline
def may_hold(bloom: BloomFilter, station: int, file: int) -> bool:
    if bloom is None:
        return True
    return bloom[row_of(bloom, file), row(station >> 3)] & (1 << (station & 7)) != 0


@inline
def add(bloom: BloomFilter, station: int, file: int) -> None:
    if bloom is not None:
        bloom[row_of(bloom, file), row(station >> 3)] |= 1 << (station & 7)


@inline
def clear(bloom: np.ndarray, station: int, file: int) -> None:
    bloom[row_of(bloom, file), row(station >> 3)] &= 0xFF ^ (1 << (station & 7))


@inline
def prefetch_bit(bloom: np.ndarray, station: int, file: int) -> None:
    prefetch(bloom[row_of(bloom, file)], station >> 3)
