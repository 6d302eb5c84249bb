"""GeoJSON, and JSON tables: as records, rows or columns."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from geocache.errors import InputError, shorten
from geocache.inputs.cells import simplify
from geocache.inputs.sheet import Sheet, numbered
from geocache.maps.columns import Wanted
from geocache.maps.dictionaries import NO_SHAPE, geojson_shape
from geocache.maps.formats.esri import feature_sets, is_esri, read_esri
from geocache.maps.formats.osm import is_overpass, read_osm
from geocache.maps.formats.records import check_cells, flat, records_table
from geocache.maps.formats.sheets import sheet_table
from geocache.maps.formats.table import Table, check_size, choose_layer
from geocache.maps.names import LATITUDES, NORTHINGS

_STRAY_BYTE = re.compile(r"(?<!\\)\\x[89a-f][0-9a-f]")
_GAP = re.compile(r"[\s\x1e]*")


def is_json(text: str, path: Path) -> bool:
    start = "".join(text[:1000].split())
    named = path.suffix.lower() in (".json", ".geojson") and '{"' in start
    return named or start.startswith(('{"', "{'", "{}", "[{", "[]", "[["))


def read_json(text: str, path: Path, wanted: Wanted) -> Table:
    documents = _documents(text, path)
    top = documents[0] if len(documents) == 1 else documents
    if is_overpass(top):
        return read_osm(cast(dict[str, Any], top), path, wanted.layer)
    match top:
        case {"error": {"code": _, "message": message}}:
            raise InputError(f"{path} holds a server's error: {shorten(message)}. Fetch it again.")
        case {"featureCollection": {"layers": list(layers)}} | {"layers": list(layers)}:
            if sets := feature_sets(layers):
                top = sets[choose_layer(path, list(sets), wanted.layer, "layer")]
                wanted = replace(wanted, layer=None)
    table = _read_document(top, path, wanted)
    match top:
        case {"exceededTransferLimit": True} | {"properties": {"exceededTransferLimit": True}}:
            note = (
                f"{path} holds only the first {len(table.rows):,} features that the server has. "
                "Ask for the rest with resultOffset, or export the whole layer."
            )
            return replace(table, notes=[note])
    return table


def _read_document(top: Any, path: Path, wanted: Wanted) -> Table:
    items = _from_columns(top, path, wanted) or _items(top, path, wanted.layer)
    check_size(path, rows=len(items))
    if items and all(isinstance(item, list) for item in items):
        rows = [row for row in numbered(items) if any(row.cells)]
        if rows:
            return sheet_table(Sheet(path, "", rows, [], "record"), wanted)
    if any(map(is_esri, items)):
        return read_esri(top, items, path)
    if not items or any(map(_is_geojson, items)):
        return _features(items, path, _declared_crs(top))
    for number, item in enumerate(items, 1):
        if item is not None and not isinstance(item, dict):
            raise InputError(f"{path}, record {number}: {shorten(item)} is no record. Remove it.")
    return records_table(path, [dict(flat(item or {})) for item in items], "record")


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
    check_cells(path, len(columns), len(rows))
    return [{name: column.get(row) for name, column in columns.items()} for row in rows]


def _items(top: Any, path: Path, layer: str | None) -> list[Any]:
    if isinstance(top, list):
        return top
    if top.get("type") == "Topology":
        raise InputError(f"{path} is TopoJSON. Export it as GeoJSON.")
    if _is_geojson(top):
        return [top]
    lists = {
        name: value
        for name, value in flat(top)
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
    for item in items:
        try:
            geometry = item.get("geometry", item if "coordinates" in item else None)
            with np.errstate(all="ignore"):
                shape = geojson_shape(geometry)
            rest = {key: item[key] for key in item.keys() - {"type", "geometry", "coordinates"}}
            properties = rest.pop("properties", None) or {}
            record = dict(flat(dict(sorted(rest.items())) | properties))
        except NO_SHAPE:
            shape, record = f"{shorten(item)} has no valid GeoJSON geometry.", {}
        geometries.append(shape)
        records.append(record)
    located = not items or any(geometry is not None for geometry in geometries)
    return records_table(path, records, "feature", geometries if located else None, crs)


def _declared_crs(top: Any) -> str | None:
    match top:
        case {"crs": {"properties": {"name": str(name)}}} | {"crs": str(name)}:
            return name
        case {"crs": {"properties": {"code": int(code)}}}:
            return f"EPSG:{code}"
    return None
