"""Finding a trace's header and columns: as the user names them, by usual names, by layout."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from statistics import median_high, mode

import numpy as np

from geocache.errors import InputError, shorten
from geocache.inputs.cells import simplify, to_number, words_of
from geocache.inputs.dates import spelling
from geocache.inputs.sheet import Row, Sheet
from geocache.inputs.times import is_moment, is_time, unit_of

Given = dict[str, str | int]
_TIMES = ("time", "timestamp", "ts", "datetime", "requesttime", "epoch")
_ITEMS = (
    *("item", "itemid", "file", "fileid", "object", "objectid", "objid", "content"),
    *("contentid", "video", "videoid", "movieid", "url", "key", "lbn", "id"),
)
_NAMES = {
    "item": (
        *_ITEMS,
        *("uri", "csuristem", "requesturi", "path", "filename", "movie", "productid"),
        *("businessid", "trackid", "songid", "song", "artistid", "venueid", "newsid", "animeid"),
    ),
    "time": (
        *(*_TIMES, "date", "t", "unixtime", "unixtimestamp", "eventtime", "accesstime"),
        *("timeutc", "timelocal", "clocktime", "createdat", "timeofday"),
    ),
    "user": ("user", "userid", "client", "clientid", "clientip", "ip", "device", "deviceid", "cip"),
    "lat": ("lat", "latitude"),
    "lon": ("lon", "lng", "long", "longitude"),
}
_SIZE = re.compile(
    r"((obj|object|file|item|content|response|body|sc)?(size|bytes)|contentlength)"
    r"(sent|(in)?([kmg]i?b(ytes?)?|bytes?))?"
)
_FIELD_TYPE = re.compile(r":(token|float)(_seq)?$")
_ADDRESS = re.compile(r"\d+\.\d+\.\d+\.\d+")
_SECONDS = re.compile(r"([7-9]\d{8}|1\d{9})(\.0)?")
_SQUID = [
    *("time", "elapsed", "client", "result", "bytes", "method", "url", "login", "peer", "type")
]
_MOST_TITLE_ROWS = 50
_MOST_READINGS = 12
_NO_DATES = ("1899-12-3", "1900-01-01")  # what spreadsheets put before a time of day


@dataclass(frozen=True)
class Columns:
    sheet: Sheet
    """The first rows of requests, under their names."""

    places: dict[str, int]
    """The column for each role, the item's first."""

    layout: str


def find_columns(top: Sheet, given: Given) -> Columns:
    """`given` has the user's column, or False, for some roles. It wins over every guess."""
    sheet = top if top.names else _below_header(top, given)
    if not sheet.rows:
        raise InputError(f"{top.path} has no requests. It needs at least one row.")
    if any(sheet.names):
        typed = all(map(_FIELD_TYPE.search, filter(None, sheet.names)))
        layout = "RecBole's format" if typed else "a table with a header"
        if sheet.names in (["userId", "movieId", kind, "timestamp"] for kind in ("rating", "tag")):
            layout = "MovieLens"
        named = sheet
        guesses = _by_name(sheet, [role for role in (*_NAMES, "size") if role not in given])
    else:
        layout, names, guesses = _by_content(sheet)
        named = replace(sheet, names=[*names, *sheet.names[len(names) :]])
        if names and isinstance(given.get("item"), int):
            guesses.pop("user", None)  # who counts the columns has counted all that are wanted
    places = {
        role: _find(named, role, column) for role, column in given.items() if column is not False
    }
    for role, place in guesses.items():
        if role not in given and place not in places.values():
            places[role] = place
    _pair_date(named, places, given)
    if "item" not in places:
        raise InputError(
            f"{top.path}: found no item column. The file starts:\n{named.preview()}\n"
            f"{_readings(named, places)}"
        )
    if ("lat" in places) != ("lon" in places):
        has, lacks = ("lat", "lon") if "lat" in places else ("lon", "lat")
        raise InputError(
            f"{top.path}: found no {lacks} column. The file starts:\n{named.preview()}\n"
            f"Name it in demand.columns.{lacks}, or set demand.columns.{has} = false."
        )
    return Columns(named, {"item": places["item"]} | places, layout)


def has_requests(sheet: Sheet, given: Given) -> bool:
    """Whether a workbook's sheet is clearly a trace, unlike a column of notes."""
    try:
        found = find_columns(replace(sheet, rows=sheet.rows[:200]), given)
    except InputError:
        return False
    return len(found.places) > 1 or any(found.sheet.names)


def time_candidates(sheet: Sheet, taken: Sequence[int]) -> list[int]:
    """The free columns that hold dates, or failing those, numbers that rise."""
    samples = {c: sheet.sample(c)[:50] for c in range(len(sheet.names[:50])) if c not in taken}
    varied = {column: cells for column, cells in samples.items() if len(set(cells)) > 1}
    moments = [column for column, cells in varied.items() if all(map(is_moment, cells))]
    return moments or [column for column, cells in varied.items() if _is_clock(cells)]


def _find(sheet: Sheet, role: str, column: str | int) -> int:
    if isinstance(column, str) and column not in sheet.names:
        sheet = _untyped(sheet)
    try:
        return sheet.find(column, f"demand.columns.{role}")
    except InputError as error:
        raise InputError(f"{error} The file starts:\n{sheet.preview()}") from None


def _untyped(sheet: Sheet) -> Sheet:
    return replace(sheet, names=[_FIELD_TYPE.sub("", name) for name in sheet.names])


def _readings(sheet: Sheet, places: dict[str, int]) -> str:
    """Every way to read the file that the first rows allow, none before another."""
    times = [places["time"]] if "time" in places else time_candidates(sheet, [*places.values()])
    readings, choices = [], list[int | None](times) or [None]
    for time, item in product(choices, range(len(sheet.names[:50]))):
        if item != time and item not in places.values() and sheet.sample(item):
            keys, case = f"item = {item + 1}", f"{shorten(sheet.sample(item)[0], 30)} is an item"
            if time is not None:
                keys = f"time = {time + 1}, {keys}"
                case += f" and {shorten(sheet.sample(time)[0], 30)} a time" if times[1:] else ""
            readings.append(f"\n  demand.columns = {{{keys}}} if {case}")
    if not 0 < len(readings) <= _MOST_READINGS:
        return "Give the columns' numbers, as in demand.columns = {time = ..., item = ...}."
    if "time" not in places and len(times) == 1 and not is_moment(sheet.sample(times[0])[0]):
        column = times[0] + 1
        readings.append(
            f"\n  demand.columns = {{item = {column}}} if column {column} is the item and no time"
            f"\nIf column {column} names the user, write user = {column} for time = {column}."
        )
    return f"Choose a reading, and add user = ... if a column names the user:{''.join(readings)}"


def _below_header(top: Sheet, given: Given) -> Sheet:
    """The rows of requests, under the header if there is one. Titles and comments are skipped."""
    data = [row for row in top.rows if not row.cells[0].startswith("#")] or top.rows
    usual = median_high(len(row.cells) for row in data)
    if header := _named_header(top, given, usual):
        index, names = header
        sheet = top.below(index)
        return sheet if names == top.rows[index].cells else replace(sheet, names=names)
    full = [row for row in data if len(row.cells) >= usual and (usual < 2 or any(row.cells[1:]))]
    full = full or data
    if len(full) > 1 and not _times_in(full[0]) and _times_in(full[1]):
        return top.below(top.rows.index(full[0]))
    start = next(index for index, row in enumerate(data) if row is full[0] or _cut(row, full[0]))
    return replace(top, rows=data[start:], names=[""] * len(full[0].cells))


def _cut(row: Row, full: Row) -> bool:
    """Whether a short row starts like a full one, unlike a title with a year in it."""
    times = _times_in(row)
    return bool(times) and times[0] in _times_in(full)[:1]


def _named_header(top: Sheet, given: Given, width: int) -> tuple[int, list[str]] | None:
    """The row above the data that has the user's names or usual ones, and its names."""
    named = {simplify(name) for name in given.values() if isinstance(name, str)}
    known = {*named, *_ITEMS, *_TIMES, "date", "userid"}
    best, header = None, None
    for index, row in enumerate(top.rows[: _MOST_TITLE_ROWS if width > 1 else 3]):
        cells = _uncommented(row, top.separator, width)
        simple = {simplify(form) for cell in cells for form in (cell, _FIELD_TYPE.sub("", cell))}
        times = _times_in(row) if cells is row.cells and len(cells) >= width else []
        below = top.rows[index + 1 : index + 2]
        if times and not named & simple and all(times == _times_in(each) for each in below):
            break
        fit = (len(named & simple), not times, len(cells) >= width, sum(map(bool, cells)) > 1)
        if known & simple and len(cells) >= min(width, 2) and (best is None or fit > best):
            best, header = fit, (index, cells)
        if times and header:
            break
    return header


def _times_in(row: Row) -> list[int]:
    return [column for column, cell in enumerate(row.cells[:50]) if is_time(cell)]


def _uncommented(row: Row, separator: str, width: int) -> list[str]:
    """The cells, or if the row is a comment, the names that it gives to `width` columns."""
    if not row.cells[0].startswith("#") or (row.cells[0] == "#" and len(row.cells) == width):
        return row.cells
    text = re.sub(r"^#+\s*(fields:|columns:)?\s*", "", "\0".join(row.cells), flags=re.I)
    bracketed = re.sub(
        r"\[[^\[\]]*\]|\([^()]*\)", lambda part: part[0].replace("\0", separator), text
    )
    splits = (bracketed.strip("\0").split("\0"), text.split("\0"), text.split())
    return next((names for names in splits if len(names) == width), [])


def _by_name(sheet: Sheet, roles: Sequence[str]) -> dict[str, int]:
    sheet = _untyped(sheet)
    places = {role: sheet.column(_NAMES[role]) for role in roles if role in _NAMES}
    if (item := places.get("item")) is not None and simplify(sheet.names[item]) == "id":
        ids = sheet.sample(item)
        if 0 < len(set(ids)) == len(ids) and _is_clock(ids):  # it may only number the rows
            other = sheet.column([name for name in _NAMES["item"] if name != "id"])
            places["item"] = item if other is None else other
    if (user := places.get("user")) is not None and not sheet.sample(user):
        names = [simplify(name) for column, name in enumerate(sheet.names) if sheet.sample(column)]
        other = sheet.column([name for name in _NAMES["user"] if name in names])
        places["user"] = user if other is None else other
    if "time" in roles and sheet.column(_TIMES) is None:
        for column, name in enumerate(sheet.names):
            words = words_of(name)
            if unit_of(name) and "".join(words[:-1]).removesuffix("in") in (*_TIMES, "t"):
                places["time"] = column
                break
    sizes = [column for column, name in enumerate(sheet.names) if _SIZE.fullmatch(simplify(name))]
    if "size" in roles and sizes:
        places["size"] = sizes[0]
    return {role: place for role, place in places.items() if place is not None}


def _pair_date(sheet: Sheet, places: dict[str, int], given: Given) -> None:
    """Join a time of day to its date, which has that name or stands beside it."""
    if "time" not in places:
        if "date" in places:
            places["time"] = places.pop("date")
        return
    time = places["time"]
    kind = _kind_of_time(sheet.sample(time))
    if "date" in given:
        if kind == "moment" or places.get("date") == time:
            places.pop("date", None)
        return
    free = [column for column in range(len(sheet.names)) if column not in places.values()]
    beside = {c: _kind_of_time(sheet.sample(c)) for c in (time - 1, time + 1) if c in free}
    titles = {column: simplify(sheet.names[column]) for column in free}
    dates = []
    if kind == "clock":
        dates = [column for column in free if titles[column] in ("date", "day", "datum")]
        dates += [column for column in beside if beside[column] == "date"]
    elif kind == "date" and beside.get(time + 1) == "clock" and "time" not in given:
        places["time"], dates = time + 1, [time]
    elif kind == "other" and simplify(sheet.names[time]) == "time":
        dates = [column for column in free if titles[column] == "date"]
    if dates:
        places["date"] = dates[0]


def _kind_of_time(cells: list[str]) -> str:
    """What most cells are: a "clock" time, a "date", a "moment" with both, or "other"."""

    def kind(cell: str) -> str:
        parts = match.groupdict() if (match := spelling(cell)) else {}
        if (
            parts.get("hour")
            and ("year" not in parts or cell.startswith(_NO_DATES))
            and ":" in cell
        ):
            return "clock"
        if not is_moment(cell):
            return "other"
        return "date" if parts and not parts["hour"] else "moment"

    return mode(map(kind, cells[:20] or [""]))


def _by_content(sheet: Sheet) -> tuple[str, list[str], dict[str, int]]:
    """A file without a header: its layout, its columns' names, and the roles that are certain."""
    width = median_high(max(c for c, cell in enumerate(row.cells, 1) if cell) for row in sheet.rows)
    rows = [row.cells for row in sheet.rows if len(row.cells) >= width]
    columns = [[cells[column] for cells in rows] for column in range(min(width, 10))]

    def are(column: int, pattern: str | re.Pattern[str]) -> bool:
        return sum(bool(re.fullmatch(pattern, cell)) for cell in columns[column]) > 0.8 * len(rows)

    if width == 1:
        return "one item on each line", [], {"item": 0}
    if width == 6 and are(1, _ADDRESS) and are(2, _ADDRESS):
        return "the UMass YouTube format", [], {"time": 0, "user": 2, "item": 4}
    if width >= 7 and are(0, r"\d+\.\d+") and are(3, r"[A-Z_]+/\d+"):
        return "Squid's log", _SQUID, {"time": 0, "user": 2, "size": 4, "item": 6}
    if width == 4 and are(0, r"\d{1,7}") and are(1, r"\d+") and are(3, _SECONDS):
        third = "tag" if sheet.path.name.startswith("tags.dat") else "rating"
        if third == "tag" or are(2, r"[0-5]([.,][05]0*)?"):
            names = ["user", "movie", third, "timestamp"]
            return "MovieLens", names, {"item": 1, "time": 3, "user": 0}
    if width == 3 and [_kind_of_time(cells) for cells in columns[:2]] == ["date", "clock"]:
        return "date, time and item", [], {"item": 2, "time": 1}
    numeric = sheet.separator == " " and all(are(c, r"\d+") for c in range(1, len(columns)))
    three = width == 3 or (width > 3 and numeric)
    if three and are(2, r"\d{1,10}") and _are_sized(columns, sure=numeric and width == 3):
        return "time, item and size", ["time", "id", "size"], {"item": 1, "time": 0, "size": 2}
    times = [column for column in range(2) if is_time(columns[column][0])]
    if len(times) > 1:
        times = [column for column in times if _is_clock(columns[column][:200])]
    if width == 2 and len(times) == 1:
        return "time and item", [], {"time": times[0], "item": 1 - times[0]}
    return "a table without a header", [], {}


def _are_sized(columns: list[list[str]], sure: bool) -> bool:
    """Whether the third column stays with the item, unlike a rating, a user or a time.

    Where no item repeats, only the usual form of such files (`sure`) is taken for one.
    """
    times, items, sizes = columns[:3]
    first: dict[str, str] = {}
    same = sum(
        first.setdefault(item, size) == size for item, size in zip(items, sizes, strict=True)
    )
    repeats = len(items) - len(first)
    numbers = np.array([to_number(size) for size in sizes], float)
    dated = np.nanmin(numbers) > 7e8
    alike = len(set(sizes)) == 1 and len(set(times)) > len(times) / 2
    # Nobody rates an item twice, and not all agree on it.
    unrated = same == len(items) > len(set(zip(times, items, strict=True))) + 1
    small = np.nanmax(numbers) <= 10 and not (sure and (alike or unrated))
    timed = all(map(is_moment, times[:3])) or _is_clock(times)
    kept = same - len(first) >= 0.7 * repeats and (sure or repeats > 0)
    return bool(timed and kept and not dated and not small)


def _is_clock(cells: list[str]) -> bool:
    numbers = np.array([to_number(cell) for cell in cells], float)
    if np.isnan(numbers[0]):
        return is_time(cells[0])
    return not (np.diff(numbers[np.isfinite(numbers)]) < 0).any()
