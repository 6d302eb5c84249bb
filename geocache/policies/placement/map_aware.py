"""Placements that are optimised for where the stations really stand."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, PlainValidator
from scipy import sparse

from geocache.coding.parameters import MOST_PACKETS
from geocache.errors import InputError
from geocache.policies.interface.policy import CodingCheck, Plan
from geocache.policies.placement.base import Placement
from geocache.policies.placement.inputs import Placed, PlanInputs
from geocache.policies.registry import register_policy
from geocache.scenario.data import Bytes, or_bytes
from geocache.scenario.scenario import plain
from geocache.scenario.values import number
from geocache.theory.regional import fractional, rounding, search, whole
from geocache.theory.regional.problem import Problem
from geocache.world import memory
from geocache.world.world import World

MOST_HIGHS_VARIABLES = 500_000
_GAP, _GAP_FOR_ESTIMATES, _GAP_FOR_A_START = 2e-4, 3e-3, 1e-2
_CHUNKS_TO_CHOOSE_SITES = 6

_Storage = Annotated[float, PlainValidator(or_bytes(number())), PlainSerializer(plain)]
_Count = Annotated[int, BeforeValidator(number(most=1e9, whole=True))]


@register_policy("map-aware")
class MapAware(Placement):
    """Whole files chosen for each station, given who else covers its users."""

    class Options(Placement.Options):
        budget: _Storage | None = None
        sites: _Count | None = None

    def __init__(self, world: World, options: Any) -> None:
        self.budget = None if options.budget is None else _in_unit(options.budget, world)
        """Guard stations draw on it like any other, and count among the sites."""
        if self.budget is not None and not _has_ceiling(world):
            world = world.under(world.scenario)
            world.sort_into_kinds(
                np.array([self.budget if world.library.sized else math.ceil(self.budget)], float)
            )
        super().__init__(world, options)
        memory.require(self.memory())

    @property
    def chunks(self) -> int:
        return 1

    @property
    def bound_chunks(self) -> int:
        return self.chunks

    @cached_property
    def inputs(self) -> PlanInputs:
        budget = self.budget
        if budget is not None and not self.library.sized:
            budget = math.floor(budget * self.chunks + 1e-6) / self.chunks
        return replace(self.inputs_at(self.world.sites(0)), budget=budget, sites=self.options.sites)

    def place(self, inputs: PlanInputs) -> Placed:
        problem, previous = inputs.problem, inputs.previous
        start = None if previous is None else problem.by_rank(previous)
        return Placed(problem.by_file(whole.place(problem, start)), inputs.rows)

    @property
    def total_capacity(self) -> float:
        budget = math.inf if self.budget is None else self.budget / self.world.mean_size
        return min(super().total_capacity, budget)

    @property
    def caveat(self) -> str:
        own = {
            "spends policy.budget in place of filling each cache": self.budget is not None,
            "has caches at only policy.sites stations": self.options.sites is not None,
        }
        return "; ".join(filter(None, [super().caveat, *filter(own.get, own)]))

    def _plan(self) -> Plan:
        plan = super()._plan()
        if self.budget is None and self.options.sites is None:
            return plan
        held = self.first.shares @ self.library.sizes
        spent = {"storage": round(float(held.sum()), 9), "sites": int(np.count_nonzero(held))}
        return replace(plan, figures=spent | plan.figures)


@register_policy("map-aware-coded")
class MapAwareCoded(MapAware):
    """Coded fractions for each station that leave the least to the macro station."""

    supports = frozenset({"chunks", "fractional capacity", "sizes"})

    class Options(MapAware.Options):
        solver: Literal["fast", "highs"] = "fast"

    @property
    def chunks(self) -> int:
        return self.scenario.library.chunks if self.scenario.library.chunks > 1 else MOST_PACKETS

    def place(self, inputs: PlanInputs) -> Placed:
        """Best responses mend the rounding to a few chunks, which limits and rations make worse."""
        problem, sampled = inputs.problem, inputs.origins.apart is not None
        chosen = self._at_best_sites(problem, inputs.previous) if problem.few_sites else problem
        rough = sampled or problem.rationed or len(problem.limits) or self.world.reach.relays
        mended = rough and self.chunks <= fractional.MOST_EXACT_CHUNKS
        gap = _GAP_FOR_ESTIMATES if sampled or self.options.replan else _GAP
        relaxation = self._solved(chosen, _GAP_FOR_A_START if sampled and mended else gap)
        placement = rounding.in_chunks(chosen, relaxation, self.chunks)
        if mended:
            placement = search.place(chosen, self.chunks, placement, bool(self.options.replan))
        bound = relaxation.bound if chosen is problem else None
        return Placed(problem.by_file(placement), inputs.rows, bound)

    def _at_best_sites(self, problem: Problem, previous: sparse.csr_array | None) -> Problem:
        """With no room but at the sites of a plan in a few chunks."""
        room = min(problem.capacities.max(), problem.budget / max(problem.sites, 1))
        needed = math.ceil(2 * problem.file_sizes[0] / room) if room else 1
        chunks, start = min(self.chunks, max(_CHUNKS_TO_CHOOSE_SITES, needed)), None
        if previous is not None:
            start = (problem.by_rank(previous) * (chunks + 1e-9)).floor() / chunks
            start.eliminate_zeros()
        used = np.diff(search.place(problem, chunks, start).indptr) > 0
        return problem._replace(capacities=problem.capacities * used, sites=len(used))

    def _solved(self, problem: Problem, gap: float) -> fractional.Relaxation:
        if self.options.solver == "fast":
            return fractional.relax(problem, gap, self.chunks)
        rows = len(problem.capacities) + len(problem.weights) + len(problem.limits)
        if (size := rows * len(problem.popularity)) > MOST_HIGHS_VARIABLES:
            raise InputError(
                f'policy.solver "highs" would have {size:,} variables; the limit is '
                f'{MOST_HIGHS_VARIABLES:,}. Use "fast".'
            )
        return fractional.on_highs(problem)

    def coding_check(self, model: Any) -> CodingCheck:
        return self.chunk_check(model, self.chunks)


def _has_ceiling(world: World) -> bool:
    by_map = world.fixed and world.sites(0).own_capacities is not None
    return by_map or world.scenario.gives("stations.capacity")


def _in_unit(budget: float, world: World) -> float:
    """In the world's unit of data. As for a capacity, a table's bare sizes may be bytes."""
    library, unit = world.library, world.unit_bytes
    if not isinstance(budget, Bytes):
        if budget and unit is not None and library.sized:
            raise InputError(
                "The files have different sizes in bytes, so policy.budget needs a unit too, as in "
                '"2 GB".'
            )
        return budget
    if unit is None and (world.scenario.library.sizes is not None or not library.sized):
        raise InputError(
            "policy.budget is in bytes, but the files have no size in bytes. Set library.sizes, as "
            'in "20 MB".'
        )
    if unit is None and _has_ceiling(world):
        raise InputError(
            'policy.budget is in bytes, so stations.capacity needs a unit too, as in "500 MB".'
        )
    return budget.bytes / (unit or 1.0)
