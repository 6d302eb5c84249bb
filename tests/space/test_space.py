import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from geocache import Scenario
from geocache.reach.discs import geometry as coverage
from geocache.reach.discs.discs import Discs
from geocache.reach.discs.grid_index import StationIndex
from geocache.scenario.tables import Users
from geocache.space import layouts
from geocache.space.areas import Cells, Disc, Polygon, Rectangle, Torus
from geocache.space.mobility import start_mobility
from geocache.world.crowd import Crowd
from geocache.world.world import World

ELL = Polygon(shapely.Polygon([(0, 0), (200, 0), (200, 60), (60, 60), (60, 150), (0, 150)]))
AREAS = {"torus": Torus(200, 120), "rectangle": Rectangle(200, 120), "disc": Disc(90), "ell": ELL}
areas = pytest.mark.parametrize("area", AREAS.values(), ids=AREAS)


def covered_by(stations, metres, area):
    sites = layouts.Sites(stations, np.zeros(len(stations), bool))
    return Discs(layouts.FixedLayout(area, metres, sites), area).coverage


def distances(area, points, stations):
    gaps = np.abs(points[:, None] - stations[None])
    if area.period is not None:
        gaps = np.minimum(gaps, area.period - gaps)
    return np.hypot(gaps[..., 0], gaps[..., 1])


def assert_uniform(area, points):
    """A chi-squared test on a 4 x 4 grid."""
    edges = np.linspace(*area.bounds, 5).T
    seen = np.histogram2d(*points.T, edges)[0].ravel()
    boxes = [
        shapely.box(edges[0, i], edges[1, j], edges[0, i + 1], edges[1, j + 1])
        for i in range(4)
        for j in range(4)
    ]
    sizes = shapely.area(shapely.intersection(boxes, area.outline))
    assert seen[sizes == 0].sum() == 0
    expected = sizes[sizes > 0] / sizes.sum() * len(points)
    assert stats.chisquare(seen[sizes > 0], expected).pvalue > 1e-3


@pytest.mark.parametrize("area", [*AREAS.values(), Cells(5, 10)], ids=[*AREAS, "cells"])
def test_samples_are_uniform(area):
    assert_uniform(area, area.sample(np.random.default_rng(1), 40_000))


@areas
@given(count=st.integers(0, 150), reach=st.floats(0, 300), seed=st.integers(0, 99))
def test_the_index_equals_a_full_scan(area, count, reach, seed):
    rng = np.random.default_rng(seed)
    stations, points = area.sample(rng, count), area.sample(rng, 30)
    offsets, found, *_ = StationIndex(stations, reach, area).query(points)
    for point, row in enumerate(distances(area, points, stations)):
        nearest_first = [station for station in np.argsort(row) if row[station] <= reach]
        assert found[offsets[point] : offsets[point + 1]].tolist() == nearest_first


def test_two_discs_overlap_in_their_lens():
    lens = 2 * 100 * math.acos(0.5) - 5 * math.sqrt(300)
    found = covered_by(np.array([[40.0, 50], [50, 50]]), 10, Rectangle(100, 100))
    assert found.distribution[1:] * 1e4 == pytest.approx([200 * math.pi - 2 * lens, lens], rel=1e-4)


@areas
@pytest.mark.parametrize("reach", [25, 80])
@pytest.mark.parametrize("exact", [True, False])
def test_fixed_coverage_equals_counting(area, reach, exact, monkeypatch):
    if not exact:
        monkeypatch.setattr(coverage, "MOST_EXACT_OVERLAPS", 0)
        monkeypatch.setattr("geocache.reach.interface._MOST_SAMPLE_POINTS", 1 << 16)
    rng = np.random.default_rng(2)
    stations, points = area.sample(rng, 20), area.sample(rng, 100_000)
    found = covered_by(stations, reach, area)
    counts = (distances(area, points, stations) <= reach).sum(axis=1)
    seen = np.bincount(counts, minlength=len(found.distribution)) / len(points)
    assert (found.method == "exact geometry") == exact
    assert np.abs(seen - found.distribution).max() < 4 * 0.5 / math.sqrt(len(points))


@pytest.mark.parametrize("name", ["torus", "disc"])
@pytest.mark.parametrize(
    "make",
    [
        lambda area: layouts.PoissonLayout(area, 30, 25),
        lambda area: layouts.PoissonLayout(area, 90, 4),
        lambda area: layouts.UniformLayout(area, 40, 12),
        lambda area: layouts.ClusterLayout(area, 30, 25, 5, 20),
        lambda area: layouts.ClusterLayout(area, 15, 60, 5, 40),
    ],
)
def test_random_layouts_have_their_coverage_even_at_the_edge(name, make):
    layout, rng, draws = make(AREAS[name]), np.random.default_rng(3), 3000
    counts, inside = [], []
    for _ in range(draws):
        sites = layout.draw(rng)
        row = distances(layout.area, layout.area.sample(rng, 1), sites.positions)
        counts.append((row <= layout.margin).sum())
        inside.append((~sites.guard).sum())
    expected = Discs(layout, layout.area).coverage.distribution
    seen = np.bincount(counts, minlength=len(expected)) / draws
    assert np.abs(np.cumsum(seen - expected)).max() < 1.95 / math.sqrt(draws)  # Kolmogorov, 0.1%
    assert abs(np.mean(inside) - layout.inside) <= 4 * stats.sem(inside)


def test_hexagonal_lattices_have_six_equal_neighbours():
    assert layouts.hexagonal_layout(Disc(100), 10, 19).count == 19
    torus = Torus(800, 400 * math.sqrt(3))
    points = layouts.hexagonal_layout(torus, 10, 64).sites.positions
    assert np.sort(distances(torus, points, points))[:, 1:7] == pytest.approx(np.full((64, 6), 100))


def moving(area, name, count=20_000, **keys):
    return start_mobility(area, count, Users(mobility=name, **keys), np.random.default_rng(4))


@areas
def test_random_waypoint_starts_in_its_steady_state(area):
    users = moving(area, "random-waypoint", count=6000, speed=[1, 8])
    samples = []
    for _ in range(2):
        before = users.positions
        users.advance(0.01)
        speeds = np.hypot(*area.path(before, users.positions).T) / 0.01
        samples.append((np.hypot(*(before - area.bounds.mean(axis=0)).T), speeds))
        users.advance(200)
        assert area.contains(users.positions).all()
    for start, later in zip(*samples, strict=True):
        assert stats.ks_2samp(start, later).pvalue > 1e-3
    assert abs(speeds.mean() - 7 / math.log(8)) < 4 * stats.sem(speeds)


def test_random_waypoint_crowds_the_middle_of_a_line_as_theory_says():
    x = moving(Rectangle(1000, 0.001), "random-waypoint").positions[:, 0] / 1000
    assert stats.kstest(x, stats.beta(2, 2).cdf).pvalue > 1e-3


@areas
def test_gauss_markov_stays_uniform(area):
    users = moving(area, "gauss-markov", count=6000, speed=3)
    users.advance(60)
    assert_uniform(area, users.positions)


def test_gauss_markov_has_its_speed_and_memory():
    area = Torus(1e6, 1e6)
    users = moving(area, "gauss-markov", speed=2, memory=10)
    moves = []
    for _ in range(11):
        before = users.positions
        users.advance(1)
        moves.append(area.path(before, users.positions))
    speeds = np.hypot(*moves[0].T)
    assert abs(speeds.mean() - 2) < 4 * stats.sem(speeds)
    correlation = np.corrcoef(moves[0].ravel(), moves[10].ravel())[0, 1]
    assert abs(correlation - math.exp(-1)) < 4 / math.sqrt(moves[0].size)


@pytest.mark.parametrize("name", ["static", "random-waypoint", "gauss-markov"])
def test_users_keep_to_their_own_separate_cell(name):
    cells, rng = Cells(3, 10), np.random.default_rng(5)
    study = Scenario(
        stations={"layout": "separate", "count": 3, "range": 10},
        users={"per_station": [4, 0, 9], "mobility": name},
    )
    users = Crowd(World(study), rng)
    for seconds in (0.5, 20, 1e9):
        users.advance(seconds)
        assert (np.hypot(*(users.positions - np.repeat(cells.centres, [4, 0, 9], 0)).T) <= 10).all()
