"""Whether stations are more clustered, or more regular, than a Poisson layout."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import cKDTree

from geocache.arrays import Floats
from geocache.space.areas import Area

FEWEST_POINTS = 10
MOST_POINTS = 2000
SIMULATIONS = 99
LEVEL = 0.05
_RADII = 40
_EDGE_SAMPLE_POINTS = 20_000


@dataclass(frozen=True)
class Ripley:
    """Ripley's K as Besag's L = sqrt(K / pi), which is about r for a Poisson layout."""

    radii: Floats
    observed: Floats
    low: Floats
    high: Floats
    """A Poisson layout's L stays between `low` and `high` at all radii, 95 times in 100."""

    p_value: float
    furthest_at: float
    """The radius at which L is furthest from the simulations' mean."""

    verdict: str
    """Clustered, regular or poisson: the side on which L leaves the envelope furthest, if any."""


def ripley(points: Floats, area: Area, rng: np.random.Generator) -> Ripley | None:
    """L with the isotropised translation correction, and the maximum deviation test.

    The simulations have as many points, uniform in the same area. Points that are corners of the
    area stay where they are: a hull always has such points, and they would pass for regularity.
    Many points are first thinned at random, which leaves K as it is.
    """
    if len(points) < FEWEST_POINTS:
        return None
    if len(points) > MOST_POINTS:
        points = rng.choice(points, MOST_POINTS, replace=False)
    count, step = len(points), math.sqrt(area.size) / 4 / _RADII
    radii = step * np.arange(1, _RADII + 1)
    weights = area.size / (count * (count - 1)) / _staying_inside(area, radii - step / 2, rng)

    def besag(sample: Floats) -> Floats:
        tree = cKDTree(sample)
        pairs = np.diff(tree.count_neighbors(tree, radii), prepend=count)
        return np.sqrt(np.cumsum(pairs * weights) / math.pi)

    fixed = points[cKDTree(shapely.get_coordinates(area.outline)).query(points)[0] == 0]
    samples = (np.r_[fixed, area.sample(rng, count - len(fixed))] for _ in range(SIMULATIONS))
    curves = np.array([besag(points), *map(besag, samples)])
    mean = curves.mean(axis=0)
    deviations = np.abs(curves - mean).max(axis=1)
    p_value = float((deviations >= deviations[0]).mean())
    margin = np.sort(deviations[1:])[-round(LEVEL * len(curves))]
    furthest = np.abs(curves[0] - mean).argmax()
    side = "clustered" if curves[0, furthest] > mean[furthest] else "regular"
    envelope = np.maximum(mean - margin, 0), mean + margin
    verdict = "poisson" if p_value > LEVEL else side
    return Ripley(radii, curves[0], *envelope, p_value, float(radii[furthest]), verdict)


def _staying_inside(area: Area, distances: Floats, rng: np.random.Generator) -> Floats:
    """The chance that a step of each length, from and to anywhere, ends in the area."""
    starts = area.even_points(_EDGE_SAMPLE_POINTS)
    angles = rng.uniform(0, 2 * math.pi, len(starts))
    steps = np.c_[np.cos(angles), np.sin(angles)]
    shares = [area.contains(starts + distance * steps).mean() for distance in distances]
    return np.maximum(shares, 1 / len(starts))
