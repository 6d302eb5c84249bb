"""Placements that are optimised for where the stations really stand."""

from typing import Any, Literal

from geocache.coding.parameters import MOST_PACKETS
from geocache.errors import InputError
from geocache.policies.interface.policy import CodingCheck
from geocache.policies.placement.base import Placement
from geocache.policies.placement.inputs import Placed, PlanInputs
from geocache.policies.registry import register_policy
from geocache.theory.regional import fractional, whole
from geocache.world import memory
from geocache.world.world import World

MOST_HIGHS_VARIABLES = 500_000
_GAP, _GAP_FOR_ESTIMATES = 2e-4, 3e-3


@register_policy("map-aware")
class MapAware(Placement):
    """Whole files chosen for each station, given who else covers its users."""

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        memory.require(self.memory())

    def place(self, inputs: PlanInputs) -> Placed:
        problem, previous = inputs.problem, inputs.previous
        start = None if previous is None else problem.by_rank(previous)
        return Placed(problem.by_file(whole.place(problem, start)), inputs.rows)


@register_policy("map-aware-coded")
class MapAwareCoded(MapAware):
    """Coded fractions for each station that leave the least to the macro station."""

    supports = frozenset({"chunks", "fractional capacity", "sizes"})

    class Options(Placement.Options):
        solver: Literal["fast", "highs"] = "fast"

    @property
    def chunks(self) -> int:
        return self.scenario.library.chunks if self.scenario.library.chunks > 1 else MOST_PACKETS

    def place(self, inputs: PlanInputs) -> Placed:
        problem = inputs.problem
        size = (len(problem.capacities) + len(problem.weights)) * len(problem.popularity)
        if self.options.solver == "fast":
            relaxation = fractional.relax(
                problem, _GAP_FOR_ESTIMATES if self.options.replan else _GAP
            )
        elif size > MOST_HIGHS_VARIABLES:
            raise InputError(
                f'policy.solver "highs" would have {size:,} variables; the limit is '
                f'{MOST_HIGHS_VARIABLES:,}. Use "fast".'
            )
        else:
            relaxation = fractional.on_highs(problem)
        placement = fractional.in_chunks(problem, relaxation, self.chunks)
        return Placed(problem.by_file(placement), inputs.rows, relaxation.bound)

    def coding_check(self, model: Any) -> CodingCheck:
        return self.chunk_check(model, self.chunks)
