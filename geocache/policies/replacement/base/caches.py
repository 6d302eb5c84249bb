"""The caches of one replication under an eviction rule."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geocache.arrays import Floats
from geocache.compiling import specialised
from geocache.policies.interface.caches import (
    NO_REQUESTS,
    Batch,
    Caches,
    Deployment,
    Outcome,
    all_missed,
)
from geocache.policies.replacement.base import serving
from geocache.policies.replacement.structures import hash_table
from geocache.policies.replacement.structures.hash_table import HashTable
from geocache.policies.replacement.structures.timers import idle_timers

_FIRST_SLOTS = 16


class ReplacementCaches(Caches):
    """Where the capacity does not tell how many slots a station needs, it gets them as it fills."""

    def __init__(self, policy: Any, deployment: Deployment, capacities: Floats) -> None:
        """`policy` is a `Replacement`, which is built on these caches."""
        super().__init__(deployment)
        self.ledger = np.zeros((len(capacities), 4))
        # The class is copied by name. Numba would compile a copied kernel all over again.
        self._policy, rule, chunks = type(policy), policy.eviction, policy.scenario.library.chunks
        capacities = np.minimum(capacities, policy.library_size)
        sizes: Floats = np.empty(0)
        if policy.library.sized or chunks > 1:
            sizes = policy.library.sizes if policy.library.sized else np.ones(1)
            capacities, sizes = _summable(capacities, sizes / chunks)
        grows = rule.ghosts or len(sizes) > 0
        counts = _FIRST_SLOTS * (capacities > 0) if grows else capacities.astype(np.int64)
        table = hash_table.empty_table(counts, rule.notes, rule.ranked)
        table = table._replace(sizes=sizes, capacities=capacities, free=capacities.copy())
        timers = idle_timers(policy.ttl or 0.0, len(table.slots))
        store = serving.STORES.index(policy.store)
        self.network = serving.Network(
            table, policy.state(table), timers, self.ledger, store, policy.q, chunks, grows
        )

    @property
    def table(self) -> HashTable:
        return self.network.table

    def serve(self, batch: Batch) -> Outcome:
        store, rule = self.network.store, self._policy.eviction
        draws = rule.draws or self.network.q < 1 or store in (serving.LAZY, serving.DELTA)
        each = batch.stations if store in (serving.ALL, serving.DELTA) else batch.times
        outcome, chances, done = all_missed(batch), self.rng.random(draws * len(each)), 0
        while done < len(batch.times):
            done = self._run(batch, outcome, chances, done, -np.inf)
            if self.network.grows and (table := hash_table.enlarged(self.table)) is not self.table:
                timers = self.network.timers
                if timers.seconds:
                    links, deadlines = (hash_table.padded(a, len(table.slots)) for a in timers[2:])
                    timers = timers._replace(links=links, deadlines=deadlines)
                self.network = self.network._replace(table=table, timers=timers)
        return outcome

    def advance(self, now: float) -> None:
        if self.network.timers.seconds:
            self._run(NO_REQUESTS, all_missed(NO_REQUESTS), np.empty(0), 0, float(now))

    def _run(self, batch: Batch, *arguments: Any) -> int:
        simple = not (len(self.table.sizes) or self.network.timers.seconds)
        kernel = specialised(
            serving.serve, self._policy.eviction, simple=simple, limited=len(batch.limits) > 0
        )
        return kernel(self.network, batch, *arguments)

    def contents(self, station: int) -> Mapping[int, float]:
        slots = hash_table.oldest_first(self.table, station)
        if not self._policy.eviction.coded:
            return dict.fromkeys(slots, 1.0)
        shares = self.table.notes[list(slots.values()), serving.CHUNKS] / self.network.chunks
        return dict(zip(slots, shares.tolist(), strict=True))

    def timers(self, station: int) -> Mapping[int, float]:
        timers = self.network.timers
        slots = hash_table.oldest_first(self.table, station) if timers.seconds else {}
        return {file: float(timers.deadlines[slot]) for file, slot in slots.items()}


def _summable(capacities: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """Rounded in the 15th digit of the largest capacity, so that sums of sizes never drift."""
    grain = np.ldexp(1.0, np.frexp(capacities.max(initial=0.0))[1] - 50)
    return np.ceil(capacities / grain) * grain, np.maximum(np.floor(sizes / grain), 1) * grain
