"""Placements that are optimised for where the stations really stand."""

from typing import Any, Literal

from geocache.coding.parameters import MOST_PACKETS, Code
from geocache.errors import InputError
from geocache.policies.interface.coding_check import PayloadCheck
from geocache.policies.interface.policy import CodingCheck, PolicyOptions
from geocache.policies.interface.requirements import ONE_POPULARITY, NeedError
from geocache.policies.placement.base import Placed, Placement, PlanInputs
from geocache.policies.registry import register_policy
from geocache.theory.regional import fractional, whole
from geocache.world import memory
from geocache.world.world import World

MOST_HIGHS_VARIABLES = 500_000
_CODED_GAP = 2e-4


@register_policy("map-aware")
class MapAware(Placement):
    """Whole files chosen for each station, given who else covers its users."""

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        if self.library.rows is not None:
            raise NeedError(
                f'Policy "{self.name}" needs one library.popularity for all stations.',
                ONE_POPULARITY,
            )
        memory.require(self.memory())

    def place(self, inputs: PlanInputs) -> Placed:
        return Placed(inputs.by_file(whole.place(inputs.problem)), inputs.rows)


@register_policy("map-aware-coded")
class MapAwareCoded(MapAware):
    """Coded fractions for each station that leave the least to the macro station."""

    supports = frozenset({"chunks", "fractional capacity"})

    class Options(PolicyOptions):
        solver: Literal["fast", "highs"] = "fast"

    @property
    def chunks(self) -> int:
        return self.scenario.library.chunks if self.scenario.library.chunks > 1 else MOST_PACKETS

    def place(self, inputs: PlanInputs) -> Placed:
        problem = inputs.problem
        size = (len(problem.capacities) + len(problem.weights)) * len(problem.popularity)
        if self.options.solver == "fast":
            relaxation = fractional.relax(problem, _CODED_GAP)
        elif size > MOST_HIGHS_VARIABLES:
            raise InputError(
                f'policy.solver "highs" would have {size:,} variables; the limit is '
                f'{MOST_HIGHS_VARIABLES:,}. Use "fast".'
            )
        else:
            relaxation = fractional.on_highs(problem)
        placement = fractional.in_chunks(problem, relaxation, self.chunks)
        return Placed(inputs.by_file(placement), inputs.rows, relaxation.bound)

    def coding_check(self, model: Any) -> CodingCheck:
        return PayloadCheck(model, lambda file: Code(self.chunks, (self.chunks,), exact=True))
