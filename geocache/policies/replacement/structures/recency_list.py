"""Doubly linked rings of slots, in which the oldest is the newest's NEWER.

`links` has a row for each slot, and `newest` an entry for each ring.
"""

import numpy as np

from geocache.arrays import Ints
from geocache.compiling import inline

NONE = -1
NEWER, OLDER = 1, 2


@inline
def row(index: int) -> np.uint64:
    """An index that is not NONE. Unsigned, it spares Numba's test for a negative one."""
    return np.uint64(index)


@inline
def oldest(links: Ints, newest: Ints, ring: int) -> int:
    return np.int64(links[newest[row(ring)], NEWER])  # type: ignore[return-value]


@inline
def append(links: Ints, newest: Ints, ring: int, slot: int) -> None:
    before = after = slot
    if newest[row(ring)] != NONE:
        before = newest[row(ring)]
        after = links[row(before), NEWER]
    links[row(slot), OLDER], links[row(slot), NEWER] = before, after
    links[row(before), NEWER] = links[row(after), OLDER] = newest[row(ring)] = slot


@inline
def remove(links: Ints, newest: Ints, ring: int, slot: int) -> None:
    before, after = links[row(slot), OLDER], links[row(slot), NEWER]
    links[row(after), OLDER], links[row(before), NEWER] = before, after
    if newest[row(ring)] == slot:
        newest[row(ring)] = NONE if before == slot else before


@inline
def refresh(links: Ints, newest: Ints, ring: int, slot: int) -> None:
    if slot != newest[row(ring)] and slot != oldest(links, newest, ring):
        remove(links, newest, ring, slot)
        append(links, newest, ring, slot)
    newest[row(ring)] = slot  # for the oldest, this just turns the ring
