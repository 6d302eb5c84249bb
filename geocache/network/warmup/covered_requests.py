"""The places of those requests that have a station in range, without drawing the others."""

import math

import numpy as np

from geocache.arrays import Floats, offsets_of
from geocache.reach.discs.discs import Discs
from geocache.reach.interface import Finder
from geocache.reach.lists import InRange
from geocache.space.areas import Cells
from geocache.space.layouts import Sites
from geocache.space.mobility import start_mobility
from geocache.world.world import World

_PROBES = 1 << 14
_FEWEST_POOLED, _POOLED_PER_STATION, _MOST_POOLED_PAIRS = 1 << 16, 100, 1 << 23


class CoveredRequests:
    """`users` are one replication's positions, which matter only if its users stay put."""

    def __init__(self, world: World, sites: Sites, finder: Finder, users: Floats) -> None:
        self._world, self._sites, self._finder = world, sites, finder
        static = world.scenario.users.mobility == "static"
        stay_put = static or isinstance(world.user_area, Cells)
        self.alike = world.fixed and not stay_put and not world.layout.shadowed
        """Whether all replications have the same such places."""
        self._users = users.copy() if static or world.homes is not None else None
        self._even = world.user_area is world.layout.area and not (stay_put or world.reach.uneven)
        probe, share = self._draw(_PROBES, np.random.default_rng(0))
        self._pool: InRange | None = None
        self._most_pooled = _MOST_POOLED_PAIRS * _PROBES // max(len(probe.stations), _PROBES)
        self.kept = (len(probe.offsets) - 1) / _PROBES
        """The share of the points that `draw` keeps."""
        self.covered = self.kept * share
        """The share of all requests that have a station in range."""

    def draw(self, count: int, rng: np.random.Generator) -> InRange:
        """The stations in range of those among `count` random points that are kept.

        Lists that cost more than those of discs are drawn once, and then used many times.
        """
        if isinstance(self._world.reach, Discs):
            return self._draw(count, rng)[0]
        if self._pool is None:
            points = max(_FEWEST_POOLED, _POOLED_PER_STATION * len(self._sites))
            own = np.random.default_rng(1)  # so that it is the same whichever draw comes first
            self._pool = self._draw(min(points, self._most_pooled), own)[0]
        offsets, pooled = self._pool.offsets, len(self._pool.offsets) - 1
        if (wanted := math.ceil(count * self.kept)) > pooled // 2:
            return self._pool.take(rng.integers(pooled, size=wanted)) if pooled else self._pool
        first = int(rng.integers(pooled - wanted + 1))
        offsets = offsets[first : first + wanted + 1]
        return self._pool.with_entries(offsets - offsets[0], slice(offsets[0], offsets[-1]))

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
