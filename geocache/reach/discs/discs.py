"""Reach by distance alone: the nearest station comes first."""

import math
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from geocache.arrays import Floats
from geocache.errors import InputError
from geocache.reach.discs import geometry
from geocache.reach.discs.grid_index import StationIndex
from geocache.reach.interface import MOST_IN_RANGE, Finder, Reach
from geocache.reach.lists import Coverage, InRange, Regions
from geocache.scenario.scenario import Scenario
from geocache.space.areas import Area, Disc, PointSource
from geocache.space.layouts import ClusterLayout, FixedLayout, Layout, Sites, UniformLayout

FEW_COVERED, WELL_COVERED = 0.5, 0.9
_POINTS_FOR_A_RANGE = 1 << 14


class Discs(Reach):
    """The range is the layout's margin, unless a map gives each station its own."""

    def __init__(self, layout: Layout, users: Area, uneven: PointSource | None = None) -> None:
        super().__init__(layout, users, uneven)
        self.range = layout.margin
        self._own = layout.sites.own_ranges if isinstance(layout, FixedLayout) else None
        if (in_range := min(self.poisson_mean, layout.most_drawn)) > MOST_IN_RANGE:
            raise InputError(
                f"A user would have about {in_range:.3g} stations in range; the limit is "
                f"{MOST_IN_RANGE:,}. Lower stations.range (metres) or stations.density (per km²)."
            )

    @property
    def description(self) -> str:
        return f"range {self.range:g} m" if self._own is None else "range by station"

    def finder(self, sites: Sites) -> Finder:
        return StationIndex(sites.positions, self.ranges(sites), self.layout.area)

    def ranges(self, sites: Sites) -> Floats:
        return np.full(len(sites), self.range) if self._own is None else self._own

    def coverage_of(self, sites: Sites) -> Coverage:
        """The exact regions, unless they are too many."""
        discs = sites.positions, self.ranges(sites), self.users
        if self.uneven or not geometry.small_enough(*discs):
            return super().coverage_of(sites)
        points, sizes, shapes = geometry.faces(*discs)
        regions = Regions(sizes / sizes.sum(), self.finder(sites).query(points), shapes)
        return Coverage.of(regions, "exact geometry")

    @property
    def poisson_mean(self) -> float:
        layout = self.layout
        if self._own is None or not isinstance(layout, FixedLayout):
            return layout.density * geometry.disc_size(layout.area, self.range)
        return float((math.pi * self._own[~layout.sites.guard] ** 2).sum()) / layout.area.size

    @cached_property
    def request_shares(self) -> Floats:
        if isinstance(self.layout, FixedLayout):
            return super().request_shares
        return geometry.disc_shares(self.layout.area, self.range, self.layout.area.even_points)

    def covered_points(
        self, sites: Sites, finder: Finder, count: int, rng: np.random.Generator
    ) -> tuple[Floats, float] | None:
        area, ranges = self.layout.area, self.ranges(sites)
        share = math.pi * float(ranges @ ranges) / area.size
        if not 0 < share < 1 or (area.period is not None and 2 * self.range > area.period.min()):
            return None
        discs = rng.choice(len(ranges), count, p=ranges**2 / (ranges**2).sum())
        shifts = Disc(1.0).sample(rng, count) * ranges[discs, None]
        points = area.wrap(sites.positions[discs] + shifts)
        # A point in k discs is drawn k times too often, so it counts for its nearest alone.
        return points[(finder.query(points).nearest() == discs) & area.contains(points)], share

    def advice(self, scenario: Scenario) -> list[str]:
        """On a map, or at the default range. A synthetic layout's own range is taken as meant."""
        on_map = scenario.stations.layout == "map"
        if not on_map and scenario.gives("stations.range"):
            return []
        if self._own is None and self.range > 1.1 * (self.range_covering(FEW_COVERED) or 0):
            return []  # this spares the exact coverage, which is slow where cells overlap much
        covered = self.coverage.covered
        if covered >= FEW_COVERED or not (metres := self.range_covering(WELL_COVERED)):
            return []
        percent = f"{covered:.1%}" if covered >= 1e-3 else f"{100 * covered:.1g}%"
        instead = " in place of stations.columns.range" * (self._own is not None)
        return [
            f"Only {percent} of requests have a station in range, so caching can change little. "
            f"Set stations.range={metres:.10g}{instead} to cover about {WELL_COVERED:.0%}"
            f"{', or study a smaller area with area.center' * on_map}."
        ]

    def range_covering(self, share: float) -> float | None:
        """About the least range, to two digits, that covers this share of the users, if any."""
        layout, area = self.layout, self.layout.area
        if not layout.inside:
            return None
        if isinstance(layout, FixedLayout):
            tree = cKDTree(area.wrap(layout.sites.positions), boxsize=area.period)
            nearest = tree.query(self.user_points(_POINTS_FOR_A_RANGE))[0]
            metres = float(np.quantile(nearest, share, method="higher"))
        else:  # upwards from the range at which the discs would just do if none overlapped
            metres = math.sqrt(share / (math.pi * layout.density))
            while (covered := self._over_layouts(metres).covered) < share:
                if metres > area.diameter:
                    return None
                metres *= max(math.sqrt(math.log1p(-share) / math.log1p(-covered)), 1.001)
        if not metres:
            return None
        unit = 10.0 ** (math.floor(math.log10(metres)) - 1)
        return float(f"{math.ceil(metres / unit) * unit:.2g}")

    def _over_layouts(self, metres: float | None = None) -> Coverage:
        layout, metres = self.layout, metres or self.range
        if isinstance(layout, UniformLayout):
            count = round(layout.inside)
            return geometry.binomial_coverage(count, metres, layout.area, self.user_points)
        if isinstance(layout, ClusterLayout):
            return geometry.cluster_coverage(layout.density, layout.size, layout.radius, metres)
        return geometry.poisson_coverage(layout.density * geometry.disc_size(layout.area, metres))


class SeparateCells(Discs):
    """Every user is in one cell and in range of no other. `homes` is the cell of each."""

    def __init__(self, layout: Layout, homes: np.ndarray) -> None:
        super().__init__(layout, layout.area)
        self._shares = np.bincount(homes, minlength=round(layout.inside)) / len(homes)

    def coverage_of(self, sites: Sites) -> Coverage:
        own_station = InRange(np.arange(len(sites) + 1), np.arange(len(sites)))
        return Coverage.of(Regions(self._shares, own_station), "separate cells")

    def advice(self, scenario: Scenario) -> list[str]:
        return []
