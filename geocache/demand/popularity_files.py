"""A table of files with their popularity, and perhaps their sizes and names."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from geocache.arrays import Floats
from geocache.errors import InputError, shorten
from geocache.inputs.cells import bytes_per_unit, simplify, to_number, words_of
from geocache.inputs.grouped import read_numbers
from geocache.inputs.sheet import Sheet
from geocache.inputs.tables import Limits, read_sheet, table_file
from geocache.inputs.text import guessed_encoding
from geocache.scenario import tables

LIMITS = Limits(rows=20_000_000, size=200_000_000)
COUNTS = ("requests", "count", "views", "viewcount", "hits", "plays", "playcount", "downloads")
_WEIGHTS = ("weight", "weights", "popularity", "probability", *COUNTS)
_SIZES = ("size", "sizes", "filesize")
_NAMES = ("file", "name", "item", "id", "title")
_MOSTLY_DISTINCT = 0.9
_FEWEST_TO_JUDGE, _FEWEST_SUMMED = 10, 4


def read_popularity(path: Path, notes: list[str]) -> tuple[Floats, Floats | None, list[str] | None]:
    """Each file's weight, and its size and name if the table has them."""
    with table_file(path, LIMITS) as (file, _):
        sheet = _below_header(read_sheet(file, LIMITS, lambda each: _header(each) is not None))
        encoding = guessed_encoding(file) if sheet.separator else None
    sheet = replace(sheet, path=path)
    weight, size, name = sheet.column(_WEIGHTS) or 0, sheet.column(_SIZES), sheet.column(_NAMES)
    if sheet.rows and sheet.rows[-1].is_total:
        raise _total_error(sheet, -1)
    counted = simplify(sheet.names[weight]) in COUNTS
    weights = _column(sheet, weight, "weight", counted, tables.WEIGHT, notes)
    if not weights.any():
        raise InputError(f"{path} has no file with a weight above 0. Add one.")
    top = int(weights.argmax())
    nameless = [] if name is None else [row for row in sheet.rows if not row.cell(name)]
    labelled = sheet.rows[top].is_total or nameless == [sheet.rows[top]] == sheet.rows[2:][-1:]
    if labelled and 2 * weights[top] >= 0.999 * weights.sum():
        raise _total_error(sheet, top)
    sizes = None
    if size is not None:
        in_bytes = "byte" in sheet.names[size].lower()
        sizes = _column(sheet, size, "size", in_bytes, tables.SIZE, notes)
    names = None if name is None else [row.cell(name) for row in sheet.rows]
    if names and encoding:
        notes.append(f"{path} is not UTF-8. Its names were read as {encoding} and may be garbled.")
    if named := [each for each in names or () if each]:
        commonest, rows = Counter(named).most_common(1)[0]
        if len(named) >= _FEWEST_TO_JUDGE and len(set(named)) < _MOSTLY_DISTINCT * len(named):
            notes.append(
                f"{path}: names repeat, as {shorten(commonest)} does in {rows:,} rows, and each "
                "row counts as a file of its own. If they are one file, keep one row for it."
            )
    notes += _weight_doubts(sheet, weight, weights)
    notes += _size_doubts(sheet, size)
    return weights, sizes, names


def _weight_doubts(sheet: Sheet, column: int, weights: Floats) -> Iterator[str]:
    count, top = len(weights), int(weights.argmax())
    ranks = count >= _FEWEST_TO_JUDGE and np.array_equal(np.sort(weights), np.arange(count) + 1)
    if ranks and simplify(sheet.names[column]) == "popularity":
        yield (
            f"{sheet.path}: {sheet.title(column)} holds 1 to {count:,}, like ranks, but the "
            "largest counts as the most popular. If another column has the counts, call it weight."
        )
    last = top == count - 1 >= _FEWEST_SUMMED and weights[0] > weights[-2]
    if last and np.isclose(2 * weights[top], weights.sum(), rtol=1e-9, atol=0):
        yield f"{sheet.at(sheet.rows[top])} is the sum of the others. If it is no file, remove it."


def _size_doubts(sheet: Sheet, size: int | None) -> Iterator[str]:
    if size is None:
        for column, name in enumerate(sheet.names):
            if {"size", "filesize", "bytes"}.intersection(words_of(name)):
                yield (
                    f"{sheet.path}: {sheet.title(column)} is not used. For sizes, call it size, "
                    "and give it in bytes or in the unit of stations.capacity."
                )
    elif bytes_per_unit(sheet.names[size]) != 1:
        yield (
            f"{sheet.path}: the unit in {sheet.title(size)} is not applied. Give stations.capacity "
            'as a bare number in that unit: beside one such as "1 GB", the sizes count as bytes.'
        )


def _header(sheet: Sheet) -> int | None:
    return sheet.first(lambda row: set(_WEIGHTS).intersection(map(simplify, row.cells)))


def _below_header(sheet: Sheet) -> Sheet:
    """A file with no header may only be one column of numbers."""
    header, first = _header(sheet), sheet.rows[0]
    if header is None and (
        to_number(first.cell(0)) is None or any(any(row.cells[1:]) for row in sheet.rows)
    ):
        raise InputError(
            f"{sheet.path}: found no column of weights. Add a header that calls it weight. "
            f"The file starts:\n{sheet.preview()}"
        )
    sheet = sheet.below(header)
    return sheet.with_rows(row for row in sheet.rows if not sheet.is_comment(row))


def _total_error(sheet: Sheet, index: int) -> InputError:
    return InputError(f"{sheet.at(sheet.rows[index])}: a total is not a file. Remove the row.")


def _column(
    sheet: Sheet,
    column: int,
    name: str,
    whole: bool,
    check: Callable[[Any], float],
    notes: list[str],
) -> Floats:
    values = read_numbers(sheet, column, name, whole, notes)
    for row, value in zip(sheet.rows, values, strict=True):
        try:
            if value is None:
                raise ValueError(f"must be a number, not {shorten(row.cell(column))}")
            check(value)
        except ValueError as error:
            sheet.refuse(row, name, f"the {name} {error}. Correct the value or remove the row.")
    return np.array(values, float)
