"""From one function, `place`, to a placement's caches, theory, table, bound and replanning."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from geocache.arrays import Floats, Ints
from geocache.coding.parameters import Code
from geocache.errors import InputError
from geocache.policies.interface import bounds
from geocache.policies.interface.caches import Caches, Deployment
from geocache.policies.interface.coding_check import PayloadCheck
from geocache.policies.interface.policy import (
    CodingCheck,
    NoTheoryError,
    Plan,
    Policy,
    PolicyOptions,
    Prediction,
    Settling,
)
from geocache.policies.placement import replanning
from geocache.policies.placement.appraisal import Appraisal
from geocache.policies.placement.checking import checked
from geocache.policies.placement.fixed_caches import FixedCaches, room_of
from geocache.policies.placement.inputs import (
    POINTS,
    POINTS_TO_REPLAN,
    Placed,
    PlanInputs,
    RequestOrigins,
)
from geocache.scenario.values import PositiveSeconds
from geocache.space.layouts import Sites
from geocache.world.world import World

Planned = TypeVar("Planned")


class PerLayout(Policy, Generic[Planned]):
    """Caches that are filled before the first request, by a plan for each replication's sites."""

    knows_popularity = True
    _last: tuple[Sites, Planned] | None = None

    @abstractmethod
    def plan_for(self, sites: Sites) -> Planned: ...

    @cached_property
    def first(self) -> Planned:
        return self.plan_for(self.world.sites(0))

    def planned(self, sites: Sites) -> Planned:
        if self.world.fixed or np.array_equal(sites.positions, self.world.sites(0).positions):
            return self.first
        if self._last is None or not np.array_equal(sites.positions, self._last[0].positions):
            self._last = sites, self.plan_for(sites)
        return self._last[1]

    def settling(self) -> Settling:
        return Settling(0.0, certain=True)

    def memory(self) -> dict[str, float]:
        return {key: 2 * size for key, size in super().memory().items()}


class Placement(PerLayout[Placed]):
    """A subclass writes `place`. One with theory of its own also replaces `_predict`, `_plan` and
    `_least`, which are not asked under `replan`: they describe the plan that knows the demand."""

    family = "Placement"
    supports: ClassVar[frozenset[str]] = frozenset({"sizes"})
    bound_on = "macro_fraction"
    by_kind: ClassVar[bool] = False

    class Options(PolicyOptions):
        replan: PositiveSeconds | None = None
        half_life: PositiveSeconds | None = None

    def __init__(self, world: World, options: Any) -> None:
        if options.replan:
            vars(self)["supports"] = self.supports | {"new files", "timed"}
            self.knows_popularity = False
        elif options.half_life:
            raise InputError(
                "policy.half_life would be ignored because policy.replan is not set. Set that to "
                'the time between plans, as in "10 min".'
            )
        super().__init__(world, options)
        if world.scenario.cost.neighbour and self.bound_on and not self.by_kind:
            vars(self)["bound_on"] = "network_load"
        if options.replan:
            doubts = replanning.doubts(world, options.replan, options.half_life)
            world.notes += [doubt for doubt in doubts if doubt not in world.notes]
            self.note_free_updates()

    @abstractmethod
    def place(self, inputs: PlanInputs) -> Floats | sparse.csr_array | Placed:
        """The share of each file to hold: a row for each capacity, and a column for each file."""

    # From the function to caches

    def placed(self, inputs: PlanInputs) -> Placed:
        """Raises InputError unless the stations can hold what `place` returns."""
        return checked(self.place(inputs), inputs, self.name)

    def drawn(self, placed: Placed, rng: np.random.Generator, files: Ints | None) -> Placed:
        """What stations hold, if a plan leaves that to chance. `files` is given under `replan`."""
        return placed

    def filled(self, deployment: Deployment, placed: Placed) -> FixedCaches:
        return FixedCaches(deployment, placed.shares, placed.rows, self.library.uneven_sizes)

    def start(self, deployment: Deployment) -> Caches:
        if self.options.replan:
            timing = self.options.replan, self.options.half_life
            inputs = self.inputs_for(deployment.sites)
            return replanning.ReplannedCaches(deployment, self, inputs, *timing)
        placed = self.drawn(self.planned(deployment.sites), deployment.rng, None)
        return self.filled(deployment, placed)

    @cached_property
    def inputs(self) -> PlanInputs:
        """Those of the first replication."""
        return self.inputs_at(self.world.sites(0))

    def inputs_at(self, sites: Sites) -> PlanInputs:
        points = POINTS_TO_REPLAN if self.options.replan else POINTS
        origins = RequestOrigins(self.world, sites, points=points)
        return PlanInputs(self.world, origins, self.by_kind, self.world.rate)

    def reuse_lists(self, other: "Placement") -> None:
        """Those of a placement for the same stations and users, which can take long to draw."""
        self.inputs = replace(self.inputs, origins=other.inputs.origins)

    def inputs_for(self, sites: Sites) -> PlanInputs:
        if np.array_equal(sites.positions, self.inputs.origins.sites.positions):
            return self.inputs
        return replace(self.inputs, origins=self.inputs_at(sites).origins)

    def plan_for(self, sites: Sites) -> Placed:
        return self.placed(self.inputs_for(sites))

    def settling(self) -> Settling:
        if self.options.replan:
            return replanning.settling(self.options.replan, self.options.half_life)
        return super().settling()

    def memory(self) -> dict[str, float]:
        return {key: (3 if self.options.replan else 1) * n for key, n in super().memory().items()}

    def chunk_check(self, model: Any, chunks: int) -> CodingCheck:
        """For a plan in whole chunks. Under `replan` it follows the files that have been held."""
        caches, held = model.caches, set()

        def code_of(file: int) -> Code:
            if file in held or not self.options.replan or caches.holds(file):
                held.add(file)
            return Code(chunks, (chunks * (file in held),), exact=True)

        return PayloadCheck(model, code_of)

    # What is known of the plan

    def predict(self) -> Prediction:
        if self.options.replan:
            raise NoTheoryError("No formula covers a plan that is made from past requests.")
        return self._predict()

    def plan(self) -> Plan:
        return Plan() if self.options.replan else self._plan()

    def least(self, metric: str) -> float:
        """Under `replan` there is none, since caches that change can beat every fixed plan."""
        implied = not math.isnan(bounds.implied(0, metric, self.world))
        if self.options.replan or not self.bound_on or not implied:
            return math.nan
        return bounds.implied(self._least(metric), metric, self.world)

    @property
    def heeds_reach(self) -> bool:
        """Whether the plan depends on where requests come from."""
        return True

    @property
    def bound_chunks(self) -> int | None:
        """Under limits, the bound need cover only the plans in this many chunks."""
        return None

    @property
    def caveat(self) -> str:
        applies = {
            "shares its counts among all stations": self.options.replan,
            "is planned on the tracks that it is judged on": self._knows_tracks,
        }
        return "; ".join(filter(applies.get, applies))

    @property
    def _knows_tracks(self) -> bool:
        tracks = self.world.tracks is not None
        return tracks and self.heeds_reach and not self.scenario.users.training

    @property
    def bound_doubt(self) -> str:
        sampled = not self.by_kind and self.inputs.origins.sampled
        return super().bound_doubt or (bounds.SAMPLED if sampled else "")

    def _predict(self) -> Prediction:
        occupancy, origins = self.mean_occupancy(self.first.shares), self.inputs.origins
        exact = not origins.sampled and self.world.coverage.exact
        lists = "the regions" if exact else "a sample of places"
        if origins.apart is not None:
            lists = "a fresh sample of requests"
        lists += " from the tracks that it was made for" * self._knows_tracks
        return Prediction(
            f"the plan, summed over {lists}",
            exact,
            *self._appraisal.by_file(),
            occupancy,
            limited=True,
            relayed=self._appraisal.relayed(),
        )

    def _plan(self) -> Plan:
        """For a random layout, the plan of the first replication, and no bound."""
        table, appraisal = self.by_station_table("fraction"), self._appraisal
        figures: dict[str, float] = {"cached_files": table["file"].nunique()}
        if self.world.fixed and (metric := self.bound_on):
            figures |= self.bound_figures(
                bounds.implied(appraisal.missed(metric), metric, self.world)
            )
        return Plan(figures, table, (appraisal.regions, appraisal.by_region()))

    def _least(self, metric: str) -> float:
        """The share of `bounds.measured` that every placement misses."""
        return self._appraisal.least_missed(metric) if self.world.fixed else math.nan

    def mean_occupancy(self, stored: sparse.csr_array) -> float:
        if not self.world.fixed:
            raise NoTheoryError("Each random layout gets a plan of its own, so no formula applies.")
        held = room_of(stored, self.library.uneven_sizes)[self.first.rows]
        held = held[~self.world.sites(0).guard]
        return float(held.mean()) if len(held) else np.nan

    def by_station_table(self, column: str) -> pd.DataFrame:
        """A row for each station and each file that it holds, most popular first."""
        ranking, rows = self.library.ranking, self.library.rows
        entries = self.first.shares[:, ranking][self.first.rows].sorted_indices().tocoo()
        files = self.library.describe(ranking[entries.col])
        if rows is not None and not self.nearest_only:
            files["popularity"] = rows[entries.row, files["file"]]
        return pd.DataFrame({"station": entries.row, **files, column: entries.data})

    @cached_property
    def _appraisal(self) -> Appraisal:
        return Appraisal(self.inputs, self.first, self.bound_chunks)
