"""Rows that lie far from the rest of a map. They are found, never moved."""

import numpy as np
import shapely

from geocache.arrays import Bools, Floats
from geocache.space.projection import Projection, on_earth

_FAR_FACTOR = 10
_GAP_FACTOR = 3
_NEAREST_OUTLIER = 50_000.0
_LEAST_STRETCH = 2
_APART = 2
_FEWEST_SITES, _MOST_STRAYS = 8, 20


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


def strays(metres: Floats) -> tuple[Bools, float]:
    """The few points that at least double the hull, and the factor by which they do.

    They are over twice as far out as three in four positions, by a distance that is scaled to the
    shape of those, so that a site beside a long valley counts as far.
    """
    positions, site_of = np.unique(metres, axis=0, return_inverse=True)
    count, none = len(positions), (np.zeros(len(metres), bool), 1.0)
    if count < _FEWEST_SITES:
        return none
    few = min(max(3, count // 20), count // 4, _MOST_STRAYS)
    distance = np.zeros(count)
    for trimmed in np.linspace(0, max(few, count // 10), 4).astype(int):
        inner = positions[np.argsort(distance)[: count - trimmed]]
        offsets = positions - inner.mean(axis=0)
        squares = (offsets @ np.linalg.pinv(np.cov(inner.T)) * offsets).sum(axis=1)
        distance = np.sqrt(np.abs(squares))
    far = np.argsort(-distance)[:few]
    apart = _APART + (16 / count) ** 2  # among few sites, chance alone sets some apart
    far = far[distance[far] > apart * np.quantile(distance, 0.75, method="lower")]
    if not len(far):
        return none
    core = shapely.get_coordinates(_hull(np.delete(positions, far, axis=0)))
    areas = np.array([_hull(np.r_[core, positions[far[k:]]]).area for k in range(len(far) + 1)])
    blamed = int(np.argmax(areas <= 1.2 * areas[-1]))
    if areas[blamed] == 0 or areas[0] < _LEAST_STRETCH * areas[blamed]:
        return none
    return np.isin(site_of.ravel(), far[:blamed]), float(areas[0] / areas[blamed])


def _hull(points: Floats) -> shapely.Geometry:
    return shapely.linestrings(points).convex_hull  # a line is far quicker to make than points


def _distances(degrees: Floats, projection: Projection) -> Floats:
    distances = np.full(len(degrees), np.inf)
    valid = on_earth(degrees)
    distances[valid] = np.hypot(*projection.to_metres(degrees[valid]).T)
    return distances
