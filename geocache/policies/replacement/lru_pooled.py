"""The cooperative LRU of Avrachenkov et al. (2017), Section 6."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.policies.interface import caches
from geocache.policies.interface.caches import Batch, Caches, Deployment, Outcome, Usage
from geocache.policies.interface.policy import (
    NoTheoryError,
    Plan,
    PolicyOptions,
    Prediction,
    Settling,
)
from geocache.policies.interface.stores import Stores
from geocache.policies.registry import register_policy
from geocache.policies.replacement.base.caches import ReplacementCaches
from geocache.policies.replacement.base.policy import CHE, Replacement
from geocache.policies.replacement.lru import Lru
from geocache.policies.replacement.structures import hash_table
from geocache.policies.replacement.structures.hash_table import HashTable
from geocache.policies.replacement.structures.recency_list import NONE
from geocache.theory import replacement


@register_policy("lru-pooled")
class LruPooled(Replacement):
    """One shared LRU cache, as large as all the caches that a user has in range on average.

    A yardstick, not a design: as in the paper, it serves users who are out of range too.
    """

    eviction = Lru.eviction
    Options = PolicyOptions
    supports = Replacement.supports | {"fractional capacity"}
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
        return min(round(pool, 9), self.library_size)

    def start(self, deployment: Deployment) -> Caches:
        return _Pool(self, deployment)

    def predict(self) -> Prediction:
        self.require_plain_files()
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
        return Settling(2 * self._files / self.world.rate, certain=False)

    def memory(self) -> dict[str, float]:
        return {"stations.capacity": 60 * self._files}

    @property
    def _files(self) -> float:
        return self.pool / self.world.mean_size


class _Pool(ReplacementCaches):
    """The ledger's only row is the pool; a station's occupancy is its share of that."""

    def __init__(self, policy: LruPooled, deployment: Deployment) -> None:
        capacity = policy.pool if policy.library.sized else math.ceil(policy.pool)
        super().__init__(policy, deployment, np.array([capacity], float))
        self.counted = np.zeros(min(len(self.counted), 1), int)
        self._last_share, self._sharers = policy.pool % 1 or 1.0, policy.world.coverage.mean or 1.0

    def serve(self, batch: Batch) -> Outcome:
        outcome, count = caches.all_missed(batch), len(batch.times)
        if len(self.table.sizes):
            alone = batch._replace(offsets=np.arange(count + 1), stations=np.zeros(count, np.int32))
            outcome.missing[:] = super().serve(alone).missing
        else:
            chances = self.rng.random(count)
            _serve(self.table, self.ledger, batch, outcome, self._last_share, chances)
        covered = batch.offsets[:-1] < batch.offsets[1:]
        outcome.fetched[batch.offsets[:-1][covered & (outcome.missing == 0)]] = 1.0
        if len(batch.limits):  # every station on the path sends from the pool
            outcome.fetched[:] = np.repeat(outcome.missing == 0, np.diff(batch.offsets))
        return outcome

    def stores(self, batch: Batch, outcome: Outcome, misses: Ints) -> Stores:
        return Stores(misses, np.zeros_like(misses), np.zeros(len(misses)))

    def contents(self, station: int) -> Mapping[int, float]:
        return super().contents(0)

    def occupancy(self, station: int) -> float:
        return float(self.ledger[0, caches.HELD]) / self._sharers

    def usage(self, now: float) -> Usage:
        pool = super().usage(now)
        return Usage(pool.file_seconds / self._sharers, pool.written)

    def peak(self) -> float:
        return round(super().peak() / self._sharers, 7)


@kernel
def _serve(
    table: HashTable, ledger: Floats, batch: Batch, outcome: Outcome, last: float, chances: Floats
) -> None:
    """A capacity of 6.3 is a list of 7 files whose last is there for 30% of requests.

    An LRU cache is the head of any longer one, so that mixes capacities 6 and 7 exactly.
    """
    for request, (file, time) in enumerate(zip(batch.files, batch.times)):  # noqa: B905
        slot, was_full = hash_table.find(table, 0, file), hash_table.is_full(table, 0)
        if slot == NONE:
            hash_table.push(table, 0, file)
            ledger[0, caches.WRITTEN] += table.stations[0, hash_table.SIZE] > 0
            if not was_full:
                caches.book(ledger, 0, last if hash_table.is_full(table, 0) else 1.0, time)
            continue
        if was_full and slot == hash_table.oldest(table, 0) and chances[request] >= last:
            ledger[0, caches.WRITTEN] += 1
        else:
            outcome.missing[request] = 0.0
        hash_table.refresh(table, 0, slot)
