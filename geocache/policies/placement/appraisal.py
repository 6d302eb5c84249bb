"""What a plan for a fixed layout achieves, and what no plan can beat, on lists that it has not
seen unless they are exact."""

from functools import cached_property

import numpy as np

from geocache.arrays import Floats
from geocache.policies.interface import bounds
from geocache.policies.placement.inputs import Placed, PlanInputs
from geocache.reach.lists import Regions
from geocache.theory.regional import fractional
from geocache.theory.regional.problem import Problem, Service, service

_BOUND_GAP = 2e-3


class Appraisal:
    """Under limits, the bound may hold only for the plans in this many `chunks`."""

    def __init__(self, inputs: PlanInputs, placed: Placed, chunks: int | None) -> None:
        self.inputs, self.placed, self.chunks = inputs, placed, chunks
        self.world, self.library, self.regions = inputs.world, inputs.library, inputs.origins.judged
        self._bounds: dict[str, float] = {}

    @cached_property
    def problem(self) -> Problem:
        inputs = self.inputs
        if inputs.origins.apart is None and not inputs.relay_price:
            return inputs.problem
        return inputs.posed(inputs.values, self.regions)

    def by_file(self) -> tuple[Floats, Floats]:
        """The `hits` and `shares` of a prediction."""
        problem, (hits, shares, *_) = self.problem, self._service
        if self.library.rows is not None:  # weighted by the library's mean, these give the misses
            asked = problem.asked()
            hits, shares = 1 - (asked - hits), 1 - (asked - shares) / (problem.popularity @ asked)
        ranks = np.argsort(problem.files)
        return hits[ranks], shares[ranks]

    def by_region(self) -> dict[str, Floats]:
        problem, hits, shares = self.problem, self._service, self._service.region_shares
        if self.library.sized:
            hits = self._serving(
                problem._replace(popularity=self.library.popularity[problem.files])
            )
        if self.library.rows is not None:
            shares = shares / (problem.tilts @ problem.popularity)[problem.firsts]
        parts = {"miss_probability": hits.region_hits, "macro_fraction": shares}
        return {metric: np.maximum(1 - part, 0) for metric, part in parts.items()}

    def relayed(self) -> float | None:
        if not self.world.reach.relays:
            return None
        values = self.problem.popularity
        return float(values @ self._relayed) / _all_of(values, self.problem)

    def missed(self, metric: str) -> float:
        """The share of `bounds.measured` that the plan misses. For `network_load`, relayed data
        counts as missed in the proportion of its price."""
        values, shares = (
            bounds.measured(self.world, metric)[self.problem.files],
            self._service.shares,
        )
        if self._priced(metric):
            shares = shares - self.inputs.relay_price * self._relayed
        return 1 - float(values @ shares) / _all_of(values, self.problem)

    def least_missed(self, metric: str) -> float:
        by_requests = self.library.sized and metric == "miss_probability"
        metric = metric if by_requests or self._priced(metric) else "macro_fraction"
        if metric not in self._bounds:
            self._bounds[metric] = self._most_served(metric)
        return round(min(1 - self._bounds[metric], self.missed(metric)), 12)

    def _most_served(self, metric: str) -> float:
        inputs, bound = self.inputs, self.placed.bound
        aim = "network_load" if inputs.relay_price else "macro_fraction"
        if metric == aim and inputs.origins.apart is None and self.world.trace is None:
            problem = inputs.problem
        else:
            regions = inputs.priced(self.regions) if self._priced(metric) else self.regions
            problem, bound = inputs.posed(bounds.measured(self.world, metric), regions), None
        if bound is None:
            bound = fractional.relax(problem, _BOUND_GAP, self.chunks).bound
        return bound / _all_of(problem.popularity, problem)

    def _priced(self, metric: str) -> bool:
        return metric == "network_load" and self.inputs.relay_price > 0

    @cached_property
    def _service(self) -> Service:
        return self._serving(self.problem)

    @cached_property
    def _relayed(self) -> Floats:
        direct = Regions(self.regions.shares, self.regions.in_range.direct())
        without = self._serving(self.inputs.posed(self.inputs.values, direct))
        return self._service.shares - without.shares

    def _serving(self, problem: Problem) -> Service:
        return service(problem, problem.by_rank(self.placed.shares)[self.placed.rows])


def _all_of(values: Floats, problem: Problem) -> float:
    """What all requests together are worth."""
    return float(values @ problem.asked()) if len(problem.tilts) else 1.0
