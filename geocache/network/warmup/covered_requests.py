"""The places of those requests that have a station in range, without drawing the others."""

import numpy as np

from geocache.arrays import Floats, offsets_of
from geocache.reach.interface import Finder
from geocache.reach.lists import InRange
from geocache.space.areas import Cells
from geocache.space.layouts import Sites
from geocache.space.mobility import start_mobility
from geocache.world.world import World

_PROBES = 1 << 14


class CoveredRequests:
    """`users` are one replication's positions, which matter only if its users stay put."""

    def __init__(self, world: World, sites: Sites, finder: Finder, users: Floats) -> None:
        self._world, self._sites, self._finder = world, sites, finder
        static = world.scenario.users.mobility == "static"
        stay_put = static or isinstance(world.user_area, Cells)
        self.alike = world.fixed and not stay_put
        """Whether all replications have the same such places."""
        self._users = users.copy() if static or world.homes is not None else None
        self._even = world.user_area is world.layout.area and not (stay_put or world.reach.uneven)
        probe, share = self._draw(_PROBES, np.random.default_rng(0))
        self.kept = (len(probe.offsets) - 1) / _PROBES
        """The share of the points that `draw` keeps."""
        self.covered = self.kept * share
        """The share of all requests that have a station in range."""

    def draw(self, count: int, rng: np.random.Generator) -> InRange:
        """The stations in range of those among `count` random points that are kept."""
        return self._draw(count, rng)[0]

    def _draw(self, count: int, rng: np.random.Generator) -> tuple[InRange, float]:
        world, share = self._world, 1.0
        if in_range := world.reach.draw(self._finder, count, rng, planning=True):
            return _covered(in_range), share
        if self._even and (
            quick := world.reach.covered_points(self._sites, self._finder, count, rng)
        ):
            points, share = quick
        elif self._users is not None:
            points = self._users[rng.integers(len(self._users), size=count)]
        else:
            points = start_mobility(world.user_area, count, world.scenario.users, rng).positions
        return _covered(self._finder.query(points, rng)), share


def _covered(in_range: InRange) -> InRange:
    counts = in_range.counts
    return in_range._replace(offsets=offsets_of(counts[counts > 0]))
