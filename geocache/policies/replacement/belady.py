"""Belady's rule (1966), which needs the requests that are still to come."""

from typing import Any, NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints, offsets_of
from geocache.compiling import inline, kernel
from geocache.errors import InputError
from geocache.policies.interface.caches import NO_REQUESTS, Batch, Caches, Deployment, Outcome
from geocache.policies.registry import register_policy
from geocache.policies.replacement.base import Eviction, Replacement
from geocache.policies.replacement.base.caches import ReplacementCaches
from geocache.policies.replacement.structures import hash_table, heap
from geocache.policies.replacement.structures.hash_table import FILE, FIRST, SIZE, HashTable
from geocache.policies.replacement.structures.recency_list import NONE
from geocache.world.world import World

_BYTES_PER_ENTRY = 60
_FILLINGS_AHEAD = 25


class _State(NamedTuple):
    next_uses: Floats
    """By entry of the batch: the next request for its file that has its station in range."""
    arriving: Floats
    """By station: that number for the request in hand."""


@inline
def _requested(table: HashTable, state: _State, station: int, batch: Batch, request: int) -> None:
    """Every copy in range has had its turn, whichever of them serves."""
    for entry in range(batch.offsets[request], batch.offsets[request + 1]):
        other = batch.stations[entry]
        state.arriving[other] = state.next_uses[entry]
        slot = hash_table.find(table, other, batch.files[request])
        if slot != NONE:
            _stored(table, state, other, slot)


@inline
def _victim(table: HashTable, state: _State, station: int, chance: float) -> int:
    return heap.top(table, station)


@inline
def _stored(table: HashTable, state: _State, station: int, slot: int) -> None:
    heap.rank(table, station, slot, -state.arriving[station], -1.0 * table.slots[slot, FILE])


@register_policy("belady")
class Belady(Replacement):
    """Knows the future: always stores, and evicts the file that is next requested latest.

    Of files that are not requested again, the one with the highest number goes first.
    """

    eviction = Eviction(_requested, victim=_victim, stored=_stored, ranked=True)
    knows_future = True
    takes_head_start = False

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        if self.caveat:
            world.notes.append(
                "Here belady is a clairvoyant heuristic, not a bound. It is optimal only for a "
                "cache on its own that stores every miss, with files of one size and no timer."
            )

    @property
    def caveat(self) -> str:
        alone = not (self.world.coverage.overlapping or self.library.sized)
        return "" if alone and self.q == 1 and not self.ttl else "is a clairvoyant heuristic"

    def state(self, table: HashTable) -> _State:
        return _State(np.empty(0), np.zeros(len(table.stations)))

    def start(self, deployment: Deployment) -> Caches:
        caches = _Clairvoyant(self, deployment, deployment.capacities)
        caches.foresight = _FILLINGS_AHEAD * self.settling().seconds
        return caches

    def memory(self) -> dict[str, float]:
        run = self.scenario.run
        seconds = run.duration + (0 if run.warmup == "auto" else run.warmup)
        entries = self.world.rate * seconds * (1 + self.world.coverage.mean)
        key = "run.duration, since belady holds all requests in memory"
        return super().memory() | {key: _BYTES_PER_ENTRY * entries}


class _Clairvoyant(ReplacementCaches):
    _future, _served = NO_REQUESTS, 0
    _next_uses: Floats = np.empty(0)

    def foresee(self, future: Batch) -> None:
        stations = len(self.table.stations)
        order = np.argsort(future.stations.astype(np.min_scalar_type(stations)), kind="stable")
        bounds = offsets_of(np.bincount(future.stations, minlength=stations))
        requests = np.repeat(np.arange(len(future.files), dtype=np.int32), np.diff(future.offsets))
        files = max(future.files.max(initial=0), self.table.slots[:, FILE].max(initial=0)) + 1
        self._next_uses = _look_back(self.table, future.files, requests, order, bounds, int(files))
        self._future, self._served = future, 0

    def serve(self, batch: Batch) -> Outcome:
        start, end = self._served, self._served + len(batch.times)
        offsets = self._future.offsets[start : end + 1]
        entries = slice(offsets[0], offsets[-1])
        same_files = np.array_equal(batch.files, self._future.files[start:end])
        if not same_files or not np.array_equal(batch.stations, self._future.stations[entries]):
            raise InputError(
                'Policy "belady" has drawn the requests ahead, and they have changed since. '
                "Do not move users by hand during its run."
            )
        state = self.network.state._replace(next_uses=self._next_uses[entries])
        self.network, self._served = self.network._replace(state=state), end
        return super().serve(batch)


@kernel
def _look_back(
    table: HashTable, files: Ints, requests: Ints, order: Ints, bounds: Ints, library: int
) -> Floats:
    """Each entry's next use, from the entries in `order` of station. Ranks what is stored anew."""
    next_uses, soonest = np.empty(len(order)), np.full(library, np.inf)
    for station in range(len(bounds) - 1):
        own = order[bounds[station] : bounds[station + 1]]
        for entry in own[::-1]:
            file = files[requests[entry]]
            next_uses[entry], soonest[file] = soonest[file], requests[entry]
        first = table.stations[station, FIRST]
        for slot in table.members[first : first + table.stations[station, SIZE]].copy():
            file = table.slots[slot, FILE]
            heap.rank(table, station, slot, -soonest[file], -1.0 * file)
        for entry in own:
            soonest[files[requests[entry]]] = np.inf
    return next_uses
