"""Least recently used, and its variants for overlapping cells."""

from typing import Annotated

from pydantic import BeforeValidator

from geocache.arrays import Floats
from geocache.compiling import kernel
from geocache.policies.interface.caches import Batch, Caches, Deployment, Outcome
from geocache.policies.interface.policy import PolicyOptions, Settling
from geocache.policies.registry import register_policy
from geocache.policies.replacement import recency_list as shelf
from geocache.policies.replacement.base import Replacement, ShelfCaches, serve_from_nearest
from geocache.policies.replacement.recency_list import NONE, Shelves
from geocache.scenario.values import number
from geocache.theory import replacement

Admission = Annotated[float, BeforeValidator(number(least=1e-9, most=1))]


@register_policy("lru")
class Lru(Replacement):
    """The nearest holder serves and refreshes; a miss is stored at the nearest station.

    The distributed LRU of Avrachenkov et al. (2017), Section 6.
    """

    @property
    def admitted(self) -> float:
        """The probability that a missed file is stored."""
        return getattr(self.options, "q", 1.0)

    def start(self, deployment: Deployment) -> Caches:
        caches = ShelfCaches(deployment, _serve_one, chances=self.admitted < 1)
        caches.extras = (self.admitted,) if self.admitted < 1 else (1.0, None)
        return caches

    def single_cache(self, popularity: Floats, capacity: float, share: float) -> Floats:
        if self.scenario.demand.streams == "station" or self.world.trace is not None:
            share = 1.0
        return replacement.lru_hits(
            popularity, capacity, self.admitted, self.renewal_shapes(), share
        )

    def settling(self) -> Settling:
        return Settling(super().settling().seconds / self.admitted, certain=False)


@register_policy("q-lru")
class QLru(Lru):
    """Like lru, but a miss is stored only with probability q."""

    class Options(PolicyOptions):
        q: Admission = 0.1


@register_policy("lru-all")
class LruAll(Lru):
    """Every holder in range refreshes; a miss is stored at every station in range.

    The multi-LRU-All of Giovanidis and Avranas (2016).
    """

    def start(self, deployment: Deployment) -> Caches:
        return ShelfCaches(deployment, _serve_all)


@kernel
def _serve_one(
    shelves: Shelves,
    ledger: Floats,
    batch: Batch,
    outcome: Outcome,
    q: float,
    chances: Floats | None,
) -> None:
    for request in range(len(batch.times)):
        station, slot = serve_from_nearest(shelves, batch, outcome, request)
        if slot != NONE:
            shelf.refresh(shelves, station, slot)
        elif station != NONE and (chances is None or chances[request] < q):
            shelf.push(shelves, ledger, station, batch.files[request], batch.times[request])


@kernel
def _serve_all(shelves: Shelves, ledger: Floats, batch: Batch, outcome: Outcome) -> None:
    for request in range(len(batch.times)):
        file = batch.files[request]
        hit = serve_from_nearest(shelves, batch, outcome, request)[1] != NONE
        for entry in range(batch.offsets[request], batch.offsets[request + 1]):
            station = batch.stations[entry]
            if not hit:
                shelf.push(shelves, ledger, station, file, batch.times[request])
                continue
            slot = shelf.find(shelves, station, file)
            if slot != NONE:
                shelf.refresh(shelves, station, slot)
