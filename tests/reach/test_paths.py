"""Times in range, against fine steps in time and against the closed form for straight paths."""

import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_agrees, scenario

import geocache
from geocache.scenario.tables import Users
from geocache.space.areas import Disc, Polygon, Rectangle
from geocache.space.mobility import start_mobility
from geocache.space.paths import Paths
from geocache.world.world import World

pytestmark = pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")
TICKS = 4000


def stepped(world, sites, paths, user, start, deadline):
    """Each station's seconds in range, and when it is first met."""
    times = start + (np.arange(TICKS) + 0.5) * deadline / TICKS
    points = paths.at(np.full(TICKS, user), times)
    gaps = world.layout.area.path(points[:, None], sites.positions[None])
    near = np.hypot(*gaps.transpose(2, 0, 1)) <= world.scenario.stations.range
    return near.mean(axis=0) * deadline, near.argmax(axis=0)


@settings(max_examples=15)
@given(
    st.integers(0, 999),
    st.sampled_from(["torus", "rectangle", "disc"]),
    st.sampled_from(["straight", "random-waypoint", "gauss-markov"]),
    st.sampled_from([8, 30, 70]),
)
def test_times_in_range_equal_fine_time_stepping(seed, shape, mobility, metres):
    study = geocache.Scenario(
        seed=seed,
        area={"shape": shape, ("radius" if shape == "disc" else "width"): 200},
        stations={"layout": "uniform", "count": 30, "range": metres},
        users={"mobility": mobility, "speed": 6},
        delivery={"deadline": 50, "rate": 1},
    )
    world, rng = World(study), np.random.default_rng(seed)
    sites, users, times = world.sites(0), np.arange(6, dtype=np.int32), rng.uniform(0, 30, 6)
    paths = Paths.of(6, start_mobility(world.user_area, 6, study.users, rng).walk(0.0, 80.0))
    finder, points = world.reach.finder(sites), world.layout.area.wrap(paths.at(users, times))
    lists, _ = finder.along(finder.route(paths), users, times, points)
    for user in users:
        seconds, firsts = stepped(world, sites, paths, user, times[user], 50)
        own = lists.take(np.array([user]))
        found = np.bincount(own.stations, own.limits, len(sites))
        np.testing.assert_allclose(found, seconds, atol=6 * 50 / TICKS)
        assert len(set(own.stations)) == len(own.stations)
        assert (np.diff(firsts[own.stations][own.limits > 0.1]) >= 0).all()
        here = finder.query(points[[user]]).stations
        assert list(own.stations[: len(here)]) == list(here)


def test_a_gap_ends_the_collecting():
    study = scenario(stations__layout="uniform", stations__count=1, stations__range=50)
    world = World(scenario(study, delivery={"deadline": 100, "rate": 1}))
    sites = world.sites(0)
    begins, ends = np.array([0.0, 10, 40]), np.array([10.0, 20, 200])
    legs = np.zeros(3, int), begins, ends, sites.positions.repeat(3, axis=0), np.zeros((3, 2))
    finder, users, times = world.reach.finder(sites), np.zeros(2, np.int32), np.array([5.0, 50])
    lists, _ = finder.along(finder.route(Paths.of(1, [legs])), users, times, legs[3][:2])
    assert list(lists.limits) == [15, 100]


def test_a_disc_that_meets_itself_round_a_torus_counts_once():
    study = geocache.Scenario(
        area={"width": 100},
        stations={"layout": "uniform", "count": 3, "range": 80},
        users={"mobility": "straight", "speed": 10},
        delivery={"deadline": 30, "rate": 1},
    )
    world = World(study)
    np.testing.assert_allclose(world.reach.sample(world.sites(0), 50).in_range.limits, [30] * 150)


@pytest.mark.parametrize("speed", [5, [1, 9]])
@pytest.mark.parametrize("name", ["most-popular", "probabilistic"])
def test_straight_paths_meet_the_closed_form(name, speed):
    study = geocache.Scenario(
        stations={"density": 200},
        users={"mobility": "straight", "speed": speed},
        delivery={"deadline": 40},
        policy={"name": name},
        run={"duration": 60, "step": 20, "replications": 40},
    )
    result, mean = geocache.run(study), 200e-6 * (math.pi * 20**2 + 2 * 20 * 5 * 40)
    assert result.network["mean_in_range"] == pytest.approx(mean)
    assert result.theory_exact
    assert_agrees(result, "stations_met", mean)
    assert_agrees(result, "miss_probability")
    if (name, speed) == ("most-popular", 5):
        top = (1 / np.arange(1, 11)).sum() / (1 / np.arange(1, 2001)).sum()
        assert result.theory["miss_probability"] == pytest.approx(1 - top * -math.expm1(-mean))


RING = Polygon(shapely.box(0, 0, 90, 60).difference(shapely.box(20, 20, 50, 40)))


@pytest.mark.parametrize("area", [Rectangle(90, 60), Disc(40), RING])
def test_straight_users_stay_inside_and_uniform_at_their_speed(area):
    users = Users(mobility="straight", speed=7)
    walkers = start_mobility(area, 4000, users, np.random.default_rng(1))
    paths = Paths.of(4000, walkers.walk(0.0, 100.0))
    np.testing.assert_allclose(np.hypot(*paths.velocities.T), 7)
    reached = paths.starts + paths.velocities * (paths.ends - paths.begins)[:, None]
    same_user = np.diff(paths.users) == 0
    np.testing.assert_allclose(reached[:-1][same_user], paths.starts[1:][same_user], atol=1e-6)
    assert area.within((paths.starts + reached) / 2, 1e-6).all()
    middle, even = area.bounds.mean(axis=0), area.even_points(100_000)
    shares = [(np.hypot(*(each - middle).T) < 30).mean() for each in (walkers.positions, even)]
    assert shares[0] == pytest.approx(shares[1], abs=3.5 * math.sqrt(0.25 / 4000))
