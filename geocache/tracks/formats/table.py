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
    if found.sheet.names[found.places["time"]] == "timestep_time" and "user" in values:
        # SUMO gives a row of its own to a moment without vehicles.
        kept = compute.not_equal(plain(values["user"]).cast(pyarrow.string()).fill_null(""), "")
        lines, values = lines[kept.to_numpy()], {role: values[role].filter(kept) for role in values}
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
        values["time"] = with_date(values.pop("date"), values["time"])
    return np.concatenate([lines for lines, _ in pieces]), values


def with_date(days: pyarrow.ChunkedArray, times: pyarrow.ChunkedArray) -> pyarrow.ChunkedArray:
    """A workbook puts midnight after a date."""
    days, times = (plain(each).cast(pyarrow.string()) for each in (days, times))
    days = compute.replace_substring_regex(days, r"[ T]00:00:00(\.0*)?$", "")
    return compute.binary_join_element_wise(days, times, " ")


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
