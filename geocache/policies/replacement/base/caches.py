"""The caches of one replication under an eviction rule."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from geocache.compiling import specialised
from geocache.policies.interface.caches import Batch, Caches, Deployment, Outcome, all_missed
from geocache.policies.replacement.base import serving
from geocache.policies.replacement.structures.hash_table import empty_table, oldest_first

if TYPE_CHECKING:
    from geocache.policies.replacement.base.policy import Replacement


class ReplacementCaches(Caches):
    def __init__(self, policy: "Replacement", deployment: Deployment) -> None:
        super().__init__(deployment)
        rule, counts = policy.eviction, deployment.useful_capacities.astype(np.int64)
        self.table, self.state = (
            empty_table(counts, rule.notes, rule.heap),
            policy.state(len(counts)),
        )
        # The class is copied by name. Numba would compile a copied kernel all over again.
        self._policy, self._store = type(policy), policy.store
        self._q = getattr(policy.options, "q", 1.0)

    def serve(self, batch: Batch) -> Outcome:
        rule, outcome = self._policy.eviction, all_missed(batch)
        draws = rule.draws or self._q < 1 or self._store in ("lazy", "delta")
        each = batch.stations if self._store in ("all", "delta") else batch.times
        choice = (serving.STORES.index(self._store), self._q, self.rng.random(draws * len(each)))
        serve = specialised(serving.serve, rule)
        serve(self.table, self.state, self.ledger, batch, outcome, *choice)
        return outcome

    def contents(self, station: int) -> Mapping[int, float]:
        return dict.fromkeys(oldest_first(self.table, station), 1.0)
