"""What a placement is planned from: popularity, reach and capacities."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geocache.arrays import Floats, Ints
from geocache.demand.library import Library
from geocache.reach.lists import NO_AMOUNTS, Coverage, InRange, Regions
from geocache.space.layouts import Sites
from geocache.theory.regional.problem import Problem, pose
from geocache.world import memory
from geocache.world.world import World

POINTS, POINTS_TO_REPLAN = 1 << 17, 1 << 15
_LAYOUTS, _POINTS_PER_LAYOUT = 64, 1 << 11


class Placed(NamedTuple):
    """Station `s` holds the share `shares[rows[s], f]` of file `f`."""

    shares: sparse.csr_array
    rows: Ints
    bound: float | None = None
    """On the share that small stations can serve, if planning gave one."""


class RequestOrigins:
    """Where requests come from: as the world spreads its users, or as was `seen` so far."""

    def __init__(
        self, world: World, sites: Sites, seen: Regions | None = None, points: int = POINTS
    ) -> None:
        self._world, self.sites, self._seen, self._points = world, sites, seen, points

    @property
    def sampled(self) -> bool:
        """Whether the regions come from a sample although the coverage may not."""
        return self.apart is not None or self._by_first

    @cached_property
    def apart(self) -> Regions | None:
        """The lists to plan on, if they are not those that judge the plan."""
        if self._seen is not None:
            return self._seen
        regions = self._world.reach.planning_sample(self.sites, self._points)
        return regions and _by_place(self._merged(regions))

    @property
    def regions(self) -> Regions:
        """Those to plan on."""
        return self.apart or self.judged

    @cached_property
    def judged(self) -> Regions:
        """Those that stand for the measured requests."""
        if not self.sampled:
            return self._merged(self._world.regions_of(self.sites))
        if self.apart is None:
            return self._merged(self._world.reach.sample(self.sites))
        return _by_place(self._merged(self._world.reach.sample(self.sites, POINTS)))

    @cached_property
    def coverage(self) -> Floats:
        """The probability of each number of stations in range, as far as a planner may know."""
        world = self._world
        if world.fixed or self._seen is not None:
            regions = self.apart
        else:
            regions = None if world.tracks is None else over_layouts(world, planning=True)
        return (world.coverage if regions is None else Coverage.of(regions, "")).distribution

    @cached_property
    def attached_shares(self) -> Floats:
        if self.apart is None:
            return self._world.attached_shares_of(self.sites)
        firsts = self.apart.in_range.nearest()
        return np.bincount(firsts + 1, self.apart.shares, len(self.sites) + 1)[1:].astype(float)

    @property
    def _by_first(self) -> bool:
        """Whether it matters which station is the first, which exact regions do not say."""
        world = self._world
        pooled = world.reach.relays and world.reach.limited
        return pooled or (world.library.rows is not None and world.coverage.overlapping)

    def _merged(self, regions: Regions) -> Regions:
        regions = regions.merged(self._by_first)
        memory.require({"stations.range or the number of stations": 600.0 * len(regions.shares)})
        return regions


def _by_place(regions: Regions) -> Regions:
    """Solvers are faster where the lists of one station lie together in memory."""
    order = np.argsort(regions.in_range.nearest(), kind="stable")
    return Regions(regions.shares[order], regions.in_range.take(order))


def over_layouts(world: World, planning: bool = False) -> Regions:
    """Sampled lists from several draws of a random layout."""
    rng, reach = np.random.default_rng(0), world.reach
    parts = []
    for _ in range(_LAYOUTS):
        drawn = world.layout.draw(rng), _POINTS_PER_LAYOUT
        parts.append((planning and reach.planning_sample(*drawn)) or reach.sample(*drawn))
    shares = np.concatenate([part.shares for part in parts]) / _LAYOUTS
    return Regions(shares, InRange.joined(part.in_range for part in parts))


@dataclass(frozen=True)
class PlanInputs:
    """The demand is the true one, or under `replan` an estimate for the files seen so far."""

    world: World
    origins: RequestOrigins
    by_kind: bool
    """Whether the caches to fill are the kinds of station, and not the stations."""

    rate: float
    previous: sparse.csr_array | None = None
    """Under `replan`, what each station holds now."""

    budget: float | None = None
    sites: int | None = None
    """The most storage in all, and the most stations with any."""

    @property
    def library(self) -> Library:
        """Has `popularity` and `sizes` by file, and `rows` if popularity differs by station."""
        return self.world.library

    @property
    def regions(self) -> Regions:
        return self.origins.regions

    @property
    def capacities(self) -> Floats:
        """Of each cache to fill."""
        return self.world.capacities if self.by_kind else self.world.capacities[self._kinds]

    @property
    def rows(self) -> Ints:
        """Each station's entry in `capacities`."""
        return self._kinds if self.by_kind else np.arange(len(self._kinds))

    @property
    def values(self) -> Floats:
        """Each file's share of the requested data."""
        return self.library.traffic if self.library.sized else self.library.popularity

    @property
    def relay_price(self) -> float:
        """The part of a hit's saving that is lost if the data comes through a neighbour."""
        cost = self.world.scenario.cost
        return cost.neighbour and cost.neighbour / (cost.macro - cost.small)

    @cached_property
    def problem(self) -> Problem:
        """To leave the least load, for the solvers of `theory.regional`."""
        return self.posed(self.values, self.priced(self.regions))

    def posed(self, values: Floats, regions: Regions) -> Problem:
        library, capacities = self.library, self.world.capacities[self._kinds]
        sizes, tilts = library.sizes if library.sized else None, library.rows
        if tilts is not None:
            tilts = tilts / np.where(library.popularity > 0, library.popularity, np.inf)
        return pose(values, capacities, regions, sizes, tilts, self.budget, self.sites)

    def priced(self, regions: Regions) -> Regions:
        """Each list twice: whole, and with the weight of `relay_price` without its relays."""
        price, lists = self.relay_price, regions.in_range._replace(rates=NO_AMOUNTS)
        if not price:
            return regions
        direct = lists.direct()
        both = InRange.joined(
            [lists, direct._replace(relayed=np.zeros(len(direct.stations), bool))]
        )
        shares = np.outer([1 - price, price], regions.shares).ravel()
        kept = np.flatnonzero(shares > 0)
        by_first = self.library.rows is not None or len(lists.limits) > 0
        return Regions(shares[kept], both.take(kept)).merged(by_first)

    @property
    def _kinds(self) -> Ints:
        return self.world.kinds_of(self.origins.sites)
