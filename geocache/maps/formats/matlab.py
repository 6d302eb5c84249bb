"""The tables among the variables of a MATLAB file: matrices, vectors of one length, structs."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from geocache.errors import InputError
from geocache.inputs.sheet import SAMPLE_ROWS, numbered
from geocache.maps.columns import Wanted, has_positions
from geocache.maps.formats.mat_file import Struct, read_variables
from geocache.maps.formats.records import check_cells
from geocache.maps.formats.table import Table, check_size, choose_layer

_WIDEST = 200

Columns = tuple[list[str], np.ndarray]
"""The names, which are blank for a plain matrix, and the values with a row for each station."""


def read_matlab(path: Path, wanted: Wanted) -> Table:
    found = dict(_among(read_variables(path), ""))
    if not found:
        raise InputError(
            f"{path} has no matrix, struct or pair of vectors that could hold positions. Save a "
            "MATLAB table with writetable, or as a struct with table2struct."
        )
    titles = list(found)
    if wanted.layer is None and len(titles) > 1:
        titles = [
            title
            for title, (names, values) in found.items()
            if not any(names) or has_positions(_table(path, names, values[:SAMPLE_ROWS]), wanted)
        ] or titles
    title = choose_layer(path, titles, wanted.layer, "variable")
    names, values = found[title]
    notes = []
    if not any(names) and len(values) in (2, 3) and values.shape[1] > len(values):
        notes = [f"{path}: {title} has {len(values)} rows, so each of its columns is a position."]
        names, values = [""] * len(values), values.T
    check_size(path, rows=len(values))
    return replace(_table(path, names, values), notes=notes)


def _table(path: Path, names: list[str], values: np.ndarray) -> Table:
    check_cells(path, len(names), len(values))
    return Table(path, "", numbered(values.tolist()), names, "row")


def _among(variables: dict[str, Any], owner: str) -> Iterator[tuple[str, Columns]]:
    """The tables in a workspace or in one struct, by the names that MATLAB would use."""
    vectors: dict[int, dict[str, np.ndarray]] = {}
    for name, value in variables.items():
        title = f"{owner}.{name}" if owner else name
        if isinstance(value, Struct):
            if len(value.records) == 1:
                yield from _among(value.records[0], title)
            elif value.records:
                yield title, _stacked([dict(_fields(record)) for record in value.records])
        elif isinstance(value, np.ndarray) and value.size > 1:
            value = value.squeeze()
            if value.dtype.kind == "c":  # positions on a plane, as x + iy
                yield title, (["x", "y"], np.c_[value.real.ravel("F"), value.imag.ravel("F")])
            elif value.ndim == 1 and value.dtype == object and np.ndim(value[0]):
                yield title, _stacked([dict(_fields({"": cell})) for cell in value], named=False)
            elif value.ndim == 1:
                vectors.setdefault(len(value), {})[name] = value
            elif value.ndim == 2 and min(value.shape) <= _WIDEST:
                yield title, _matrix(value)
    groups = [group for group in vectors.values() if len(group) > 1]
    for group in groups:
        title = owner if owner and len(groups) == 1 else "+".join(group)
        columns = [_scalars(column).astype(object) for column in group.values()]
        yield title, (list(group), np.column_stack(columns))


def _matrix(values: np.ndarray) -> Columns:
    """A cell array may have the names in its first row."""
    values = _scalars(values)
    if all(isinstance(cell, str) for cell in values[0]):
        return list(values[0]), values[1:]
    return [""] * values.shape[1], values


def _scalars(values: np.ndarray) -> np.ndarray:
    return np.frompyfunc(_scalar, 1, 1)(values) if values.dtype == object else values


def _scalar(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.size == 1 and value.dtype != object:
        return value.item()
    return value if isinstance(value, str) else None


def _fields(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A short vector, such as a position, gets a column for each of its values."""
    for name, value in record.items():
        if isinstance(value, Struct) and len(value.records) == 1:
            yield from _fields(value.records[0], f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype != object and 1 < value.size <= 4:
            for place, number in enumerate(value.ravel().tolist(), 1):
                yield f"{prefix}{name}_{place}", number
        else:
            yield f"{prefix}{name}", _scalar(value)


def _stacked(records: list[dict[str, Any]], named: bool = True) -> Columns:
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(names) > _WIDEST:
        raise ValueError(f"a struct has over {_WIDEST} fields")
    values = np.array([[record.get(name) for name in names] for record in records], object)
    return names if named else [""] * len(names), values
