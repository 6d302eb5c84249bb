"""What an eviction rule provides."""

from collections.abc import Callable
from typing import Any, NamedTuple

from geocache.compiling import inline
from geocache.policies.replacement.structures.hash_table import HashTable, oldest


@inline
def _nothing(table: HashTable, state: Any, station: int, subject: Any) -> bool:
    return True


@inline
def _oldest(table: HashTable, state: Any, station: int, chance: float) -> int:
    return oldest(table, station)


class Eviction(NamedTuple):
    """`@inline` functions of the table, the rule's state, a station, and one thing more.

    The defaults are first in, first out.
    """

    requested: Callable[..., Any] = _nothing
    """A file, once for each request: at the station that serves it, or else at the nearest."""
    hit: Callable[..., Any] = _nothing
    """A slot that the station refreshes."""
    admits: Callable[..., bool] = _nothing
    """A missed file, before room is made for it. False keeps it out."""
    victim: Callable[..., int] = _oldest
    """A uniform number, if the rule `draws`. Returns the slot to evict."""
    stored: Callable[..., Any] = _nothing
    """A slot that has just been filled."""
    notes: int = 0
    """The columns of `HashTable.notes` that it needs."""
    heap: bool = False
    draws: bool = False
