"""The placement of least mean delay."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from geocache.arrays import Floats, Ints
from geocache.policies.interface.caches import HELD, PEAK, Batch, Caches, Deployment, Outcome
from geocache.policies.interface.cell_theory import cell_groups, cells_prediction
from geocache.policies.interface.policy import CellHits, NoTheoryError, Plan, Prediction
from geocache.policies.interface.requirements import require_macro_rate
from geocache.policies.placement.base import PerLayout
from geocache.policies.placement.fixed_caches import FixedCaches
from geocache.policies.registry import register_policy
from geocache.space.layouts import Sites
from geocache.theory.min_delay import optimal_hits
from geocache.theory.queueing import Network
from geocache.world import memory
from geocache.world.world import World


@register_policy("min-delay")
class MinDelay(PerLayout[tuple[Floats, Ints]]):
    """Each station serves as much as gives the least mean delay on the macro and small links.

    As in the paper, a user is served only by the nearest station in range.
    """

    nearest_only = True

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        require_macro_rate(self.name, world)
        groups = 1 if self.scenario.stations.layout == "separate" else world.layout.most_drawn
        memory.require({"library.files or the number of stations": 80 * groups * len(self.library)})

    def start(self, deployment: Deployment) -> Caches:
        hits, groups = self.planned(deployment.sites)
        return _NearestServes(deployment, sparse.csr_array(hits), groups)

    def predict(self) -> Prediction:
        if not self.world.fixed:
            raise NoTheoryError("Each random layout gets a plan of its own, so no formula applies.")
        hits, groups = self.first
        held = np.count_nonzero(hits, axis=1)[groups][~self.world.sites(0).guard]
        cells = CellHits(groups, hits, independent=True)
        occupancy = float(held.mean()) if len(held) else np.nan
        return cells_prediction(self.world, cells, "the plan's hit probabilities", True, occupancy)

    def plan(self) -> Plan:
        """For a random layout, the plan of the first replication."""
        hits, groups = self.first
        stations, ranks = sparse.csr_array(hits[:, self.library.ranking])[groups].nonzero()
        files = self.library.ranking[ranks]
        columns = {"station": stations, **self.library.describe(files)}
        table = pd.DataFrame(columns | {"served": hits[groups[stations], files]})
        return Plan({"cached_files": len(np.unique(files))}, table)

    def plan_for(self, sites: Sites) -> tuple[Floats, Ints]:
        """The hit probabilities by group and file, and each station's group."""
        world, kinds = self.world, self.world.kinds_of(sites)
        nothing = CellHits(kinds, np.broadcast_to(0.0, world.popularities.shape), independent=True)
        groups, group_of = cell_groups(world, nothing, world.attached_shares_of(sites))
        capacities = np.zeros(len(groups.stations), int)
        capacities[group_of] = np.minimum(world.capacities[kinds], len(self.library))
        return optimal_hits(Network(groups, self.scenario.links), capacities, world.rate), group_of


class _NearestServes(FixedCaches):
    """The holdings are the probabilities with which a station serves the files that it holds."""

    def __init__(self, deployment: Deployment, holdings: sparse.csr_array, rows: Ints) -> None:
        super().__init__(deployment, holdings, rows)
        self.ledger[:, HELD] = self.ledger[:, PEAK] = np.diff(holdings.indptr)[rows]

    def serve(self, batch: Batch) -> Outcome:
        chances, covered = self.rng.random(len(batch.times)), np.diff(batch.offsets) > 0
        fetched = (chances[covered] < super().serve(batch).fetched).astype(float)
        missing = np.ones(len(chances))
        missing[covered] -= fetched
        return Outcome(fetched, missing)

    def contents(self, station: int) -> Mapping[int, float]:
        return dict.fromkeys(super().contents(station), 1.0)
