"""Doubly linked rings of slots, in which the oldest is the newest's NEWER.

`links` has a row for each slot, and `newest` an entry for each ring.
"""

from geocache.arrays import Ints
from geocache.compiling import inline

NONE = -1
NEWER, OLDER = 1, 2


@inline
def oldest(links: Ints, newest: Ints, ring: int) -> int:
    return links[newest[ring], NEWER]


@inline
def append(links: Ints, newest: Ints, ring: int, slot: int) -> None:
    before = after = slot
    if newest[ring] != NONE:
        before, after = newest[ring], oldest(links, newest, ring)
    links[slot, OLDER], links[slot, NEWER] = before, after
    links[before, NEWER] = links[after, OLDER] = newest[ring] = slot


@inline
def remove(links: Ints, newest: Ints, ring: int, slot: int) -> None:
    before, after = links[slot, OLDER], links[slot, NEWER]
    links[after, OLDER], links[before, NEWER] = before, after
    if newest[ring] == slot:
        newest[ring] = NONE if before == slot else before


@inline
def refresh(links: Ints, newest: Ints, ring: int, slot: int) -> None:
    if slot != newest[ring] and slot != oldest(links, newest, ring):
        remove(links, newest, ring, slot)
        append(links, newest, ring, slot)
    newest[ring] = slot  # for the oldest, this just turns the ring
