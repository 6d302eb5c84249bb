"""A table of files with their popularity, and perhaps their sizes and names."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from geocache.arrays import Floats
from geocache.errors import InputError, shorten, some
from geocache.inputs.cells import simplify, to_number
from geocache.inputs.delimited import parse_sheet
from geocache.inputs.sheet import Sheet
from geocache.inputs.text import guessed_encoding, read_text
from geocache.scenario import tables

LARGEST_FILE = 200_000_000
_WEIGHTS = ("weight", "weights", "popularity", "probability", "requests", "count", "views")
_SIZES = ("size", "sizes", "filesize")
_TOTALS = {"total", "sum", "grandtotal", "summe", "gesamt"}
_NAMES = ("file", "name", "item", "id", "title")


def read_popularity(path: Path, notes: list[str]) -> tuple[Floats, Floats | None, list[str] | None]:
    """Each file's weight, and its size and name if the table has them."""
    sheet = parse_sheet(read_text(path, LARGEST_FILE), path)
    header = sheet.first(lambda row: set(_WEIGHTS).intersection(map(simplify, row.cells)))
    first = sheet.rows[0]
    if header is None and (
        to_number(first.cell(0)) is None or any(any(row.cells[1:]) for row in sheet.rows)
    ):
        raise InputError(
            f"{path}: found no column of weights among {some(first.cells, 8)}. "
            "Add a header that calls it weight."
        )
    sheet = sheet.below(header)
    sheet = sheet.with_rows(sheet.rows)
    size, name = sheet.column(_SIZES), sheet.column(_NAMES)
    weights = _column(sheet, sheet.column(_WEIGHTS) or 0, "weight", tables.WEIGHT)
    if not weights.any():
        raise InputError(f"{path} has no file with a weight above 0. Add one.")
    if _TOTALS.intersection(map(simplify, sheet.rows[-1].cells)):
        raise InputError(f"{sheet.at(sheet.rows[-1])}: a total is not a file. Remove the row.")
    sizes = None if size is None else _column(sheet, size, "size", tables.SIZE)
    names = None if name is None else [row.cell(name) for row in sheet.rows]
    if names and (encoding := guessed_encoding(path)):
        notes.append(f"{path} is not UTF-8. Its names were read as {encoding} and may be garbled.")
    return weights, sizes, names


def _column(sheet: Sheet, column: int, name: str, check: Callable[[Any], float]) -> Floats:
    sheet.refuse_thousands(sheet.rows, column, name)
    values = [to_number(row.cell(column)) for row in sheet.rows]
    for row, value in zip(sheet.rows, values, strict=True):
        try:
            if value is None:
                raise ValueError(f"must be a number, not {shorten(row.cell(column))}")
            check(value)
        except ValueError as error:
            raise InputError(
                f"{sheet.at(row)}: the {name} {error}. Correct the value or remove the row."
            ) from None
    return np.array(values, float)
