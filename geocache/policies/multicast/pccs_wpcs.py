"""PCCS and WPCS of Rezaei and Khalaj (2016): every station holds the same share of every file."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from geocache.arrays import Floats
from geocache.policies.interface.broadcast import Broadcast
from geocache.policies.interface.caches import (
    HELD,
    PEAK,
    Batch,
    Caches,
    Deployment,
    Outcome,
    all_missed,
)
from geocache.policies.interface.macro_link import MULTICAST, MacroLink, require_own_link
from geocache.policies.interface.policy import Plan, Policy, PolicyOptions, Prediction, Settling
from geocache.policies.interface.requirements import NeedError, one_whole_capacity
from geocache.policies.multicast.pccs_wpcs_links import RoundLink, WindowLink
from geocache.policies.multicast.xor_checks import PartitionCheck
from geocache.policies.registry import register_policy
from geocache.scenario.values import PositiveSeconds
from geocache.theory import multicast
from geocache.world.world import World

_ROUNDS_SHOWN = (1, 2, 5, 10, 30, 100, 300, 1000, 10_000)


class Partition(Policy):
    """A fractional coding parameter is met by memory sharing."""

    family = MULTICAST
    supports = frozenset({"fractional capacity", "timed"})
    nearest_only = True

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        require_own_link(self.name, world)
        if np.ptp(world.capacities):
            raise NeedError(
                f'Policy "{self.name}" needs one stations.capacity for all stations.',
                one_whole_capacity(world),
            )
        self.share = min(float(world.capacities[0]) / len(self.library), 1.0)
        self.stations = world.layout.count or round(world.layout.inside)
        self.link_rate = self.scenario.links.macro_rate or math.inf

    def start(self, deployment: Deployment) -> Caches:
        return _EqualShares(deployment, self.share, len(self.library))

    def broadcast(self, deployment: Deployment) -> Broadcast | None:
        if self.scenario.demand.process != "rounds":
            return None
        return _StepsBroadcast(self.loads(len(deployment.sites), multicast.window_load))

    def settling(self) -> Settling:
        return Settling(0.0, certain=True)

    def memory(self) -> dict[str, float]:
        return {}

    def predict(self) -> Prediction:
        covered, everything = self.world.coverage.covered, np.ones(len(self.library))
        held = self.world.mean_over_stations(np.array([self.share * len(self.library)]))
        hits, shares = everything * covered * (self.share == 1), everything * covered * self.share
        return Prediction(
            "the share of each file that is cached", True, hits, shares, held, links={}
        )

    def plan(self) -> Plan:
        parts = multicast.memory_sharing(self.stations, self.share)
        counts = [multicast.subfiles(self.stations, parameter) for parameter, _ in parts]
        digits = float(np.logaddexp.reduce([c["subfiles_log10"] * math.log(10) for c in counts]))
        figures = {
            "coding_parameter": round(self.stations * self.share, 9),
            "subfiles": sum(count["subfiles"] for count in counts),
            "subfiles_log10": round(digits / math.log(10), 6),
        }
        return Plan(figures)

    def coding_check(self, model: Any) -> PartitionCheck:
        return PartitionCheck(model, self.share, complete_only=isinstance(self, Wpcs))

    def loads(self, stations: int, count: Callable[[int, int], Floats]) -> Floats:
        if not stations:
            return np.zeros(1)
        parts = multicast.memory_sharing(stations, self.share)
        return np.sum([weight * count(stations, parameter) for parameter, weight in parts], axis=0)

    @property
    def as_in_paper(self) -> bool:
        """Whether all stations get equal Poisson streams, and have something left to ask for."""
        poisson = self.scenario.demand.process == "poisson"
        separate = self.scenario.stations.layout == "separate"
        return poisson and separate and not np.ptp(self.world.attached_shares) and self.share < 1


@register_policy("pccs")
class Pccs(Partition):
    """XOR packets for rounds of one request from each station. Its delay grows without bound."""

    def macro_link(self, deployment: Deployment, rng: np.random.Generator) -> MacroLink:
        stations = len(deployment.sites)
        loads = self.loads(stations, multicast.complete_load)
        link = RoundLink(loads, self.share > 0, self.scenario.links, rng)
        link.unbounded = self._why_unbounded(stations)
        return link

    def predict(self) -> Prediction:
        prediction, cause = super().predict(), self._why_unbounded(self.stations)
        links = {} if cause is None else {"delay": math.inf, "max_stable_rate": 0.0}
        if self.as_in_paper:
            links["macro_utilization"] = self._round_seconds * self.world.rate / self.stations
        return replace(prediction, links=links, unbounded=cause)

    def plan(self) -> Plan:
        """The table has Lemma 2 and Proposition 3 for some rounds."""
        if not self.as_in_paper:
            return super().plan()
        count, last = self.stations, (1 - self.share) / self.link_rate
        ranges = [
            multicast.expected_range(count, k, self.world.rate / count) for k in _ROUNDS_SHOWN
        ]
        rates = [multicast.round_service_rate(count, r, self._round_seconds, last) for r in ranges]
        table = {"round": _ROUNDS_SHOWN, "expected_range": ranges, "service_rate": rates}
        return Plan(super().plan().figures, pd.DataFrame(table))

    @property
    def _round_seconds(self) -> float:
        return float(self.loads(self.stations, multicast.complete_load)[-1]) / self.link_rate

    def _why_unbounded(self, stations: int) -> str | None:
        homes = self.world.homes
        in_step = self.scenario.demand.process == "rounds" and homes is not None
        if in_step and not np.ptp(self.world.attached_shares):
            return None
        if stations < 2 or not 0 < self.share < 1 or not self.world.coverage.covered:
            return None
        return "each round waits for the station that has made the fewest requests (Theorem 2)"


@register_policy("wpcs")
class Wpcs(Partition):
    """Like pccs, but whatever has arrived is sent at the end of each window."""

    class Options(PolicyOptions):
        window: PositiveSeconds = 0.1

    def macro_link(self, deployment: Deployment, rng: np.random.Generator) -> MacroLink:
        loads = self.loads(len(deployment.sites), multicast.window_load)
        return WindowLink(loads, self.options.window, self.scenario.links, rng)

    def predict(self) -> Prediction:
        if not self.as_in_paper:
            return super().predict()
        low = 1e-3 / self._service(0)
        while self._utilization(2 * low) < 1:
            low *= 2
        limit = brentq(lambda rate: self._utilization(rate) - 1, low, 2 * low)
        links = {
            "macro_utilization": self._utilization(self.world.rate),
            "max_stable_rate": limit,
        }
        method = "Corollary 7 of Rezaei and Khalaj, which counts the wait for a window as service"
        return replace(super().predict(), method=method, exact=False, links=links)

    def plan(self) -> Plan:
        figures = super().plan().figures
        if self.as_in_paper and self.world.rate * self.options.window < 1e4 * self.stations:
            figures["busy_share"] = multicast.window_utilization(*self._terms(self.world.rate))
        return Plan(figures)

    def _utilization(self, rate: float) -> float:
        return rate * self._service(rate)

    def _service(self, rate: float) -> float:
        return multicast.window_service(*self._terms(rate))

    def _terms(self, rate: float) -> tuple[Floats, float, float, float]:
        loads = self.loads(self.stations, multicast.window_load)
        return loads, self.options.window, rate / self.stations, self.link_rate


class _EqualShares(Caches):
    def __init__(self, deployment: Deployment, share: float, files: int) -> None:
        super().__init__(deployment)
        self._share, self._files = share, files
        self.ledger[:, HELD] = self.ledger[:, PEAK] = round(share * files, 9)

    def serve(self, batch: Batch) -> Outcome:
        outcome, covered = all_missed(batch), np.diff(batch.offsets) > 0
        outcome.fetched[:] = self._share
        outcome.missing[covered] -= self._share
        return outcome

    def contents(self, station: int) -> Mapping[int, float]:
        return dict.fromkeys(range(self._files if self._share else 0), self._share)


class _StepsBroadcast(Broadcast):
    """A round's requests in steps of one from each station that has any left."""

    def __init__(self, loads: Floats) -> None:
        self.sent, self._loads = 0.0, loads

    def add(self, batch: Batch, outcome: Outcome) -> None:
        nearest = batch.nearest()
        self.sent += int((nearest < 0).sum())
        for stations in np.split(nearest, np.flatnonzero(np.diff(batch.times)) + 1):
            depths = np.bincount(np.bincount(stations[stations >= 0]))
            self.sent += float(self._loads[depths[:0:-1].cumsum()].sum())
