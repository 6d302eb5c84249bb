"""Where straight lines from inside an area meet its edge."""

import numpy as np
import shapely

from geocache.arrays import Floats
from geocache.compiling import kernel
from geocache.space.areas import Area, Disc

_SLACK = 1e-9


class Walls:
    def __init__(self, area: Area) -> None:
        self._area = area
        rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(area.outline)))
        corners = [shapely.get_coordinates(ring) for ring in rings]
        self._edges = np.vstack([np.c_[ring[:-1], np.diff(ring, axis=0)] for ring in corners])

    def ahead(self, points: Floats, velocities: Floats) -> tuple[Floats, Floats]:
        """The seconds until each mover meets a wall, and that wall's outward unit normal."""
        if self._area.period is not None:
            return np.full(len(points), np.inf), np.zeros_like(points)
        if not isinstance(self._area, Disc):
            return _first_edges(self._edges, points, velocities)
        radius = self._area.radius * (1 - _SLACK)
        square, along = (velocities**2).sum(axis=1), (points * velocities).sum(axis=1)
        spare = np.maximum(radius**2 - (points**2).sum(axis=1), 0)
        seconds = (np.sqrt(along**2 + square * spare) - along) / square
        reached = points + velocities * seconds[:, None]
        return seconds, reached / np.hypot(*reached.T)[:, None]


@kernel
def _first_edges(edges: Floats, points: Floats, velocities: Floats) -> tuple[Floats, Floats]:
    """The inside is to the left of each edge. One who has slipped out at a corner gets NaN."""
    seconds, normals = np.full(len(points), np.nan), np.zeros_like(points)
    for i in range(len(points)):
        vx, vy = velocities[i, 0], velocities[i, 1]
        for edge in range(len(edges)):
            dx, dy = edges[edge, 0] - points[i, 0], edges[edge, 1] - points[i, 1]
            ex, ey = edges[edge, 2], edges[edge, 3]
            outward = vx * ey - vy * ex
            if outward > 0:
                time, place = (dx * ey - dy * ex) / outward, (dx * vy - dy * vx) / outward
                if -_SLACK <= place <= 1 + _SLACK and time >= -_SLACK and not time >= seconds[i]:
                    seconds[i], length = max(time, 0.0), np.hypot(ex, ey)
                    normals[i, 0], normals[i, 1] = ey / length, -ex / length
    return seconds, normals
