"""What a kind of reach provides. Only `description`, `finder` and `ranges` must be written."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Protocol

import numpy as np

from geocache.arrays import Floats
from geocache.reach.lists import Coverage, InRange, Regions
from geocache.scenario.scenario import Scenario
from geocache.space.areas import Area, PointSource
from geocache.space.layouts import FixedLayout, Layout, Sites

MOST_IN_RANGE = 20_000
_MOST_SAMPLE_POINTS, _MOST_SAMPLE_PAIRS = 1 << 20, 1 << 24
_SAMPLE_LAYOUTS = 64
_POINTS_FOR_RATES = 1 << 16


class Finder(Protocol):
    """Makes the lists of stations for one replication's requests."""

    most_in_range: int
    """No list is longer."""

    def query(self, points: Floats, rng: np.random.Generator | None = None) -> InRange:
        """What is left to chance comes from `rng`, or else from a seed of the finder's own."""


class Reach(ABC):
    """Users are spread as `users` draws them, unless `uneven` says where they are.

    Coverage comes from a sample of them, unless a subclass knows better.
    """

    limited = False
    """Whether its lists have `limits`."""
    relays = False
    """Whether its lists have `relayed` entries."""
    fades = False
    """Whether a list at one place is left to chance."""
    grain = 2.0
    """The metres over which a moving user's list can be taken to stay the same."""

    def __init__(self, layout: Layout, users: Area, uneven: PointSource | None = None) -> None:
        self.layout, self.users, self.uneven = layout, users, uneven
        self.user_points = uneven or users.even_points
        self.first_choices: Floats | None = None
        """Keeps `World.attached_shares` for all the policies that share this reach."""

    @property
    @abstractmethod
    def description(self) -> str: ...

    @abstractmethod
    def finder(self, sites: Sites) -> Finder: ...

    @abstractmethod
    def ranges(self, sites: Sites) -> Floats:
        """How far each station typically serves, in metres, for pictures and tables."""

    @cached_property
    def coverage(self) -> Coverage:
        """What a random request sees, over all draws of the layout."""
        if isinstance(self.layout, FixedLayout):
            return self.coverage_of(self.layout.sites)
        return self._over_layouts()

    def coverage_of(self, sites: Sites) -> Coverage:
        regions = self.sample(sites)
        return Coverage.of(regions, f"integrated over {len(regions.shares):,} user positions")

    def sample(self, sites: Sites, most_points: int | None = None) -> Regions:
        finder = self.finder(sites)
        count = min(
            most_points or _MOST_SAMPLE_POINTS, _MOST_SAMPLE_PAIRS // (finder.most_in_range + 1)
        )
        points = self.user_points(count)
        return Regions(np.full(len(points), 1 / len(points)), finder.query(points))

    def planning_sample(self, sites: Sites, most_points: int | None = None) -> Regions | None:
        """For a planner, if a plan made on `sample` would be flattered by it. It is drawn apart
        from that one, and from no more than the planner may know."""
        return None

    @property
    def standing(self) -> "Reach":
        """The reach of a user who stands still and fetches only from stations in range."""
        return self

    @property
    def poisson_mean(self) -> float:
        """The mean number in range under a Poisson layout of this density: the papers' x."""
        return self.coverage.mean

    @cached_property
    def request_shares(self) -> Floats:
        """The share of all requests that are in range of each station in the area.

        For a random layout, of each of a sample of stations.
        """
        sites = self.layout.draw(np.random.default_rng(0))
        regions = self.coverage.regions or self.sample(sites)
        offsets, stations, *_ = regions.in_range
        shares = np.repeat(regions.shares, np.diff(offsets))
        return np.bincount(stations, shares, len(sites))[~sites.guard].astype(float)

    def mean_rates(self) -> Floats:
        """For lists with `rates`: the rate that gives each station's mean time to send, to the
        users for whom it is the best. A random layout has one for all stations."""
        sites = self.layout.draw(np.random.default_rng(0))
        best = self.sample(sites, _POINTS_FOR_RATES).in_range.only_nearest()
        overall = 1 / (1 / best.rates).mean() if len(best.rates) else 1.0
        if not isinstance(self.layout, FixedLayout):
            return np.array([overall])
        seconds = np.bincount(best.stations, 1 / best.rates, len(sites)) + 1 / overall
        return (np.bincount(best.stations, minlength=len(sites)) + 1) / seconds

    def covered_points(
        self, sites: Sites, finder: Finder, count: int, rng: np.random.Generator
    ) -> tuple[Floats, float] | None:
        """A quick way to evenly spread users who have a station: what is left of `count` tries,
        and the share of the area that the tries stand for. None if there is none."""
        return None

    def advice(self, scenario: Scenario) -> list[str]:
        """What the user should hear before anything is simulated."""
        return []

    def draw(
        self, finder: Finder, count: int, rng: np.random.Generator, planning: bool
    ) -> InRange | None:
        """The lists of random requests, unless they follow from where users stand."""
        return None

    def over_layouts(self, points: int) -> Coverage:
        """From this many requests on each of several draws of the layout."""
        rng = np.random.default_rng(0)
        draws = (self.sample(self.layout.draw(rng), points) for _ in range(_SAMPLE_LAYOUTS))
        counts, shares = np.hstack([(each.in_range.counts, each.shares) for each in draws])
        distribution = np.bincount(counts.astype(int), shares) / shares.sum()
        return Coverage(distribution, f"a sample of {_SAMPLE_LAYOUTS} layouts", exact=False)

    def _over_layouts(self) -> Coverage:
        return self.over_layouts(_MOST_SAMPLE_POINTS // _SAMPLE_LAYOUTS)


class Wrapper(Reach):
    """A reach that makes its lists from those of another."""

    def __init__(self, inner: Reach) -> None:
        super().__init__(inner.layout, inner.users, inner.uneven)
        self.inner = inner

    @property
    def standing(self) -> Reach:
        return self.inner.standing

    def ranges(self, sites: Sites) -> Floats:
        return self.inner.ranges(sites)

    def covered_points(
        self, sites: Sites, finder: Finder, count: int, rng: np.random.Generator
    ) -> tuple[Floats, float] | None:
        return self.inner.covered_points(sites, finder, count, rng)

    def advice(self, scenario: Scenario) -> list[str]:
        return self.inner.advice(scenario)
