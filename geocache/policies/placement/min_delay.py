"""The placement of least mean delay."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from geocache.arrays import Ints
from geocache.policies.interface.caches import HELD, PEAK, Batch, Caches, Deployment, Outcome
from geocache.policies.interface.cell_theory import cell_groups, cells_prediction
from geocache.policies.interface.policy import CellHits, Plan, Prediction
from geocache.policies.interface.requirements import require_macro_rate
from geocache.policies.placement.base import Placed, Placement, PlanInputs
from geocache.policies.placement.fixed_caches import FixedCaches
from geocache.policies.registry import register_policy
from geocache.theory.min_delay import optimal_hits
from geocache.theory.queueing import Network
from geocache.world import memory
from geocache.world.world import World


@register_policy("min-delay")
class MinDelay(Placement):
    """Each station serves as much as gives the least mean delay on the macro and small links.

    As in the paper, a user is served only by the nearest station in range.
    """

    nearest_only = True
    bound_on = ""

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        require_macro_rate(self.name, world)
        groups = 1 if self.scenario.stations.layout == "separate" else world.layout.most_drawn
        memory.require({"library.files or the number of stations": 80 * groups * len(self.library)})

    def place(self, inputs: PlanInputs) -> Placed:
        """The hit probabilities of each group of alike stations."""
        world, kinds = inputs.world, inputs.world.kinds_of(inputs.sites)
        nothing = CellHits(kinds, np.broadcast_to(0.0, world.popularities.shape), independent=True)
        groups, group_of = cell_groups(world, nothing, world.attached_shares_of(inputs.sites))
        capacities = np.zeros(len(groups.stations), int)
        capacities[group_of] = np.minimum(inputs.capacities, len(inputs.library))
        hits = optimal_hits(Network(groups, self.scenario.links), capacities, world.rate)
        return Placed(sparse.csr_array(hits), group_of)

    def start(self, deployment: Deployment) -> Caches:
        return _NearestServes(deployment, *self.planned(deployment.sites)[:2])

    def predict(self) -> Prediction:
        occupancy = self.mean_occupancy(self.first.shares.sign())
        cells = CellHits(self.first.rows, self.first.shares.toarray(), independent=True)
        return cells_prediction(self.world, cells, "the plan's hit probabilities", True, occupancy)

    def plan(self) -> Plan:
        """For a random layout, the plan of the first replication."""
        table = self.by_station_table("served")
        return Plan({"cached_files": table["file"].nunique()}, table)


class _NearestServes(FixedCaches):
    """The shares are the probabilities with which a station serves the files that it holds."""

    def __init__(self, deployment: Deployment, shares: sparse.csr_array, rows: Ints) -> None:
        super().__init__(deployment, shares, rows)
        self.ledger[:, HELD] = self.ledger[:, PEAK] = np.diff(shares.indptr)[rows]

    def serve(self, batch: Batch) -> Outcome:
        chances, covered = self.rng.random(len(batch.times)), np.diff(batch.offsets) > 0
        fetched = (chances[covered] < super().serve(batch).fetched).astype(float)
        missing = np.ones(len(chances))
        missing[covered] -= fetched
        return Outcome(fetched, missing)

    def contents(self, station: int) -> Mapping[int, float]:
        return dict.fromkeys(super().contents(station), 1.0)
