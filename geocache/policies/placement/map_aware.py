"""Placements that are optimised for where the stations really stand."""

import math
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geocache.arrays import Floats
from geocache.coding.parameters import MOST_PACKETS, Code
from geocache.errors import InputError
from geocache.policies.interface import bounds
from geocache.policies.interface.caches import Caches, Deployment
from geocache.policies.interface.coding_check import PayloadCheck
from geocache.policies.interface.policy import (
    CodingCheck,
    NoTheoryError,
    Plan,
    PolicyOptions,
    Prediction,
)
from geocache.policies.interface.requirements import ONE_POPULARITY, NeedError
from geocache.policies.placement.base import PerLayout
from geocache.policies.placement.fixed_caches import FixedCaches
from geocache.policies.registry import register_policy
from geocache.reach.lists import Regions
from geocache.space.layouts import Sites
from geocache.theory.regional import fractional, whole
from geocache.theory.regional.problem import Problem, Service, pose, service
from geocache.world import memory
from geocache.world.world import World

MOST_HIGHS_VARIABLES = 500_000
_BOUND_GAP, _CODED_GAP = 2e-3, 2e-4


class Planned(NamedTuple):
    regions: Regions
    problem: Problem
    placement: sparse.csr_array
    """By station and rank of popularity."""

    bound: float | None = None
    """On the share that small stations can serve, if planning gave one."""


@register_policy("map-aware")
class MapAware(PerLayout[Planned]):
    """Whole files chosen for each station, given who else covers its users."""

    bound_on = "macro_fraction"

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        if self.library.rows is not None:
            raise NeedError(
                f'Policy "{self.name}" needs one library.popularity for all stations.',
                ONE_POPULARITY,
            )
        memory.require(self.memory())

    def plan_for(self, sites: Sites) -> Planned:
        regions, problem = self._pose(sites)
        return Planned(regions, problem, whole.place(problem))

    def start(self, deployment: Deployment) -> Caches:
        placement = self.planned(deployment.sites).placement
        holdings = (placement.data, self.library.ranking[placement.indices], placement.indptr)
        rows = np.arange(len(deployment.sites))
        return FixedCaches(deployment, sparse.csr_array(holdings, placement.shape), rows)

    def predict(self) -> Prediction:
        if not self.world.fixed:
            raise NoTheoryError("Each random layout gets a plan of its own, so no formula applies.")
        served, ranks = self._service(), np.argsort(self.library.ranking)
        hits, shares = served.hits[ranks], served.shares[ranks]
        held = self.first.placement.sum(axis=1)[~self.world.sites(0).guard]
        occupancy = float(held.mean()) if len(held) else np.nan
        return Prediction("the plan, summed over the regions", True, hits, shares, occupancy)

    def plan(self) -> Plan:
        """For a random layout, the plan of the first replication, and no bound."""
        planned, served = self.first, self._service()
        entries = planned.placement.sorted_indices().tocoo()
        files = self.library.ranking[entries.col]
        table = {"station": entries.row, **self.library.describe(files), "fraction": entries.data}
        figures: dict[str, float] = {"cached_files": len(np.unique(files))}
        if self.world.fixed:
            figures |= self.bound_figures(1 - self._served)
        by_region: dict[str, Floats] = {
            "miss_probability": np.maximum(1 - served.region_hits, 0),
            "macro_fraction": np.maximum(1 - served.region_shares, 0),
        }
        return Plan(figures, pd.DataFrame(table), (planned.regions, by_region))

    def least(self, metric: str) -> float:
        """Over all placements, coded or not."""
        if not self.world.fixed or math.isnan(bounds.from_macro_fraction(0, metric, self.world)):
            return math.nan
        return bounds.from_macro_fraction(round(1 - self._most_served, 12), metric, self.world)

    @cached_property
    def _served(self) -> float:
        popularity = bounds.measured_popularity(self.world)[self.library.ranking]
        return float(popularity @ self._service().shares)

    @cached_property
    def _most_served(self) -> float:
        regions, problem, _, bound = self.first
        if self.world.trace is not None:
            popularity = -np.sort(-bounds.measured_popularity(self.world))
            problem, bound = pose(popularity, problem.capacities, regions), None
        if bound is None:
            bound = fractional.relax(problem, _BOUND_GAP).bound
        return max(bound, self._served)

    def _service(self) -> Service:
        return service(self.first.problem, self.first.placement)

    def _pose(self, sites: Sites) -> tuple[Regions, Problem]:
        regions = self.world.regions_of(sites).merged()
        memory.require({"stations.range or the number of stations": 600.0 * len(regions.shares)})
        capacities = self.world.capacities[self.world.kinds_of(sites)]
        return regions, pose(self.library.popularity[self.library.ranking], capacities, regions)


@register_policy("map-aware-coded")
class MapAwareCoded(MapAware):
    """Coded fractions for each station that leave the least to the macro station."""

    supports = frozenset({"chunks", "fractional capacity"})

    class Options(PolicyOptions):
        solver: Literal["fast", "highs"] = "fast"

    @property
    def chunks(self) -> int:
        return self.scenario.library.chunks if self.scenario.library.chunks > 1 else MOST_PACKETS

    def plan_for(self, sites: Sites) -> Planned:
        regions, problem = self._pose(sites)
        if self.options.solver == "fast":
            relaxation = fractional.relax(problem, _CODED_GAP)
        elif (
            size := (len(sites) + len(regions.shares)) * len(self.library)
        ) > MOST_HIGHS_VARIABLES:
            raise InputError(
                f'policy.solver "highs" would have {size:,} variables; the limit is '
                f'{MOST_HIGHS_VARIABLES:,}. Use "fast".'
            )
        else:
            relaxation = fractional.on_highs(problem)
        placement = fractional.in_chunks(problem, relaxation, self.chunks)
        return Planned(regions, problem, placement, relaxation.bound)

    def coding_check(self, model: Any) -> CodingCheck:
        return PayloadCheck(model, lambda file: Code(self.chunks, (self.chunks,), exact=True))
