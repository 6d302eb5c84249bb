"""The reach of users who move, or who have time to collect: samples of their trips, and theory."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from geocache.arrays import Floats, Ints
from geocache.errors import InputError
from geocache.reach.discs import geometry
from geocache.reach.discs.discs import FEW_COVERED, Discs
from geocache.reach.interface import MOST_IN_RANGE, Finder, Reach, Wrapper
from geocache.reach.lists import Coverage, InRange, Regions
from geocache.reach.paths.collecting import Delivery, PathFinder, Route, finder_for
from geocache.reach.paths.tracing import piece_length, piece_seconds
from geocache.scenario.scenario import Scenario
from geocache.space.layouts import FixedLayout, PoissonLayout, Sites
from geocache.space.paths import Paths

_TRIPS, _FEWEST_TRIPS = 1 << 17, 1 << 12
_MOST_PAIRS, _MOST_PIECES = 1 << 23, 1 << 21
_MOST_PIECES_PER_TRIP = 10_000
_LAYOUTS = 64
_DRAWS, _DRAWS_OF_A_RECORDING = 32, 4
"""Of the shadowing. A whole recording is traced anew for each."""
_SPEEDS = 32


class Trips(NamedTuple):
    """Requests of these users at these times."""

    paths: Paths
    users: Ints
    times: Floats


class Travel(NamedTuple):
    """How users move."""

    trips: Callable[[int, np.random.Generator, bool], Trips]
    """Draws this many trips: like the measured ones, or if the flag is set, for a planner."""
    speeds: tuple[float, float]
    """The lowest and the highest, or twice the mean."""
    recorded: Paths | None = None
    straight: bool = False
    turns: float = 0.0
    """Per second, unless the paths are recorded."""


class Waiting(Wrapper):
    """Users stand still until the deadline, which limits what each station can send."""

    def __init__(self, standing: Reach, delivery: Delivery) -> None:
        super().__init__(standing)
        self.delivery, self.limited = delivery, delivery.limited

    @property
    def description(self) -> str:
        deadline = self.delivery.deadline
        return self.inner.description + f", deadline {deadline:g} s" * (deadline > 0)

    def finder(self, sites: Sites) -> Finder:
        return finder_for(self.inner, sites, self.delivery)

    @cached_property
    def coverage(self) -> Coverage:
        return self._with_limits(self.inner.coverage)

    def coverage_of(self, sites: Sites) -> Coverage:
        return self._with_limits(self.inner.coverage_of(sites))

    def sample(self, sites: Sites, most_points: int | None = None) -> Regions:
        return self._limited(self.inner.sample(sites, most_points))

    def planning_sample(self, sites: Sites, most_points: int | None = None) -> Regions | None:
        regions = self.inner.planning_sample(sites, most_points)
        return regions and self._limited(regions)

    @property
    def poisson_mean(self) -> float:
        return self.inner.poisson_mean

    @cached_property
    def request_shares(self) -> Floats:
        return self.inner.request_shares

    def advice(self, scenario: Scenario) -> list[str]:
        return self.inner.advice(scenario) + _idle_rate(scenario)

    def _with_limits(self, coverage: Coverage) -> Coverage:
        return replace(coverage, regions=coverage.regions and self._limited(coverage.regions))

    def _limited(self, regions: Regions) -> Regions:
        return replace(regions, in_range=self.delivery.standing(regions.in_range))


class Travelling(Wrapper):
    """A request's list is the stations along its user's path, which may be a single point."""

    def __init__(self, standing: Reach, delivery: Delivery, travel: Travel) -> None:
        super().__init__(standing)
        self.delivery, self.travel = delivery, travel
        self.limited = delivery.limited
        self._recorded: tuple[Sites, Route] | None = None
        layout, here = self.layout, standing.poisson_mean
        swept = 2 * self.metres * math.sqrt(here * layout.density / math.pi)
        self.about = min(here + swept, layout.most_drawn)
        """A rough number of stations met."""
        self.pieces_per_second = travel.turns + max(
            travel.speeds[1] / piece_length(standing)[0],
            1 / piece_seconds(standing, delivery.deadline),
        )
        """About how finely a user's path is traced."""
        if self._pieces_per_trip > _MOST_PIECES_PER_TRIP:
            raise InputError(
                f"A download's path would be traced in about {self._pieces_per_trip:.3g} pieces; "
                f"the limit is {_MOST_PIECES_PER_TRIP:,}. Lower delivery.deadline or users.speed, "
                "or raise any users.memory."
            )
        if self.about > MOST_IN_RANGE:
            raise InputError(
                f"A request would meet about {self.about:.3g} stations; the limit is "
                f"{MOST_IN_RANGE:,}. Lower delivery.deadline, users.speed or stations.range."
            )

    @property
    def metres(self) -> float:
        """About how far a user goes by the deadline."""
        return self.travel.speeds[1] * self.delivery.deadline

    @property
    def description(self) -> str:
        deadline = self.delivery.deadline
        return self.inner.description + f", along paths of {deadline:g} s" * (deadline > 0)

    def finder(self, sites: Sites) -> Finder:
        return finder_for(self.inner, sites, self.delivery)

    def recorded_route(self, finder: PathFinder) -> Route:
        """That of the recording, which is worked out once for each set of stations and draw of
        their shadowing."""
        assert self.travel.recorded is not None
        if self._recorded is None or not self._recorded[0].same_as(finder.sites):
            self._recorded = (
                finder.sites,
                finder.route(self.travel.recorded, np.random.default_rng(0)),
            )
        return self._recorded[1]

    def advice(self, scenario: Scenario) -> list[str]:
        """A disc's advice is on low coverage, which moving may have cured."""
        advice = self.inner.advice(scenario)
        cured = advice and isinstance(self.inner, Discs) and self.coverage.covered >= FEW_COVERED
        if self.inner.fades and self.delivery.deadline and not self.limited:
            advice = [
                *advice,
                "Along a path the fading changes all the time, and with no limit on the rate one "
                "good moment brings a whole file. Set delivery.rate or links.small_rate.",
            ]
        return ([] if cured else advice) + _idle_rate(scenario)

    def draw(self, finder: Finder, count: int, rng: np.random.Generator, planning: bool) -> InRange:
        paths, users, times = self.travel.trips(count, rng, planning)
        points = self.layout.area.wrap(paths.at(users, times))
        if not isinstance(finder, PathFinder):
            return finder.query(points, rng)
        recorded = self.travel.recorded is not None
        route = self.recorded_route(finder) if recorded else finder.route(paths, rng)
        return finder.along(route, users, times, points)[0]

    def sample(self, sites: Sites, most_points: int | None = None) -> Regions:
        return self._sample(sites, most_points, planning=False)

    def planning_sample(self, sites: Sites, most_points: int | None = None) -> Regions:
        return self._sample(sites, most_points, planning=True)

    def coverage_of(self, sites: Sites) -> Coverage:
        regions = self.sample(sites)
        return Coverage.of(regions, f"a sample of {len(regions.shares):,} requests", exact=False)

    @cached_property
    def coverage(self) -> Coverage:
        if isinstance(self.layout, FixedLayout):
            return self.coverage_of(self.layout.sites)
        return self._past_poisson_discs() or self.over_layouts(self._most_trips // _LAYOUTS)

    def _past_poisson_discs(self) -> Coverage | None:
        """A straight path meets a Poisson number of discs, with mean density (pi r² + 2 r v T)."""
        layout, period = self.layout, self.layout.area.period
        poisson = isinstance(layout, PoissonLayout) and isinstance(self.inner, Discs)
        if not (poisson and self.travel.straight and period is not None):
            return None
        if self.metres + 2 * layout.margin > period.min():
            return None  # the path may come round to the same stations
        slowest, fastest = self.travel.speeds
        nodes, weights = special.roots_legendre(1 if slowest == fastest else _SPEEDS)
        metres = (slowest + (nodes + 1) / 2 * (fastest - slowest)) * self.delivery.deadline
        means = layout.density * layout.margin * (math.pi * layout.margin + 2 * metres)
        parts = [geometry.poisson_coverage(mean).distribution for mean in means]
        chances = np.zeros(max(map(len, parts)))
        for part, weight in zip(parts, weights, strict=True):
            chances[: len(part)] += part * weight / 2
        return Coverage(chances, "Poisson, along straight paths")

    @property
    def _pieces_per_trip(self) -> float:
        """A recording is traced once for all its trips."""
        return self.pieces_per_second * self.delivery.deadline * (self.travel.recorded is None)

    @property
    def _most_trips(self) -> int:
        return int(max(min(_TRIPS, _MOST_PIECES / (self._pieces_per_trip + 1)), _FEWEST_TRIPS))

    def _sample(self, sites: Sites, most_points: int | None, planning: bool) -> Regions:
        count = min(most_points or _TRIPS, int(_MOST_PAIRS / (self.about + 1)) + 1)
        count = count if self._most_trips == _TRIPS else min(count, self._most_trips)
        rng = np.random.default_rng([planning, len(sites)])
        draws = [sites]
        if self.layout.shadowed:
            most = _DRAWS if self.travel.recorded is None else _DRAWS_OF_A_RECORDING
            draws = [self.layout.draw(rng) for _ in range(min(most, count))]
        in_range = InRange.joined(
            self.draw(self.finder(each), count // len(draws), rng, planning) for each in draws
        )
        count = len(in_range.offsets) - 1
        return Regions(np.full(count, 1 / count), in_range)


def _idle_rate(scenario: Scenario) -> list[str]:
    note = (
        "delivery.rate has no effect at a delivery.deadline of 0: a request is then served at "
        "once, and misses less than it would under a short deadline."
    )
    return [note] if scenario.delivery.rate and not scenario.delivery.deadline else []
