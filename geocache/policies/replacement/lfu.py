"""Perfect LFU, whose counts survive eviction."""

from typing import Any, Literal, NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline, kernel
from geocache.policies.interface.caches import Batch, Caches, Deployment, Outcome
from geocache.policies.interface.policy import NoTheoryError, PolicyOptions
from geocache.policies.registry import register_policy
from geocache.policies.replacement import recency_list as shelf
from geocache.policies.replacement.base import Replacement, ShelfCaches, serve_from_nearest
from geocache.policies.replacement.recency_list import FILE, FIRST, NONE, SIZE, Shelves
from geocache.theory import replacement
from geocache.world.world import World

_AGE = 1e15
"""The requests that a head start counts in bulk."""


@register_policy("lfu")
class Lfu(Replacement):
    """A missed file displaces the least requested one, if it has had more requests.

    Of files with equally few requests, the one with the highest number goes first.
    """

    supports = frozenset()
    method = "the limit of a long run: the most popular files"

    class Options(PolicyOptions):
        counts: Literal["shared", "station"] = "shared"

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        if world.trace is None and world.coverage.overlapping:
            world.notes.append(
                "Where cells overlap, lfu never settles, because its counts never fade. Its "
                "results hold for caches of this run's age, and change with run.warmup by more "
                "than the interval shows."
            )

    @property
    def ages(self) -> bool:
        return not self.world.coverage.overlapping

    def age(self, caches: Caches, rng: np.random.Generator) -> None:
        """Without overlap the counts do not depend on what is stored, so they can be drawn."""
        if self.ages:
            assert isinstance(caches, ShelfCaches)
            counts, world = caches.extras[0], self.world
            kinds = np.broadcast_to(world.kinds, len(counts)) if len(counts) > 1 else [None]
            for row, kind in zip(counts, kinds, strict=False):
                shares = self.library.popularity if kind is None else world.popularities[kind]
                row += rng.poisson(_AGE * shares)

    @property
    def caveat(self) -> str:
        shared = self.options.counts == "shared" and self.world.layout.count != 1
        return "shares its counts among all stations" if shared else ""

    def start(self, deployment: Deployment) -> Caches:
        caches = ShelfCaches(deployment, _serve)
        tables = 1 if self.options.counts == "shared" else len(deployment.sites)
        slots = len(caches.shelves.slots)
        heaps = _Heaps(np.zeros(slots, np.int32), np.zeros(slots, np.int64))
        caches.extras = (np.zeros((tables, len(self.library)), np.int64), heaps)
        return caches

    @property
    def admitted(self) -> float:
        return 0.0

    def single_cache(self, popularity: Floats, capacity: float, share: float) -> Floats:
        if self.library.rows is not None and self.options.counts == "shared":
            raise NoTheoryError('With popularity by station, set policy.counts = "station".')
        return replacement.lfu_hits(popularity, capacity)

    def memory(self) -> dict[str, float]:
        tables = 1 if self.options.counts == "shared" else self.world.layout.most_drawn
        counts = {'library.files, or set policy.counts = "shared"': 8 * tables * len(self.library)}
        return super().memory() | counts


class _Heaps(NamedTuple):
    """For each station, a binary heap of its slots with the least requested on top.

    `counts[slot]` is the file's count when it was last looked at. Counts only grow, so it is
    enough to bring the top up to date, and a hit needs no work here.
    """

    slots: Ints
    counts: Ints


@kernel
def _serve(
    shelves: Shelves, ledger: Floats, batch: Batch, outcome: Outcome, counts: Ints, heaps: _Heaps
) -> None:
    for request in range(len(batch.times)):
        station, slot = serve_from_nearest(shelves, batch, outcome, request)
        if station == NONE:
            continue
        file, table = batch.files[request], min(station, len(counts) - 1)
        counts[table, file] += 1
        if slot != NONE:
            continue
        if not shelf.is_full(shelves, station):
            slot = shelf.append(shelves, ledger, station, file, batch.times[request])
            heaps.counts[slot] = counts[table, file]
            _rise(shelves, heaps, station, slot)
            continue
        slot = _weaker_than(shelves, heaps, station, counts[table], counts[table, file])
        if slot != NONE:
            shelf.replace(shelves, ledger, station, slot, file)
            heaps.counts[slot] = counts[table, file]
            _sink(shelves, heaps, station)


@inline
def _weaker_than(shelves: Shelves, heaps: _Heaps, station: int, counts: Ints, count: int) -> int:
    """The slot of the least requested file if its count is below `count`, or NONE."""
    while True:
        top = heaps.slots[shelves.stations[station, FIRST]]
        if heaps.counts[top] >= count:
            return NONE
        if heaps.counts[top] == counts[shelves.slots[top, FILE]]:
            return top
        heaps.counts[top] = counts[shelves.slots[top, FILE]]
        _sink(shelves, heaps, station)


@inline
def _goes_before(shelves: Shelves, heaps: _Heaps, slot: int, other: int) -> bool:
    if heaps.counts[slot] != heaps.counts[other]:
        return heaps.counts[slot] < heaps.counts[other]
    return shelves.slots[slot, FILE] > shelves.slots[other, FILE]


@inline
def _rise(shelves: Shelves, heaps: _Heaps, station: int, slot: int) -> None:
    """Add the slot that was just filled."""
    first, place = shelves.stations[station, FIRST], shelves.stations[station, SIZE] - 1
    while place and _goes_before(shelves, heaps, slot, heaps.slots[first + (place - 1) // 2]):
        heaps.slots[first + place] = heaps.slots[first + (place - 1) // 2]
        place = (place - 1) // 2
    heaps.slots[first + place] = slot


@inline
def _sink(shelves: Shelves, heaps: _Heaps, station: int) -> None:
    """Restore the order after the top's count rose."""
    first, size = shelves.stations[station, FIRST], shelves.stations[station, SIZE]
    slot, place = heaps.slots[first], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        left = heaps.slots[first + child]
        if child + 1 < size and _goes_before(shelves, heaps, heaps.slots[first + child + 1], left):
            child += 1
        if not _goes_before(shelves, heaps, heaps.slots[first + child], slot):
            break
        heaps.slots[first + place], place = heaps.slots[first + child], child
    heaps.slots[first + place] = slot
