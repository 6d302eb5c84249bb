"""GeoLife's .plt files (Zheng et al. 2010). A user is a folder, with a file for each trip."""

from dataclasses import replace

from geocache.inputs.delimited import RowReader
from geocache.inputs.tables import TextTable
from geocache.inputs.text import open_text
from geocache.tracks.formats.part import LIMITS, Part, Source
from geocache.tracks.formats.table import read_columns

_HEADER_LINES = 6
_PLACES = {"time": 6, "date": 5, "lat": 0, "lon": 1}


def is_geolife(start: str) -> bool:
    return start.lower().startswith("geolife trajectory")


def read_geolife(source: Source) -> Part | None:
    with open_text(source.path) as stream:
        table = TextTable(RowReader(stream, source.path, ",", source.bad_rows), LIMITS)
        sheet = replace(table.top, rows=table.top.rows[_HEADER_LINES:], names=[""] * 7)
        if not sheet.rows:
            return None
        lines, values = read_columns(table, sheet, _PLACES)
    folder = source.original.parent
    user = folder.parent if folder.name.lower() == "trajectory" else folder
    return replace(source, name=user.name).part("GeoLife (a folder is a user)", lines, values, "")
