"""Where the small stations stand."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from geocache.arrays import Bools, Floats, Ints
from geocache.errors import InputError
from geocache.space.areas import Area, Cells, Disc

if TYPE_CHECKING:
    from geocache.space.projection import Projection  # slow to import


class Antennas(NamedTuple):
    """All that transmits, for a radio. NaN stands for the radio's own value."""

    positions: Floats
    sites: Ints
    """The station whose cache each one serves from, or -1 if it only interferes."""
    azimuth: Floats
    """Degrees clockwise from north. NaN is an isotropic antenna."""
    beamwidth: Floats
    height: Floats
    power: Floats
    frequency: Floats

    @classmethod
    def alike(cls, stations: Floats, interferers: Floats | None = None) -> "Antennas":
        positions = stations if interferers is None else np.vstack([stations, interferers])
        sites = np.arange(len(positions))
        sites[len(stations) :] = -1
        return cls(positions, sites, *[np.full(len(positions), np.nan)] * 5)


@dataclass(frozen=True)
class Sites:
    """The small stations of one replication."""

    positions: Floats
    guard: Bools
    """Which stand outside the area. They serve users, but count in no cost or average."""

    own_ranges: Floats | None = None
    """Each station's range, if a map gives them. `Layout.margin` is then the largest."""

    own_capacities: Floats | None = None
    macros: Floats | None = None
    """The positions that a map marks as macro sites."""

    antennas: Antennas | None = None
    """None if each station has one antenna like the others, and nothing else transmits."""

    shadows: int | None = None
    """The seed of this replication's shadowing, if the layout is `shadowed`."""

    def __len__(self) -> int:
        return len(self.positions)

    def same_as(self, other: "Sites") -> bool:
        return self.shadows == other.shadows and np.array_equal(self.positions, other.positions)


class Layout(ABC):
    """A rule that places stations in `area`. None further out than `margin` can serve in it."""

    projection: "Projection | None" = None
    """Between metres and degrees, for a map that has degrees."""
    crs: str | None = None
    """The coordinate system of a map's file."""
    surroundings = 0.0
    """How far around the area a random layout draws stations that only interfere."""
    shadowed = False
    """Whether the stations are fixed, but each `draw` gives them other shadowing."""

    def __init__(self, area: Area, margin: float, inside: float, count: int | None) -> None:
        self.area = area
        self.margin = margin
        self.inside = inside
        """The mean number of stations in the area."""
        self.count = count
        """The number of stations, guards included, unless it is random."""

    @property
    def density(self) -> float:
        """Stations per square metre."""
        return self.inside / self.area.size

    @property
    def most_drawn(self) -> float:
        """About how many points `draw` handles."""
        return self.density * self._window(self.margin)[1] if self.count is None else self.count

    @property
    def network_box(self) -> Floats | None:
        """If the network goes on for ever, the corners of the part that is drawn."""
        if self.area.period is None and self.count is not None:
            return None
        return self._window(self._drawn_margin)[0]

    @property
    def _drawn_margin(self) -> float:
        return max(self.margin, self.surroundings)

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Sites: ...

    def macro_position(self, sites: Sites) -> Floats:
        """The middle of the area, or the macro site nearest to it. It affects no result."""
        middle = self.area.bounds.mean(axis=0)
        if sites.macros is None or not len(sites.macros):
            return middle
        return sites.macros[np.hypot(*(sites.macros - middle).T).argmin()]

    def _window(self, margin: float) -> tuple[Floats, float]:
        """The corners and size of a box around the area. A torus needs no margin."""
        margin = margin if self.area.period is None else 0
        corners = self.area.bounds + np.array([[-margin], [margin]])
        return corners, float(np.ptp(corners, axis=0).prod())

    def _scatter(self, rng: np.random.Generator, density: float, margin: float) -> Floats:
        corners, size = self._window(margin)
        return rng.uniform(corners[0], corners[1], (rng.poisson(density * size), 2))

    def _with_guard_band(self, points: Floats) -> Sites:
        points = self.area.wrap(points)
        guard = ~self.area.contains(points)
        keep = ~guard
        keep[guard] = self.area.within(points[guard], self.margin)
        if not self.surroundings or self.area.period is not None:
            return Sites(points[keep], guard[keep])
        low, high = self._window(self._drawn_margin)[0]
        others = points[~keep & ((points >= low) & (points <= high)).all(axis=1)]
        return Sites(points[keep], guard[keep], antennas=Antennas.alike(points[keep], others))


class PoissonLayout(Layout):
    def __init__(self, area: Area, margin: float, mean: float) -> None:
        super().__init__(area, margin, mean, None)

    def draw(self, rng: np.random.Generator) -> Sites:
        return self._with_guard_band(self._scatter(rng, self.density, self._drawn_margin))


class UniformLayout(Layout):
    def __init__(self, area: Area, margin: float, mean: float) -> None:
        super().__init__(area, margin, round(mean), round(mean))

    def draw(self, rng: np.random.Generator) -> Sites:
        count = round(self.inside)
        return Sites(self.area.sample(rng, count), np.zeros(count, bool))


class ClusterLayout(Layout):
    """Matérn clusters: Poisson centres, each with a Poisson number of stations in a disc."""

    def __init__(self, area: Area, margin: float, mean: float, size: float, radius: float) -> None:
        super().__init__(area, margin, mean, None)
        self.size, self.radius = size, radius
        if area.period is not None and 2 * (margin + radius) > area.period.min():
            raise InputError(
                "stations.range plus stations.cluster_radius is more than half the side of the "
                "torus, so a cluster would reach a user from both sides. Enlarge the area."
            )

    @property
    def most_drawn(self) -> float:
        return self.density * self._window(self.margin + self.radius)[1]

    def draw(self, rng: np.random.Generator) -> Sites:
        centres = self._scatter(rng, self.density / self.size, self._drawn_margin + self.radius)
        centres = np.repeat(centres, rng.poisson(self.size, len(centres)), axis=0)
        return self._with_guard_band(centres + Disc(self.radius).sample(rng, len(centres)))


class FixedLayout(Layout):
    """The same stations in every replication."""

    def __init__(self, area: Area, margin: float, sites: Sites) -> None:
        super().__init__(area, margin, int((~sites.guard).sum()), len(sites))
        self.sites = sites

    def draw(self, rng: np.random.Generator) -> Sites:
        if not self.shadowed:
            return self.sites
        return replace(self.sites, shadows=int(rng.integers(2**63)))


class SeparateLayout(FixedLayout):
    """Cells that do not overlap, with every user inside one."""

    def __init__(self, count: int, margin: float) -> None:
        cells = Cells(count, margin)
        super().__init__(cells, margin, Sites(cells.centres, np.zeros(count, bool)))


def hexagonal_layout(area: Area, margin: float, mean: float) -> FixedLayout:
    """The triangular lattice whose number of stations in the area is nearest to `mean`."""
    points: Floats
    if round(mean) == 0:
        points = np.empty((0, 2))
    else:
        spacing = math.sqrt(2 * area.size / mean / math.sqrt(3))
        if area.period is not None:
            points = _wrapping_lattice(area.period, spacing, mean)
        else:
            scales = sorted(np.linspace(0.7, 1.3, 61), key=lambda scale: abs(scale - 1))
            tries = (_centred_lattice(area, spacing * s) for s in scales[: 61 if mean < 1e4 else 1])
            points = min(tries, key=lambda lattice: abs(len(lattice) - mean))
    return FixedLayout(area, margin, Sites(points, np.zeros(len(points), bool)))


def _centred_lattice(area: Area, spacing: float) -> Floats:
    steps = np.array([spacing, spacing * math.sqrt(3) / 2])
    columns, rows = (np.ptp(area.bounds, axis=0) / 2 // steps + 1).astype(int)
    row, column = np.mgrid[-rows : rows + 1, -columns : columns + 1].reshape(2, -1)
    points = area.bounds.mean(axis=0) + np.c_[column + row % 2 / 2, row] * steps
    return points[area.contains(points)]


def _wrapping_lattice(sides: Floats, spacing: float, mean: float) -> Floats:
    """Whole columns and an even number of rows, stretched a little to meet across the edges."""
    pairs = min(sides[1] / (spacing * math.sqrt(3)), mean / 2)
    shapes = [
        (rows, max(1, round(mean / rows)))
        for rows in (max(1, 2 * math.floor(pairs)), 2 * math.ceil(pairs))
    ]
    rows, columns = min(shapes, key=lambda shape: abs(shape[0] * shape[1] - mean))
    row, column = np.divmod(np.arange(rows * columns), columns)
    return np.c_[(column + 0.25 + row % 2 / 2) / columns, (row + 0.5) / rows] * sides
