"""The places of those requests that have a station in range, without drawing the others."""

import math

import numpy as np

from geocache.arrays import Floats, offsets_of
from geocache.setting.setting import Setting
from geocache.space.areas import Cells, Disc
from geocache.space.index import InRange, StationIndex
from geocache.space.layouts import Sites
from geocache.space.mobility import start_mobility, uneven_users

_PROBES = 1 << 14


class CoveredRequests:
    """`users` are one replication's positions, which matter only if its users stay put."""

    def __init__(self, setting: Setting, sites: Sites, index: StationIndex, users: Floats) -> None:
        self._setting, self._index, self._centres = setting, index, sites.positions
        area, mobility = setting.user_area, setting.scenario.users
        stay_put = mobility.mobility == "static" or isinstance(area, Cells)
        self.alike = setting.fixed and not stay_put
        """Whether all replications have the same such places."""
        self._users = None
        if mobility.mobility == "static" or setting.homes is not None:
            self._users = users.copy()
        self._ranges = setting.layout.ranges(sites)
        self._disc_share = math.pi * float(self._ranges @ self._ranges) / area.size
        even = area is setting.layout.area and uneven_users(area, mobility) is None
        small = area.period is None or 2 * setting.layout.reach <= area.period.min()
        self._by_disc = even and small and not stay_put and 0 < self._disc_share < 1
        drawn = len(self.draw(_PROBES, np.random.default_rng(0)).offsets) - 1
        self.kept = drawn / _PROBES
        """The share of the points that `draw` keeps."""
        self.covered = self.kept * (self._disc_share if self._by_disc else 1)
        """The share of all requests that have a station in range."""

    def draw(self, count: int, rng: np.random.Generator) -> InRange:
        """The stations in range of those among `count` random points that are kept."""
        area = self._setting.user_area
        if self._by_disc:
            discs = rng.choice(len(self._ranges), count, p=_shares(self._ranges**2))
            shifts = Disc(1.0).sample(rng, count) * self._ranges[discs, None]
            points = area.wrap(self._centres[discs] + shifts)
            # A point in k discs is drawn k times too often, so it counts for its nearest alone.
            own = self._index.query(points).nearest() == discs
            return self._index.query(points[own & area.contains(points)])
        if self._users is not None:
            points = self._users[rng.integers(len(self._users), size=count)]
        else:
            points = start_mobility(area, count, self._setting.scenario.users, rng).positions
        offsets, stations = self._index.query(points)
        counts = np.diff(offsets)
        return InRange(offsets_of(counts[counts > 0]), stations)


def _shares(weights: Floats) -> Floats:
    return weights / weights.sum()
