"""Who is present, and what they request, against plain references."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import ROOT, assert_agrees, finished, scenario
from track_support import all_requests, on_tracks, world_on

import geocache
from geocache.demand.library import Library
from geocache.demand.shot_noise import ShotNoise
from geocache.policies.preparation import prepare
from geocache.space.areas import Disc, Polygon, Rectangle
from geocache.space.paths import Paths
from geocache.tracks.clipping import stays_in
from geocache.tracks.presence import Presence
from geocache.world.world import World

HOLED = shapely.box(-60, -60, 30, 60) - shapely.box(-20, -20, 10, 20) | shapely.box(40, 0, 70, 50)
AREAS = [Disc(50), Rectangle(60, 40), Polygon(HOLED)]


def random_paths(rng, users=6, legs=12):
    """On a coarse grid, so that some legs stand still, touch corners or run along edges."""
    times = rng.integers(1, 20, (users, legs + 1)).cumsum(axis=1).astype(float)
    points = rng.integers(-4, 5, (users, legs + 1, 2)) * 20.0
    points[:, 3] = points[:, 2]
    velocities = np.diff(points, axis=1) / np.diff(times)[..., None]
    owners, kept = np.indices((users, legs))[0], rng.random((users, legs)) < 0.85
    columns = owners, times[:, :-1], times[:, 1:], points[:, :-1], velocities
    return Paths.of(users, [tuple(column[kept] for column in columns)])


@given(st.integers(0, 10**6), st.sampled_from(AREAS))
def test_presence_equals_looking_at_each_moment(seed, area):
    rng = np.random.default_rng(seed)
    paths, times = random_paths(rng), rng.uniform(0, 200, 400)
    presence = Presence(6, *stays_in(area, paths))
    on_leg = (paths.begins <= times[:, None]) & (times[:, None] < paths.ends)
    expected = np.zeros((len(times), 6), bool)
    for user in range(6):
        users = np.full(len(times), user)
        inside = area.contains(paths.at(users, times))
        expected[:, user] = on_leg[:, paths.users == user].any(axis=1) & inside
        assert (presence.includes(users, times) == expected[:, user]).all()
    assert (presence.counts(times) == expected.sum(axis=1)).all()
    for time, row in zip(times[:40], expected, strict=False):
        seated = presence.seated(np.full(row.sum(), time), np.arange(row.sum()))
        assert (
            sorted(seated) == list(np.flatnonzero(row)) == list(np.flatnonzero(presence.at(time)))
        )


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"demand__process": "weibull", "demand__shape": 0.8},
        {"demand__process": "shot-noise", "demand__lifetime": 0.05, "library__zipf": 0},
    ],
)
def test_all_who_are_present_request_at_one_rate(tmp_path, keys):
    world = world_on(tmp_path, demand__rate=20, **keys)
    times, _, users, positions = all_requests(world)
    assert (np.diff(times) >= 0).all()
    # Of 200 s of presence, a has 100, and b 50 and 50.
    stays = [(0, 10, 50), (0, 50, 110), (1, 50, 100), (1, 1000, 1050)]
    counts = [((users == user) & (a <= times) & (times < b)).sum() for user, a, b in stays]
    expected = np.array([40, 60, 50, 50]) / 200 * 20 * 1050
    assert sum(counts) == len(times)
    assert (np.abs(counts - expected) < 5 * np.sqrt(expected)).all()
    np.testing.assert_allclose(positions[users == 0, 0], times[users == 0] - 10, atol=1e-9)


def test_rounds_are_whole_and_have_everyone_who_is_present(tmp_path):
    world = world_on(tmp_path, demand__process="rounds", run__step=10)
    times, _, users, _ = all_requests(world, most=1)
    assert times[users == 0].tolist() == list(range(15, 110, 10))
    assert times[users == 1].tolist() == [*range(55, 100, 10), *range(1005, 1050, 10)]
    assert world.rate * world.scenario.run.duration == pytest.approx(20)


def test_skipping_leaves_shot_noise_in_its_steady_state():
    process = ShotNoise(Library(np.full(500, 1 / 500), np.ones(500)), 200, 100, 1, rng := np.random.default_rng(1))  # fmt: skip # noqa: E501
    for seconds in rng.permutation([0, 30, 100, 1e4]):
        newest = process.draw().files.max()
        process.skip(seconds)
        start, (times, files, *_) = process.now, process.draw()
        early = times < start + 10
        assert early.sum() == pytest.approx(2000, rel=0.15)
        assert (files[early] <= newest).mean() == pytest.approx(
            np.exp(-(seconds + 5) / 100), abs=0.08
        )


@pytest.mark.parametrize("process", ["poisson", "rounds"])
def test_a_speedup_plays_the_same_requests_faster(tmp_path, process):
    world = world_on(tmp_path, demand__process=process)
    run = world.scenario.run.model_copy(update={"step": world.scenario.run.step / 4})
    faster = world.under(world.scenario.model_copy(update={"run": run}))
    faster.speedup = 4
    (times, *rest), (sooner, *same) = all_requests(world), all_requests(faster)
    np.testing.assert_allclose(sooner * 4, times)
    assert all(map(np.array_equal, rest, same))


def test_defaults_play_the_whole_recording_and_survive_saving(tmp_path):
    world = world_on(tmp_path)
    assert world.scenario.run.duration == 1050
    assert world.rate * 1050 == pytest.approx(200_000, rel=0.005)
    saved = geocache.Scenario(**world.scenario.to_dict())
    assert World(saved).scenario.to_dict() == world.scenario.to_dict()
    assert "gap" not in geocache.Scenario().to_dict()["users"]
    assert "share these tracks" in world.reading


@pytest.mark.parametrize("training", [0.1, "10%", "105 s"])
def test_planners_see_only_the_training_part(tmp_path, training):
    world, rng = world_on(tmp_path, users__training=training), np.random.default_rng(0)
    users, known = world.tracks.moments(5000, rng, planning=True)
    assert stats.kstest(known[users == 0], "uniform", (10, 95)).pvalue > 1e-3
    assert stats.binomtest(int(users.sum()), 5000, 50 / 145).pvalue > 1e-3
    assert known.max() < 105 <= world.tracks.moments(5000, rng, planning=False)[1].min()
    assert world.scenario.run.duration == 945


def test_results_do_not_depend_on_the_step(tmp_path):
    keys = {"demand__rate": 3, "run__warmup": 0}
    first, second = (finished(on_tracks(tmp_path, run__step=s, **keys)).metrics() for s in (7, 500))
    assert (first["requests"], first["misses"]) == (second["requests"], second["misses"])


def traced(folder, rows, header="time,user,item", **keys):
    (folder / "trace.csv").write_text("\n".join([header, *rows]))
    text = "user,time,x,y\n" + "".join(
        f"{user},{1_600_000_000 + time},{x},50\n"
        for user, time, x in [("a", 0, -10), ("a", 120, 110), ("b", 100, 20), ("b", 200, 20)]
    )
    trace = {"demand__process": "trace", "demand__file": folder / "trace.csv"}
    return on_tracks(folder, text, library__files=None, **trace | keys)


def test_a_trace_is_matched_by_name_and_absolute_time(tmp_path):
    rows = [(5, "a", "x"), (30, "a", "y"), (40, "c", "x"), (110, "b", "z"), (150, "b", "y")]
    rows += [(160, "a", "x"), (300, "b", "x")]
    start, second = np.datetime64(1_600_000_000, "s"), np.timedelta64(1, "s")
    study = traced(
        tmp_path, [f"{start + time * second},{user},{item}" for time, user, item in rows]
    )
    world = World(study)
    times, files, users, positions = all_requests(world)
    assert times.tolist() == [25, 105, 145]
    assert [world.library.names[file] for file in files] == ["y", "z", "y"]
    assert (users.tolist(), positions[:, 0].tolist()) == ([0, 1, 1], [20, 20, 20])
    for said in ("left out 4 of 7", "1 are from users who have no track ('c')", "2 come while"):
        assert said in world.notes[0]
    assert finished(study).metrics()["requests"] == 3


def test_a_trace_from_elsewhere_needs_its_users_left_out(tmp_path):
    rows = [f"{1_500_000_000 + time},a,{time % 3}" for time in range(150)]
    with pytest.raises(geocache.InputError, match="no time in common: the trace starts at 2017-07"):
        World(traced(tmp_path, rows))
    with pytest.raises(geocache.InputError, match="no user has a track"):
        World(traced(tmp_path, [row.replace("a", "q") for row in rows]))
    world = World(traced(tmp_path, rows, demand__columns={"user": False}))
    times, _, users, _ = all_requests(world)
    assert times.tolist() == list(range(10, 150))
    assert not users[times < 100].any()
    assert users[times > 110].all()
    assert "10 come while nobody is inside" in world.notes[0]


def test_training_hides_a_traces_later_popularity(tmp_path):
    rows = [f"{time},{'early' if time < 40 else 'late'}" for time in range(150)]
    world = World(traced(tmp_path, rows, "time,item", users__training=40))
    assert world.library.popularity.tolist() == [1, 0]
    assert world.rate == pytest.approx(1)


@pytest.mark.parametrize("training", [None, 40])
def test_a_plan_knows_the_future_only_without_training(tmp_path, training):
    rows = [f"{time},{time % 3}" for time in range(150)]
    keys = {"users__training": training, "policy__name": "most-popular"}
    policy = prepare(traced(tmp_path, rows, "time,item", **keys))
    warned = any("whole trace" in note for note in policy.world.notes)
    assert policy.knows_future == warned == (training is None)


@pytest.mark.parametrize("warmup", [None, "auto"])
def test_a_run_is_measured_after_the_training(tmp_path, warmup):
    keys = {"policy__name": "most-popular", "demand__rate": 2, "run__warmup": warmup}
    model = finished(on_tracks(tmp_path, users__training=100, **keys))
    assert (model.warmup, model.now) == (100, 1050)
    assert model.metrics()["requests"] == pytest.approx(1900, abs=4 * 1900**0.5)
    assert "warmup" not in model.scenario.to_dict()["run"]


def test_the_example_loads_without_a_warning():
    assert not World(geocache.load_scenario(ROOT / "runs" / "town-tracks.toml")).notes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("deadline", "rate", "met", "missed"),
    [(None, None, 3.35, 0.706), (120, None, 11.8, 0.654), (120, "1/min", 11.8, 0.664)],
)
def test_the_taxis_match_an_independent_program(shared, deadline, rate, met, missed):
    study = scenario(
        stations__layout="map",
        stations__file=shared / "maps" / "san-francisco.csv",
        stations__range=100,
        area__center=[37.785, -122.41],
        area__radius=2000,
        users__mobility="tracks",
        users__file=shared / "tracks" / "cabs",
        policy__name="most-popular",
        delivery__deadline=deadline,
        delivery__rate=rate,
        run__replications=4,
    )
    with pytest.warns(geocache.GeocacheWarning):
        result = geocache.run(study)
    assert result.network["mean_in_range"] == pytest.approx(met, rel=0.015)
    assert result.simulated["macro_fraction"].mean == pytest.approx(missed, abs=0.005)
    if rate is None:
        assert_agrees(result, "macro_fraction", slack=0.002)
