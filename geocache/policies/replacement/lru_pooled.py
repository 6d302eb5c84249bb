"""The cooperative LRU of Avrachenkov et al. (2017), Section 6."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.policies.interface.caches import (
    HELD,
    PEAK,
    WRITTEN,
    Batch,
    Caches,
    Deployment,
    Outcome,
    Usage,
    all_missed,
    book,
)
from geocache.policies.interface.policy import NoTheoryError, Plan, Prediction, Settling
from geocache.policies.interface.stores import Stores
from geocache.policies.registry import register_policy
from geocache.policies.replacement import recency_list as shelf
from geocache.policies.replacement.base import CHE, Replacement
from geocache.policies.replacement.recency_list import NONE, Shelves
from geocache.theory import replacement


@register_policy("lru-pooled")
class LruPooled(Replacement):
    """One shared LRU cache, as large as all the caches that a user has in range on average.

    A yardstick, not a design: as in the paper, it serves users who are out of range too.
    """

    supports = frozenset({"fractional capacity", "new files"})
    takes_head_start = False

    @property
    def caveat(self) -> str:
        return "pools many stations' caches, and serves users out of range too"

    @cached_property
    def pool(self) -> float:
        """The shared capacity, the paper's C x."""
        try:
            weights, counts = self.coverage_by_kind()
            pool = float(weights @ counts @ self.world.capacities)
        except NoTheoryError:  # every station is equally likely to be in range
            pool = self.world.coverage.mean * self.world.capacities[self.world.kinds].mean()
        return min(round(pool, 9), self.world.most_files)

    def start(self, deployment: Deployment) -> Caches:
        return _Pool(deployment, self.pool, self.world.coverage.mean)

    def predict(self) -> Prediction:
        popularity, shapes = self.library.popularity, self.renewal_shapes()
        if shapes is not None and self.scenario.demand.streams == "station":
            raise NoTheoryError("The stations' streams together are not a renewal process.")
        hits = replacement.lru_hits(popularity, self.pool, shapes=shapes)
        held = min(self.pool, int(np.count_nonzero(popularity))) / (self.world.coverage.mean or 1)
        update = float(popularity @ (1 - hits)) * (self.pool > 0)
        method = f"{CHE} for one cache of {self.pool:.4g} files"
        return Prediction(method, False, hits, hits, held, update)

    def plan(self) -> Plan:
        return Plan({"pool_capacity": self.pool})

    def settling(self) -> Settling:
        return Settling(2 * self.pool / self.world.rate, certain=False)

    def memory(self) -> dict[str, float]:
        return {"stations.capacity": 40 * self.pool}


class _Pool(Caches):
    """The ledger's only row is the pool; a station's occupancy is its share of that."""

    def __init__(self, deployment: Deployment, capacity: float, sharers: float) -> None:
        super().__init__(deployment)
        self.ledger, self.counted = np.zeros((1, 4)), np.zeros(min(len(self.counted), 1), int)
        self._shelves = shelf.empty_shelves(np.array([math.ceil(capacity)]))
        self._last_share = capacity % 1 or 1.0
        self._sharers = sharers or 1.0

    def serve(self, batch: Batch) -> Outcome:
        outcome, chances = all_missed(batch), self.rng.random(len(batch.times))
        _serve(self._shelves, self.ledger, batch, outcome, self._last_share, chances)
        return outcome

    def stores(self, batch: Batch, outcome: Outcome, misses: Ints) -> Stores:
        return Stores(misses, np.zeros_like(misses), np.zeros(len(misses)))

    def contents(self, station: int) -> Mapping[int, float]:
        return dict.fromkeys(shelf.oldest_first(self._shelves, 0), 1.0)

    def occupancy(self, station: int) -> float:
        return float(self.ledger[0, HELD]) / self._sharers

    def usage(self, now: float) -> Usage:
        pool = super().usage(now)
        return Usage(pool.file_seconds / self._sharers, pool.written)

    def peak(self) -> float:
        return round(super().peak() / self._sharers, 7)


@kernel
def _serve(
    shelves: Shelves,
    ledger: Floats,
    batch: Batch,
    outcome: Outcome,
    last_share: float,
    chances: Floats,
) -> None:
    """A capacity of 6.3 is a list of 7 files whose last is there for 30% of requests.

    An LRU cache is the head of any longer one, so that mixes capacities 6 and 7 exactly.
    """
    for request in range(len(batch.times)):
        file, time = batch.files[request], batch.times[request]
        slot, was_full = shelf.find(shelves, 0, file), shelf.is_full(shelves, 0)
        if slot == NONE:
            peak = ledger[0, PEAK]
            shelf.push(shelves, ledger, 0, file, time)
            if shelf.is_full(shelves, 0) and not was_full:
                ledger[0, PEAK] = peak
                book(ledger, 0, last_share - 1, time)
            continue
        if was_full and slot == shelf.oldest(shelves, 0) and chances[request] >= last_share:
            ledger[0, WRITTEN] += 1
        else:
            outcome.missing[request] = 0.0
            if batch.offsets[request] < batch.offsets[request + 1]:
                outcome.fetched[batch.offsets[request]] = 1.0
        shelf.refresh(shelves, 0, slot)
