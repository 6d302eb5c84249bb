"""Coded caching with eviction timers: Pedersen et al. (2021)."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, StrictBool

from geocache.arrays import Floats
from geocache.coding.parameters import code_for
from geocache.errors import InputError
from geocache.policies.interface import bounds
from geocache.policies.interface.caches import Caches, Deployment
from geocache.policies.interface.coding_check import PayloadCheck
from geocache.policies.interface.policy import Plan, Policy, PolicyOptions, Prediction, Settling
from geocache.policies.interface.requirements import (
    ONE_POPULARITY,
    POISSON_DEMAND,
    NeedError,
    one_whole_capacity,
)
from geocache.policies.placement.inputs import RequestOrigins
from geocache.policies.registry import register_policy
from geocache.policies.timers.timer_caches import Schedule, TimerCaches
from geocache.scenario.values import PositiveSeconds, number
from geocache.theory import renewal
from geocache.theory.knapsack import SLACK
from geocache.theory.ttl import pricing, reference, shot_noise
from geocache.theory.ttl import problem as ttl
from geocache.theory.ttl.problem import Kind, Problem, Solution
from geocache.world import memory
from geocache.world.world import World

MOST_HIGHS_VARIABLES = 1_000_000
_STATION_GROUPS = 12
_ENDLESS = 1e7
"""How many caches the files in the last slot would fill under shot noise: in truth, any number."""


class Timers(Policy):
    family = "Timers"
    supports = frozenset({"sizes", "fractional capacity", "timed", "new files"})
    bound_on = "network_load"
    knows_popularity = True
    kind: ClassVar[Kind]

    class Options(PolicyOptions):
        period: PositiveSeconds = 600.0
        updates: Annotated[int, BeforeValidator(number(most=10_000, whole=True))] = 6
        synchronous: StrictBool = True
        tuned: StrictBool = False
        solver: Literal["fast", "highs", "greedy"] = "fast"

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        if self.scenario.demand.streams == "station" or self.scenario.demand.process == "rounds":
            raise NeedError(
                f'Policy "{self.name}" plans for one renewal process for each file in the whole '
                'area. Use "poisson", "weibull", "shot-noise" or "trace" demand, without '
                "demand.streams.",
                POISSON_DEMAND,
            )
        if len(world.capacities) > 1:
            raise NeedError(
                f'Policy "{self.name}" keeps the same fractions at every station, so it needs '
                "one stations.capacity and one library.popularity for all.",
                one_whole_capacity(world) if self.library.rows is None else ONE_POPULARITY,
            )
        if options.tuned and options.synchronous:
            raise InputError(
                "policy.tuned plans for asynchronous updates. Set policy.synchronous = false too."
            )
        memory.require(self._plan_memory())
        self._files_alike = self.scenario.demand.process == "shot-noise"
        """Whether one row of fractions is for all files, since nothing is known of a new one."""
        self._sizes = np.ones(1) if self._files_alike else self.library.sizes
        notes = self._period_too_long() if self._files_alike else self._files_too_large()
        notes += self._limits_ignored()
        world.notes += [note for note in notes if note not in world.notes]

    @property
    def average_capacity(self) -> bool:
        return bool(self.schedule.last_slots.any())

    @property
    def caveat(self) -> str:
        refills_all = self.options.synchronous and self.average_capacity
        knows_tracks = self.world.tracks is not None and not self.scenario.users.training
        caveats = {
            "is planned on the tracks that it is judged on": knows_tracks,
            "refills every station on a request, in range or not": refills_all,
            "is in effect a static placement": bool(self._why_static),
        }
        return "; ".join(caveat for caveat, holds in caveats.items() if holds)

    @property
    def _why_static(self) -> str:
        if not self.solution.fractions.any():
            return ""
        if self.world.independent_requests and self.options.updates:
            return "under Poisson demand a request says nothing about the next"
        return "" if self.schedule.last_slots.any() else "no timer in the plan runs out"

    @property
    def bound_doubt(self) -> str:
        if self.world.trace is not None:
            return "it is for the model fitted to the trace"
        varies = self.world.rush is not None and self.world.rush.notable
        return "it is for a constant request rate" if varies else super().bound_doubt

    def least(self, metric: str) -> float:
        """Over the synchronous plans with this period and number of updates."""
        cost = self.scenario.cost
        unplanned = self.world.reach.limited or cost.neighbour or self.scenario.users.training
        if unplanned or not self.options.synchronous:
            return math.nan
        if metric == "network_load":
            return self.solution.bound
        if cost.update or cost.macro <= cost.small:
            return math.nan
        macro = (self.solution.bound - cost.small) / (cost.macro - cost.small)
        return bounds.from_macro_fraction(macro, metric, self.world)

    @cached_property
    def solution(self) -> Solution:
        problem = self._asynchronous if self.options.tuned else self._synchronous
        if self.scenario.users.training:
            known = RequestOrigins(self.world, self.world.sites(0)).coverage
            problem = replace(problem, coverage=known)
        solution = self._solve(problem)
        if self._files_alike:
            solution.fractions[:, -1] = 0
        return solution

    def _solve(self, problem: Problem) -> Solution:
        if self.options.solver == "highs":
            if (size := reference.variables(problem)) > MOST_HIGHS_VARIABLES:
                raise InputError(
                    f'policy.solver "highs" would have {size:,} variables; the limit is '
                    f'{MOST_HIGHS_VARIABLES:,}. Use "fast".'
                )
            return reference.solve(problem, self.kind)
        if self.options.solver == "greedy":
            self._require_theorem_4(problem)
            return ttl.single_cache(problem) if problem.saving > 0 else problem.nothing_cached()
        return pricing.solve(problem, self.kind)

    @cached_property
    def schedule(self) -> Schedule:
        fractions = self.solution.fractions
        last_slots = (fractions != fractions[:, -1:]).sum(axis=1, dtype=np.int32)
        return Schedule(fractions, last_slots, self._sizes, self.options.period)

    def start(self, deployment: Deployment) -> Caches:
        return TimerCaches(deployment, self.schedule, self.options.synchronous)

    def settling(self) -> Settling:
        """Caches start as if no file had been requested lately, which shows until it could not."""
        return Settling(int(self.schedule.last_slots.max()) * self.options.period, certain=True)

    def predict(self) -> Prediction:
        fractions, coverage = self.solution.fractions, self.world.coverage
        alike = self.options.synchronous or not self.schedule.last_slots.any()
        problem = self._synchronous if alike else self._asynchronous
        occupancy = self.world.mean_over_stations(problem.room(fractions).sum(keepdims=True))
        update = self._refilled(alike) * problem.refills(fractions)
        method = "equations (5) and (16) of Pedersen et al."
        if self._files_alike:
            method += ", with the gaps between requests of shot noise"
        elif not alike:
            method = "thinned renewal processes"
        static = f"; this is in effect a static placement, since {self._why_static}"
        static = static if self._why_static else ""
        if not alike and coverage.overlapping:
            method += ", for occupancy only, as neighbours' timers differ"
            return Prediction(method + static, False, None, None, occupancy)
        if coverage.method == "Poisson":
            values, places = np.unique(fractions, return_inverse=True)
            served = ttl.poisson_served(values, self.world.reach.poisson_mean)[places]
        else:
            served = problem.served(fractions)
        hits, shares = problem.at_requests(problem.whole(fractions)), problem.at_requests(served)
        hits, shares = (np.broadcast_to(each, len(self.library)) for each in (hits, shares))
        return Prediction(method + static, alike, hits, shares, occupancy, update)

    def plan(self) -> Plan:
        fractions = self.solution.fractions
        ranking = np.zeros(1, int) if self._files_alike else self.library.ranking
        files = ranking[fractions[ranking, 0] > 0]
        slots = pd.DataFrame(fractions[files]).add_prefix("slot_")
        pattern = slots.groupby(list(slots), sort=False).ngroup()
        codes = [code_for(row) for row in slots[~pattern.duplicated()].to_numpy().tolist()]
        stations = self.world.layout.count or round(self.world.layout.inside)
        table = pd.DataFrame(self.library.describe(files)).join(slots)
        table["n"] = np.array([code.n(stations) for code in codes], int)[pattern]
        table["k"] = np.array([code.k for code in codes], int)[pattern]
        figures = self.bound_figures(self._synchronous.load(fractions))
        if self._files_alike:
            return Plan(figures, table.drop(columns=list(self.library.describe(files))))
        return Plan({"cached_files": len(files)} | figures, table)

    def coding_check(self, model: Any) -> PayloadCheck:
        rows = self.solution.fractions
        return PayloadCheck(model, lambda file: code_for(rows[min(file, len(rows) - 1)].tolist()))

    def memory(self) -> dict[str, float]:
        timers = float(np.count_nonzero(self.schedule.last_slots))
        if self._files_alike:
            copies = 1 if self.options.synchronous else self.world.coverage.mean
            timers = copies * self._synchronous.time[0, : self.schedule.last_slots[0]].sum()
        elif not self.options.synchronous:
            requests = self.world.rates * self.schedule.last_slots * self.options.period
            refills = requests * self.world.coverage.mean
            timers = float(np.minimum(refills, self.world.layout.most_drawn).sum())
        return self._plan_memory() | {"stations.capacity or the number of stations": 120 * timers}

    def _plan_memory(self) -> dict[str, float]:
        slots = len(self.library) * (self.options.updates + 1)
        return {"library.files or policy.updates": 130.0 * slots}

    @cached_property
    def _synchronous(self) -> Problem:
        return self._problem(*self._slots(1.0), synchronous=True)

    @cached_property
    def _asynchronous(self) -> Problem:
        """The problem as one station sees it, averaged over the stations.

        Occupancy and refills are right. The share served is as if all stations in range had the
        same timer, which by Jensen's inequality is a little too low.
        """
        shares = np.sort(self.world.reach.request_shares)
        if not shares.any():
            return self._synchronous
        groups = np.array_split(shares, min(len(np.unique(shares.round(9))), _STATION_GROUPS))
        requests, time = np.zeros((2, len(self._sizes), self.options.updates + 1))
        for group in groups:
            slots = self._slots(max(float(group.mean()), 1e-12))
            requests += slots[0] * group.sum() / shares.sum()
            time += slots[1] * len(group) / len(shares)
        return self._problem(requests, time, synchronous=False)

    def _slots(self, share: float) -> tuple[Floats, Floats]:
        """The requests and the time in each slot, at a station that sees this share of them."""
        world, period, updates = self.world, self.options.period, self.options.updates
        if not self._files_alike:
            return renewal.thinned_slots(world.rates * period, world.shapes, updates, share)
        lifetime, edges = self.scenario.demand.lifetime, period * np.arange(updates + 1)
        requests, files = shot_noise.slots(share * world.rates * lifetime, lifetime, edges)
        return requests[None], np.append(files, _ENDLESS * max(world.capacities[0], 1))[None]

    def _limits_ignored(self) -> list[str]:
        note = (
            f"{self.name} is planned as if each station could send all that it holds, but the "
            "time in range limits that here. map-aware-coded plans for the limits."
        )
        return [note] if self.world.reach.limited else []

    def _files_too_large(self) -> list[str]:
        room = self.world.capacities[0] * SLACK
        possible = self.library.sized and self._sizes.max() > room
        if not possible or (self.solution.fractions[:, 0] * self._sizes).max() <= room:
            return []
        return [
            "The plan holds more of a single file than fits in a cache, since timers meet the "
            "capacity only on average. No real cache could. For a timer under a hard capacity, "
            "use lru with policy.ttl."
        ]

    def _period_too_long(self) -> list[str]:
        problem = self._asynchronous if self.options.tuned else self._synchronous
        files, room = problem.time[0, 0], problem.capacity
        if not self.options.updates:
            return ["New files are held only while a timer runs. Set policy.updates above 0."]
        if not room or files <= room * (1 if self.kind == "ttl" else len(problem.coverage)):
            return []
        # A period has no more files than requests, so half of the room is enough for this one.
        seen = self.world.reach.request_shares.mean() if self.options.tuned else 1.0
        return [
            f"About {files:,.0f} files are requested within one policy.period, and a cache holds "
            f"{room:g}, so timers keep next to nothing. Lower it to "
            f"{room / (self.world.rate * seen) / 2:.2g} s."
        ]

    def _problem(self, requests: Floats, time: Floats, synchronous: bool) -> Problem:
        cost, traffic = (
            self.scenario.cost,
            np.ones(1) if self._files_alike else self.library.traffic,
        )
        return Problem(
            *(traffic, self._sizes, requests, time),
            *(self.world.coverage.distribution, float(self.world.capacities[0])),
            *(cost.macro, cost.small, cost.update * self._refilled(synchronous)),
        )

    def _refilled(self, synchronous: bool) -> float:
        """The mean number of stations in the area that one request refills."""
        stations = self.world.layout.inside
        if synchronous or not stations:
            return stations
        return stations * float(self.world.reach.request_shares.mean())

    def _require_theorem_4(self, problem: Problem) -> None:
        conditions = {
            'policy.name = "sttl"': self.kind == "sttl",
            "cells that do not overlap": not self.world.coverage.overlapping,
            "cost.update = 0": problem.refill_cost == 0,
            "demand.shape at most 1": ttl.hazards_fall(problem),
        }
        for unmet in (text for text, met in conditions.items() if not met):
            raise InputError(f'policy.solver "greedy" (Theorem 4) needs {unmet}. Use "fast".')


@register_policy("ttl")
class Ttl(Timers):
    """A request puts the whole file in every cache until its timer runs out."""

    kind = "ttl"


@register_policy("fttl")
class Fttl(Timers):
    """A request puts a coded fraction of the file in every cache until its timer runs out."""

    kind = "fttl"


@register_policy("sttl")
class Sttl(Timers):
    """A request puts a coded fraction of the file in every cache, which shrinks each period."""

    kind = "sttl"
