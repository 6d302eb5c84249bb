"""Finding the columns of a table of fixes: as the user names them, by usual names, by layout."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from geocache.errors import InputError, some
from geocache.inputs.cells import matching_columns, simplify, to_number, words_of
from geocache.inputs.dates import spelling
from geocache.inputs.sheet import Row, Sheet
from geocache.inputs.times import is_moment, is_time, unit_of
from geocache.scenario.tables import UserColumns

_WHO = (
    *("user", "taxi", "cab", "vehicle", "veh", "driver", "device", "node", "person", "agent"),
    *("ue", "bus", "car", "track", "trajectory", "traj", "trip"),
)
_NAMES = {
    "time": (
        *("time", "timestamp", "datetime", "ts", "t", "unixtime", "epoch", "timesteptime"),
        *("gpstime", "timeutc", "utc", "recordedat", "seconds", "date"),
    ),
    "user": (*(who + end for who in _WHO for end in ("id", "", "no")), "uid", "id", "name"),
    "lat": ("lat", "latitude", "gpslat", "locationlat"),
    "lon": ("lon", "lng", "long", "longitude", "gpslon", "gpslng", "locationlong"),
    "x": ("x", "easting", "posx", "xpos", "vehiclex", "xm"),
    "y": ("y", "northing", "posy", "ypos", "vehicley", "ym"),
    "position": ("position", "geometry", "geom", "wkt", "point", "location", "coordinates"),
    "date": ("date", "day"),
}
_PLACES = (("lat", "lon"), ("x", "y"), ("position",))
_MOST_TITLE_ROWS = 50


def _is_decimal(cell: str) -> bool:
    return abs(to_number(cell) or 1e9) <= 180 and not cell.isdecimal()


def _is_date(cell: str) -> bool:
    return spelling(cell) is not None


def _is_count_since_1970(cell: str) -> bool:
    return to_number(cell) is not None and is_moment(cell)


# For each layout without a header: the role of each column, and a test of its cells.
_LAYOUTS: dict[str, tuple[tuple[str, Callable[[str], object]], ...]] = {
    "Cabspotting": (
        *(("lat", _is_decimal), ("lon", _is_decimal)),
        *(("", ("0", "1").__contains__), ("time", _is_count_since_1970)),
    ),
    "T-Drive": (("user", bool), ("time", _is_date), ("lon", _is_decimal), ("lat", _is_decimal)),
    "the Rome taxis": (("user", bool), ("time", _is_date), ("position", re.compile("POINT").match)),
}


@dataclass(frozen=True)
class Columns:
    sheet: Sheet
    """The first rows of fixes, under their names."""

    places: dict[str, int]
    """The column for each role, the time's first."""

    layout: str
    lat_first: bool | None
    """Within a position, if the user or the layout tells."""

    @property
    def reading(self) -> str:
        title, places = self.sheet.title, self.places
        used = ", ".join(f"{role} from {title(place)}" for role, place in places.items())
        unused = [
            title(column)
            for column, name in enumerate(self.sheet.names)
            if column not in places.values() and (name or self.sheet.rows[0].cell(column))
        ]
        ending = f"; not used: {some(unused, 8)}" if unused else ""
        return f"{self.layout} ({used}{'; a file is a user' * ('user' not in places)}{ending})"


def find_columns(top: Sheet, columns: UserColumns) -> Columns:
    """What the user gives wins over every guess."""
    given = columns.model_dump(exclude_none=True, exclude={"order"})
    sheet = top if top.names else _below_header(top, given)
    named = any(sheet.names)
    layout, guesses = ("a table", _by_name(sheet)) if named else _by_layout(sheet)
    places = {
        role: sheet.find(column, f"users.columns.{role}")
        for role, column in given.items()
        if column is not False
    }
    chosen = [roles for roles in _PLACES if places.keys() & roles]
    chosen = chosen or [roles for roles in _PLACES if guesses.keys() >= set(roles)][:1]
    if len(chosen) > 1:
        raise InputError("users.columns gives the position twice. Keep lat and lon, or x and y.")
    wanted = ("time", *(chosen or _PLACES)[0])
    for role in (*wanted, "user", "date"):
        if role in guesses and role not in given and guesses[role] not in places.values():
            places[role] = guesses[role]
    if lacking := [role for role in wanted if role not in places]:
        example = "{user = 1, time = 2, lat = 3, lon = 4}, or with x and y for metres"
        raise InputError(
            f"{top.path}: found no column for {some(lacking)}. The file starts:\n"
            f"{sheet.preview()}\nName the columns, as in users.columns = {example}."
        )
    if "date" not in given and any(map(is_moment, sheet.sample(places["time"])[:5])):
        places.pop("date", None)
    usual = True if layout == "the Rome taxis" else None
    lat_first = usual if columns.order is None else columns.order == "lat-lon"
    return Columns(sheet, {"time": places["time"]} | places, layout, lat_first)


def has_fixes(sheet: Sheet, columns: UserColumns) -> bool:
    try:
        find_columns(sheet, columns)
    except InputError:
        return False
    return True


def _below_header(top: Sheet, given: dict[str, str | int]) -> Sheet:
    names = [name for name in given.values() if isinstance(name, str)]
    usual = {name for each in _NAMES.values() for name in each}

    def is_data(row: Row) -> bool:
        return not row.cells[0].startswith("#") and sum(map(is_time, row.cells)) >= 2

    def is_header(row: Row) -> bool:
        known = sum(simplify(cell) in usual for cell in row.cells)
        return known >= 2 or any(matching_columns(row.cells, name) for name in names)

    start = top.first(is_data, _MOST_TITLE_ROWS)
    above = range(min(len(top.rows), _MOST_TITLE_ROWS) if start is None else start)
    header = next((index for index in reversed(above) if is_header(top.rows[index])), None)
    if header is None and start:
        cells = top.rows[start - 1].cells
        full = sum(map(bool, cells)) >= sum(map(bool, top.rows[start].cells))
        header = start - 1 if full and not any(map(is_time, cells)) else None
    if header is not None and top.rows[header].cells[0] == "#" and top.separator == " ":
        top.rows[header].cells.pop(0)
    first = top.first(
        lambda row: row.cells[0][:2] not in ("#", "# ") and any(map(is_time, row.cells))
    )
    return top.below(header, first or 0)


def _by_name(sheet: Sheet) -> dict[str, int]:
    found = {role: sheet.column(names) for role, names in _NAMES.items()}
    if found["time"] is None:
        timed = (
            column
            for column, name in enumerate(sheet.names)
            if unit_of(name) and words_of(name)[0] in _NAMES["time"]
        )
        found["time"] = next(timed, None)
    return {role: column for role, column in found.items() if column is not None}


def _by_layout(sheet: Sheet) -> tuple[str, dict[str, int]]:
    rows = sheet.rows[:20]
    for name, columns in _LAYOUTS.items():
        fitting = sum(
            len(cells) >= len(columns)
            and not any(cells[len(columns) :])
            and all(test(cell) for (_, test), cell in zip(columns, cells, strict=False))
            for _, cells in rows
        )
        if 2 * fitting >= max(len(rows), 1):
            return name, {role: column for column, (role, _) in enumerate(columns) if role}
    return "a table", {}
