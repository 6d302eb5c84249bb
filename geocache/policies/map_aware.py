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
from geocache.policies import bounds
from geocache.policies.base import CodingCheck, NoTheoryError, Plan, PolicyOptions, Prediction
from geocache.policies.caches import Caches, Deployment
from geocache.policies.holdings import FixedCaches
from geocache.policies.needs import ONE_POPULARITY, NeedError
from geocache.policies.payloads import PayloadCheck
from geocache.policies.placement import PerLayout
from geocache.policies.registry import register_policy
from geocache.setting import memory
from geocache.setting.setting import Setting
from geocache.space.coverage import Regions
from geocache.space.layouts import Sites
from geocache.theory.regional import fractional, whole
from geocache.theory.regional.problem import Problem, Service, pose, service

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

    def __init__(self, setting: Setting, options: Any) -> None:
        super().__init__(setting, options)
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
        if not self.setting.fixed:
            raise NoTheoryError("Each random layout gets a plan of its own, so no formula applies.")
        served, ranks = self._service(), np.argsort(self.library.ranking)
        hits, shares = served.hits[ranks], served.shares[ranks]
        held = self.first.placement.sum(axis=1)[~self.setting.sites(0).guard]
        occupancy = float(held.mean()) if len(held) else np.nan
        return Prediction("the plan, summed over the regions", True, hits, shares, occupancy)

    def plan(self) -> Plan:
        """For a random layout, the plan of the first replication, and no bound."""
        planned, served = self.first, self._service()
        entries = planned.placement.sorted_indices().tocoo()
        files = self.library.ranking[entries.col]
        table = {"station": entries.row, **self.library.describe(files), "fraction": entries.data}
        figures: dict[str, float] = {"cached_files": len(np.unique(files))}
        if self.setting.fixed:
            figures |= self.bound_figures(1 - self._served)
        by_region: dict[str, Floats] = {
            "miss_probability": np.maximum(1 - served.region_hits, 0),
            "macro_fraction": np.maximum(1 - served.region_shares, 0),
        }
        return Plan(figures, pd.DataFrame(table), (planned.regions, by_region))

    def least(self, metric: str) -> float:
        """Over all placements, coded or not."""
        if not self.setting.fixed or math.isnan(
            bounds.from_macro_fraction(0, metric, self.setting)
        ):
            return math.nan
        return bounds.from_macro_fraction(round(1 - self._most_served, 12), metric, self.setting)

    @cached_property
    def _served(self) -> float:
        popularity = bounds.measured_popularity(self.setting)[self.library.ranking]
        return float(popularity @ self._service().shares)

    @cached_property
    def _most_served(self) -> float:
        regions, problem, _, bound = self.first
        if self.setting.trace is not None:
            popularity = -np.sort(-bounds.measured_popularity(self.setting))
            problem, bound = pose(popularity, problem.capacities, regions), None
        if bound is None:
            bound = fractional.relax(problem, _BOUND_GAP).bound
        return max(bound, self._served)

    def _service(self) -> Service:
        return service(self.first.problem, self.first.placement)

    def _pose(self, sites: Sites) -> tuple[Regions, Problem]:
        regions = self.setting.regions_of(sites).merged()
        memory.require({"stations.range or the number of stations": 600.0 * len(regions.shares)})
        capacities = self.setting.capacities[self.setting.kinds_of(sites)]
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
