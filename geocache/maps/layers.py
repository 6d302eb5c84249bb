"""The layers beside the stations: the polygon of the area, and where the users are."""

from pathlib import Path

import numpy as np
import shapely

from geocache.arrays import Floats, Ints
from geocache.errors import InputError
from geocache.maps.columns import Wanted, locate
from geocache.maps.coordinates import Locator, Shapes, TwoAxes
from geocache.maps.faults import USERS_KEY, Faults
from geocache.maps.formats.detection import read_table
from geocache.maps.formats.table import Table
from geocache.maps.rows import Dropped, checked_crs
from geocache.maps.weights import read_weights
from geocache.scenario.tables import Users
from geocache.space.layouts import Layout
from geocache.space.projection import LOCAL, WGS84, Projection, is_planar, on_earth, to_degrees

_POINTS, _POLYGONS = (0, 4), (3, 6)
_LONGEST_EDGE = 0.05
"""Degrees. Edges are straight in latitude and longitude, so longer ones bend when projected."""

_FURTHEST_USERS = 5e6


def read_outline(path: Path, stations_crs: str | None, notes: list[str]) -> shapely.Geometry:
    """The union of a file's polygons: in degrees, or in metres if the stations are local."""
    wanted = Wanted(nameable=False)
    table = read_table(path, wanted)
    locator = locate(table, wanted, notes)
    if not isinstance(locator, Shapes) or not table.rows:
        raise InputError(f"{path} has no polygon. An area.file needs one.")
    geometries = locator.geometries(table)
    for index in np.flatnonzero(~np.isin(shapely.get_type_id(geometries), _POLYGONS)):
        raise InputError(f"{table.at(table.rows[index])}: an area.file holds only polygons.")
    if stations_crs != LOCAL:
        geometries = _in_degrees(geometries, table, locator, stations_crs)
    _check_valid(geometries, table)
    outline = shapely.union_all(shapely.force_2d(geometries))
    if outline.area == 0:
        raise InputError(f"{path} has no polygon. An area.file needs one.")
    return outline


def project(geometries: np.ndarray, projection: Projection) -> np.ndarray:
    """Valid geometries in metres, from valid ones in degrees."""
    moved = shapely.transform(geometries, projection.to_metres)
    areas = np.isin(shapely.get_type_id(geometries), _POLYGONS)
    bent = shapely.segmentize(geometries[areas], _LONGEST_EDGE)
    moved[areas] = shapely.make_valid(
        shapely.transform(bent, projection.to_metres), method="structure", keep_collapsed=False
    )
    return moved


def load_density(
    path: Path, layout: Layout, notes: list[str], users: Users | None = None
) -> tuple[np.ndarray, Floats]:
    """The points and polygons of a user-density layer in the layout's metres, and their weights.

    A weight is the total for its geometry; a density is multiplied by the area in km². Geometries
    are not clipped to the area; a multipoint is split into points that share its weight. What is
    left out is added to `notes`.
    """
    said: list[str] = []
    projection, users = layout.projection, users or Users()
    faults, local = Faults(USERS_KEY, bool(users.skip_bad_rows)), projection is None
    wanted = Wanted(planar=local, local=local, nameable=False, faults=faults)
    table = read_table(Path(path), wanted)
    locator = locate(table, wanted, said)
    faults.rows += len(table.rows)
    geometries = _density_shapes(table, locator)
    weights = read_weights(table, locator, geometries, users.columns, said)
    dropped = Dropped(table.path, table.place_name)
    places = np.array([row.line for row in table.rows], int)

    def drop(chosen: np.ndarray, reason: str) -> None:
        dropped.add(reason, places[chosen])
        geometries[chosen] = None

    def settle() -> np.ndarray:
        bad = np.zeros(len(places), bool)
        among, beside = faults.settle(table.rows)
        for reason, lines in beside.items():
            dropped.add(reason, np.array(lines))
        for reason, lines in among.items():
            drop(chosen := np.isin(places, lines), reason)
            bad |= chosen
        return bad

    bad = settle()
    drop((shapely.is_missing(geometries) | shapely.is_empty(geometries)) & ~bad, "no_position")
    if projection is not None:
        drop(~shapely.bounds(geometries).any(axis=1), "zero")
        geometries = _in_degrees(geometries, table, locator, layout.crs)
    elif isinstance(locator, TwoAxes) and not locator.planar:
        said.append(f"{path}: the layout is not on Earth, so the coordinates are taken as metres.")
    _check_valid(geometries, table)
    settle()
    if projection is not None:
        corners = shapely.transform(geometries, projection.to_metres)
        far = shapely.distance(shapely.centroid(corners), shapely.Point(0, 0)) > _FURTHEST_USERS
        drop(far, "outside_area")
        geometries = project(geometries, projection)

    if users.columns.density is not None:
        weights = weights * shapely.area(geometries) / 1e6
    said += dropped.notes()
    kept = ~shapely.is_missing(geometries)
    geometries, weights = _single_points(geometries[kept], weights[kept])
    if not shapely.intersects(layout.area.outline, geometries[weights > 0]).any():
        unit = "metres, as the layout is" if projection is None else "in the right order and system"
        cure = f"Check its weights, and that its coordinates are {unit}."
        raise InputError(" ".join([*said, f"{path} puts no users in the area. {cure}"]))
    notes += said
    return geometries, weights


def _density_shapes(table: Table, locator: Locator) -> np.ndarray:
    if not isinstance(locator, Shapes):
        points = locator.points(table)
        geometries = shapely.points(np.nan_to_num(points))
        geometries[np.isnan(points).any(axis=1)] = None
        return geometries
    geometries = shapely.force_2d(locator.geometries(table))
    kinds = shapely.get_type_id(geometries)
    for index in np.flatnonzero(~np.isin(kinds, (-1, *_POINTS, *_POLYGONS))):
        fault = f"a {geometries[index].geom_type} cannot hold users. Keep only points and polygons."
        table.refuse(table.rows[index], "wrong_shape", fault)
        geometries[index] = None
    return geometries


def _single_points(geometries: np.ndarray, weights: Floats) -> tuple[np.ndarray, Floats]:
    several = shapely.get_type_id(geometries) == shapely.GeometryType.MULTIPOINT
    points, owners = shapely.get_parts(geometries[several], return_index=True)
    shares = weights[several][owners] / np.bincount(owners)[owners]
    return np.r_[geometries[~several], points], np.r_[weights[~several], shares]


def _in_degrees(
    geometries: np.ndarray, table: Table, locator: Locator, stations_crs: str | None
) -> np.ndarray:
    """A layer that declares no system, and is not in degrees, shares that of the stations."""
    crs = checked_crs(table, locator)
    if crs is None:
        valid = on_earth(shapely.get_coordinates(geometries))
        projected = 2 * valid.sum() < len(valid) and is_planar(stations_crs)
        crs = stations_crs if stations_crs and projected else WGS84
    geometries = shapely.transform(geometries, lambda points: to_degrees(points, crs))
    corners, owners = shapely.get_coordinates(geometries, return_index=True)
    for index in np.unique(owners[~on_earth(corners)]):
        fault = (
            "the coordinates are not a longitude and a latitude. Check their order, or save the "
            "file with its coordinate system."
        )
        table.refuse(table.rows[index], "not_on_earth", fault)
        geometries[index] = None
    for index in _across_antimeridian(geometries):
        geometries[index] = shapely.transform(
            geometries[index], lambda points: np.c_[points[:, 0] % 360, points[:, 1]]
        )
    return geometries


def _across_antimeridian(geometries: np.ndarray) -> Ints:
    """The indices of the polygons with an edge that jumps, as from 179° east to 179° west."""
    parts, owners = shapely.get_parts(geometries, return_index=True)
    corners, part = shapely.get_coordinates(shapely.get_exterior_ring(parts), return_index=True)
    step = np.abs(np.diff(corners[:, 0]))
    return np.unique(owners[part[1:][(step > 180) & (step < 360) & (np.diff(part) == 0)]])


def _check_valid(geometries: np.ndarray, table: Table) -> None:
    corners, owners = shapely.get_coordinates(geometries, return_index=True)
    for index in np.unique(owners[~(np.abs(corners) <= 1e8).all(axis=1)]):
        table.refuse(table.rows[index], "unreadable", "too far out to be a position. Correct it.")
        geometries[index] = None
    for index in np.flatnonzero(~shapely.is_valid(geometries) & ~shapely.is_missing(geometries)):
        reason = shapely.is_valid_reason(geometries[index])
        table.refuse(table.rows[index], "invalid_polygon", f"{reason}. Repair the polygon.")
