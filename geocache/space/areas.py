"""The part of the plane where users are."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
import shapely

from geocache.arrays import Bools, Floats, Ints

CIRCLE_SIDES = 128

PointSource = Callable[[int], Floats]
"""Gives this many points that represent where users are."""


def circles(centres: Floats, radius: float | Floats) -> Floats:
    """The closed rings of regular polygons that have the same area as these circles."""
    turn = 2 * math.pi / CIRCLE_SIDES
    angles = np.arange(CIRCLE_SIDES + 1) % CIRCLE_SIDES * turn
    ring = math.sqrt(turn / math.sin(turn)) * np.c_[np.cos(angles), np.sin(angles)]
    return centres[:, None, :] + np.reshape(radius, (-1, 1, 1)) * ring


class Area(ABC):
    """A bounded region. Arrays of points have the shape (count, 2)."""

    size: float
    """Square metres."""

    period: Floats | None = None
    """Width and height, if the area wraps around."""

    @property
    @abstractmethod
    def outline(self) -> shapely.Geometry: ...

    @abstractmethod
    def from_unit(self, unit: Floats) -> Floats:
        """Map points of the unit square to the area, such that uniform stays uniform."""

    @abstractmethod
    def contains(self, points: Floats) -> Bools: ...

    @property
    def bounds(self) -> Floats:
        """The lower left and the upper right corner."""
        return np.reshape(self.outline.bounds, (2, 2))

    @property
    def diameter(self) -> float:
        """No two points are further apart."""
        return float(np.hypot(*np.ptp(self.bounds, axis=0)))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.from_unit(rng.random((count, 2)))

    def even_points(self, count: int) -> Floats:
        """A Fibonacci lattice: for integrals, far more even than random points."""
        index = np.arange(count) + 0.5
        return self.from_unit(np.c_[index / count, index * (math.sqrt(5) - 1) / 2 % 1])

    def within(self, points: Floats, distance: float | Floats) -> Bools:
        """Which points are in the area or at most `distance` from it."""
        return shapely.dwithin(self.outline, shapely.points(points), distance)

    def connects(self, origins: Floats, targets: Floats) -> Bools:
        """Which straight paths, each from a point in the area, stay in it."""
        return self.contains(targets)

    def path(self, origins: Floats, targets: Floats) -> Floats:
        """The shortest displacement from each origin to its target."""
        return targets - origins

    def wrap(self, points: Floats) -> Floats:
        return points


class Rectangle(Area):
    def __init__(self, width: float, height: float) -> None:
        self.sides = np.array([width, height])
        self.size = width * height

    @cached_property
    def outline(self) -> shapely.Geometry:
        return shapely.box(0, 0, *self.sides)

    def from_unit(self, unit: Floats) -> Floats:
        if len(unit) < 200:
            return unit * self.sides
        points = np.empty_like(unit)
        for axis in (0, 1):  # several times faster than broadcasting over pairs
            np.multiply(unit[:, axis], self.sides[axis], out=points[:, axis])
        return points

    def contains(self, points: Floats) -> Bools:
        return np.asarray(((points >= 0) & (points <= self.sides)).all(axis=1))


class Torus(Rectangle):
    """A rectangle whose opposite edges meet, so that no place is nearer an edge than another."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(width, height)
        self.period = self.sides

    def contains(self, points: Floats) -> Bools:
        return np.ones(len(points), bool)

    def path(self, origins: Floats, targets: Floats) -> Floats:
        return (targets - origins + self.sides / 2) % self.sides - self.sides / 2

    def wrap(self, points: Floats) -> Floats:
        return points % self.sides


class Disc(Area):
    """A disc around the origin."""

    def __init__(self, radius: float) -> None:
        self.radius = radius
        self.size = math.pi * radius**2

    @cached_property
    def outline(self) -> shapely.Geometry:
        return shapely.Polygon(circles(np.zeros((1, 2)), self.radius)[0])

    def from_unit(self, unit: Floats) -> Floats:
        # A hair inside, so that rounding never puts a user out of range of a central station.
        distance = self.radius * (1 - 1e-9) * np.sqrt(unit[:, 0])
        angle = 2 * math.pi * unit[:, 1]
        return np.column_stack([distance * np.cos(angle), distance * np.sin(angle)])

    def contains(self, points: Floats) -> Bools:
        return self.within(points, 0)

    def within(self, points: Floats, distance: float | Floats) -> Bools:
        return np.hypot(points[:, 0], points[:, 1]) <= self.radius + distance


class Triangles:
    """Triangles with weights, to draw points from. One may have shrunk to a point."""

    def __init__(self, corners: Floats, weights: Floats) -> None:
        self._corners, self._shares = corners[weights > 0], weights[weights > 0] / weights.sum()
        self._starts = np.cumsum(self._shares) - self._shares

    @staticmethod
    def cut(polygons: np.ndarray) -> tuple[Floats, Floats, Ints]:
        """The corners and size of each triangle, and the polygon that it is part of."""
        collections = shapely.constrained_delaunay_triangles(polygons)
        triangles, owners = shapely.get_parts(collections, return_index=True)
        corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
        return corners, shapely.area(triangles), owners

    def from_unit(self, unit: Floats) -> Floats:
        triangle = np.searchsorted(self._starts, unit[:, 0], side="right") - 1
        depth = np.sqrt((unit[:, 0] - self._starts[triangle]) / self._shares[triangle])
        apex, left, right = (self._corners[triangle, corner] for corner in range(3))
        base = left + unit[:, 1:] * (right - left)
        return apex + np.minimum(depth, 1)[:, None] * (base - apex)


class Polygon(Area):
    """Any polygon, with holes or in several parts."""

    def __init__(self, outline: shapely.Geometry) -> None:
        self._outline = outline
        shapely.prepare(outline)
        self.size = outline.area
        self._convex = outline.convex_hull.area <= self.size * (1 + 1e-12)
        self._triangles = Triangles(*Triangles.cut(np.array([outline]))[:2])

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        shapely.prepare(self._outline)  # a copied geometry has lost its index

    @property
    def outline(self) -> shapely.Geometry:
        return self._outline

    def from_unit(self, unit: Floats) -> Floats:
        return self._triangles.from_unit(unit)

    def contains(self, points: Floats) -> Bools:
        return shapely.intersects_xy(self._outline, points[:, 0], points[:, 1])

    def connects(self, origins: Floats, targets: Floats) -> Bools:
        if self._convex:
            return self.contains(targets)
        return shapely.covers(self._outline, shapely.linestrings(np.stack([origins, targets], 1)))


class Cells(Area):
    """Equal discs on a square grid, far enough apart that none touch."""

    SPACING = 2.2

    def __init__(self, count: int, radius: float) -> None:
        self.cell = Disc(radius)
        self.count = count
        self.size = count * self.cell.size
        self._columns = math.ceil(math.sqrt(count))

    @cached_property
    def centres(self) -> Floats:
        row, column = np.divmod(np.arange(self.count), self._columns)
        return np.c_[column, row] * (self.SPACING * self.cell.radius)

    @cached_property
    def outline(self) -> shapely.Geometry:
        return shapely.multipolygons(shapely.polygons(circles(self.centres, self.cell.radius)))

    @property
    def bounds(self) -> Floats:
        return self.cell.bounds + np.array([(0, 0), self.centres.max(axis=0)])

    def from_unit(self, unit: Floats) -> Floats:
        cell, rest = np.divmod(unit[:, 0] * self.count, 1)
        return self.centres[cell.astype(int)] + self.cell.from_unit(np.c_[rest, unit[:, 1]])

    def contains(self, points: Floats) -> Bools:
        return shapely.intersects_xy(self.outline, points[:, 0], points[:, 1])
