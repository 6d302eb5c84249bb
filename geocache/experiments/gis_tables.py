"""A plan's regions as a table with geometry, for a GIS."""

from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
import shapely.affinity

from geocache.arrays import Floats
from geocache.reach.lists import Regions
from geocache.space.projection import Projection
from geocache.world.world import World

if TYPE_CHECKING:
    import geopandas

_LONGEST_EDGE = 1000.0
"""Metres. A GIS draws an edge straight in degrees, so a long one would stray."""

_SLIT = 1e-3
_WORLD = shapely.box(-180, -90, 180, 90)


def region_table(
    world: World, regions: Regions, values: dict[str, Floats]
) -> "geopandas.GeoDataFrame":
    """In longitude and latitude for a map that has them; otherwise in the layout's metres."""
    import geopandas

    assert regions.shapes is not None
    shapes: Any = regions.shapes
    stations = np.split(regions.in_range.stations, regions.in_range.offsets[1:-1])
    columns = {
        "stations": [" ".join(map(str, sorted(row.tolist()))) for row in stations],
        "in_range": np.diff(regions.in_range.offsets),
        "area_m2": shapely.area(shapes).round(3),
        "share_of_requests": regions.shares,
        **values,
    }
    projection = world.layout.projection
    shapes = _valid(shapes) if projection is None else _in_degrees(shapes, projection)
    crs = None if projection is None else "EPSG:4326"
    table = geopandas.GeoDataFrame(columns, geometry=shapely.orient_polygons(shapes), crs=crs)
    return table[~table.is_empty].reset_index(drop=True)


def station_table(world: World, plan: Any) -> "geopandas.GeoDataFrame":
    """Each station as a point, with its files and their fractions from the plan's table."""
    import geopandas

    sites = world.sites(0)
    projection = world.layout.projection
    points = sites.positions if projection is None else projection.to_degrees(sites.positions)
    lists = plan.round(6).astype(str).groupby(plan.station)[["file", "fraction"]].agg(" ".join)
    table = lists.reindex(range(len(sites)), fill_value="").add_suffix("s").rename_axis("station")
    table = table.reset_index().assign(range=world.reach.ranges(sites), guard=sites.guard)
    crs = None if projection is None else "EPSG:4326"
    return geopandas.GeoDataFrame(table, geometry=shapely.points(points.round(9)), crs=crs)


def _in_degrees(shapes: Any, projection: Projection) -> Any:
    """Cut at the antimeridian, as RFC 7946 asks, so that no polygon goes the long way round."""

    def unwrapped(points: Floats) -> Floats:
        degrees = projection.to_degrees(points)
        degrees[:, 0] -= 360 * np.round((degrees[:, 0] - projection.longitude) / 360)
        return degrees.round(9)

    shapes = _valid(shapely.transform(_flattenable(shapes, projection), unwrapped))
    west, _, east, _ = shapely.bounds(shapes).T
    for index in np.flatnonzero((west < -180) | (east > 180)):
        turns = [shapely.affinity.translate(shapes[index], turn) for turn in (-360, 0, 360)]
        parts = shapely.get_parts(shapely.intersection(_valid(turns), _WORLD))
        shapes[index] = shapely.union_all(parts[shapely.area(parts) > 0])
    return shapes


def _flattenable(shapes: Any, projection: Projection) -> Any:
    """With short edges, and slit open behind a pole, where the longitude jumps."""
    pole = projection.to_metres(np.array([[0, np.copysign(90, projection.latitude)]]))[0, 1]
    extent = np.abs(shapely.total_bounds(shapes)).max()
    if abs(pole) > 2 * extent:
        return shapely.segmentize(shapes, _LONGEST_EDGE)
    slit = shapely.LineString([(0, pole), (0, np.copysign(3 * extent, pole))]).buffer(_SLIT)
    return shapely.segmentize(shapely.difference(_valid(shapes), slit), extent / 500)


def _valid(shapes: Any) -> Any:
    return shapely.make_valid(shapes, method="structure", keep_collapsed=False)
