"""What every map format is read into: named columns of text, and perhaps a geometry per row."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from geocache.errors import InputError, shorten, some
from geocache.inputs.delimited import Row, Sheet, simplify

MOST_BYTES = 200_000_000
MOST_ROWS = 1_000_000
SAMPLE_ROWS = 200
_MISSING = {"", "-", "--", "?", "na", "n/a", "n.a.", "nan", "null", "none", "\\n"}
_SPREADSHEET_ERROR = re.compile(r"#(n/?[avbd]|[\w/]+[!?])")


@dataclass(frozen=True)
class Table(Sheet):
    """`rows` holds only data. A row's `line` is its number as a `place_name`."""

    names: list[str]
    """Blank where the file has no header."""

    place_name: str = "line"
    geometries: np.ndarray | None = None
    crs: str | None = None
    """The coordinate system, if the file declares one."""

    header_line: int | None = None
    opencellid: bool = False

    def at(self, row: Row) -> str:
        return f"{self.path}, {self.place_name} {row.line}"

    def title(self, column: int) -> str:
        return shorten(self.names[column]) if self.names[column] else f"column {column + 1}"

    def sample(self, column: int) -> list[str]:
        """A column's first values that are not missing."""
        cells = (row.cell(column) for row in self.rows[: 10 * SAMPLE_ROWS])
        return [cell for cell in cells if not is_missing(cell)][:SAMPLE_ROWS]

    def find(self, wanted: str | int, key: str) -> int:
        """The index of the column that `key` gives by name, or by position from 1."""
        found = matching_columns(self.names, wanted)
        if len(found) > 1:
            raise InputError(
                f"{self.path}: several columns are called {shorten(wanted)}. "
                f"Set {key} to a position: {some([column + 1 for column in found])}."
            )
        if not found:
            names = [name or place for place, name in enumerate(self.names, 1)]
            raise InputError(
                f"{self.path} has no column {shorten(wanted)}. "
                f"Set {key} to one of: {some(names, 20)}."
            )
        return found[0]


def matching_columns(names: Sequence[str], wanted: str | int) -> list[int]:
    if isinstance(wanted, int):
        return [wanted - 1] if wanted <= len(names) else []
    for form in (str, str.casefold, simplify):
        found = [index for index, name in enumerate(names) if form(name) == form(wanted) != ""]
        if found:
            return found
    return []


def is_missing(text: str) -> bool:
    text = text.lower()
    return text in _MISSING or (text[0] == "#" and bool(_SPREADSHEET_ERROR.fullmatch(text)))


def to_cell(value: Any) -> str:
    """A typed value as text that reads back as the same value."""
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return ""
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return str(value).strip()


def numbered(records: Iterable[Iterable[Any]]) -> list[Row]:
    return [Row(line, list(map(to_cell, record))) for line, record in enumerate(records, 1)]


def check_size(path: Path, *, rows: int = 0, size: int = 0) -> None:
    if rows > MOST_ROWS or size > MOST_BYTES:
        limit = f"{MOST_ROWS:,} rows" if rows > MOST_ROWS else f"{MOST_BYTES // 10**6} MB"
        raise InputError(
            f"{path} is larger than the limit of {limit}. Cut out a part: geocache map extract "
            "takes CSV files of any size."
        )


def choose_layer(path: Path, names: Sequence[str], layer: str | None, kind: str) -> str:
    """The sheet, layer or member that is asked for, or the only one."""
    if not names:
        raise InputError(f"{path} has no {kind} with a map. Check that it is the right file.")
    if layer is None and len(names) == 1:
        return names[0]
    if layer is not None and (found := matching_columns(names, layer)):
        return names[found[0]]
    fault = f"several {kind}s" if layer is None else f"no {kind} {shorten(layer)}"
    raise InputError(
        f"{path} has {fault}. For stations, set stations.layer (--layer) to one of: "
        f"{some(names, 20)}. Save an area or a density as a file of its own."
    )
