"""Reach by signal: a station can serve where its SINR reaches a threshold."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from geocache.arrays import Floats
from geocache.errors import InputError
from geocache.reach.discs.geometry import poisson_coverage
from geocache.reach.interface import MOST_IN_RANGE, Reach
from geocache.reach.lists import Coverage, InRange, Regions
from geocache.reach.radio import poisson
from geocache.reach.radio.antennas import records
from geocache.reach.radio.doubts import FEWEST_ON_A_TORUS, doubts, rate_doubts
from geocache.reach.radio.finder import SignalFinder
from geocache.reach.radio.memo import Memo
from geocache.reach.radio.propagation import SIGHT_CORRELATION, model_of
from geocache.reach.radio.survey import SignalGrid, signal_grid
from geocache.scenario import radio as keys
from geocache.scenario.scenario import Scenario
from geocache.space.areas import Area, PointSource
from geocache.space.layouts import Antennas, FixedLayout, Layout, PoissonLayout, Sites

_POINTS_PER_STATION, _FEWEST_POINTS, _MOST_POINTS = 256, 1 << 16, 1 << 19
_MOST_PAIRS = 1 << 24
_POINTS_FOR_ADVICE = 1 << 10
_STATIONS_SAMPLED, _MOST_LAYOUTS, _POINTS_OVER_LAYOUTS = 20_000, 64, 1 << 17
_DRAWS, _POINTS_OVER_DRAWS = 64, 1 << 18
_GRAINS_PER_CORRELATION = 4


class Radio(Reach):
    """Lists have rates, in units of `unit_bytes` per second, if that is given.

    Each replication has shadowing of its own. On a fixed layout, samples are taken over many
    draws of it, so that theory and plans hold for the sites and not for one draw.
    """

    def __init__(
        self,
        layout: Layout,
        users: Area,
        uneven: PointSource | None,
        settings: keys.Radio,
        seed: int,
        unit_bytes: float | None = None,
    ) -> None:
        super().__init__(layout, users, uneven)
        self.settings, self._seed, self._unit_bytes = settings, seed, unit_bytes
        self.fades = settings.fading != "none"
        model = model_of(settings)
        if model.shadowed:
            layout.shadowed = isinstance(layout, FixedLayout)
            smooth = min(model.correlation) if model.shadowing[0] else SIGHT_CORRELATION
            self.grain = smooth / _GRAINS_PER_CORRELATION
        if (in_range := min(self._typical_count, layout.most_drawn)) > MOST_IN_RANGE:
            raise InputError(
                f"A user would have about {in_range:.3g} stations in range; the limit is "
                f"{MOST_IN_RANGE:,}. Raise radio.threshold, or lower radio.power."
            )

    @property
    def description(self) -> str:
        radio = self.settings
        ratio = {(True, True): "SINR", (True, False): "SIR", (False, True): "SNR"}
        return (
            f"{model_of(radio).name}, {ratio[radio.interference, radio.noise]} at least "
            f"{radio.threshold:g} dB{f', reuse {radio.reuse}' * (radio.reuse > 1)}"
        )

    def finder(self, sites: Sites) -> SignalFinder:
        if self._is_fixed(sites):
            return self._fixed_finder.under(sites.shadows)
        return self._new_finder(sites)

    def ranges(self, sites: Sites) -> Floats:
        """The radius of a disc as large as the area that each station serves. On a random layout,
        and for a guard, that of a typical station."""
        if self._is_fixed(sites):
            return self._fixed_ranges
        return np.full(len(sites), self._typical_range)

    def survey(self, sites: Sites, pixels: int = 240) -> SignalGrid:
        """The signal before fading, on a grid with `pixels` cells along the area's longer side."""
        finder = self.finder(sites)
        if self.settings.fading != "none":
            finder = self._new_finder(sites, self.settings.model_copy(update={"fading": "none"}))
        return signal_grid(finder, self.settings, self.layout.area, pixels)

    def best_sinr(self, sites: Sites, count: int = _POINTS_OVER_DRAWS) -> Floats:
        """Plain ratios, for a sample of users. Some may be below the threshold."""
        draws = self._draws(sites, self.user_points(count), planning=False)
        return np.concatenate([finder.measure(points)[1] for finder, points in draws])

    def sample(self, sites: Sites, most_points: int | None = None) -> Regions:
        points = self.user_points(self._sample_size(sites, most_points))
        return self._regions(sites, points)

    def planning_sample(self, sites: Sites, most_points: int | None = None) -> Regions:
        count, rng = self._sample_size(sites, most_points), np.random.default_rng(1)
        if self.uneven is None:
            points = self.users.sample(rng, count)
        else:  # a source gives the same points when it is asked for as many
            points = rng.permutation(self.uneven(4 * count))[:count]
        return self._regions(sites, points, rng)

    def coverage_of(self, sites: Sites) -> Coverage:
        shadowed = self.layout.shadowed
        most = max(self._sample_size(sites, None), _POINTS_OVER_DRAWS * shadowed)
        regions = self.sample(sites, most)
        draws = f" over {_DRAWS} draws of the shadowing" * shadowed
        method = f"a sample of {len(regions.shares):,} user positions{draws}"
        return Coverage.of(regions, method, exact=False)

    @property
    def poisson_mean(self) -> float:
        """The mean number in range. With interference, that number is far from Poisson."""
        return self.coverage.mean if isinstance(self.layout, FixedLayout) else self._typical_count

    def advice(self, scenario: Scenario) -> list[str]:
        sites = self.layout.draw(np.random.default_rng(0))
        rough = Coverage.of(self.sample(sites, _POINTS_FOR_ADVICE), "")
        coverage = rough if rough.covered > 0.6 else self.coverage
        notes = list(doubts(self.settings, self.layout, coverage, scenario))
        if scenario.links.by_radio:
            notes += rate_doubts(self.settings, self.best_sinr(sites, _POINTS_FOR_ADVICE))
        return notes

    def _over_layouts(self) -> Coverage:
        layout, radio = self.layout, self.settings
        if isinstance(layout, PoissonLayout) and layout.inside:
            if not radio.interference and self._fits_the_torus:
                return poisson_coverage(self._typical_count)
            large = layout.area.period is None or layout.inside >= FEWEST_ON_A_TORUS * radio.reuse
            if radio.interference and large:
                distribution = poisson.k_coverage(radio, layout.density)
                if distribution is not None:
                    return Coverage(distribution, "the k-coverage formula of Keeler et al.")
        count = int(np.clip(_STATIONS_SAMPLED / max(layout.inside, 1), 1, _MOST_LAYOUTS))
        rng, each = np.random.default_rng(0), _POINTS_OVER_LAYOUTS // count
        draws = (self.sample(layout.draw(rng), each) for _ in range(count))
        counts = np.concatenate([regions.in_range.counts for regions in draws])
        method = f"a sample of {len(counts):,} user positions on {count} layout{'s' * (count > 1)}"
        return Coverage(np.bincount(counts) / len(counts), method, exact=False)

    def _draws(
        self, sites: Sites, points: Floats, planning: bool
    ) -> Iterator[tuple[SignalFinder, Floats]]:
        """Deals the points out to draws of the shadowing. A planner gets draws of its own."""
        count = min(_DRAWS, len(points)) if self.layout.shadowed else 1
        rng = np.random.default_rng(planning)
        for first in range(count):
            drawn = self.layout.draw(rng) if self.layout.shadowed else sites
            yield self.finder(drawn), points[first::count]

    def _regions(
        self, sites: Sites, points: Floats, planner: np.random.Generator | None = None
    ) -> Regions:
        draws = self._draws(sites, points, planning=planner is not None)
        lists = InRange.joined(finder.query(some, planner) for finder, some in draws)
        return Regions(np.full(len(points), 1 / len(points)), lists)

    def _sample_size(self, sites: Sites, most_points: int | None) -> int:
        usual = min(max(_POINTS_PER_STATION * len(sites), _FEWEST_POINTS), _MOST_POINTS)
        in_range = min(self._typical_count, len(sites))
        if self._is_fixed(sites):
            in_range = self._fixed_mean
        return min(most_points or usual, int(_MOST_PAIRS / (in_range + 1)))

    def _is_fixed(self, sites: Sites) -> bool:
        return (
            isinstance(self.layout, FixedLayout) and sites.positions is self.layout.sites.positions
        )

    def _new_finder(self, sites: Sites, radio: keys.Radio | None = None) -> SignalFinder:
        layout, radio = self.layout, radio or self.settings
        antennas = sites.antennas or Antennas.alike(sites.positions)
        seed = self._seed if sites.shadows is None else sites.shadows
        table = records(antennas, radio, layout.area, seed, isinstance(layout, FixedLayout))
        area, margin = layout.area, layout.margin
        return SignalFinder(radio, area, table, margin, self._beyond, self._unit_bytes)

    @cached_property
    def _beyond(self) -> Callable[[Floats], Floats] | None:
        layout, box = self.layout, self.layout.network_box
        if box is None or not self.settings.interference:
            return None
        return poisson.beyond_box(self.settings, layout.density, layout.area, box)

    @cached_property
    def _fixed_finder(self) -> SignalFinder:
        assert isinstance(self.layout, FixedLayout)
        finder = self._new_finder(self.layout.sites)
        finder.memo = Memo()
        return finder

    @cached_property
    def _fixed_mean(self) -> float:
        finder = self._fixed_finder.under(0)
        return float(finder.query(self.user_points(_POINTS_FOR_ADVICE)).counts.mean())

    @cached_property
    def _fixed_ranges(self) -> Floats:
        sites, area = self.layout.draw(np.random.default_rng(0)), self.layout.area
        count = self._sample_size(sites, None) // 4
        served = self._regions(sites, area.even_points(count)).in_range.stations
        sizes = np.bincount(served, minlength=len(sites)) / count * area.size
        return np.where(sites.guard, self._typical_range, np.sqrt(sizes / math.pi))

    @property
    def _typical_count(self) -> float:
        """The mean number in range on a Poisson layout of this density, with antennas alike."""
        density = self.layout.density
        return poisson.service(self.settings, density).mean if density else 0.0

    @property
    def _typical_range(self) -> float:
        return math.sqrt(self._typical_count / (math.pi * self.layout.density or 1))

    @property
    def _fits_the_torus(self) -> bool:
        """Whether hardly any station would serve from more than half a side away."""
        period, density = self.layout.area.period, self.layout.density
        if period is None or not density:
            return True
        return bool(2 * poisson.service(self.settings, density).distance(0.999) <= period.min())
