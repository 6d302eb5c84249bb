"""Cells that hold a dictionary, as JSON or as Python prints it: GeoJSON, or a named position."""

import ast
import json
import warnings
from typing import Any

import numpy as np
import shapely

from geocache.inputs.cells import simplify
from geocache.maps import names
from geocache.maps.angles import to_angle

NO_SHAPE = (
    *(shapely.errors.ShapelyError, AttributeError, LookupError, OverflowError),
    *(RecursionError, TypeError, ValueError),
)
"""What Shapely raises when it is given something that is no geometry."""

LONGEST_LITERAL = 100_000
_EMPTY = shapely.Point()


def to_shape(text: str) -> shapely.Geometry | None:
    """The cell's geometry, which is empty if its values are null. None for any other text."""
    if not (text.startswith("{") and text.endswith("}")):
        return None
    try:
        with np.errstate(all="ignore"):
            return _shape(_parse(text))
    except (*NO_SHAPE, SyntaxError, MemoryError):  # Python's parser gives the last for deep nests
        return None


def geojson_shape(geometry: Any) -> Any:
    """None for a null geometry. Raises one of NO_SHAPE for a faulty one."""
    if geometry is None or (
        geometry["type"] == "Point" and None in (geometry.get("coordinates") or ())[:2]
    ):
        return None
    return shapely.geometry.shape(geometry)


def _parse(text: str) -> Any:
    try:
        return json.loads(text if '"' in text else text.replace("'", '"'))
    except ValueError:
        if len(text) > LONGEST_LITERAL:
            raise
    with warnings.catch_warnings(action="ignore"):
        return ast.literal_eval(text)


def _shape(value: Any) -> shapely.Geometry | None:
    match value:
        case {"type": "Feature", "geometry": geometry}:
            return geojson_shape(geometry) or _EMPTY
        case {"type": _, "coordinates": _}:
            return geojson_shape(value) or _EMPTY
    fields = {simplify(str(key)): field for key, field in value.items()}
    east, north = (
        [fields[name] for name in usual if name in fields]
        for usual in (names.LONGITUDES, names.LATITUDES)
    )
    if not (east and north):
        return None if fields else _EMPTY
    if east[0] in (None, "") or north[0] in (None, ""):
        return _EMPTY
    longitude, latitude = to_angle(str(east[0])), to_angle(str(north[0]))
    return shapely.Point(longitude.degrees, latitude.degrees) if longitude and latitude else None
