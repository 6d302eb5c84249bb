"""Where each request comes from, and which stations are in range there."""

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.demand.processes import Arrivals
from geocache.setting.crowd import Crowd
from geocache.space.areas import Area
from geocache.space.index import InRange, StationIndex

_SHOWN = 128


class Locator:
    """If users move in `own_ways`, their positions are taken as they are."""

    def __init__(self, crowd: Crowd, index: StationIndex, area: Area, own_ways: bool) -> None:
        self._crowd, self._index, self._area, self._own_ways = crowd, index, area, own_ways
        self._one_each: Ints = np.zeros(1, np.int64)

    def locate(
        self, arrivals: Arrivals, positions: Floats, rng: np.random.Generator, all_points: bool
    ) -> tuple[InRange, Floats]:
        """The stations in range, and the points. Unless `all_points`, those may be left out.

        `positions` is the users' own array. A user who scatters is left at their last request.
        """
        crowd, users = self._crowd, arrivals.users
        if crowd.cells is not None and not self._own_ways:
            return self._in_cells(users, crowd.cells_of(users, rng), positions, all_points)
        if self._own_ways:  # an edit in place can leave a user beyond the edge of a torus
            points = self._area.wrap(positions.take(users, axis=0))
        elif arrivals.positions is None and not crowd.scattered:
            points = positions.take(users, axis=0)
        else:
            points = (
                crowd.scatter(len(users), rng) if arrivals.positions is None else arrivals.positions
            )
            _jump(positions, users, points)
        return self._index.query(points), points

    def _in_cells(
        self, users: Ints, cells: Ints, positions: Floats, all_points: bool
    ) -> tuple[InRange, Floats]:
        """The place within a separate cell changes no result, so few requests are given one."""
        if len(self._one_each) <= len(users):
            self._one_each = np.arange(2 * len(users) + 1)
        shown = slice(0 if all_points else -_SHOWN, None)
        if self._crowd.scattered:
            points = self._crowd.spots_in(cells[shown])
            _jump(positions, users[shown], points)
        else:
            points = positions.take(users[shown], axis=0)
        return InRange(self._one_each[: len(users) + 1], cells), points


@kernel
def _jump(positions: Floats, users: Ints, points: Floats) -> None:
    for request, user in enumerate(users):
        positions[user, 0], positions[user, 1] = points[request, 0], points[request, 1]
