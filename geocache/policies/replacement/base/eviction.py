"""What an eviction rule provides."""

from collections.abc import Callable
from typing import Any, NamedTuple

from geocache.compiling import inline
from geocache.policies.replacement.structures.hash_table import HashTable, oldest


@inline
def _nothing(table: HashTable, state: Any, station: int, subject: Any) -> bool:
    return True


@inline
def _unseen(table: HashTable, state: Any, station: int, batch: Any, request: int) -> None:
    pass


@inline
def _oldest(table: HashTable, state: Any, station: int, chance: float) -> int:
    return oldest(table, station)


class Eviction(NamedTuple):
    """`@inline` functions of the table, the rule's state, a station, and what follows.

    The defaults are first in, first out.
    """

    requested: Callable[..., Any] = _unseen
    """A batch and a request in it: at the station that serves, or else at the nearest."""
    hit: Callable[..., Any] = _nothing
    """A slot that the station refreshes."""
    admits: Callable[..., bool] = _nothing
    """A missed file, before room is made for it. False keeps it out."""
    victim: Callable[..., int] = _oldest
    """A uniform number, if the rule `draws`. Returns the slot to evict."""
    stored: Callable[..., Any] = _nothing
    """A slot that has just been filled."""
    expired: Callable[..., Any] = _nothing
    """A slot whose timer has ended, before it is freed."""
    notes: int = 0
    """The columns of `HashTable.notes` that it needs."""
    ranked: bool = False
    """Whether it keeps its slots in the `heap`."""
    draws: bool = False
    ghosts: bool = False
    """Whether it remembers evicted files in slots of their own."""
    coded: bool = False
    """Whether a victim loses one chunk at a time. Only `hit` and `victim` are then called."""
