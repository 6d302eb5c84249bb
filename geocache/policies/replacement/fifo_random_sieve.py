"""FIFO, random and SIEVE eviction. The stations act as under distributed LRU."""

import numpy as np

from geocache.arrays import Bools, Floats
from geocache.compiling import inline, kernel
from geocache.policies.interface.caches import Batch, Caches, Deployment, Outcome
from geocache.policies.interface.policy import NoTheoryError
from geocache.policies.registry import register_policy
from geocache.policies.replacement import recency_list as shelf
from geocache.policies.replacement.base import Replacement, ShelfCaches, serve_from_nearest
from geocache.policies.replacement.recency_list import CAPACITY, FIRST, HAND, NEWER, NONE, Shelves
from geocache.theory import replacement


@register_policy("fifo")
class Fifo(Replacement):
    """Evicts the file that was stored first."""

    def start(self, deployment: Deployment) -> Caches:
        return ShelfCaches(deployment, _serve_fifo)

    def single_cache(self, popularity: Floats, capacity: float, share: float) -> Floats:
        if self.renewal_shapes() is not None and self.world.trace is None:
            raise NoTheoryError(f'The formula for "{self.name}" needs Poisson demand.')
        return replacement.random_hits(popularity, capacity)


@register_policy("random")
class Random(Fifo):
    """Evicts a file chosen at random."""

    def start(self, deployment: Deployment) -> Caches:
        return ShelfCaches(deployment, _serve_random, chances=True)


@register_policy("sieve")
class Sieve(Replacement):
    """A hand sweeps from old to new, and evicts the first file with no hit since it last passed.

    Zhang et al. (2024).
    """

    def start(self, deployment: Deployment) -> Caches:
        caches = ShelfCaches(deployment, _serve_sieve)
        caches.extras = (np.zeros(len(caches.shelves.slots), bool),)
        return caches


@kernel
def _serve_fifo(shelves: Shelves, ledger: Floats, batch: Batch, outcome: Outcome) -> None:
    for request in range(len(batch.times)):
        station, slot = serve_from_nearest(shelves, batch, outcome, request)
        if slot == NONE and station != NONE:
            shelf.push(shelves, ledger, station, batch.files[request], batch.times[request])


@kernel
def _serve_random(
    shelves: Shelves, ledger: Floats, batch: Batch, outcome: Outcome, chances: Floats
) -> None:
    for request in range(len(batch.times)):
        station, slot = serve_from_nearest(shelves, batch, outcome, request)
        if slot != NONE or station == NONE:
            continue
        if shelf.is_full(shelves, station):
            victim = int(chances[request] * shelves.stations[station, CAPACITY])
            slot = shelves.stations[station, FIRST] + victim
            shelf.replace(shelves, ledger, station, slot, batch.files[request])
        else:
            shelf.append(shelves, ledger, station, batch.files[request], batch.times[request])


@kernel
def _serve_sieve(
    shelves: Shelves, ledger: Floats, batch: Batch, outcome: Outcome, visited: Bools
) -> None:
    for request in range(len(batch.times)):
        station, slot = serve_from_nearest(shelves, batch, outcome, request)
        if slot != NONE:
            visited[slot] = True
        elif station != NONE and shelf.is_full(shelves, station):
            slot = _sweep(shelves, station, visited)
            shelf.replace(shelves, ledger, station, slot, batch.files[request])
        elif station != NONE:
            shelf.append(shelves, ledger, station, batch.files[request], batch.times[request])


@inline
def _sweep(shelves: Shelves, station: int, visited: Bools) -> int:
    """Move the hand past the next unvisited slot, and return that slot."""
    slot = shelves.stations[station, HAND]
    if slot == NONE:
        slot = shelf.oldest(shelves, station)
    while visited[slot]:
        visited[slot] = False
        slot = shelves.slots[slot, NEWER]
    shelves.stations[station, HAND] = shelves.slots[slot, NEWER]
    return slot
