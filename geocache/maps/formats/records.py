"""Records with named fields, as JSON and XML hold them, as a table."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from geocache.errors import InputError
from geocache.inputs.sheet import numbered
from geocache.maps.formats.table import Table

_MOST_CELLS = 50_000_000


def records_table(
    path: Path,
    records: Sequence[Mapping[str, Any]],
    place_name: str,
    geometries: Sequence[Any] | None = None,
    crs: str | None = None,
) -> Table:
    """A column for each key that any record has."""
    names = list(dict.fromkeys(name for record in records for name in record))
    check_cells(path, len(names), len(records))
    rows = numbered(map(record.get, names) for record in records)
    shapes = None if geometries is None else np.array(geometries, object)
    return Table(path, "", rows, [name.strip() for name in names], place_name, shapes, crs)


def check_cells(path: Path, fields: int, records: int) -> None:
    if fields * records > _MOST_CELLS:
        raise InputError(
            f"{path} has {fields:,} fields in {records:,} records; the limit is "
            f"{_MOST_CELLS:,} values. Remove the fields that you do not need."
        )


def flat(record: Mapping[str, Any], prefix: str = "", depth: int = 4) -> Iterator[tuple[str, Any]]:
    """Nested keys joined by dots. A nested GeoJSON point becomes well-known text."""
    for key, value in record.items():
        match value:
            case {"type": "Point", "coordinates": [east, north, *_]}:
                yield f"{prefix}{key}", f"POINT ({east} {north})"
            case dict() if depth:
                yield from flat(value, f"{prefix}{key}.", depth - 1)
            case _:
                yield f"{prefix}{key}", value
