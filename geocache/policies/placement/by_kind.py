"""Placements that treat alike all stations with the same capacity and popularity."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geocache.arrays import Floats
from geocache.policies.interface.cell_theory import cells_prediction
from geocache.policies.interface.policy import CellHits, Plan, Prediction
from geocache.policies.placement.base import Placement
from geocache.policies.placement.inputs import Placed, over_layouts
from geocache.reach.lists import Regions
from geocache.space.layouts import Sites
from geocache.theory import probabilistic
from geocache.theory.regional.alike import sampled_service
from geocache.world import memory
from geocache.world.world import World


class ByKind(Placement):
    """One plan serves every layout, as it asks only how many stations are in range."""

    by_kind = True
    bound_on = "miss_probability"
    by_chance: ClassVar[bool] = False
    """Whether a share is the probability of holding the whole file."""

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        size = 32 * len(world.capacities) * len(self.library)
        memory.require({"library.files or the number of different capacities": size})
        self.stations_alike = len(world.capacities) == 1 and self.library.rows is None
        if self.library.sized:
            vars(self)["bound_on"] = "macro_fraction"

    def planned(self, sites: Sites) -> Placed:
        return self.first._replace(rows=self.world.kinds_of(sites))

    @cached_property
    def shares(self) -> Floats:
        return self.first.shares.toarray()

    def predict(self) -> Prediction:
        """The formulas only count stations. Limits and relays are summed over sampled lists."""
        prediction, world, library = super().predict(), self.world, self.library
        if not (world.reach.limited or world.reach.relays) or library.rows is not None:
            return prediction
        regions = self.inputs.origins.judged if world.fixed else over_layouts(world)
        stations = regions.in_range.stations
        kinds = world.kinds[stations] if world.kinds.any() else np.zeros(len(stations))
        regions = Regions(
            regions.shares, regions.in_range._replace(stations=kinds.astype(np.int32))
        )
        hits, shares, relayed = sampled_service(
            regions, self.shares, self.by_chance, library.sizes.astype(float), library.traffic
        )
        if world.reach.limited:
            method = "the plan, summed over a sample of requests"
            prediction = Prediction(method, False, hits, shares, prediction.occupancy, limited=True)
        if world.reach.relays:
            prediction = replace(prediction, exact=False, relayed=float(library.traffic @ relayed))
        return prediction

    def least(self, metric: str) -> float:
        """These bounds leave out limits. They then still hold, but estimate no plan's value."""
        return math.nan if self.world.reach.limited and self.bound_doubt else super().least(metric)

    def _plan(self) -> Plan:
        """A row for each kind of station and each file that it may hold, most popular first."""
        values = self.shares
        kinds, ranks = np.nonzero(values[:, self.library.ranking])
        files = self.library.ranking[ranks]
        table = self.library.describe(files)
        if self.library.rows is not None:
            stations, files = np.nonzero(values[self.world.kinds])
            kinds, table = self.world.kinds[stations], {"station": stations}
            table |= {"file": files, "popularity": self.library.rows[stations, files]}
        elif len(values) > 1:
            table = {"capacity": self.world.capacities[kinds]} | table
        figures = {"cached_files": len(np.unique(files))} | self.bound_figures()
        return Plan(figures, pd.DataFrame(table | self.columns(values[kinds, files])))

    def columns(self, shares: Floats) -> dict[str, Any]:
        return {"fraction": shares}

    def whole_files(self, method: str, occupancy: float) -> Prediction:
        """Theory for stations that hold each file whole with these probabilities, by kind."""
        world, shares, certain = self.world, self.shares, bool((self.shares % 1 == 0).all())
        cells = CellHits(world.kinds, shares, certain)
        if world.fixed and not world.coverage.overlapping:
            return cells_prediction(world, cells, method, True, occupancy)
        hits = probabilistic.hit_probabilities(shares, *self.coverage_by_kind())
        nearest = cells if certain and len(shares) == 1 else None
        return Prediction(method, True, hits, hits, occupancy, cells=nearest)
