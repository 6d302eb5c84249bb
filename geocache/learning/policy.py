"""The policy under which an agent sets the caches, in an environment or in a comparison."""

import math
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from geocache.errors import InputError
from geocache.learning import held_out
from geocache.learning.caches import Act, AgentCaches, Settings
from geocache.learning.copies import copied
from geocache.policies.interface.caches import Deployment
from geocache.policies.interface.policy import (
    CodingCheck,
    NoTheoryError,
    Plan,
    Prediction,
    Settling,
)
from geocache.policies.placement.base import Placement
from geocache.policies.placement.inputs import PlanInputs
from geocache.policies.registry import PickledByName
from geocache.world.world import World

MOST_SCORES = 1_000_000
_LAYOUTS_DRAWN, _DEVIATIONS = 50, 7
_CAN_FOLLOW = "an agent can beat every fixed plan where past requests foretell the next"


class _AnyPlan(Placement):
    """It holds nothing, and is there for the bound that all placements share."""

    name = "the bound"
    supports = frozenset({"chunks", "fractional capacity", "sizes"})

    def place(self, inputs: PlanInputs) -> sparse.csr_array:
        return sparse.csr_array((len(inputs.capacities), len(inputs.library)))


class AgentPolicy(PickledByName):
    """A subclass from `agent_class` says how its agent sees and acts."""

    family = "Agent"
    bound_on = "macro_fraction"
    settings: ClassVar[Settings]
    act: ClassVar[Act | None] = None
    central: ClassVar[bool] = False
    """Whether a station's action can depend on the requests at the others."""
    repeats: ClassVar[bool] = True
    trained_step: ClassVar[float | None] = None
    trained_to: ClassVar[list[held_out.Bookmark]] = []

    def __init__(self, world: World, options: Any) -> None:
        files = self.settings.files
        self.knows_popularity = not self.settings.shuffle
        if files is None and world.most_files > len(world.library):
            raise InputError(
                'Under "shot-noise" demand new files appear for ever, and an action cannot have a '
                "column for each. Give the environment files=100, say, to cut the library to its "
                "most requested files so far."
            )
        super().__init__(world, options)
        if self.scenario.cost.neighbour:
            vars(self)["bound_on"] = "network_load"
        self.shape = _most_stations(world), files or len(world.library)
        if math.prod(self.shape) > MOST_SCORES:
            raise InputError(
                f"An action for {self.shape[0]:,} stations and {self.shape[1]:,} files is larger "
                f"than the limit of {MOST_SCORES:,} numbers. Give the environment "
                f"files={MOST_SCORES // self.shape[0]} or fewer, to cut the library to its most "
                "requested files so far."
            )
        self._seen = held_out.overlaps(world, self.trained_to)
        self.knows_future |= self._seen
        self.note_free_updates()
        world.notes += [note for note in self._doubts() if note not in world.notes]

    def start(self, deployment: Deployment) -> AgentCaches:
        """Each replication has a copy of the agent, so none learns from the one before."""
        if len(deployment.sites) > self.shape[0]:
            raise InputError(
                f"This layout has {len(deployment.sites):,} stations, and an action has only "
                f"{self.shape[0]:,} rows. Use another seed, or a layout with a fixed count."
            )
        act = None if (act := type(self).act) is None else copied(act)
        return AgentCaches(deployment, self.world, self.settings, self.shape, act)

    def settling(self) -> Settling:
        return Settling(0.0, certain=True)

    def memory(self) -> dict[str, float]:
        stations, files = self.shape
        return {"the number of stations": 8.0 * stations**2 + 100.0 * stations * files}

    def predict(self) -> Prediction:
        raise NoTheoryError("No formula covers an agent.")

    def plan(self) -> Plan:
        return Plan(self.bound_figures())

    def least(self, metric: str) -> float:
        """That of the best fixed plan. Where a request is independent of the past, whatever an
        agent holds at that moment is such a plan, so the bound holds for it too."""
        return math.nan if self._any_plan is None else self._any_plan.least(metric)

    @property
    def bound_doubt(self) -> str:
        world = self.world
        if world.trace is not None or not world.independent_requests or self.scenario.users.moving:
            return _CAN_FOLLOW
        return "" if self._any_plan is None else self._any_plan.bound_doubt

    @property
    def caveat(self) -> str:
        traced, cut = self.world.trace is not None, self.settings.files is not None
        applies = {
            "was trained on what is measured": self._seen,
            "can store a trace's items before their first request": traced and not cut,
            "can learn in training which sizes are popular": self.library.sized and not traced,
            "shares its counts among all stations": self.central,
        }
        return "; ".join(filter(applies.get, applies))

    def coding_check(self, model: Any) -> CodingCheck:
        raise InputError(
            f'Policy "{self.name}" is an agent, whose coding is not verified. To verify what it '
            'holds, save that as a table and run it as policy "given".'
        )

    @cached_property
    def _any_plan(self) -> _AnyPlan | None:
        world = self.world
        if not world.fixed or world.most_files > len(world.library):
            return None
        return _AnyPlan(world.under(world.scenario), _AnyPlan.Options())

    def _doubts(self) -> list[str]:
        run, doubts = self.scenario.run, []
        if self._seen:
            doubts.append(
                f"{self.name} was trained on a part of the recording that is measured, so it does "
                "better than it could in use. Measure it on the environment's held_out scenario."
            )
        if self.trained_step is not None and not math.isclose(run.step, self.trained_step):
            doubts.append(
                f"{self.name} was trained with steps of {self.trained_step:g} s, but run.step is "
                f"{run.step:g} s here, which changes what it observes. Set run.step."
            )
        if type(self).act is not None and run.warmup == "auto" and self.world.trace is None:
            doubts.append(
                f"The automatic warm-up does not wait for {self.name} to learn the demand and fill "
                "its caches, so it may do worse than in a steady state. Set run.warmup in seconds."
            )
        if not self.repeats:
            doubts.append(
                f"Two copies of {self.name} acted differently on the same requests, so its numbers "
                "can depend on earlier replications and on the workers. Keep its state, and a "
                "seeded generator for its random numbers, in an object that can be pickled."
            )
        return doubts


def agent_class(name: str, settings: Settings, **members: Any) -> type[AgentPolicy]:
    supports = {"sizes", "fractional capacity", "new files", "timed"}
    members["supports"] = frozenset(supports | {"chunks"} if settings.coded else supports)
    return type("Agent", (AgentPolicy,), {"name": name, "settings": settings, **members})


def _most_stations(world: World) -> int:
    """For a layout with a random number of them, one that is hardly ever exceeded."""
    if world.layout.count is not None:
        return max(world.layout.count, 1)
    rng = np.random.default_rng(0)
    counts = [len(world.layout.draw(rng)) for _ in range(_LAYOUTS_DRAWN)]
    return math.ceil(max(max(counts), np.mean(counts) + _DEVIATIONS * np.std(counts))) + 5
