"""Whole files drawn at random for each station: Avrachenkov et al. (2017), Section 5."""

import math
from typing import Any, Literal

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.policies.interface import bounds
from geocache.policies.interface.policy import Prediction
from geocache.policies.interface.requirements import NeedError
from geocache.policies.placement.by_kind import ByKind
from geocache.policies.placement.inputs import Placed, PlanInputs
from geocache.policies.placement.sampling import draw_exact, draw_independent, draw_permanent
from geocache.policies.registry import register_policy
from geocache.reach.discs.discs import Discs
from geocache.theory import probabilistic
from geocache.world.world import World


@register_policy("probabilistic")
class Probabilistic(ByKind):
    """Each station holds a file with the probability of Theorem 3, so neighbours differ.

    With unequal capacities, each is planned as if all stations had it.
    """

    class Options(ByKind.Options):
        sampler: Literal["independent", "exact"] = "independent"
        tuned_for: Literal["auto", "poisson", "layout"] = "auto"

    supports = frozenset({"fractional capacity", "sizes"})
    by_chance = True

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        if options.sampler == "exact" and self.library.sized:
            raise NeedError(
                'policy.sampler "exact" gives each cache the same number of files, so it needs '
                "files of one size. Remove it.",
                {"policy.sampler": None},
            )
        if options.sampler == "exact":
            self.require_whole_capacity('policy.sampler "exact" fills each cache with whole files')

    @property
    def average_capacity(self) -> bool:
        independent = self.options.sampler == "independent"
        return independent and bool(self.options.replan or (self.shares % 1).any())

    @property
    def bound_doubt(self) -> str:
        if self.scenario.run.replications == 1 and (self.shares % 1).any():
            return "one replication has only one draw of the caches"
        return super().bound_doubt

    def place(self, inputs: PlanInputs) -> Floats:
        """The probability of holding each file, for each kind of station."""
        tuning = self.options.tuned_for
        if tuning == "auto":  # the paper tunes for Poisson on its real map too (Section 7.3)
            plain = isinstance(self.world.reach, Discs)
            plain &= self.scenario.stations.layout in ("poisson", "map")
            tuning = "poisson" if plain else "layout"
        kinds = zip(inputs.world.popularities, inputs.capacities, strict=True)
        sizes = inputs.library.sizes if self.library.sized else None
        if tuning == "layout":
            coverage = inputs.origins.coverage
            return np.array([probabilistic.optimum(*kind, coverage, sizes) for kind in kinds])
        mean = self.world.reach.poisson_mean
        if self.world.tracks is not None:
            mean = float(inputs.origins.coverage @ np.arange(len(inputs.origins.coverage)))
        return np.array([probabilistic.poisson_optimum(*kind, mean, sizes) for kind in kinds])

    def drawn(self, placed: Placed, rng: np.random.Generator, files: Ints | None) -> Placed:
        exact = self.options.sampler == "exact"
        if files is None:
            stored = (draw_exact if exact else draw_independent)(self.shares, placed.rows, rng)
        else:
            stored = draw_permanent(placed.shares, placed.rows, files, exact, rng)
        return Placed(stored, np.arange(len(placed.rows)))

    def _predict(self) -> Prediction:
        occupancy = self.world.mean_over_stations((self.shares * self.library.sizes).sum(axis=1))
        return self.whole_files("equation (12) of Avrachenkov et al.", occupancy)

    def columns(self, shares: Floats) -> dict[str, Any]:
        return {"probability": shares}

    def _least(self, metric: str) -> float:
        """Over the plans in which all stations draw their files with the same probabilities.

        It leaves out limits, which can only add to the misses.
        """
        if not self.stations_alike:
            return math.nan
        world, values = self.world, bounds.measured(self.world, metric)
        sizes = self.library.sizes if self.library.sized else None
        rates, coverage = values / self.library.sizes, world.coverage.distribution
        best = probabilistic.optimum(rates, world.capacities[0], coverage, sizes)
        mixes = self.coverage_by_kind()
        hits = (probabilistic.hit_probabilities(q, *mixes) for q in (self.shares, best[None]))
        return min(float(values @ (1 - each)) for each in hits)
