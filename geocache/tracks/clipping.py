"""The times at which paths are inside an area, from their geometry."""

import numpy as np
import shapely

from geocache.arrays import Floats, Ints
from geocache.space.areas import Area, Disc
from geocache.space.paths import Paths

_LEGS_AT_ONCE = 1 << 16

Stays = tuple[Ints, Floats, Floats]
"""The user, beginning and end of each unbroken time in the area, by user and then by time."""


def stays_in(area: Area, paths: Paths) -> Stays:
    """A torus counts as its rectangle."""
    outline = None if isinstance(area, Disc) else _Outline(area.outline)
    low, high = area.bounds + np.array([[-1.0], [1.0]])
    users = paths.users
    found: list[Stays] = [(np.empty(0, np.int32), np.empty(0), np.empty(0))]
    for first in range(0, len(users), _LEGS_AT_ONCE):
        part = slice(first, first + _LEGS_AT_ONCE)
        starts = paths.starts[part]
        moves = paths.velocities[part] * (paths.ends[part] - paths.begins[part])[:, None]
        near = (starts + np.maximum(moves, 0) >= low) & (starts + np.minimum(moves, 0) <= high)
        legs = np.flatnonzero(near.all(axis=1))
        starts, moves = starts[legs], moves[legs]
        if outline is None:
            assert isinstance(area, Disc)
            cut, enters, leaves = _in_disc(area.radius, starts, moves)
        else:
            cut, enters, leaves = outline.inside(starts, moves)
        legs = first + legs[cut]
        begins, ends = paths.begins[legs], paths.ends[legs]
        leaves = np.where(leaves < 1, np.minimum(begins + leaves * (ends - begins), ends), ends)
        found.append((users[legs], begins + enters * (ends - begins), leaves))
    return _joined(*map(np.concatenate, zip(*found, strict=True)))


def _joined(users: Ints, begins: Floats, ends: Floats) -> Stays:
    lasting = ends > begins
    users, begins, ends = users[lasting], begins[lasting], ends[lasting]
    first = np.ones(len(users), bool)
    first[1:] = (users[1:] != users[:-1]) | (begins[1:] > ends[:-1])
    return users[first], begins[first], ends[np.roll(first, -1)]


def _in_disc(radius: float, starts: Floats, moves: Floats) -> tuple[Ints, Floats, Floats]:
    """The legs that have a part inside, and the shares of each at which it begins and ends."""
    squared, room = (moves**2).sum(axis=1), radius**2 - (starts**2).sum(axis=1)
    still = squared == 0
    squared[still] = 1
    nearest = -(starts * moves).sum(axis=1) / squared
    half = np.sqrt(np.maximum(nearest**2 + room / squared, 0))
    enters = np.where(still, 0, np.maximum(nearest - half, 0))
    leaves = np.where(still, room >= 0, np.minimum(nearest + half, 1))
    legs = np.flatnonzero(enters < leaves)
    return legs, enters[legs], leaves[legs]


class _Outline:
    def __init__(self, polygon: shapely.Geometry) -> None:
        self._polygon, self._boundary = polygon, polygon.boundary
        shapely.prepare([polygon, self._boundary])
        self._convex = polygon.convex_hull.area <= polygon.area * (1 + 1e-12)
        corners, rings = shapely.get_coordinates(
            shapely.get_parts(self._boundary), return_index=True
        )
        self._edges = np.stack([corners[:-1], corners[1:]], 1)[rings[1:] == rings[:-1]]
        self._tree = shapely.STRtree(shapely.linestrings(self._edges))

    def inside(self, starts: Floats, moves: Floats) -> tuple[Ints, Floats, Floats]:
        """Like `_in_disc`. Between two crossings, a leg is wholly inside or wholly outside."""
        crossing, shares = self._crossings(starts, moves)
        every = np.arange(len(starts))
        legs, enters = np.r_[every, crossing], np.r_[np.zeros(len(every)), shares]
        order = np.lexsort((enters, legs))
        legs, enters = legs[order], enters[order]
        leaves = np.ones(len(legs))
        leaves[:-1] = np.where(legs[1:] == legs[:-1], enters[1:], 1)
        middles = starts[legs] + moves[legs] * (enters + leaves)[:, None] / 2
        kept = shapely.intersects_xy(self._polygon, middles[:, 0], middles[:, 1])
        return legs[kept], enters[kept], leaves[kept]

    def _crossings(self, starts: Floats, moves: Floats) -> tuple[Ints, Floats]:
        """Where legs meet the lines of the edges near them. A crossing too many does no harm."""
        ends, may_cross = np.stack([starts, starts + moves], 1), moves.any(axis=1)
        if self._convex:
            may_cross &= ~shapely.intersects_xy(self._polygon, *ends.T).all(axis=0)
        moving = np.flatnonzero(may_cross)
        lines = shapely.linestrings(ends[moving])
        meeting = shapely.intersects(self._boundary, lines)
        found, edges = self._tree.query(lines[meeting])
        legs, corners = moving[meeting][found], self._edges[edges, 0]
        sides = self._edges[edges, 1] - corners
        with np.errstate(all="ignore"):
            shares = _cross(corners - starts[legs], sides) / _cross(moves[legs], sides)
        within = (shares > 0) & (shares < 1)
        return legs[within], shares[within]


def _cross(first: Floats, second: Floats) -> Floats:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
