"""Streets, shores and landmarks from a GIS file, to draw under a map's stations."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from geocache.arrays import Floats
from geocache.errors import InputError
from geocache.maps.columns import Wanted, locate
from geocache.maps.coordinates import Shapes
from geocache.maps.formats.detection import read_table
from geocache.maps.formats.line_files import read_lines
from geocache.maps.rows import checked_crs
from geocache.space.layouts import Layout
from geocache.space.projection import WGS84, Projection, is_planar, on_earth, to_degrees

_FINEST = 1 / 4000
"""The smallest detail that is kept, as a share of the view's diagonal."""


@dataclass(frozen=True)
class Backdrop:
    """In the layout's metres, cut to its view."""

    polygons: np.ndarray
    """Shapely polygons, with outer rings anticlockwise and holes clockwise."""

    lines: list[Floats]
    points: Floats


def view_of(layout: Layout) -> Floats:
    """The lower left and the upper right corner of what a picture of the layout shows."""
    area = layout.area
    margin = 0.02 * area.diameter
    if area.period is None:
        margin += min(layout.margin, 0.15 * area.diameter)
    return area.bounds + np.array([[-margin], [margin]])


def read_backdrop(path: Path, layout: Layout) -> Backdrop:
    """Every line, polygon and point of the file that is in view. Raises InputError if none is."""
    try:
        shapes, crs = _read(path, local=layout.projection is None)
    except InputError as error:
        raise InputError(f"area.backdrop: {error}") from None
    view, shapes = view_of(layout), _simple_parts(shapely.force_2d(shapes))
    if not len(shapes):
        raise InputError(f"area.backdrop: {path} has no line, polygon or point. Choose another.")
    if layout.projection is not None:
        shapes = _to_metres(_in_degrees(shapes, crs, layout.crs, path), layout.projection, view)
    shapes = _clipped(shapes, view)
    if not len(shapes):
        system = (
            "are metres on the stations' plane"
            if layout.projection is None
            else "put the longitude first, or save it with its coordinate system"
        )
        raise InputError(
            f"area.backdrop: nothing in {path} is near the stations. Check that it shows the same "
            f"place, and that its coordinates {system}."
        )
    shapes = shapely.simplify(shapes, _FINEST * np.hypot(*np.ptp(view, axis=0)))
    points, lines, polygons = (shapes[shapely.get_dimensions(shapes) == n] for n in range(3))
    corners = shapely.get_coordinates(lines)
    ends = shapely.get_num_coordinates(lines).cumsum()
    return Backdrop(
        shapely.orient_polygons(polygons),
        np.split(corners, ends)[:-1],
        shapely.get_coordinates(points),
    )


def _read(path: Path, local: bool) -> tuple[np.ndarray, str | None]:
    """The shapes, and the coordinate system if the file declares one."""
    if (lines := read_lines(path)) is not None:
        return lines, WGS84
    wanted = Wanted(planar=local, local=local, nameable=False)
    table = read_table(path, wanted)
    locator = locate(table, wanted, [])
    if isinstance(locator, Shapes):
        shapes = locator.geometries(table)
    else:
        points = locator.points(table)
        shapes = shapely.points(points[~np.isnan(points).any(axis=1)])
    corners, rows = shapely.get_coordinates(shapes, return_index=True)
    for row in rows[~np.isfinite(corners).all(axis=1)]:
        raise InputError(f"{table.at(table.rows[row])}: a coordinate is no number. Correct it.")
    return shapes, None if local else checked_crs(table, locator)


def _simple_parts(shapes: np.ndarray) -> np.ndarray:
    while (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON).any():
        shapes = shapely.get_parts(shapes)
    visible = (shapely.get_dimensions(shapes) == 0) | (shapely.length(shapes) > 0)
    return shapes[visible & ~shapely.is_empty(shapes)]


def _in_degrees(
    shapes: np.ndarray, crs: str | None, stations_crs: str | None, path: Path
) -> np.ndarray:
    """A file that declares no system, and is not in degrees, shares that of the stations."""
    if crs is None:
        shared = is_planar(stations_crs) and not on_earth(shapely.get_coordinates(shapes)).all()
        crs = stations_crs if stations_crs and shared else WGS84
    shapes = shapely.transform(shapes, lambda points: to_degrees(points, crs))
    if not on_earth(shapely.get_coordinates(shapes)).all():
        raise InputError(
            f"area.backdrop: {path} has coordinates that are not a longitude and a latitude. "
            "Check their order, or save the file with its coordinate system."
        )
    return shapes


def _to_metres(shapes: np.ndarray, projection: Projection, view: Floats) -> np.ndarray:
    """Cut in degrees first, because the projection tears a shape that spans the globe."""
    reach = 1.5 * np.hypot(*np.abs(view).max(axis=0)) / 111_000
    nearest_pole = min(abs(projection.latitude) + reach, 90)
    half = np.array([min(reach / np.cos(np.radians(nearest_pole)), 180), reach])
    parts = []
    for turn in (-360, 0, 360):
        middle = np.array([projection.longitude + turn, projection.latitude])
        parts.append(_clipped(shapes, np.array([middle - half, middle + half])))
    near = np.concatenate(parts)
    long = shapely.length(near) > reach / 20
    near[long] = shapely.segmentize(near[long], half[0] / 20)
    return shapely.transform(near, projection.to_metres)


def _clipped(shapes: np.ndarray, corners: Floats) -> np.ndarray:
    bounds = shapely.bounds(shapes)
    inside = ((bounds[:, :2] >= corners[0]) & (bounds[:, 2:] <= corners[1])).all(axis=1)
    touching = ((bounds[:, 2:] >= corners[0]) & (bounds[:, :2] <= corners[1])).all(axis=1)
    crossing = shapely.make_valid(shapes[touching & ~inside], method="structure")
    cut = shapely.intersection(crossing, shapely.box(*corners.ravel()))
    return np.concatenate([shapes[inside], _simple_parts(cut)])
