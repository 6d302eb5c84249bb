"""Tables with a fix in each row: delimited text, workbooks and Parquet."""

from dataclasses import replace

import numpy as np
import pyarrow
from pyarrow import compute

from geocache.arrays import Ints
from geocache.errors import InputError
from geocache.inputs.sheet import Sheet
from geocache.inputs.tables import LongTable, open_table
from geocache.tracks.formats.columns import Columns, find_columns, has_fixes
from geocache.tracks.formats.part import LIMITS, Part, Source, plain

_PAIR = (
    r"(?i)^(?:POINT ?Z? ?)?[(\[]? *(?P<a>[-+.\de]+)[ ,;]+(?P<b>[-+.\de]+)(?: [-+.\de]+)? *[)\]]?$"
)


def read_table(source: Source) -> Part | None:
    """None if the table has only a header."""
    given = source.users.columns
    fits = lambda sheet: has_fixes(sheet, given)  # noqa: E731
    with open_table(source.path, LIMITS, source.bad_rows, fits) as table:
        found = find_columns(table.top, given)
        if not found.sheet.rows:
            return None
        lines, values = read_columns(table, found.sheet, found.places)
    if "position" in values:
        values |= _split(plain(values.pop("position")), found, source)
    if found.layout == "Cabspotting":
        source = replace(source, name=source.name.removeprefix("new_"))
    title = found.sheet.names[found.places["time"]]
    return source.part(found.reading, lines, values, title, found.sheet.place_name)


def read_columns(
    table: LongTable, sheet: Sheet, places: dict[str, int]
) -> tuple[Ints, dict[str, pyarrow.ChunkedArray]]:
    """The number of each row, and a column for each role. A date is joined to its time."""
    pieces = list(table.read(sheet, list(places.values())))
    values = {
        role: pyarrow.chunked_array(
            [chunk for _, columns in pieces for chunk in columns[index].chunks],
            pieces[0][1][index].type,
        )
        for index, role in enumerate(places)
    }
    if "date" in values:
        day, clock = (plain(values.pop(role)).cast(pyarrow.string()) for role in ("date", "time"))
        day = compute.replace_substring_regex(day, r"[ T]00:00:00(\.0*)?$", "")
        values["time"] = compute.binary_join_element_wise(day, clock, " ")
    return np.concatenate([lines for lines, _ in pieces]), values


def _split(
    cells: pyarrow.ChunkedArray, found: Columns, source: Source
) -> dict[str, pyarrow.ChunkedArray]:
    """Well-known text has the longitude first. A cell that is no pair is kept for the error."""
    cells, lat_first = cells.cast(pyarrow.string()), found.lat_first
    sample = found.sheet.sample(found.places["position"])
    if lat_first is None and source.users.crs is None and "POINT" not in "".join(sample).upper():
        raise InputError(
            f"{source.path}: {found.sheet.title(found.places['position'])} could have the latitude "
            'or the longitude first. Set users.columns.order to "lat-lon" or "lon-lat".'
        )
    pairs = compute.extract_regex(cells, _PAIR)
    first, second = (compute.coalesce(compute.struct_field(pairs, each), cells) for each in "ab")
    east, north = (second, first) if lat_first else (first, second)
    return {"lon": east, "lat": north} if source.users.crs is None else {"x": east, "y": north}
