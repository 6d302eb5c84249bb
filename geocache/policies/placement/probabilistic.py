"""Whole files drawn at random for each station: Avrachenkov et al. (2017), Section 5."""

import math
from typing import Any, Literal

import numpy as np

from geocache.arrays import Floats
from geocache.policies.interface import bounds
from geocache.policies.interface.caches import Caches, Deployment
from geocache.policies.interface.policy import PolicyOptions, Prediction
from geocache.policies.placement.base import ByKind, PlanInputs
from geocache.policies.placement.fixed_caches import FixedCaches
from geocache.policies.placement.sampling import draw_exact, draw_independent
from geocache.policies.registry import register_policy
from geocache.theory import probabilistic
from geocache.world.world import World


@register_policy("probabilistic")
class Probabilistic(ByKind):
    """Each station holds a file with the probability of Theorem 3, so neighbours differ.

    With unequal capacities, each is planned as if all stations had it.
    """

    class Options(PolicyOptions):
        sampler: Literal["independent", "exact"] = "independent"
        tuned_for: Literal["auto", "poisson", "layout"] = "auto"

    supports = frozenset({"fractional capacity"})

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        if options.sampler == "exact":
            self.require_whole_capacity('policy.sampler "exact" fills each cache with whole files')

    @property
    def average_capacity(self) -> bool:
        return self.options.sampler == "independent" and bool((self.shares % 1).any())

    @property
    def bound_doubt(self) -> str:
        if self.scenario.run.replications == 1 and (self.shares % 1).any():
            return "one replication has only one draw of the caches"
        return super().bound_doubt

    def place(self, inputs: PlanInputs) -> Floats:
        """The probability of holding each file, for each kind of station."""
        tuning = self.options.tuned_for
        if tuning == "auto":  # the paper tunes for Poisson on its real map too (Section 7.3)
            tuning = "poisson" if self.scenario.stations.layout in ("poisson", "map") else "layout"
        world, kinds = inputs.world, zip(inputs.world.popularities, inputs.capacities, strict=True)
        if tuning == "layout":
            return np.array([probabilistic.optimum(*k, world.coverage.distribution) for k in kinds])
        mean = world.reach.poisson_mean
        return np.array([probabilistic.poisson_optimum(*kind, mean) for kind in kinds])

    def start(self, deployment: Deployment) -> Caches:
        draw = draw_exact if self.options.sampler == "exact" else draw_independent
        stored = draw(self.shares, deployment.kinds, deployment.rng)
        return FixedCaches(deployment, stored, np.arange(len(deployment.kinds)))

    def predict(self) -> Prediction:
        occupancy = self.world.mean_over_stations(self.shares.sum(axis=1))
        return self.whole_files("equation (12) of Avrachenkov et al.", occupancy)

    def columns(self, shares: Floats) -> dict[str, Any]:
        return {"probability": shares}

    def least(self, metric: str) -> float:
        """Over the plans in which all stations draw their files with the same probabilities."""
        if not self.stations_alike:
            return math.nan
        world, popularity = self.world, bounds.measured_popularity(self.world)
        best = probabilistic.optimum(popularity, world.capacities[0], world.coverage.distribution)
        mixes = self.coverage_by_kind()
        hits = (probabilistic.hit_probabilities(q, *mixes) for q in (self.shares, best[None]))
        misses = min(float(popularity @ (1 - each)) for each in hits)
        return bounds.from_macro_fraction(misses, metric, world)
