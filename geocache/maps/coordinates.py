"""Turning the cells that hold a position into points and shapes."""

import re
from dataclasses import dataclass

import numpy as np
import shapely

from geocache.arrays import Floats, Ints
from geocache.errors import InputError, shorten
from geocache.inputs.cells import is_missing, to_number
from geocache.inputs.sheet import SAMPLE_ROWS, Row
from geocache.maps.angles import EAST, NORTH, to_angle, to_pair
from geocache.maps.dictionaries import to_shape
from geocache.maps.formats.table import Table

WKT = re.compile(r"(?:SRID=(\d+);)?\s*((?:MULTI)?(?:POINT|POLYGON|LINESTRING)\b.*)", re.I | re.S)


@dataclass(frozen=True)
class TwoAxes:
    """Each coordinate in a column, or in several: degrees, minutes, seconds, hemisphere."""

    east: tuple[int, ...]
    north: tuple[int, ...]
    planar: bool = False
    """Whether the columns are x and y, which mean nothing without a coordinate system."""

    hemispheres: tuple[str, str] = ("", "")
    """Letters that the header gives for whole columns."""

    def points(self, table: Table) -> Floats:
        """East first; NaN where a row has no position."""
        if self.planar:
            table.refuse_thousands(table.rows, self.east[0], "x")
            table.refuse_thousands(table.rows, self.north[0], "y")
        points = np.full((len(table.rows), 2), np.nan)
        for index, row in enumerate(table.rows):
            if not (is_missing(row.cell(self.east[0])) or is_missing(row.cell(self.north[0]))):
                try:
                    points[index] = self._value(row, EAST), self._value(row, NORTH)
                except InputError as fault:
                    table.refuse(table.rows[index], "unreadable", str(fault))
        if self._is_cut_in_a_number(table):
            table.refuse(table.rows[-1], "cut_short", "the line is cut short. Complete it.")
        return points

    def _is_cut_in_a_number(self, table: Table) -> bool:
        """Whether only the last line is short, and ends in a coordinate with digits missing."""
        if not table.separator or len(table.rows) < 5:
            return False
        *above, last = table.rows[-SAMPLE_ROWS:]
        column = len(last.cells) - 1
        return (
            column in (self.east[0], self.north[0])
            and all(
                len(row.cells) > column + 1 and len(row.cells[column]) > len(last.cells[column]) + 1
                for row in above
                if row.cell(column)
            )
            and bool(last.cells[column])
        )

    def _value(self, row: Row, axis: int) -> float:
        cells = [row.cell(column) for column in (self.east, self.north)[axis]]
        text = " ".join([*cells, self.hemispheres[axis]]).strip()
        if self.planar and (number := to_number(text)) is not None:
            return number
        angle = None if self.planar and not re.search("[°NSEW]", text) else to_angle(text)
        name = ("x", "y")[axis] if self.planar else ("longitude", "latitude")[axis]
        if angle is None or (any(cells[2:3]) and not cells[1]):
            form = "with no thousands separators" if self.planar else "or as 52°31'12\"N"
            raise InputError(
                f"the {name} {shorten(text)} is not a coordinate. "
                f"Write it as a decimal number {form}."
            )
        if angle.axis not in (None, axis):
            raise InputError(
                f"the {name} {shorten(text)} has the other coordinate's letter. "
                "Correct the row, or name the columns with stations.columns (--lat, --lon)."
            )
        return angle.degrees


@dataclass(frozen=True)
class Pairs:
    """Both coordinates in one cell. Hemisphere letters overrule `first`."""

    column: int
    first: int

    def points(self, table: Table) -> Floats:
        points = np.full((len(table.rows), 2), np.nan)
        for index, row in enumerate(table.rows):
            text = row.cell(self.column)
            missing = [is_missing(half.strip()) for half in text.strip("()[]").split(",")]
            if all(missing) or (text.startswith("[") and any(missing[:2])):
                continue
            if (pair := to_pair(text)) is None:
                fault = f"{shorten(text)} is not a pair of coordinates. Write it as 48.2, 16.37."
                table.refuse(table.rows[index], "unreadable", fault)
                continue
            first = self.first if pair[0].axis is None else pair[0].axis
            points[index, [first, 1 - first]] = pair[0].degrees, pair[1].degrees
        return points


@dataclass(frozen=True)
class Shapes:
    """A column of well-known text or dictionaries, or with no column the file's own geometries."""

    column: int | None = None

    def geometries(self, table: Table) -> np.ndarray:
        if self.column is None:
            assert table.geometries is not None
            geometries = table.geometries.copy()
            for index in np.flatnonzero(~shapely.is_valid_input(geometries)):
                table.refuse(table.rows[index], "unreadable", f"{geometries[index]} Correct it.")
                geometries[index] = None
            return geometries
        texts = [row.cell(self.column) for row in table.rows]
        bare = [match and match[2].replace("\0", "?") for match in map(WKT.fullmatch, texts)]
        with np.errstate(all="ignore"):
            geometries = shapely.from_wkt(np.array(bare, object), on_invalid="ignore")
        for index in np.flatnonzero(shapely.is_missing(geometries)):
            geometries[index] = to_shape(text := texts[index])
            if geometries[index] is None and not is_missing(text):
                fault = (
                    "is neither GeoJSON nor a dictionary with lat and lon. Correct it."
                    if text.startswith("{")
                    else "is not valid WKT. Write it as POINT (16.37 48.2)."
                )
                table.refuse(table.rows[index], "unreadable", f"{shorten(text)} {fault}")
        return geometries


Locator = TwoAxes | Pairs | Shapes


def declared_crs(table: Table, locator: Locator) -> str | None:
    """The coordinate system that the file gives for the positions that `locator` reads."""
    if not isinstance(locator, Shapes):
        return None
    if locator.column is None:
        return table.crs
    matches = (WKT.fullmatch(row.cell(locator.column)) for row in table.rows)
    codes = {match[1] for match in matches if match and match[1]}
    if len(codes) > 1:
        raise InputError(f"{table.path} mixes several SRIDs. Export it in one coordinate system.")
    return f"EPSG:{codes.pop()}" if codes else None


def read_points(table: Table, locator: Locator) -> tuple[Floats, Ints]:
    """The points, east first and NaN if missing or faulty, and the index of each one's row."""
    table.bad_rows.rows += len(table.rows)
    if not isinstance(locator, Shapes):
        return locator.points(table), np.arange(len(table.rows))
    geometries = locator.geometries(table)
    kinds = shapely.get_type_id(geometries)
    for index in np.flatnonzero(~np.isin(kinds, (-1, 0, 4)) & ~shapely.is_empty(geometries)):
        fault = (
            f"a {geometries[index].geom_type} is not a station. Keep only the points; a polygon "
            "of the area goes in area.file."
        )
        table.refuse(table.rows[index], "wrong_shape", fault)
        geometries[index] = None
    points, rows = shapely.get_coordinates(geometries, return_index=True)
    missing = np.setdiff1d(np.arange(len(geometries)), rows)
    points, rows = np.r_[points, np.full((len(missing), 2), np.nan)], np.r_[rows, missing]
    order = np.argsort(rows, kind="stable")
    return points[order], rows[order]
