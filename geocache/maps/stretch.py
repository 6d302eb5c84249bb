"""The warning for a few sites that stretch the hull, with a disc that holds the others."""

import math

import numpy as np
import shapely

from geocache.arrays import Bools, Floats
from geocache.maps import outliers
from geocache.maps.rows import Rows
from geocache.space.projection import FURTHEST, Projection


def stretch_notes(rows: Rows, far: Bools, small: Bools, projection: Projection | None) -> list[str]:
    """On sites that stretch the hull. Those that are `far` are named whatever their effect."""
    strays = np.zeros(len(small), bool)
    strays[small], factor = outliers.strays(rows.points[small])
    if strays.any():
        effect = f"makes the area {factor:,.1f} times as large"
    elif far.any():
        strays, effect = far, "stretches the area"
    else:
        return []
    cure = "choose a part with area.file (--polygon)"
    if projection is not None:
        cure = "choose a part with area.center and area.radius, or with area.file (--polygon)"
        core = rows.points[small & ~strays]
        if factor > 1 and (disc := _disc_around(core, factor)) is not None:
            east, north = projection.to_degrees(disc[0])[0]
            cure = (
                f"set area.center = [{north:.5f}, {east:.5f}] and area.radius = {disc[1]} "
                "(--center, --radius), which hold all the others"
            )
    return [
        f"{rows.where(strays)}: far from the other stations, which {effect}. Correct or remove "
        f"the rows, or {cure}."
    ]


def _disc_around(points: Floats, factor: float) -> tuple[Floats, int] | None:
    """The centre and radius of a disc, if it is smaller than the points' hull times `factor`."""
    hull = shapely.linestrings(points).convex_hull
    center = shapely.get_coordinates(shapely.minimum_bounding_circle(hull).centroid)
    radius = math.ceil(np.hypot(*(points - center).T).max() * 1.002 + 2)
    fits = math.pi * radius**2 < factor * hull.area and radius < FURTHEST
    return (center, radius) if fits else None
