"""How many discs cover a random user: closed forms, and the regions that circles cut."""

import itertools
import math

import numpy as np
import shapely
from scipy import special
from scipy.spatial import cKDTree

from geocache.arrays import Floats, Ints
from geocache.reach.lists import Coverage
from geocache.space.areas import Area, PointSource, circles
from geocache.space.density import WeightedArea

MOST_EXACT_STATIONS = 10_000
MOST_EXACT_OVERLAPS = 150_000
_EDGE_SAMPLE_POINTS = 4096


def disc_size(area: Area, reach: float) -> float:
    """The square metres in range of a point, where a disc on a torus may meet itself."""
    if area.period is None or 2 * reach <= area.period.min():
        return math.pi * reach**2
    if reach >= math.hypot(*area.period) / 2:
        return area.size
    caps = sum(_cap(reach, side / 2) for side in area.period if side / 2 < reach)
    return math.pi * reach**2 - 2 * float(caps)


def disc_shares(area: Area, reach: float, centres: PointSource) -> Floats:
    """A sample of the share of the area that is in range of a point."""
    if area.period is not None or reach == 0:
        sizes = np.array([disc_size(area, reach)])
    else:
        discs = shapely.polygons(circles(centres(_EDGE_SAMPLE_POINTS), reach))
        sizes = shapely.area(shapely.intersection(discs, area.outline))
    return np.minimum(sizes / area.size, 1)


def poisson_coverage(mean: float) -> Coverage:
    counts = _likely_counts(mean, mean)
    chances = np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))
    return Coverage(chances / chances.sum(), "Poisson")


def binomial_coverage(count: int, reach: float, area: Area, users: PointSource) -> Coverage:
    """For `count` independent uniform stations. Users near an edge have fewer in range."""
    shares = disc_shares(area, reach, users)
    counts = _likely_counts(count * shares.max(), count * shares.max())[: count + 1]
    ways = -special.betaln(counts + 1, count - counts + 1) - math.log(count + 1)
    chances = sum(
        np.exp(ways + special.xlogy(counts, share) + special.xlog1py(count - counts, -share))
        for share in shares
    )
    return Coverage(chances / np.sum(chances), "binomial")


def cluster_coverage(density: float, size: float, radius: float, reach: float) -> Coverage:
    """For Matérn clusters, from the generating function of the compound Poisson count.

    A centre at distance d puts a Poisson number of stations in range, whose mean is `size`
    times the share of its disc that the user's disc overlaps. `density` is stations per m².
    """
    nodes, weights = special.roots_legendre(200)
    inner, outer = abs(reach - radius), reach + radius
    distance = inner + (nodes + 1) / 2 * (outer - inner)
    rings = np.append(math.pi * distance * weights * (outer - inner), math.pi * inner**2)
    overlap = np.append(_lens(reach, radius, distance), math.pi * min(reach, radius) ** 2)
    means = size * overlap / (math.pi * radius**2)
    mean = density * math.pi * reach**2
    terms = len(_likely_counts(mean + 10 * means.max(), mean * (1 + means.max())))
    circle = np.exp(-2j * math.pi * np.arange(terms // 2 + 1) / terms)
    exponent = sum(ring * np.expm1(m * (circle - 1)) for ring, m in zip(rings, means, strict=True))
    chances = np.fft.irfft(np.exp(density / size * exponent), terms)
    chances = np.trim_zeros(np.where(chances > 1e-15, chances, 0), "b")
    return Coverage(chances / chances.sum(), "Matérn cluster")


def with_wrapped_copies(
    positions: Floats, ranges: float | Floats, area: Area
) -> tuple[Floats, Floats]:
    """The centres and radii of the discs that show in the area, across a torus's edges too."""
    radii = np.broadcast_to(ranges, len(positions))
    if area.period is None:
        return positions, radii
    shifts = np.array(list(itertools.product((-1, 0, 1), repeat=2))) * area.period
    copies, radii = (positions[None] + shifts[:, None]).reshape(-1, 2), np.tile(radii, 9)
    shown = area.within(copies, radii)
    return copies[shown], radii[shown]


def small_enough(positions: Floats, ranges: float | Floats, area: Area) -> bool:
    if len(positions) > MOST_EXACT_STATIONS:
        return False
    centres, radii = with_wrapped_copies(positions, ranges, area)
    near = cKDTree(centres).query_ball_point(centres, 2 * radii, return_length=True)
    return (near.sum() - len(centres)) / 2 <= MOST_EXACT_OVERLAPS


def faces(
    positions: Floats, ranges: float | Floats, area: Area
) -> tuple[Floats, Floats, np.ndarray]:
    """The pieces into which the circles cut the area: a point in each, its weight and its shape."""
    centres, radii = with_wrapped_copies(positions, ranges, area)
    rings = circles(centres[radii > 0], radii[radii > 0])
    lines = [area.outline.boundary, *(shapely.linestrings(rings) if len(rings) else [])]
    if isinstance(area, WeightedArea):
        lines += list(shapely.boundary(area.polygons))
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(lines)]))
    points = shapely.get_coordinates(shapely.point_on_surface(faces))
    inside = shapely.contains_xy(area.outline, points[:, 0], points[:, 1])
    points, faces = points[inside], faces[inside]
    if not isinstance(area, WeightedArea):
        return points, shapely.area(faces), faces
    weights = np.r_[shapely.area(faces) * area.density_at(points), area.point_weights]
    no_shapes = np.full(len(area.points), shapely.Polygon())
    return np.r_[points, area.points], weights, np.r_[faces, no_shapes]


def _likely_counts(mean: float, variance: float) -> Ints:
    """0, 1, ... up to where the chance of more is far below rounding error."""
    return np.arange(math.ceil(mean + 12 * math.sqrt(variance)) + (25 if mean else 1))


def _cap(radius: float, distance: float | Floats) -> Floats:
    """The area of the part of a disc beyond a line at this signed distance from its centre."""
    cosine = np.clip(distance / radius, -1, 1)
    return radius**2 * (np.arccos(cosine) - cosine * np.sqrt(1 - cosine**2))


def _lens(first: float, second: float, distance: Floats) -> Floats:
    """The overlap of two discs with these radii whose edges cross."""
    if first == 0:
        return np.zeros_like(distance)
    chord = (distance**2 + first**2 - second**2) / (2 * distance)
    return _cap(first, chord) + _cap(second, distance - chord)
