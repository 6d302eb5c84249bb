"""Whole and coded caching together, and each alone: Sheshjavani et al. (2021)."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geocache.arrays import Floats, Ints
from geocache.errors import InputError
from geocache.policies.interface.broadcast import Broadcast
from geocache.policies.interface.caches import HELD, PEAK, Caches, Deployment
from geocache.policies.interface.macro_link import MULTICAST, MacroLink
from geocache.policies.interface.policy import NoTheoryError, Plan, PolicyOptions, Prediction
from geocache.policies.interface.requirements import NeedError
from geocache.policies.multicast.hybrid_rounds import HybridBroadcast, RoundsLink
from geocache.policies.multicast.xor_checks import RoundsCheck
from geocache.policies.placement.base import PerLayout
from geocache.policies.placement.fixed_caches import FixedCaches
from geocache.policies.placement.inputs import RequestOrigins
from geocache.policies.registry import register_policy
from geocache.scenario.values import Count
from geocache.space.layouts import Sites
from geocache.theory import multicast
from geocache.theory.hybrid import exact, heuristic, uncoded
from geocache.theory.hybrid.load import WHOLE, Demand, Design, routes
from geocache.theory.hybrid.split import Splits, least_load
from geocache.world.world import World

MOST_PAIRS = 2_000_000
MOST_USERS_PER_STATION = 2_000
_IN_ONE_PIECE = {"subfiles": 1, "subfiles_log10": 0.0}


class Planned(NamedTuple):
    design: Design
    load: float
    least: Callable[[], float]
    """The load that no plan of the kind beats, or NaN. It takes time, so it is not always asked."""


@register_policy("hybrid")
class Hybrid(PerLayout[Planned]):
    """The most popular files whole, the next ones coded for multicast, in the best split."""

    family = MULTICAST
    supports = frozenset({"timed"})
    nearest_only = True
    bound_on = "load_per_round"
    holds_whole_files: ClassVar[bool] = True

    class Options(PolicyOptions):
        whole_files: Count | None = None
        cached_files: Count | None = None
        solver: Literal["auto", "exact", "heuristic"] = "auto"

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        if self.scenario.demand.process != "rounds":
            raise NeedError(
                f'Policy "{self.name}" delivers by rounds. Set demand.process = "rounds".',
                {"demand.process": "rounds"},
            )
        self._whole = getattr(options, "whole_files", 0)
        self._cached: Any = getattr(options, "cached_files", None)
        self._solver = getattr(options, "solver", "auto")
        self._alike = len(world.capacities) == 1 and self._solver == "auto"
        if not self._alike and (self._whole or self._cached is not None):
            raise InputError(
                "policy.whole_files and policy.cached_files need one capacity and one popularity "
                'for all stations, and policy.solver = "auto". Remove them.'
            )
        if not self._alike and world.layout.most_drawn * len(self.library) > MOST_PAIRS:
            raise InputError(
                f"Planning for each station is limited to {MOST_PAIRS:,} pairs of station and "
                "file. Use fewer of either, or one capacity and popularity for all."
            )

    def start(self, deployment: Deployment) -> Caches:
        design = self.planned(deployment.sites).design
        rows = np.minimum(np.arange(len(deployment.sites)), len(design.whole) - 1)
        caches = FixedCaches(deployment, sparse.csr_array(_shares(design)), rows)
        caches.ledger[:, HELD] = caches.ledger[:, PEAK] = _held(design)
        return caches

    def broadcast(self, deployment: Deployment) -> Broadcast:
        return HybridBroadcast(self.planned(deployment.sites).design)

    def macro_link(self, deployment: Deployment, rng: np.random.Generator) -> MacroLink:
        return RoundsLink(self.planned(deployment.sites).design, self.scenario.links, rng)

    def coding_check(self, model: Any) -> RoundsCheck:
        return RoundsCheck(model, self.planned(model.sites).design)

    def predict(self) -> Prediction:
        world, separate = self.world, self.scenario.stations.layout == "separate"
        if not world.fixed or (self.library.rows is not None and not separate):
            raise NoTheoryError(f'The formulas for "{self.name}" need a fixed set of cells.')
        design, load, _ = self.first
        shares = _shares(design)
        asked = world.attached_shares[:, None]
        asked = asked.sum(keepdims=True) if len(shares) == 1 else asked
        if self.library.rows is not None:
            asked = (
                asked
                * self.library.rows[: len(shares)]
                / np.maximum(self.library.popularity, 1e-300)
            )
        hits, served = (asked * (shares == 1)).sum(axis=0), (asked * shares).sum(axis=0)
        inside = _held(design)[~world.sites(0).guard]
        held = float(inside.mean()) if len(inside) else np.nan
        links, rate = {}, self.scenario.links.macro_rate
        if separate and rate is not None:
            utilization = load / rate / self.scenario.run.step
            limit = world.rate / utilization if load else np.inf
            links = {"macro_utilization": utilization, "max_stable_rate": limit}
        method = "Proposition 1 or 2 of Sheshjavani et al." if separate else "the plan's holdings"
        per_round = load if separate else None
        is_exact = not separate or not len(design.parameters)
        return Prediction(
            method, is_exact, hits, served, held, load_per_round=per_round, links=links
        )

    def least(self, metric: str) -> float:
        """Only separate cells have the same users in every round."""
        known = metric == self.bound_on and self.scenario.stations.layout == "separate"
        return self.first.least() if known else math.nan

    @property
    def bound_doubt(self) -> str:
        """The search by station goes by (7), which is exact for one user at a station."""
        homes = self.world.homes
        crowded = not self._alike and homes is not None and np.bincount(homes).max() > 1
        return "the paper's formula for coded requests is approximate" if crowded else ""

    def plan(self) -> Plan:
        """For a random layout, the plan of the first replication."""
        design = self.first.design
        sizes, shares = design.members.sum(axis=1).tolist(), _shares(design)
        counts = list(map(multicast.subfiles, sizes, design.parameters.tolist()))
        figures = {
            "cached_files": int(shares.any(axis=0).sum()),
            "whole_files": design.whole.sum(axis=1).max(initial=0).item(),
            "groups": len(sizes),
            "coding_parameter": design.parameters.max(initial=0).item(),
            **max(counts or [_IN_ONE_PIECE], key=lambda count: count["subfiles_log10"]),
        }
        stations, ranks = np.nonzero(shares[:, self.library.ranking])
        files = self.library.ranking[ranks]
        group = pd.array(routes(design)[stations, files], "Int64")
        group[group == WHOLE] = pd.NA
        columns: dict[str, Any] = {} if self._alike else {"station": stations}
        columns |= self.library.describe(files) | {
            "fraction": shares[stations, files],
            "group": group,
        }
        return Plan(figures | self.bound_figures(), pd.DataFrame(columns))

    def _by_station(self, demand: Demand, capacities: Ints) -> Planned:
        design = None if self._solver == "heuristic" else exact.search(demand, capacities)
        if design is None and self._solver == "exact":
            raise InputError(
                f'policy.solver "exact" is limited to {exact.MOST_PLACEMENTS:,} placements, about '
                '4 stations and 4 files. Use "heuristic".'
            )
        if design is None:
            return _planned(demand, heuristic.best_found(demand, capacities))
        return _planned(demand, design, partial(demand.load, design))

    def plan_for(self, sites: Sites) -> Planned:
        """Where users come and go, each station is planned for its mean number, rounded."""
        world = self.world
        if self.scenario.users.training:
            shares = RequestOrigins(world, sites).attached_shares
        else:
            shares = world.attached_shares_of(sites)
        reached = np.round(shares.cumsum() * world.mean_users)
        users = np.diff(reached, prepend=0).astype(np.int64)
        if users.max(initial=0) > MOST_USERS_PER_STATION:
            raise InputError(
                f"A station may have {MOST_USERS_PER_STATION:,} users. Lower users.count."
            )
        popularity = world.popularities[[0] if self._alike else world.kinds_of(sites)]
        demand = Demand(popularity, users, world.mean_users - int(users.sum()))
        if not self._alike and len(sites):
            return self._by_station(demand, world.capacities[world.kinds_of(sites)].astype(int))
        demand = Demand(world.popularities[:1], users, demand.outside)
        return self._for_all(demand, int(world.capacities[0]) if len(sites) else 0)

    def _for_all(self, demand: Demand, capacity: int) -> Planned:
        """The bound is on every split that the policy has, whichever its keys fix."""
        splits = Splits(demand, capacity)
        every = list(range(splits.capacity + 1)) if self.holds_whole_files else [0]
        wholes = every if self._whole is None else [self._whole]
        best = splits.best(wholes, self._cached) if wholes[0] <= splits.capacity else None
        if best is None:
            raise InputError(self._no_such_split(splits, wholes))
        least = partial(least_load, demand, capacity, every)
        return Planned(splits.design(*best), splits.load(*best), least)

    def _no_such_split(self, splits: Splits, wholes: list[int]) -> str:
        if wholes[0] > splits.capacity:
            return (
                f"policy.whole_files is more than the capacity of {splits.capacity}. Lower it, or "
                "remove it to get the best split, as sizing needs."
            )
        valid = np.unique(np.concatenate([splits.valid(whole) for whole in wholes]))
        place = int(valid.searchsorted(self._cached))
        nearest = " or ".join(map(str, valid[max(place - 1, 0) : place + 1]))
        return (
            f"policy.cached_files = {self._cached} does not give a whole coding parameter "
            f"K (M - M1) / (N1 - M1) for {len(splits.users)} stations. Use {nearest}."
        )


@register_policy("pure-coded")
class PureCoded(Hybrid):
    """The best number of popular files, all coded for multicast among all stations."""

    holds_whole_files = False

    class Options(PolicyOptions):
        cached_files: Count | None = None

    def _by_station(self, demand: Demand, capacities: Ints) -> Planned:
        return _planned(demand, heuristic.pure_coded(demand, capacities))


@register_policy("pure-uncoded")
class PureUncoded(Hybrid):
    """The whole files for each station that leave the least to broadcast in a round."""

    class Options(PolicyOptions):
        pass

    @property
    def bound_doubt(self) -> str:
        return ""

    def _for_all(self, demand: Demand, capacity: int) -> Planned:
        design, load = uncoded.best_alike(demand, capacity)
        return Planned(design, load, partial(float, load))

    def _by_station(self, demand: Demand, capacities: Ints) -> Planned:
        design = exact.search(demand, capacities, coded=False)
        if design is None:
            least = partial(uncoded.bound, demand, capacities)
            return _planned(demand, uncoded.best_found(demand, capacities), least)
        return _planned(demand, design, partial(demand.load, design))


def _planned(demand: Demand, design: Design, least: Callable[[], float] | None = None) -> Planned:
    return Planned(design, demand.load(design), least or partial(float, math.nan))


def _shares(design: Design) -> Floats:
    """The share of each file that each station can serve itself."""
    by_group = design.parameters / np.maximum(design.members.sum(axis=1), 1)
    return np.append(by_group, [1.0, 0.0])[routes(design)]  # WHOLE and UNCACHED count from the end


def _held(design: Design) -> Ints:
    return design.whole.sum(axis=1) + design.group_rooms @ design.members
