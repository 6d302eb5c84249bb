"""The rows of a map as positions, and an account of those that are left out."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyproj

from geocache.arrays import Bools, Floats, Ints
from geocache.errors import InputError, shorten
from geocache.maps.coordinates import Locator, TwoAxes, declared_crs, read_points
from geocache.maps.faults import BAD_ROWS
from geocache.maps.formats.table import Table
from geocache.maps.readings import first_rows
from geocache.space.projection import LOCAL, WGS84, is_planar, on_earth, parse_crs

REASONS = {
    "no_position": "with no position",
    "zero": "at 0,0",
    "swapped": "whose latitude and longitude look swapped",
    "outlier": "far from all the others",
    "outside_area": "out of range of the area",
    **BAD_ROWS,
}
_CURES = {
    "swapped": " Correct the file to use them.",
    "outlier": " Correct them, or take them in with area.center and area.radius.",
}
_PLACES_SHOWN = 20
_NAMES_A_FILE = re.compile(
    r"(grids|file)\s*=(?!\s*@null(?![^\s\"]))|init\s*=(?!\s*(epsg|esri):\d)"
    r"|parameterfile|proj4_grids|geoidmodel|^\s*\{",
    re.IGNORECASE,
)


@dataclass
class Dropped:
    """How many rows were left out for each reason, and the first few of them."""

    path: Path
    place_name: str
    counts: dict[str, int] = field(default_factory=dict)
    places: dict[str, list[int]] = field(default_factory=dict)

    def add(self, reason: str, places: Ints) -> None:
        if len(places):
            self.counts[reason] = self.counts.get(reason, 0) + len(places)
            shown = self.places.get(reason, []) + places[:_PLACES_SHOWN].tolist()
            self.places[reason] = shown[:_PLACES_SHOWN]

    def where(self, places: list[int], count: int) -> str:
        shown = places[:_PLACES_SHOWN]
        more = f" and {count - len(shown):,} more" if count > len(shown) else ""
        plural = "s" if count > 1 else ""
        return f"{self.path}, {self.place_name}{plural} {', '.join(map(str, shown))}{more}"

    def notes(self) -> list[str]:
        return [
            f"{self.where(self.places[reason], count)}: left out {count:,} "
            f"{REASONS.get(reason, reason)}.{_CURES.get(reason, '')}"
            for reason, count in self.counts.items()
        ]


class Rows:
    """The points of a map that are still in play."""

    def __init__(self, table: Table, locator: Locator) -> None:
        self.table, self.path = table, table.path
        self.points, self.indices = read_points(table, locator)
        """Each point's row in the table."""
        self.count = len(self.points)
        """All the points and bad rows that the file holds."""
        self.dropped = Dropped(table.path, table.place_name)
        self._places = np.array([row.line for row in table.rows], int)

    def where(self, chosen: Bools) -> str:
        return self.dropped.where(self._places[self.indices[chosen]].tolist(), int(chosen.sum()))

    def refuse(self, chosen: Bools, reason: str, fault: Callable[[Floats], str]) -> None:
        """Mark rows as bad, and settle. `fault` says what is wrong with a point."""
        text = fault(self.points[chosen][0]) if chosen.any() else ""
        for index in self.indices[chosen]:
            self.table.refuse(self.table.rows[index], reason, text)
        self.settle()

    def settle(self) -> None:
        """Leave out the bad rows found so far. Raises InputError unless the user allows that."""
        among, beside = self.table.bad_rows.settle(self.table.rows)
        for reason, lines in beside.items():
            self.dropped.add(reason, np.array(lines))
            self.count += len(lines)
        for reason, lines in among.items():
            self.drop(np.isin(self._places[self.indices], lines), reason)

    def drop(self, chosen: Bools, reason: str) -> None:
        self.dropped.add(reason, self._places[self.indices[chosen]])
        self.points, self.indices = self.points[~chosen], self.indices[~chosen]
        if not len(self.points):
            cure = "Check area.center, area.radius or area.file, and the order of the coordinates."
            ending = f"{self.path} has no station to use. {cure * (reason == 'outside_area')}"
            raise InputError(" ".join([*self.dropped.notes(), ending.strip()]))


def choose_crs(
    table: Table, locator: Locator, points: Floats, given: str | None, notes: list[str]
) -> str:
    """The coordinate system of the points. Raises InputError if their values contradict it."""
    declared = checked_crs(table, locator) if given is None else declared_crs(table, locator)
    if given is None and isinstance(locator, TwoAxes) and locator.planar:
        raise InputError(
            f"{table.path} has x and y columns but no coordinate system. Set stations.crs (--crs) "
            f'to its EPSG code ("{WGS84}" if x is longitude), or to "{LOCAL}" for metres on a '
            f"plane.{first_rows(table, (*locator.east, *locator.north))}"
        )
    crs = given or declared or WGS84
    known = points[~np.isnan(points).any(axis=1) & points.any(axis=1)]
    named_degrees = isinstance(locator, TwoAxes) and not locator.planar
    in_degrees = len(known) > 0 and on_earth(known).all()
    if in_degrees and is_planar(crs) and (crs != LOCAL or named_degrees):
        raise InputError(
            f"{table.path}: the coordinates look like degrees, but their system {shorten(crs)} is "
            f'in metres or feet. Set stations.crs (--crs) to "{WGS84}".'
        )
    if not is_planar(crs) and 2 * (np.abs(known) > 360).any(axis=1).sum() > len(known):
        east, north = known[(np.abs(known) > 360).any(axis=1)][0]
        raise InputError(
            f"{table.path}: coordinates such as {east:.10g}, {north:.10g} are not degrees. If "
            f'they are projected, set stations.crs (--crs) to their EPSG code, or to "{LOCAL}" '
            "for metres on a plane. Otherwise check their decimal marks."
        )
    if given and declared and not _same(given, declared):
        notes.append(
            f"{table.path} declares the coordinate system {shorten(declared)}, but is read as "
            f"{shorten(given)}, as stations.crs says."
        )
    return crs


def checked_crs(table: Table, locator: Locator) -> str | None:
    declared = declared_crs(table, locator)
    try:
        if declared is not None:
            _parse_declared(declared)
    except InputError:
        raise InputError(
            f"{table.path} declares the unknown coordinate system {shorten(declared)}. Export it "
            "in WGS 84; for stations, stations.crs (--crs) can also overrule it."
        ) from None
    return declared


def _parse_declared(declared: str) -> pyproj.CRS:
    """PROJ would open the grids and other files that a definition names."""
    if _NAMES_A_FILE.search(declared):
        raise InputError("The coordinate system names a file.")
    return parse_crs(declared)


def _same(first: str, second: str) -> bool:
    if first == LOCAL and second.startswith("LOCAL_CS"):
        return True
    try:
        return parse_crs(first).equals(_parse_declared(second), ignore_axis_order=True)
    except InputError:
        return False
