"""Esri JSON: the feature sets that ArcGIS servers send and that ArcGIS exports."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from geocache.errors import InputError, shorten
from geocache.inputs.cells import to_number
from geocache.maps.columns import Wanted, by_names
from geocache.maps.coordinates import Shapes, TwoAxes, read_points
from geocache.maps.dictionaries import NO_SHAPE
from geocache.maps.formats.records import flat, records_table
from geocache.maps.formats.table import Table
from geocache.maps.rows import checked_crs
from geocache.space.projection import WGS84, to_degrees

_LAST_EPSG = 32767
_SAME_PLACE = 1e-3
"""Degrees."""


def is_esri(item: Any) -> bool:
    match item:
        case {"geometry": {"coordinates": _}}:
            return False
        case {"geometry": {"x": _, "y": _} | {"rings": _} | {"points": _} | {"paths": _}}:
            return "attributes" in item or len(item) == 1
    return False


def feature_sets(layers: list[Any]) -> dict[str, Any]:
    """The feature sets among the layers of a feature collection, by name."""
    sets = {}
    for number, layer in enumerate(layers, 1):
        match layer:
            case {"featureSet": dict(found), "layerDefinition": {"name": str(name)}}:
                sets[f"{name} {number}" if name in sets else name] = found
            case {"featureSet": dict(found)}:
                sets[f"layer {number}"] = found
    return sets


def read_esri(top: Any, features: list[Any], path: Path) -> Table:
    """`top` is the feature set, or whatever else holds the features."""
    top = top if isinstance(top, dict) else {}
    if top.get("transform"):
        raise InputError(
            f"{path} holds coordinates that are quantized for a screen. Query the server again "
            "without quantizationParameters."
        )
    features = [each if isinstance(each, dict) else {"geometry": each} for each in features]
    shapes = [each.get("geometry") for each in features]
    systems = {_system(each) or _system(top) for each in shapes if isinstance(each, dict) and each}
    systems = (systems or {_system(top)}) - {None}
    if len(systems) > 1:
        raise InputError(f"{path} mixes several coordinate systems. Export it in one.")
    geometries, records = list(map(_shape, shapes)), []
    for feature, geometry in zip(features, geometries, strict=True):
        long = not isinstance(geometry, shapely.Point)
        records.append(dict(flat(feature | {"geometry": {}} if long else feature)))
    table = records_table(path, records, "feature", geometries, next(iter(systems), None))
    return replace(table, geometries=None) if _repeats_geometry(table) else table


def _system(holder: dict[str, Any]) -> str | None:
    match holder.get("spatialReference"):
        case {"latestWkid": int(code) | float(code) | str(code)} | {
            "wkid": int(code) | float(code) | str(code)
        }:
            number = to_number(str(code)) or 0
            if number in (102100, 102113, 900913):
                return "EPSG:3857"
            return f"{'ESRI' if number > _LAST_EPSG else 'EPSG'}:{number:.0f}"
        case {"wkt": str(text)} | {"wkt2": str(text)}:
            return text
    return None


def _shape(geometry: Any) -> Any:
    try:
        with np.errstate(all="ignore"):
            match geometry or None:
                case None | {"x": None | "NaN"} | {"rings": []} | {"points": []} | {"paths": []}:
                    return None
                case {"x": east, "y": north}:
                    return shapely.Point(float(east), float(north))
                case {"points": points}:
                    return shapely.MultiPoint([point[:2] for point in points])
                case {"paths": paths}:
                    return shapely.MultiLineString([[at[:2] for at in path] for path in paths])
                case {"rings": rings}:
                    return _polygon([shapely.Polygon([at[:2] for at in ring]) for ring in rings])
    except NO_SHAPE:
        pass
    return f"{shorten(geometry)} is no valid Esri geometry."


def _polygon(rings: list[shapely.Polygon]) -> shapely.Geometry:
    """A ring within a ring is a hole. A ring that is not valid is kept for the error it gives."""
    invalid = [ring for ring in rings if not ring.is_valid]
    return invalid[0] if invalid else functools.reduce(shapely.symmetric_difference, rings)


def _repeats_geometry(table: Table) -> bool:
    """Whether attributes give every position in degrees, which saves converting them."""
    try:
        axes = by_names(table, Wanted())
        if not isinstance(axes, TwoAxes) or axes.planar:
            return False
        given, own = (read_points(table, locator)[0] for locator in (axes, Shapes()))
        own = to_degrees(own, checked_crs(table, Shapes()) or WGS84)
    except InputError:
        return False
    return own.shape == given.shape and bool(
        ((np.abs(own - given) < _SAME_PLACE) | np.isnan(own)).all()
    )
