"""Reading the columns of a request trace: delimited text, gzipped or not, or Parquet."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import parquet

from geocache.arrays import Floats
from geocache.errors import InputError, shorten, some
from geocache.inputs.cells import simplify, to_number
from geocache.inputs.delimited import RowReader
from geocache.inputs.packing import library_errors, open_bytes
from geocache.inputs.sheet import SAMPLE_ROWS, Row, Sheet
from geocache.inputs.text import open_text
from geocache.scenario.tables import TraceColumns

MOST_REQUESTS = 200_000_000
_NAMES = {
    "time": ("time", "timestamp", "ts", "datetime", "requesttime", "epoch", "date", "t"),
    "item": (
        *("item", "itemid", "file", "fileid", "object", "objectid", "objid", "content"),
        *("contentid", "video", "videoid", "movieid", "url", "key", "lbn", "id"),
    ),
    "user": ("user", "userid", "client", "clientid", "clientip", "ip", "device", "deviceid"),
    "lat": ("lat", "latitude"),
    "lon": ("lon", "lng", "long", "longitude"),
}
_ADDRESS = re.compile(r"\d+\.\d+\.\d+\.\d+")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_THOUSANDS = r"[1-9]\d{0,2}(,\d{3})+"
_UMASS = {"time": 0, "user": 2, "item": 4}


@dataclass(frozen=True)
class TraceTable:
    """A column for each role that the file has. The index is the line, or the Parquet row."""

    path: Path
    columns: pd.DataFrame
    place_name: str

    def refuse(self, bad: pd.Series, role: str, problem: str) -> None:
        """Raise InputError for the first bad row, if there is one."""
        if bad.any():
            place = bad.idxmax()
            value = self.columns.at[place, role]
            what = "is missing" if pd.isna(value) else f"{shorten(str(value))} {problem}"
            raise InputError(
                f"{self.path}, {self.place_name} {place}: the {role} {what}. "
                "Correct or remove the row, or name the right column in demand.columns."
            )

    def numbers(self, role: str, problem: str = "is not a number") -> Floats:
        values = self.columns[role]
        if not pd.api.types.is_numeric_dtype(values):
            text = values.astype("string[pyarrow]")
            commas = text.str.contains(",", regex=False)
            if role == "time" and commas.any() and text[commas].str.fullmatch(_THOUSANDS).all():
                self.refuse(commas, role, "could have a decimal comma or a thousands separator")
            text = text.str.replace(",", ".")
            try:
                values = text.astype("float64[pyarrow]")
            except ValueError:
                values = pd.to_numeric(text, errors="coerce")
        numbers = values.to_numpy(float, na_value=np.nan)
        self.refuse(pd.Series(~np.isfinite(numbers), values.index), role, problem)
        return numbers

    def times(self) -> tuple[Floats, float]:
        """Seconds, or the file's own unit, since the earliest request; and that request's time."""
        values = self.columns["time"]
        if not _ISO_DATE.match(str(values.iloc[0])):
            numbers = self.numbers("time", "is neither a number nor like 2024-05-17T08:30:00")
            return numbers - numbers.min(), float(numbers.min())
        stamps = pd.to_datetime(values, format="ISO8601", utc=True, errors="coerce")
        self.refuse(stamps.isna(), "time", "is not an ISO 8601 time like the first row's")
        return (stamps - stamps.min()).dt.total_seconds().to_numpy(), 0.0


def read_trace_table(path: Path, named: TraceColumns) -> TraceTable:
    given = named.model_dump(exclude_none=True)
    with open_bytes(path) as stream:
        start = stream.read(4)
    if start == b"PAR1":
        table = TraceTable(path, _read_parquet(path, given), "row")
    else:
        table = TraceTable(path, _read_text(path, given), "line")
    if table.columns.empty:
        raise InputError(f"{path} has no requests. It needs at least one row.")
    for role in table.columns:
        table.refuse(table.columns[role].isna(), role, "")
    return table


def _read_parquet(path: Path, given: dict[str, str | int]) -> pd.DataFrame:
    with open_bytes(path) as stream, library_errors(path, "Parquet file"):
        source = parquet.ParquetFile(stream)
        _check_length(path, source.metadata.num_rows)
        titles = source.schema_arrow.names
        places = _find_columns(path, titles, [], given)
        read = source.read([titles[place] for place in set(places.values())])
        if any(pyarrow.types.is_nested(kind) for kind in read.schema.types):
            raise InputError(f"{path}: a column of lists or records cannot be used. Flatten it.")
        columns = pd.DataFrame({role: read[titles[p]].to_pandas() for role, p in places.items()})
    return columns.set_axis(columns.index + 1)


def _read_text(path: Path, given: dict[str, str | int]) -> pd.DataFrame:
    with open_text(path) as stream:
        reader = RowReader(stream, path)
        sheet = reader.sheet(reader.start)
        header, rows = _split_header(sheet.rows[:SAMPLE_ROWS], given)
        if not rows:
            return pd.DataFrame()
        sheet = sheet.below(header and sheet.rows.index(header), sheet.rows.index(rows[0]))
        places = _find_columns(path, header.cells if header else [], rows, given)
        pieces = [_picked(sheet, sheet.rows, places)]
        while text := reader.next_piece():
            plain = reader.plain_columns(text, len(sheet.names), places.values(), pyarrow.string())
            if plain is None or sheet.separator.join(sheet.names) in text:
                pieces.append(_picked(sheet, reader.split(text), places))
            else:
                piece = (
                    plain.rename_columns(list(places)).to_pandas().apply(lambda c: c.str.strip())
                )
                pieces.append(piece.set_axis(piece.index + reader.lines_read + 1))
                reader.lines_read += len(piece)
            _check_length(path, sum(map(len, pieces)))
    return pd.concat(pieces).replace("", None)


def _picked(sheet: Sheet, rows: Iterable[Row], places: dict[str, int]) -> pd.DataFrame:
    rows = sheet.with_rows(rows).rows
    cells = {role: [row.cell(place) for row in rows] for role, place in places.items()}
    return pd.DataFrame(cells, [row.line for row in rows], dtype="string[pyarrow]")


def _split_header(rows: list[Row], given: dict[str, str | int]) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows of requests. Titles and comments are skipped."""
    names = {simplify(name) for name in given.values() if isinstance(name, str)}
    known = names or {name for role in ("time", "item") for name in _NAMES[role] if len(name) > 1}
    usual = int(np.median([len(row.cells) for row in rows]))
    for index, row in enumerate(rows[:20]):
        if known.intersection(map(simplify, row.cells)) and len(row.cells) >= min(usual, 2):
            return row, rows[index + 1 :]
        if len(row.cells) >= usual and any(map(_is_time, row.cells)):
            break
    rows = [row for row in rows if not row.cells[0].startswith("#")]
    if (
        len(rows) > 1
        and not any(map(_is_time, rows[0].cells))
        and any(map(_is_time, rows[1].cells))
    ):
        return rows[0], rows[1:]
    return None, rows


def _is_time(cell: str) -> bool:
    return to_number(cell) is not None or bool(_ISO_DATE.match(cell))


def _find_columns(
    path: Path, titles: list[str], rows: list[Row], given: dict[str, str | int]
) -> dict[str, int]:
    """The position, from 0, of the column for each role."""
    width = len(titles or rows[0].cells) if titles or rows else 0
    sheet = Sheet(path, "", rows, titles or [""] * width)
    places = {
        role: sheet.find(column, f"demand.columns.{role}")
        for role, column in given.items()
        if column is not False
    }
    for role, place in (_by_name(sheet) if titles else _by_content(rows)).items():
        if role not in given and place not in places.values():
            places[role] = place
    if "item" not in places or ("lat" in places) != ("lon" in places):
        lacking = "item" if "item" not in places else "lon" if "lat" in places else "lat"
        raise InputError(
            f"{path}: found no {lacking} column among {some(titles or rows[0].cells, 8)}. "
            "Name the columns, as in demand.columns = {time = 1, item = 2}."
        )
    return places


def _by_name(sheet: Sheet) -> dict[str, int]:
    if {"date", "time"} <= set(map(simplify, sheet.names)):
        raise InputError(
            f"{sheet.path} has both a date and a time column. Join them into one ISO 8601 time."
        )
    places = {role: sheet.column(names) for role, names in _NAMES.items()}
    return {role: place for role, place in places.items() if place is not None}


def _by_content(rows: list[Row]) -> dict[str, int]:
    """The roles in a file without a header, where there is only one way to read it."""
    first = rows[0].cells[: len(rows[0].cells) - (rows[0].cells[-1] == "")]
    if len(first) == 6 and all(_ADDRESS.fullmatch(first[column]) for column in (1, 2)):
        return _UMASS
    if len(first) == 1:
        return {"item": 0}
    times = [column for column in range(len(first)) if _is_time(first[column])]
    if len(times) > 1:
        times = [column for column in times if _looks_like_a_clock([r.cell(column) for r in rows])]
    return {"time": times[0], "item": 1 - times[0]} if len(first) == 2 and len(times) == 1 else {}


def _looks_like_a_clock(cells: list[str]) -> bool:
    numbers = np.array([to_number(cell) for cell in cells], float)
    return bool(_ISO_DATE.match(cells[0])) or not (np.diff(numbers) < 0).any()


def _check_length(path: Path, rows: int) -> None:
    if rows > MOST_REQUESTS:
        raise InputError(
            f"{path} has more than {MOST_REQUESTS:,} requests, the limit. Cut it down."
        )
