"""Finding the columns that hold positions: as the user names them, by usual names, by values."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from geocache.errors import InputError, some
from geocache.inputs.cells import simplify, to_number
from geocache.inputs.sheet import SAMPLE_ROWS
from geocache.maps import names, readings
from geocache.maps.angles import EAST, NORTH, Angle, to_angle, to_pair
from geocache.maps.coordinates import WKT, Locator, Pairs, Shapes, TwoAxes
from geocache.maps.dictionaries import to_shape
from geocache.maps.faults import STATIONS_KEY, Faults
from geocache.maps.formats.table import Table
from geocache.scenario.tables import MapColumns, Stations
from geocache.space.projection import LOCAL, is_planar

_NAME_THEM = "stations.columns.lat and .lon (--lat, --lon)"
_FIRST_AXES = {None: None, "lat-lon": NORTH, "lon-lat": EAST}
_PRECISE = re.compile(r"[.,]\d{3}|[°º˚]")


@dataclass(frozen=True)
class Wanted:
    """What the user has said about a file."""

    columns: MapColumns = field(default_factory=MapColumns)
    layer: str | None = None
    planar: bool = False
    """Whether a coordinate system in metres or feet is given."""

    local: bool = False
    """Whether that system is a bare plane, whose axes have no names."""

    nameable: bool = True
    """Whether the user has keys to name the coordinate columns, as only stations have."""

    faults: Faults = field(default_factory=Faults)

    @classmethod
    def of(cls, stations: Stations) -> "Wanted":
        faults = Faults(STATIONS_KEY, bool(stations.skip_bad_rows))
        planar, local = is_planar(stations.crs), stations.crs == LOCAL
        return cls(stations.columns, stations.layer, planar, local, faults=faults)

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

    @property
    def first(self) -> int | None:
        """The axis that the user says comes first in a pair."""
        return _FIRST_AXES[self.columns.order]


def locate(table: Table, wanted: Wanted, notes: list[str]) -> Locator:
    """Where the table's positions are. A choice made from values alone is added to `notes`."""
    notes += table.notes
    found: Locator | None
    if wanted.coordinates:
        found = _as_named(table, wanted, notes)
    elif table.geometries is not None:
        found = Shapes()
    elif (found := _by_names_or_dictionaries(table, wanted)) is None:
        return _by_values(table, wanted, notes)
    if wanted.first is not None and not isinstance(found, Pairs):
        notes.append(
            f"{table.path}: stations.columns.order (--order) is not used, because the file or the "
            "named columns say which coordinate is which."
        )
    return found


def has_positions(table: Table, wanted: Wanted) -> bool:
    """Whether this could be the map, among a file's several tables."""
    try:
        locate(table, wanted, [])
    except InputError:
        return any(holds_position(cell) for row in table.rows[:SAMPLE_ROWS] for cell in row.cells)
    return True


def by_names(table: Table, wanted: Wanted) -> Locator | None:
    """The columns that have a usual name. Of degrees and x, y, the kind expected comes first."""
    if wanted.planar and (found := _planar_axes(table)):
        return found
    east, north = _best(table, names.LONGITUDES), _best(table, names.LATITUDES)
    if east is not None and north is not None and east != north:
        return _degree_axes(table, east, north)
    simple = [simplify(name) for name in table.names]
    for column in (simple.index(name) for name in names.POSITIONS if name in simple):
        if _mostly(table, column, WKT.fullmatch) or _mostly(table, column, to_pair):
            return _one_column(table, column, wanted)
    return _planar_axes(table)


def _by_names_or_dictionaries(table: Table, wanted: Wanted) -> Locator | None:
    """A dictionary names its coordinates, so it also settles what a header leaves unclear."""
    try:
        return by_names(table, wanted) or _dictionaries(table)
    except InputError:
        if found := _dictionaries(table):
            return found
        raise


def _dictionaries(table: Table) -> Shapes | None:
    found = [column for column in range(len(table.names)) if _mostly(table, column, _dictionary)]
    usual = [column for column in found if simplify(table.names[column]) in names.POSITIONS]
    found = usual or found
    if len({tuple(map(to_shape, table.sample(column))) for column in found}) > 1:
        raise InputError(
            f"{table.path}: several columns hold positions: "
            f"{some([table.title(column) for column in found])}. Choose with "
            "stations.columns.position (--position), or remove the others."
            + readings.first_rows(table, tuple(found[:4]))
        )
    return Shapes(found[0]) if found else None


def _dictionary(text: str) -> object:
    return to_shape(text) or None


def _as_named(table: Table, wanted: Wanted, notes: list[str]) -> Locator:
    at = {
        key: table.find(column, f"stations.columns.{key} (--{key})")
        for key, column in wanted.coordinates.items()
    }
    if "position" in at:
        return _named_position(table, at["position"], wanted, notes)
    if "x" in at:
        same, first = at["x"] == at["y"], EAST if wanted.first is None else wanted.first
        return Pairs(at["x"], first) if same else TwoAxes((at["x"],), (at["y"],), planar=True)
    if at["lat"] == at["lon"]:
        raise InputError(
            f"{table.path}: lat and lon name the same column. For both coordinates in one cell, "
            "set stations.columns.position (--position)."
        )
    return _degree_axes(table, at["lon"], at["lat"])


def _named_position(table: Table, column: int, wanted: Wanted, notes: list[str]) -> Locator:
    try:
        return _one_column(table, column, wanted)
    except InputError:
        notes.append(
            f"{table.path}: took the latitude to come first in {table.title(column)}, though "
            'nothing shows it. Set stations.columns.order (--order) to "lat-lon" or "lon-lat".'
        )
        return Pairs(column, NORTH)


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
        if not exact and not set(names.coordinate_words(name)).intersection(usual):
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
            "(--lat and --lon, or --x and --y), by name or by position; in an area or a density, "
            f"rename the others.{readings.first_rows(table, tuple(best[:4]))}"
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
    words = [set(names.coordinate_words(table.names[column])) for column in (east, north)]
    west = "W" if words[EAST] & {"w", "west"} and len(spread[EAST]) == 1 else ""
    south = "S" if words[NORTH] & {"s", "south"} and len(spread[NORTH]) == 1 else ""
    return TwoAxes(*spread, hemispheres=(west, south))


def _spread(table: Table, degrees: int, axis: int, other: int) -> tuple[int, ...]:
    """A column of degrees, then any that hold its minutes, seconds and hemisphere."""
    hemispheres = ("ew", "ns")[axis]
    usual = (*(names.LONGITUDES, names.LATITUDES)[axis], hemispheres)
    parts: dict[str | None, int] = {}
    for column, name in enumerate(table.names):
        if column != degrees and set(names.coordinate_words(name)).intersection(usual):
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


def _one_column(table: Table, column: int, wanted: Wanted) -> Locator:
    if _mostly(table, column, WKT.fullmatch) or _mostly(table, column, to_shape):
        return Shapes(column)
    if wanted.first is not None:
        return Pairs(column, wanted.first)
    words = "".join(names.coordinate_words(table.names[column]))
    if any(name in words for name in names.NORTH_FIRST):
        return Pairs(column, NORTH)
    if wanted.planar or any(name in words for name in names.EAST_FIRST):
        return Pairs(column, EAST)
    pairs = [pair for pair in map(to_pair, table.sample(column)) if pair]
    first = (
        _first_axis([pair[0] for pair in pairs], [pair[1] for pair in pairs]) if pairs else NORTH
    )
    if first is None:
        raise readings.either_order(table, column, wanted.nameable)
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


def _by_values(table: Table, wanted: Wanted, notes: list[str]) -> Locator:
    angles, single = {}, []
    for column in range(len(table.names)):
        if _mostly(table, column, WKT.fullmatch) or _mostly(table, column, _precise_pair):
            single.append(column)
        elif _mostly(table, column, _precise_angle):
            angles[column] = [angle for angle in map(to_angle, table.sample(column)) if angle]
    lettered = {column: found for column, found in angles.items() if found[0].axis is not None}
    angles = lettered if len(lettered) == 2 else angles
    if len(single) == 1 and len(angles) != 2:
        found = _one_column(table, single[0], wanted)
        notes.append(f"{table.path}: took {table.title(single[0])} as the position, by its values.")
        return found
    if len(angles) != 2 or wanted.planar:
        return _unnamed_lengths(table, wanted, notes)
    left, right = angles
    first = _first_axis(angles[left], angles[right]) if wanted.first is None else wanted.first
    if first is None:
        raise readings.either_column(table, left, right, wanted.nameable)
    east, north = (left, right) if first == EAST else (right, left)
    notes.append(
        f"{table.path}: took {table.title(north)} as the latitude and {table.title(east)} as the "
        f"longitude, by their values. To confirm or change that, set {_NAME_THEM}."
    )
    return _degree_axes(table, east, north)


def _unnamed_lengths(table: Table, wanted: Wanted, notes: list[str]) -> TwoAxes:
    """A bare matrix of two columns. On a bare plane, the other order is only its mirror image."""
    numbers = [column for column in range(len(table.names)) if _mostly(table, column, to_number)]
    if len(numbers) > 2:
        numbers = [column for column in numbers if _has_fractions(table, column)]
    if len(numbers) != 2 or any(table.names):
        raise readings.no_columns(table, wanted.nameable)
    if not (wanted.local and len(table.names) == 2):
        raise readings.either_axis(table, numbers[0], numbers[1], wanted.nameable)
    east, north = (1, 0) if wanted.first == NORTH else (0, 1)
    notes.append(f"{table.path}: took column {east + 1} as x and column {north + 1} as y.")
    return TwoAxes((east,), (north,), planar=True)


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
    shape = (WKT.fullmatch(text.strip()) and "(" in text) or to_shape(text)
    return bool(shape or _precise_angle(text) or _precise_pair(text))
