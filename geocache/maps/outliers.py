"""Rows that lie far from the rest of a map. They are found, never moved."""

import numpy as np

from geocache.arrays import Bools, Floats
from geocache.space.projection import Projection, on_earth

_FAR_FACTOR = 10
_GAP_FACTOR = 3
_NEAREST_OUTLIER = 50_000.0


def swapped(degrees: Floats) -> Bools:
    """Points that are far away or impossible, but lie among the others once swapped."""
    valid = on_earth(degrees)
    if 2 * valid.sum() <= len(degrees):
        return np.zeros(len(degrees), bool)
    projection = Projection.around(np.unique(degrees[valid], axis=0))
    as_given, turned = (_distances(points, projection) for points in (degrees, degrees[:, ::-1]))
    usual = float(np.median(np.unique(as_given[valid])))
    near = max(_FAR_FACTOR * usual, _NEAREST_OUTLIER)
    return (as_given > near) & (turned <= near) & (turned < as_given / _FAR_FACTOR)


def far_out(metres: Floats) -> tuple[Bools, Bools]:
    """The outliers, and the other points that stretch the area.

    Both are over ten times as far from the middle as nine in ten positions. Outliers are also
    over 50 km out, and beyond a gap: three times as far out as any point that is kept.
    """
    positions = np.unique(metres, axis=0)
    middle = np.median(positions, axis=0)
    distance = np.hypot(*(metres - middle).T)
    ordered = np.sort(np.hypot(*(positions - middle).T))
    far = _FAR_FACTOR * np.quantile(ordered, 0.9, method="lower") or np.inf
    gaps = ordered[1:] > np.maximum(_GAP_FACTOR * ordered[:-1], max(far, _NEAREST_OUTLIER))
    outliers = distance >= ordered[1:][gaps].min(initial=np.inf)
    return outliers, (distance > far) & ~outliers


def _distances(degrees: Floats, projection: Projection) -> Floats:
    distances = np.full(len(degrees), np.inf)
    valid = on_earth(degrees)
    distances[valid] = np.hypot(*projection.to_metres(degrees[valid]).T)
    return distances
