"""Perfect LFU, whose counts survive eviction."""

from typing import Any, Literal

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline
from geocache.policies.interface.caches import Batch, Caches, Deployment, Outcome
from geocache.policies.interface.policy import NoTheoryError
from geocache.policies.registry import register_policy
from geocache.policies.replacement.base import Eviction, Replacement
from geocache.policies.replacement.base.caches import ReplacementCaches
from geocache.policies.replacement.base.policy import ReplacementOptions
from geocache.policies.replacement.structures import heap
from geocache.policies.replacement.structures.hash_table import FILE, HashTable, size_of
from geocache.policies.replacement.structures.recency_list import NONE
from geocache.theory import replacement
from geocache.world import memory
from geocache.world.world import World

_AGE = 1e15
"""The requests that a head start counts in bulk."""


@inline
def _requested(table: HashTable, counts: Ints, station: int, batch: Batch, request: int) -> None:
    counts[min(station, len(counts) - 1), batch.files[request]] += 1


@inline
def _admits(table: HashTable, counts: Ints, station: int, file: int) -> bool:
    """Whether files with fewer requests can make room. They are set aside one by one to see."""
    count, aside = counts[min(station, len(counts) - 1), file], NONE
    lacking = size_of(table, file) - table.free[station]
    while lacking > 0 and table.priorities[heap.top(table, station), 0] < count:
        slot = _victim(table, counts, station, 0.0)
        if table.priorities[slot, 0] < count:
            lacking -= size_of(table, table.slots[slot, FILE])
            if lacking > 0:
                table.notes[slot, 0], aside = aside, slot
                heap.rank(table, station, slot, np.inf, 0.0)
    while aside != NONE:
        _rank(table, counts, station, aside)
        aside = table.notes[aside, 0]
    return lacking <= 0


@inline
def _victim(table: HashTable, counts: Ints, station: int, chance: float) -> int:
    """Counts only grow, so it is enough to bring the top up to date, and a hit needs no work."""
    slot, own = heap.top(table, station), min(station, len(counts) - 1)
    while table.priorities[slot, 0] != counts[own, table.slots[slot, FILE]]:
        _rank(table, counts, station, slot)
        slot = heap.top(table, station)
    return slot


@inline
def _rank(table: HashTable, counts: Ints, station: int, slot: int) -> None:
    file = table.slots[slot, FILE]
    heap.rank(table, station, slot, float(counts[min(station, len(counts) - 1), file]), -1.0 * file)


@register_policy("lfu")
class Lfu(Replacement):
    """A missed file displaces the least requested one, if it has had more requests.

    Of files with equally few requests, the one with the highest number goes first.
    """

    eviction = Eviction(
        _requested, admits=_admits, victim=_victim, stored=_rank, notes=1, ranked=True
    )
    method = "the limit of a long run: the most popular files"

    class Options(ReplacementOptions):
        counts: Literal["shared", "station"] = "shared"

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        fading = world.most_files > len(self.library)
        if fading or (world.trace is None and world.coverage.overlapping):
            where = "Under shot noise" if fading else "Where cells overlap"
            world.notes.append(
                f"{where}, lfu never settles, because its counts never fade. Its "
                "results hold for caches of this run's age, and change with run.warmup by more "
                "than the interval shows."
            )

    @property
    def ages(self) -> bool:
        return not self.world.coverage.overlapping

    def age(self, caches: Caches, rng: np.random.Generator) -> None:
        """Without overlap the counts do not depend on what is stored, so they can be drawn."""
        if self.ages:
            assert isinstance(caches, ReplacementCaches)
            counts, world = caches.network.state, self.world
            kinds = np.broadcast_to(world.kinds, len(counts)) if len(counts) > 1 else [None]
            for row, kind in zip(counts, kinds, strict=False):
                shares = self.library.popularity if kind is None else world.popularities[kind]
                row += rng.poisson(_AGE * shares)

    @property
    def caveat(self) -> str:
        shared = self.options.counts == "shared" and self.world.layout.count != 1
        return "shares its counts among all stations" if shared else ""

    def state(self, table: HashTable) -> Ints:
        tables = 1 if self.options.counts == "shared" else len(table.stations)
        return np.zeros((tables, len(self.library)), np.int64)

    def start(self, deployment: Deployment) -> Caches:
        return _Counting(self, deployment, deployment.capacities)

    @property
    def admitted(self) -> float:
        return 0.0

    def single_cache(self, popularity: Floats, capacity: float, share: float) -> Floats:
        self.renewal_shapes()  # refuses shot noise
        if self.library.rows is not None and self.options.counts == "shared":
            raise NoTheoryError('With popularity by station, set policy.counts = "station".')
        return replacement.lfu_hits(popularity, capacity)

    def memory(self) -> dict[str, float]:
        tables = 1 if self.options.counts == "shared" else self.world.layout.most_drawn
        counts = {'library.files, or set policy.counts = "shared"': 8 * tables * len(self.library)}
        return super().memory() | counts


class _Counting(ReplacementCaches):
    def serve(self, batch: Batch) -> Outcome:
        """Under shot noise new files keep coming, and each needs a count."""
        counts, files = self.network.state, int(batch.files.max(initial=0)) + 1
        if files > counts.shape[1]:
            memory.require({"run.duration, since lfu counts every file": 24 * len(counts) * files})
            counts = np.pad(counts, ((0, 0), (0, 2 * files - counts.shape[1])))
            self.network = self.network._replace(state=counts)
        return super().serve(batch)
