"""Finding the columns that hold positions: as the user names them, by usual names, by values."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from geocache.errors import InputError, shorten, some
from geocache.inputs.cells import simplify, to_number
from geocache.maps import names
from geocache.maps.angles import EAST, NORTH, Angle, to_angle, to_pair
from geocache.maps.coordinates import WKT, Locator, Pairs, Shapes, TwoAxes
from geocache.maps.formats.table import Table
from geocache.scenario.tables import MapColumns

_NAME_THEM = "stations.columns.lat and .lon (--lat, --lon)"
_PRECISE = re.compile(r"[.,]\d{3}|[°º˚]")


@dataclass(frozen=True)
class Wanted:
    """What the user has said about a file."""

    columns: MapColumns = field(default_factory=MapColumns)
    layer: str | None = None
    planar: bool = False
    """Whether a coordinate system in metres or feet is given."""

    def __post_init__(self) -> None:
        if set(self.coordinates) not in (set(), {"lat", "lon"}, {"x", "y"}, {"position"}):
            raise InputError(
                f"stations.columns names {' and '.join(self.coordinates)}. "
                "Name lat and lon, or x and y, or position alone."
            )

    @property
    def coordinates(self) -> dict[str, str | int]:
        keys = {"lat", "lon", "x", "y", "position"}
        return self.columns.model_dump(include=keys, exclude_none=True)


def locate(table: Table, wanted: Wanted, notes: list[str]) -> Locator:
    """Where the table's positions are. A choice made from values alone is added to `notes`."""
    if wanted.coordinates:
        return _as_named(table, wanted)
    if table.geometries is not None:
        return Shapes()
    found = by_names(table, wanted.planar) or _by_values(table, wanted.planar, notes)
    if found is None:
        shown = table.names if any(table.names) or not table.rows else table.rows[0].cells
        raise InputError(
            f"{table.path}: found no coordinate columns among "
            f"{some([name[:40] for name in shown], 12)}. Name them with {_NAME_THEM}, or with "
            ".x and .y (--x, --y) and stations.crs (--crs)."
        )
    return found


def by_names(table: Table, planar: bool) -> Locator | None:
    """The columns that have a usual name. Of degrees and x, y, the kind expected comes first."""
    if planar and (found := _planar_axes(table)):
        return found
    east, north = _best(table, names.LONGITUDES), _best(table, names.LATITUDES)
    if east is not None and north is not None and east != north:
        return _degree_axes(table, east, north)
    simple = [simplify(name) for name in table.names]
    for column in (simple.index(name) for name in names.POSITIONS if name in simple):
        if _mostly(table, column, WKT.fullmatch) or _mostly(table, column, to_pair):
            return _one_column(table, column, EAST if planar else None)
    return _planar_axes(table)


def _as_named(table: Table, wanted: Wanted) -> Locator:
    at = {
        key: table.find(column, f"stations.columns.{key} (--{key})")
        for key, column in wanted.coordinates.items()
    }
    if "position" in at:
        return _one_column(table, at["position"], EAST if wanted.planar else NORTH)
    if "x" in at:
        same = at["x"] == at["y"]
        return Pairs(at["x"], EAST) if same else TwoAxes((at["x"],), (at["y"],), planar=True)
    if at["lat"] == at["lon"]:
        raise InputError(
            f"{table.path}: lat and lon name the same column. For both coordinates in one cell, "
            "set stations.columns.position (--position)."
        )
    return _degree_axes(table, at["lon"], at["lat"])


def _mostly(table: Table, column: int, reads: Callable[[str], object]) -> bool:
    values = table.sample(column)
    return 2 * sum(reads(value) is not None for value in values) > len(values)


def _best(table: Table, usual: Sequence[str]) -> int | None:
    """The column with the likeliest name: a usual one, or else one that has it as a word."""
    ranks = {}
    plain = [simplify(name) for name in usual]
    planar = usual in (names.EASTINGS, names.NORTHINGS)
    for column, name in enumerate(table.names):
        exact = simplify(name) in plain
        whole = planar or names.part_of(name) in (None, "degrees")
        if not exact and not set(names.words_of(name)).intersection(usual):
            continue
        if exact and whole:
            ranks[column] = (not table.sample(column), plain.index(simplify(name)))
        elif (exact or whole) and _mostly(table, column, to_angle):
            ranks[column] = (False, len(usual) + (not _has_fractions(table, column)))
    best = [column for column, rank in ranks.items() if rank == min(ranks.values())]
    if len({tuple(table.sample(column)) for column in best}) > 1:
        raise InputError(
            f"{table.path}: several columns could be the {usual[0]}: "
            f"{some([table.title(column) for column in best])}. Choose with stations.columns "
            "(--lat and --lon, or --x and --y), by name or by position."
        )
    return best[0] if best else None


def _has_fractions(table: Table, column: int) -> bool:
    return not all(re.fullmatch(r"[-+]?\d+([.,]0*)?°?", cell) for cell in table.sample(column))


def _planar_axes(table: Table) -> TwoAxes | None:
    east, north = _best(table, names.EASTINGS), _best(table, names.NORTHINGS)
    if east is None or north is None or east == north:
        return None
    return TwoAxes((east,), (north,), planar=True)


def _degree_axes(table: Table, east: int, north: int) -> TwoAxes:
    spread = (
        _spread(table, east, EAST, north),
        _spread(table, north, NORTH, east),
    )
    words = [set(names.words_of(table.names[column])) for column in (east, north)]
    west = "W" if words[EAST] & {"w", "west"} and len(spread[EAST]) == 1 else ""
    south = "S" if words[NORTH] & {"s", "south"} and len(spread[NORTH]) == 1 else ""
    return TwoAxes(*spread, hemispheres=(west, south))


def _spread(table: Table, degrees: int, axis: int, other: int) -> tuple[int, ...]:
    """A column of degrees, then any that hold its minutes, seconds and hemisphere."""
    hemispheres = ("ew", "ns")[axis]
    usual = (*(names.LONGITUDES, names.LATITUDES)[axis], hemispheres)
    parts: dict[str | None, int] = {}
    for column, name in enumerate(table.names):
        if column != degrees and set(names.words_of(name)).intersection(usual):
            parts.setdefault(names.part_of(name), column)
    for column in range(degrees + 1, min(degrees + 4, len(table.names))):
        name = table.names[column]
        if column == other:
            break
        letters, bare = {cell.lower() for cell in table.sample(column)}, names.is_bare_part(name)
        if (bare or not name) and letters and letters <= set(hemispheres):
            parts.setdefault("hemisphere", column)
        elif bare and names.part_of(name) != "hemisphere":
            parts.setdefault(names.part_of(name), column)
        elif not name and _mostly(table, column, to_number):
            parts.setdefault("seconds" if "minutes" in parts else "minutes", column)
        else:
            break
    used = (
        [] if _has_fractions(table, degrees) or "minutes" not in parts else ["minutes", "seconds"]
    )
    if "hemisphere" in parts and not _mostly(table, parts["hemisphere"], to_number):
        used.append("hemisphere")
    return (degrees, *(parts[part] for part in used if part in parts))


def _one_column(table: Table, column: int, first: int | None) -> Locator:
    if _mostly(table, column, WKT.fullmatch):
        return Shapes(column)
    words = "".join(names.words_of(table.names[column]))
    if any(name in words for name in names.NORTH_FIRST):
        return Pairs(column, NORTH)
    if any(name in words for name in names.EAST_FIRST):
        return Pairs(column, EAST)
    if first is None:
        pairs = [pair for pair in map(to_pair, table.sample(column)) if pair]
        first = _first_axis([pair[0] for pair in pairs], [pair[1] for pair in pairs])
    if first is None:
        title = table.title(column)
        raise InputError(
            f"{table.path}: in {title}, {shorten(table.sample(column)[0])} could have the latitude "
            "first or last. If first, set stations.columns.position (--position) to that column. "
            f'If last, head the column "lon lat". For projected values, set stations.crs (--crs).'
        )
    return Pairs(column, first)


def _first_axis(first: Sequence[Angle], second: Sequence[Angle]) -> int | None:
    """The axis of the first of two series, if letters or values beyond 90 degrees tell."""
    letters = [{angle.axis for angle in series} for series in (first, second)]
    if letters in ([{EAST}, {NORTH}], [{NORTH}, {EAST}]):
        return first[0].axis
    beyond = [
        2 * sum(abs(angle.degrees) > 90 for angle in series) > len(series)
        for series in (first, second)
    ]
    return None if beyond[0] == beyond[1] else EAST if beyond[0] else NORTH


def _by_values(table: Table, planar: bool, notes: list[str]) -> Locator | None:
    angles, single = {}, []
    for column in range(len(table.names)):
        if _mostly(table, column, WKT.fullmatch) or _mostly(table, column, _precise_pair):
            single.append(column)
        elif _mostly(table, column, _precise_angle):
            angles[column] = [angle for angle in map(to_angle, table.sample(column)) if angle]
    lettered = {column: found for column, found in angles.items() if found[0].axis is not None}
    angles = lettered if len(lettered) == 2 else angles
    if len(single) == 1 and len(angles) != 2:
        found = _one_column(table, single[0], EAST if planar else None)
        notes.append(f"{table.path}: took {table.title(single[0])} as the position, by its values.")
        return found
    if len(angles) != 2 or planar:
        return None
    left, right = angles
    first = _first_axis(angles[left], angles[right])
    if first is None:
        raise InputError(
            f"{table.path}: {table.title(left)} and {table.title(right)} look like coordinates, "
            f"but either could be the latitude. Say which with {_NAME_THEM}, as in "
            f"--lat {left + 1} --lon {right + 1}."
        )
    east, north = (left, right) if first == EAST else (right, left)
    notes.append(
        f"{table.path}: took {table.title(north)} as the latitude and {table.title(east)} as the "
        f"longitude, by their values. To confirm or change that, set {_NAME_THEM}."
    )
    return _degree_axes(table, east, north)


def _precise_angle(text: str) -> Angle | None:
    angle = to_angle(text)
    if angle is None or abs(angle.degrees) > 180:
        return None
    return angle if _PRECISE.search(text) or (angle.axis is not None and len(text) > 5) else None


def _precise_pair(text: str) -> object:
    pair = to_pair(text)
    return pair if pair and (pair[0].axis is not None or _PRECISE.search(text)) else None


def holds_position(text: str) -> bool:
    """Whether a cell could be a coordinate or a position, so that its row is no header."""
    return bool(
        _precise_angle(text) or _precise_pair(text) or (WKT.fullmatch(text.strip()) and "(" in text)
    )
