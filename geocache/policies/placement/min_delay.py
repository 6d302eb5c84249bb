"""The placement of least mean delay."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from geocache.policies.interface.caches import ROUNDING, Batch, Deployment, Outcome
from geocache.policies.interface.cell_theory import cell_groups, cells_prediction
from geocache.policies.interface.policy import CellHits, Plan, Prediction
from geocache.policies.interface.requirements import require_macro_rate
from geocache.policies.placement.base import Placement
from geocache.policies.placement.fixed_caches import FixedCaches
from geocache.policies.placement.inputs import Placed, PlanInputs
from geocache.policies.registry import register_policy
from geocache.reach.lists import NO_AMOUNTS
from geocache.theory import min_delay, min_delay_sized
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
        world, library = inputs.world, inputs.library
        kinds = world.kinds_of(inputs.origins.sites)
        nothing = CellHits(kinds, np.broadcast_to(0.0, world.popularities.shape), independent=True)
        groups, group_of = cell_groups(world, nothing, inputs.origins.attached_shares)
        network, capacities = Network(groups, self.scenario.links), np.zeros(len(groups.stations))
        capacities[group_of] = inputs.capacities
        if self.library.sized:
            hits = min_delay_sized.optimal_hits(network, library.sizes, capacities, inputs.rate)
        else:
            places = np.minimum(capacities, len(library)).astype(int)
            hits = min_delay.optimal_hits(network, places, inputs.rate)
        return Placed(sparse.csr_array(hits), group_of)

    def filled(self, deployment: Deployment, placed: Placed) -> FixedCaches:
        return _NearestServes(deployment, placed.shares, placed.rows, self.library.uneven_sizes)

    def _predict(self) -> Prediction:
        occupancy = self.mean_occupancy(self.first.shares.sign())
        cells = CellHits(self.first.rows, self.first.shares.toarray(), independent=True)
        found = cells_prediction(self.world, cells, "the plan's hit probabilities", True, occupancy)
        return replace(found, relayed=0.0 if self.world.reach.relays else None)

    def _plan(self) -> Plan:
        """For a random layout, the plan of the first replication."""
        table = self.by_station_table("served")
        return Plan({"cached_files": table["file"].nunique()}, table)


class _NearestServes(FixedCaches):
    """The shares are the probabilities with which a station serves the files that it holds."""

    def _kept(self) -> sparse.csr_array:
        return self._shares.sign()

    def serve(self, batch: Batch) -> Outcome:
        chances, covered = self.rng.random(len(batch.times)), np.diff(batch.offsets) > 0
        held = super().serve(batch._replace(limits=NO_AMOUNTS)).fetched
        fetched = (chances[covered] < held).astype(float)
        if len(batch.limits):
            fetched = np.minimum(fetched, batch.limits)
        missing = np.ones(len(chances))
        missing[covered] -= fetched
        missing *= missing > ROUNDING
        return Outcome(fetched, missing)

    def contents(self, station: int) -> Mapping[int, float]:
        return dict.fromkeys(super().contents(station), 1.0)
