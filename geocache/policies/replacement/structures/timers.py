"""A timer for each stored file. All run equally long, so one recency list keeps them in order."""

from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline
from geocache.policies.replacement.structures import recency_list
from geocache.policies.replacement.structures.recency_list import NONE

STATION = 0


class Timers(NamedTuple):
    seconds: float
    """0 if there are no timers."""
    newest: Ints
    links: Ints
    deadlines: Floats


def idle_timers(seconds: float, slots: int) -> Timers:
    slots = slots if seconds else 0
    return Timers(
        seconds, np.full(1, NONE, np.int32), np.zeros((slots, 3), np.int32), np.zeros(slots)
    )


@inline
def start(timers: Timers, station: int, slot: int, now: float) -> None:
    if timers.seconds:
        timers.links[slot, STATION], timers.deadlines[slot] = station, now + timers.seconds
        recency_list.append(timers.links, timers.newest, 0, slot)


@inline
def cancel(timers: Timers, slot: int) -> None:
    if timers.seconds:
        recency_list.remove(timers.links, timers.newest, 0, slot)


@inline
def any_due(timers: Timers, now: float) -> bool:
    if not timers.seconds or timers.newest[0] == NONE:
        return False
    return timers.deadlines[recency_list.oldest(timers.links, timers.newest, 0)] <= now


@inline
def pop(timers: Timers) -> tuple[int, int, float]:
    """End the first timer, and return its station, slot and deadline."""
    slot = recency_list.oldest(timers.links, timers.newest, 0)
    cancel(timers, slot)
    return timers.links[slot, STATION], slot, timers.deadlines[slot]
