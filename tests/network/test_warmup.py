"""The automatic warm-up, its head start, and the warnings about what it leaves."""

import numpy as np
import pytest
from support import TOWN, assert_agrees, finished, scenario

import geocache
from geocache.cli import progress
from geocache.experiments.interval_doubts import doubts_about
from geocache.network.warmup.covered_requests import CoveredRequests

MAP = scenario(stations={"layout": "map", "file": TOWN, "range": 120}, library__files=200)
SPARSE = scenario(MAP, stations__range=12, run={"duration": 300, "step": 100})
few_covered = pytest.mark.filterwarnings("ignore:Only .* of requests have a station in range")


@pytest.mark.parametrize(
    "keys",
    [
        {"stations": {"layout": "map", "file": TOWN}},
        {"stations": {"layout": "map", "file": TOWN}, "users__mobility": "random-waypoint"},
        {"stations__density": 100},
        {"stations": {"layout": "cluster", "density": 200}},
        {"stations": {"layout": "hexagonal", "count": 20}},
    ],
)
def test_poor_coverage_is_named_with_a_range_that_cures_it(keys):
    study = scenario(**keys)
    with pytest.warns(geocache.GeocacheWarning, match="Only .* cover about 90%") as caught:
        geocache.analyze(study)
    metres = float(str(caught[0].message).partition("stations.range=")[2].split()[0])
    assert (
        0.895 < geocache.analyze(scenario(study, stations__range=metres)).network["covered"] < 0.95
    )


def test_the_warning_comes_before_the_simulation():
    def stop(done):
        raise KeyboardInterrupt

    for command in (geocache.run, geocache.compare, geocache.size):
        target = {"max_miss": 0.5} if command is geocache.size else {}
        with pytest.warns(geocache.GeocacheWarning, match="Only"), pytest.raises(KeyboardInterrupt):
            command(SPARSE, progress=stop, **target)


def test_the_first_run_on_san_francisco(shared):
    study = geocache.load_scenario(map=shared / "maps/san-francisco.csv")
    with pytest.warns(geocache.GeocacheWarning, match="Only 0.9%.*range=1100"):
        result = geocache.run(scenario(study, run__replications=3))
    assert len(result.warnings) == 1
    assert result.replications.warmup.max() == study.run.duration
    assert result.replications.head_start.max() < 1e6
    assert result.simulated["occupancy"].mean > 9.9


@pytest.mark.parametrize("reach", [40, 120], ids=["drawn by disc", "drawn in the area"])
def test_covered_requests_fall_as_the_exact_regions_say(reach):
    model = geocache.CachingModel(scenario(MAP, stations__range=reach))
    places = CoveredRequests(model.world, model.sites, model.finder, model.crowd.positions)
    counts = np.diff(places.draw(100_000, np.random.default_rng(1)).offsets)
    exact = model.world.coverage
    expected = exact.distribution[1:] / exact.covered
    seen = np.bincount(counts, minlength=len(expected) + 1)[1:] / len(counts)
    assert np.abs(seen - expected).max() < 4 * np.sqrt(0.25 / len(counts))
    assert places.covered == pytest.approx(exact.covered, rel=0.03)


@few_covered
@pytest.mark.parametrize(
    ("study", "plain"),
    [
        (SPARSE, 20_000),
        (scenario(SPARSE, demand__process="weibull"), 10_000),
        (scenario(MAP, stations__capacity=100, run={"duration": 100, "step": 100}), 15_000),
        (scenario(MAP, policy={"name": "lru-lazy", "q": 0.05}, run__duration=100), 5_000),
    ],
    ids=["few covered", "Weibull", "large caches", "lazy"],
)
@pytest.mark.slow
def test_a_head_start_ends_where_a_long_plain_warm_up_does(study, plain):
    hurried = geocache.run(scenario(study, run__replications=8))
    assert hurried.replications.head_start.min() > 0
    long = finished(scenario(study, run={"warmup": plain, "duration": plain / 2, "step": 2000}))
    miss = long.metrics()["miss_probability"]
    error = np.sqrt(miss * (1 - miss) / long.metrics()["requests"])
    assert_agrees(hurried, "miss_probability", miss, slack=3 * error)


@pytest.mark.parametrize("counts", ["shared", "station"])
def test_lfu_reaches_its_limit_in_separate_cells(counts):
    study = scenario(
        stations={"layout": "separate", "count": 3, "capacity": 100},
        policy={"name": "lfu", "counts": counts},
        run={"duration": 100, "step": 100},
    )
    assert_agrees(geocache.run(study), "miss_probability")
    assert all(set(station.cache) == set(range(100)) for station in finished(study).stations)


def test_lfu_says_that_it_never_settles_where_cells_overlap():
    with pytest.warns(geocache.GeocacheWarning, match="lfu never settles"):
        geocache.run(scenario(MAP, policy__name="lfu", run={"duration": 10, "warmup": 10}))


@few_covered
def test_a_replication_is_the_same_alone_and_leaves_the_accounts_whole():
    together = geocache.run(scenario(SPARSE, run__replications=3))
    alone = finished(scenario(SPARSE, run__step=7), replication=2)
    assert alone.metrics() == pytest.approx(
        together.replications.iloc[2][list(alone.metrics())].to_dict()
    )
    steps = together.steps
    assert steps.occupancy.between(0, 10).all()
    assert (steps.network_load <= 1).all()


@few_covered
def test_compare_keeps_the_head_start_when_it_fixes_the_warm_up():
    study = scenario(SPARSE, demand__process="weibull", run__replications=3)
    table = geocache.compare(study, ["lru", "most-popular"]).replications
    assert table.groupby("replication").requests.nunique().max() == 1
    assert table.occupancy.min() > 9.8


@few_covered
@pytest.mark.filterwarnings("ignore:The replications differ widely")
def test_caches_that_hardly_matter_are_not_waited_for():
    study = scenario(SPARSE, demand__process="shot-noise", stations__range=3, run__replications=2)
    with pytest.warns(geocache.GeocacheWarning, match="not settled"):
        assert geocache.run(study).replications.warmup.max() < 10 * study.run.duration


def test_progress_never_goes_back_and_moves_in_a_head_start():
    seen = []
    geocache.run(
        scenario(MAP, policy__name="lru-lazy", run={"duration": 10, "replications": 1}),
        progress=seen.append,
    )
    assert seen == sorted(seen)
    assert seen[-1] == pytest.approx(1)
    assert len({round(done, 3) for done in seen if done < 0.9}) > 5


def test_the_time_left_is_shown_only_while_it_falls(monkeypatch, capsys):
    clock = iter(range(1, 1000, 10))
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(clock))
    with progress.progress_bar("Work") as report:
        for done in (0.1, 0.2, 0.21, 0.22, 0.8):
            report(done)
    assert capsys.readouterr().err.splitlines() == [
        "Work: 10%, about 90 s left",
        "Work: 20%, about 80 s left",
        "Work: 21%",
        "Work: 22%",
        "Work: 80%, about 12 s left",
    ]


def test_a_rare_miss_on_a_small_torus_is_doubted():
    study = scenario(
        area__width=150, stations__range=28, library__files=10, policy__name="most-popular"
    )
    with pytest.warns(geocache.GeocacheWarning, match="differ widely in miss_probability"):
        geocache.run(scenario(study, run__duration=100))
    with pytest.warns(geocache.GeocacheWarning, match="no width"):
        geocache.run(scenario(study, stations__range=50, run__duration=10))


def test_a_percentile_of_a_short_run_is_doubted():
    study = scenario(
        stations={"layout": "separate", "count": 1, "capacity": 0},
        demand__rate=0.8,
        links__macro_rate=1,
        run__duration=2500,
    )
    with pytest.warns(geocache.GeocacheWarning, match="differ widely in .*delay_p99"):
        geocache.run(study)


def test_filling_is_doubted_only_where_it_shows():
    def doubts(filling, growth):
        row = {"settled": True, "requests": 100_000, "filling": filling, "growth": growth}
        rows = [row | {"misses": n, "miss_probability": n / 1e5} for n in (1000, 1020, 980, 1010)]
        return doubts_about(rows, {})

    assert not doubts(1e-5, 0)
    assert "may yet fall by about 0.002" in doubts(2e-3, 0)[0]
    assert "grew by 5%" in doubts(0, 0.05)[0]


def test_a_warm_up_that_is_set_too_short_is_doubted():
    study = scenario(
        stations={"layout": "separate", "capacity": 200},
        library={"files": 20_000, "zipf": 0.8},
        policy={"name": "lfu", "counts": "station"},
        run={"warmup": 200, "duration": 500, "step": 500},
    )
    with pytest.warns(geocache.GeocacheWarning, match="miss probability still fell"):
        geocache.run(study)


@pytest.mark.slow
def test_sieve_is_not_taken_for_settled_while_it_improves():
    study = scenario(
        stations={"layout": "separate", "count": 2, "capacity": 200},
        library={"files": 20_000, "zipf": 0.8},
        policy__name="sieve",
        run={"duration": 400, "step": 1e4},
    )
    long = finished(scenario(study, run__warmup=1e5, run__duration=2e4)).metrics()
    assert_agrees(geocache.run(study), "miss_probability", long["miss_probability"], slack=2e-3)


@pytest.mark.slow
def test_bursts_get_no_head_start_that_would_tune_the_caches_for_poisson():
    study = scenario(
        stations={"layout": "separate", "count": 4, "capacity": 100},
        library={"files": 1000, "zipf": 0.7},
        policy={"name": "q-lru", "q": 0.02},
        demand={"process": "weibull", "shape": 0.3},
        run={"duration": 300, "step": 300},
    )
    result = geocache.run(study)
    assert not result.replications.head_start.any()
    assert_agrees(result, "miss_probability", slack=3e-3)


def test_delayed_hits_that_move_only_the_tail_are_named():
    study = scenario(
        stations={"layout": "separate", "count": 1, "capacity": 995},
        library={"files": 1000, "zipf": 0},
        links={"uplink_delay": 13, "hit_delay": 1},
        run={"replications": 1},
    )
    waiting = geocache.run(scenario(study, links__delayed_hits=True)).simulated["delay_p99"].mean
    with pytest.warns(geocache.GeocacheWarning, match=f"delay_p99 would be {waiting:.3g} s, not 1"):
        geocache.run(study)
