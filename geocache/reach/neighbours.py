"""A user's best station also fetches from the stations near it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from geocache.arrays import Bools, Floats, Ints
from geocache.compiling import kernel
from geocache.errors import InputError
from geocache.reach.discs.grid_index import StationIndex
from geocache.reach.interface import MOST_IN_RANGE, Finder, Reach, Wrapper
from geocache.reach.lists import Coverage, InRange, Regions
from geocache.space.areas import Area
from geocache.space.layouts import Sites

_MOST_LINKS = 50_000_000
_MOST_PAIRS = 1 << 23
_FEWEST_POINTS = 1 << 10


class NeighbourFinder:
    def __init__(self, inner: Finder, sites: Sites, metres: float, area: Area) -> None:
        self.inner, points = inner, area.wrap(sites.positions)
        tree = cKDTree(points, boxsize=area.period)
        links = int(tree.count_neighbors(tree, metres)) if len(sites) else 0
        if links > min(_MOST_LINKS, MOST_IN_RANGE * len(sites)):
            raise InputError(
                f"stations.neighbour_range links {links:,} pairs of stations; the limit is "
                f"{_MOST_LINKS:,}. Lower it, or study a smaller area."
            )
        self._neighbours = StationIndex(sites.positions, metres, area).query(points)
        self.most_neighbours = int(self._neighbours.counts.max(initial=0))
        self.most_in_range = inner.most_in_range + self.most_neighbours

    def query(self, points: Floats, rng: np.random.Generator | None = None) -> InRange:
        return self.relaying(self.inner.query(points, rng))

    def relaying(self, direct: InRange) -> InRange:
        """With the first station's neighbours at the end of each list, the nearest first."""
        offsets, stations, sources, relayed = _with_neighbours(direct, self._neighbours)
        limits, rates = (each[sources] if len(each) else each for each in direct[2:4])
        return InRange(offsets, stations, limits, rates, relayed)


class Neighbours(Wrapper):
    relays = True

    def __init__(self, inner: Reach, metres: float) -> None:
        super().__init__(inner)
        self.metres, self.limited = metres, inner.limited

    @property
    def description(self) -> str:
        return f"{self.inner.description}, neighbours within {self.metres:g} m"

    def finder(self, sites: Sites) -> NeighbourFinder:
        return NeighbourFinder(self.inner.finder(sites), sites, self.metres, self.layout.area)

    def draw(
        self, finder: Any, count: int, rng: np.random.Generator, planning: bool
    ) -> InRange | None:
        direct = self.inner.draw(finder.inner, count, rng, planning)
        return direct and finder.relaying(direct)

    def coverage_of(self, sites: Sites) -> Coverage:
        return Coverage.of(self.sample(sites), "a sample of requests", exact=False)

    def sample(self, sites: Sites, most_points: int | None = None) -> Regions:
        regions = self._sample(self.inner.sample, sites, most_points)
        assert regions is not None
        return regions

    def planning_sample(self, sites: Sites, most_points: int | None = None) -> Regions | None:
        return self._sample(self.inner.planning_sample, sites, most_points)

    def _sample(self, source: Any, sites: Sites, most_points: int | None) -> Regions | None:
        """Equal lists are merged before they grow long. If few are equal, fewer are drawn."""
        finder = self.finder(sites)
        most = max(_MOST_PAIRS // (finder.most_neighbours + 1), _FEWEST_POINTS)
        regions: Regions | None = source(sites, most_points)
        if regions is None:
            return None
        if len((regions := regions.merged(by_first=True)).shares) > most:
            regions = source(sites, most).merged(by_first=True)
        return replace(regions, in_range=finder.relaying(regions.in_range))


@kernel
def _with_neighbours(direct: InRange, neighbours: InRange) -> tuple[Ints, Ints, Ints, Bools]:
    """Also gives, for each entry, the entry of `direct` that sends to the user."""
    size, count = len(direct.stations), len(direct.offsets) - 1
    for request in range(count):
        if direct.offsets[request] < direct.offsets[request + 1]:
            best = direct.stations[direct.offsets[request]]
            size += neighbours.offsets[best + 1] - neighbours.offsets[best]
    offsets, stations = np.zeros(count + 1, np.int64), np.empty(size, np.int32)
    sources, relayed = np.empty(size, np.int64), np.zeros(size, np.bool_)
    listed, done = np.full(len(neighbours.offsets), -1), 0
    for request in range(count):
        first, end = direct.offsets[request], direct.offsets[request + 1]
        for entry in range(first, end):
            listed[direct.stations[entry]] = request
            stations[done], sources[done], done = direct.stations[entry], entry, done + 1
        if first < end:
            best = direct.stations[first]
            for other in neighbours.stations[
                neighbours.offsets[best] : neighbours.offsets[best + 1]
            ]:
                if listed[other] != request:
                    stations[done], sources[done], relayed[done] = other, first, True
                    done += 1
        offsets[request + 1] = done
    return offsets, stations[:done], sources[:done], relayed[:done]
