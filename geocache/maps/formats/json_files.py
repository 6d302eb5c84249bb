"""GeoJSON, and JSON tables: as records, rows or columns."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from geocache.errors import InputError, shorten
from geocache.inputs.cells import simplify
from geocache.inputs.sheet import Sheet, numbered
from geocache.maps.columns import Wanted
from geocache.maps.formats.sheets import sheet_table
from geocache.maps.formats.table import Table, check_size, choose_layer
from geocache.maps.names import LATITUDES, NORTHINGS

_MOST_CELLS = 50_000_000
_STRAY_BYTE = re.compile(r"(?<!\\)\\x[89a-f][0-9a-f]")
_GAP = re.compile(r"[\s\x1e]*")


def is_json(text: str, path: Path) -> bool:
    start = "".join(text[:1000].split())
    named = path.suffix.lower() in (".json", ".geojson") and '{"' in start
    return named or start.startswith(('{"', "{'", "{}", "[{", "[]", "[["))


def read_json(text: str, path: Path, wanted: Wanted) -> Table:
    documents = _documents(text, path)
    top = documents[0] if len(documents) == 1 else documents
    items = _from_columns(top, path, wanted) or _items(top, path, wanted.layer)
    check_size(path, rows=len(items))
    if items and all(isinstance(item, list) for item in items):
        rows = [row for row in numbered(items) if any(row.cells)]
        if rows:
            return sheet_table(Sheet(path, "", rows, [], "record"), wanted)
    if not items or any(map(_is_geojson, items)):
        return _features(items, path, _declared_crs(top))
    for number, item in enumerate(items, 1):
        if item is not None and not isinstance(item, dict):
            raise InputError(f"{path}, record {number}: {shorten(item)} is no record. Remove it.")
    return records_table(path, [dict(_flat(item or {})) for item in items], "record")


def records_table(
    path: Path,
    records: Sequence[Mapping[str, Any]],
    place_name: str,
    geometries: Sequence[Any] | None = None,
    crs: str | None = None,
) -> Table:
    """A column for each key that any record has."""
    names = list(dict.fromkeys(name for record in records for name in record))
    _check_cells(path, len(names), len(records))
    rows = numbered(map(record.get, names) for record in records)
    shapes = None if geometries is None else np.array(geometries, object)
    return Table(path, "", rows, [name.strip() for name in names], place_name, shapes, crs)


def _documents(text: str, path: Path) -> list[Any]:
    decoder, documents, end = json.JSONDecoder(strict=False), [], 0
    text = _STRAY_BYTE.sub(r"\\\g<0>", text)
    try:
        while (gap := _GAP.match(text, end)) and gap.end() < len(text):
            document, end = decoder.raw_decode(text, gap.end())
            documents.append(document)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid GeoJSON or JSON: {error}. Correct it or export it again."
        ) from None
    return documents


def _from_columns(top: Any, path: Path, wanted: Wanted) -> list[Any] | None:
    """The rows or records of a table that is stored by column, as pandas does by default."""
    match top:
        case {"columns": list(names), "data": list(rows)}:
            return [names, *rows]
    if not isinstance(top, dict) or not all(isinstance(each, dict | list) for each in top.values()):
        return None
    columns = {
        name: column if isinstance(column, dict) else dict(enumerate(column))
        for name, column in top.items()
    }
    given = [name for name in wanted.coordinates.values() if isinstance(name, str)]
    coordinates = {*map(simplify, given), *LATITUDES, *NORTHINGS}
    if coordinates.isdisjoint(map(simplify, columns)):
        return None
    rows = list(dict.fromkeys(row for column in columns.values() for row in column))
    if not coordinates.isdisjoint(simplify(str(row)) for row in rows):
        return None  # records under their names, of which one is "north", say
    _check_cells(path, len(columns), len(rows))
    return [{name: column.get(row) for name, column in columns.items()} for row in rows]


def _check_cells(path: Path, fields: int, records: int) -> None:
    if fields * records > _MOST_CELLS:
        raise InputError(
            f"{path} has {fields:,} fields in {records:,} records; the limit is "
            f"{_MOST_CELLS:,} values. Remove the fields that you do not need."
        )


def _items(top: Any, path: Path, layer: str | None) -> list[Any]:
    if isinstance(top, list):
        return top
    if top.get("type") == "Topology":
        raise InputError(f"{path} is TopoJSON. Export it as GeoJSON.")
    if _is_geojson(top):
        return [top]
    lists = {
        name: value
        for name, value in _flat(top)
        if isinstance(value, list)
        and (name == "features" or any(isinstance(item, dict) for item in value))
    }
    if lists:
        layer = layer or ("features" if "features" in lists else None)
        return lists[choose_layer(path, list(lists), layer, "list")]
    if top and all(isinstance(value, dict) for value in top.values()):
        return [{"key": key} | value for key, value in top.items()]
    return [top]


def _is_geojson(item: Any) -> bool:
    if not isinstance(item, dict):
        return False
    geometry = item.get("geometry")
    return (
        item.get("type") == "Feature"
        or (isinstance(geometry, dict) and "type" in geometry)
        or ("coordinates" in item and _is_shape(item))
    )


def _is_shape(value: Mapping[str, Any]) -> bool:
    return value.get("type") in ("Point", "MultiPoint", "Polygon", "MultiPolygon", "LineString")


def _features(items: list[Any], path: Path, crs: str | None) -> Table:
    geometries, records = [], []
    for number, item in enumerate(items, 1):
        try:
            geometry = item.get("geometry", item if "coordinates" in item else None)
            with np.errstate(all="ignore"):
                geometries.append(_shape(geometry))
            rest = {key: item[key] for key in item.keys() - {"type", "geometry", "coordinates"}}
            properties = rest.pop("properties", None) or {}
            records.append(dict(_flat(dict(sorted(rest.items())) | properties)))
        except (
            *(shapely.errors.ShapelyError, AttributeError, LookupError, OverflowError),
            *(RecursionError, TypeError, ValueError),
        ):
            raise InputError(
                f"{path}, feature {number}: {shorten(item)} has no valid GeoJSON geometry. "
                "Correct or remove it."
            ) from None
    located = not items or any(geometry is not None for geometry in geometries)
    return records_table(path, records, "feature", geometries if located else None, crs)


def _shape(geometry: Any) -> Any:
    if geometry is None or (
        geometry["type"] == "Point" and None in (geometry.get("coordinates") or ())[:2]
    ):
        return None
    return shapely.geometry.shape(geometry)


def _flat(record: Mapping[str, Any], prefix: str = "", depth: int = 4) -> Iterator[tuple[str, Any]]:
    """Nested keys joined by dots. A nested GeoJSON point becomes well-known text."""
    for key, value in record.items():
        match value:
            case {"type": "Point", "coordinates": [east, north, *_]}:
                yield f"{prefix}{key}", f"POINT ({east} {north})"
            case dict() if depth:
                yield from _flat(value, f"{prefix}{key}.", depth - 1)
            case _:
                yield f"{prefix}{key}", value


def _declared_crs(top: Any) -> str | None:
    match top:
        case {"crs": {"properties": {"name": str(name)}}} | {"crs": str(name)}:
            return name
        case {"crs": {"properties": {"code": int(code)}}}:
            return f"EPSG:{code}"
    return None
