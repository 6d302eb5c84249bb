"""Whole studies against theory and reference values."""

import math

import pandas as pd
import pytest
from scipy import stats
from support import ROOT, TOWN, assert_agrees, scenario

import geocache
from geocache.experiments.estimates import estimate

QUICK = scenario(run__duration=200, run__replications=12, cost__small=0.2, cost__update=0.1)
LAYOUTS = {
    "poisson": {"area__width": 300},
    "poisson-disc": {"area__shape": "disc", "area__radius": 120},
    "uniform": {"stations__layout": "uniform", "area__shape": "rectangle", "area__width": 200},
    "cluster": {"stations__layout": "cluster", "area__shape": "rectangle"},
    "hexagonal": {"stations__layout": "hexagonal", "area__width": 200, "stations__count": 80},
    "separate": {
        "stations__layout": "separate",
        "stations__count": 3,
        "stations__capacity": [0, 4, 9],
    },
    "map": {"stations__layout": "map", "stations__file": TOWN, "stations__range": 150},
    "map-unequal": {
        "stations__layout": "map",
        "stations__file": TOWN,
        "stations__range": 150,
        "stations__capacity": [2, 5, 0, 12] * 20,
    },
}
PLACEMENTS = {
    "most-popular": {"policy__name": "most-popular"},
    "coded": {"policy__name": "coded", "library__chunks": 12, "library__files": 60},
    "probabilistic": {"policy__name": "probabilistic"},
    "exact": {"policy__name": "probabilistic", "policy__sampler": "exact"},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("placement", PLACEMENTS)
def test_placements_agree_with_their_exact_formulas(layout, placement):
    study = scenario(QUICK, run__step=100, **LAYOUTS[layout], **PLACEMENTS[placement])
    result = geocache.run(study)
    assert result.theory_exact
    for metric in ("miss_probability", "macro_fraction", "network_load", "occupancy"):
        assert_agrees(result, metric)


@pytest.mark.parametrize("mobility", ["static", "random-waypoint", "gauss-markov"])
def test_theory_follows_the_users_on_a_map(mobility):
    study = scenario(
        QUICK,
        **LAYOUTS["map"],
        policy__name="most-popular",
        library__files=10,
        users__mobility=mobility,
        users__count=2000,
    )
    assert_agrees(geocache.run(study), "miss_probability")


@pytest.mark.filterwarnings("ignore:.*out of range of the area")
def test_stations_outside_a_polygon_serve_as_guards():
    district = ROOT / "maps/synthetic-district.geojson"
    study = scenario(QUICK, **LAYOUTS["map"], **PLACEMENTS["coded"], area__file=district)
    result = geocache.run(study)
    assert result.network["area_km2"] == pytest.approx(0.64, rel=1e-3)
    assert result.stations[result.stations.guard].requests_served.sum() > 0
    assert_agrees(result, "macro_fraction")


@pytest.mark.parametrize("name", ["lru", "q-lru", "lru-all", "lru-pooled", "fifo", "random", "lfu"])
def test_separate_caches_are_near_their_approximations(name):
    study = geocache.Scenario(
        stations={"layout": "separate", "count": 4, "capacity": 40},
        library={"files": 100},
        policy={"name": name},
        cost={"update": 0.3},
        run={"duration": 500},
    )
    result = geocache.run(study)
    assert not result.theory_exact
    for metric in result.theory:
        assert_agrees(result, metric, slack=0.003)


@pytest.mark.parametrize(
    ("capacity", "reach", "miss"),
    [(10, 10, 0.905), (10, 20, 0.747), (10, 50, 0.464), (50, 20, 0.536), (50, 50, 0.214)],
)
@pytest.mark.slow
def test_distributed_lru_reference_values(capacity, reach, miss):
    study = scenario(
        stations__capacity=capacity, stations__range=reach, run__duration=600, run__replications=6
    )
    assert_agrees(geocache.run(study), "miss_probability", miss, slack=0.003)


def test_a_pool_of_fractional_size_agrees_with_che():
    result = geocache.run(scenario(policy__name="lru-pooled", stations__range=10, run__step=500))
    assert_agrees(result, "miss_probability", 0.87383, slack=2e-4)


@pytest.mark.parametrize(
    ("reach", "covered", "in_range", "misses"),
    [(100, 0.848, 2.091, (0.775, 0.6962, 0.6782)), (150, 0.993, 4.596, (0.652, 0.6445, 0.5776))],
)
@pytest.mark.slow
def test_melbourne(shared, reach, covered, in_range, misses):
    study = geocache.load_scenario(
        map=shared / "maps/melbourne.csv", overrides={"stations.range": reach, "run.duration": 800}
    )
    lru = geocache.run(study)
    expected = {"stations": 125, "area_km2": 1.633, "covered": covered, "mean_in_range": in_range}
    assert lru.network == pytest.approx(expected, abs=5e-4)
    assert_agrees(lru, "miss_probability", misses[0], slack=5e-4)
    for name, miss in zip(("most-popular", "probabilistic"), misses[1:], strict=True):
        result = geocache.run(scenario(study, policy__name=name))
        assert result.theory["miss_probability"] == pytest.approx(miss, abs=6e-5)
        assert_agrees(result, "miss_probability")
    tuned = geocache.analyze(
        scenario(study, policy={"name": "probabilistic", "tuned_for": "layout"})
    )
    assert tuned.theory["miss_probability"] == pytest.approx(result.plan["bound"])
    assert tuned.theory["miss_probability"] < result.theory["miss_probability"]


CLASSIC = [
    *("lru", "lru-pooled", "lru-all", "q-lru", "lfu", "fifo", "random", "sieve"),
    *("most-popular", "coded", "probabilistic"),
]


@pytest.mark.parametrize("name", CLASSIC)
@pytest.mark.parametrize(
    ("keys", "miss", "occupancy"),
    [
        ({"stations__density": 0}, 1, math.nan),
        ({"stations__range": 0}, 1, None),
        ({"stations__capacity": 0}, 1, 0),
        ({"stations__layout": "separate", "stations__capacity": 1e9, "library__files": 5}, 0, 5),
        ({"stations__layout": "separate", "stations__count": 1, "library__files": 1}, 0, 1),
    ],
    ids=["no station", "no range", "no capacity", "room for all", "one file, one station"],
)
@pytest.mark.filterwarnings("ignore:.*lfu never settles|None of .* missed")
def test_edge_cases(name, keys, miss, occupancy):
    run = {"duration": 10, "warmup": 200, "step": 100, "replications": 2}
    result = geocache.run(scenario(policy__name=name, run=run, **keys))
    assert result.simulated["miss_probability"].mean == miss
    assert result.theory.get("miss_probability", miss) == miss
    if occupancy is not None:
        assert result.simulated["occupancy"].mean == pytest.approx(occupancy, nan_ok=True)


def test_the_seed_decides_everything():
    study = scenario(QUICK, users__mobility="gauss-markov", policy__name="random", area__width=150)
    study = scenario(study, run__replications=2)
    first, again, other = (geocache.run(scenario(study, seed=seed)) for seed in (5, 5, 6))
    pd.testing.assert_frame_equal(first.steps, again.steps)
    assert first.to_dict() == again.to_dict()
    assert first.simulated != other.simulated


def test_policies_meet_the_same_stations_and_requests():
    study = scenario(QUICK, run__warmup=10, run__replications=2)
    lru, fixed = (geocache.run(scenario(study, policy__name=n)) for n in ("q-lru", "probabilistic"))
    assert lru.stations[["x", "y"]].equals(fixed.stations[["x", "y"]])
    assert lru.steps.requests.equals(fixed.steps.requests)
    cold = geocache.run(scenario(study, policy__name="probabilistic", run__warmup=0))
    assert cold.replications.misses.equals(fixed.replications.misses)


def test_the_step_changes_nothing_unless_users_move():
    study = scenario(QUICK, policy__name="q-lru", area__width=150, run__replications=2)
    fine, coarse = (geocache.run(scenario(study, run__step=step)) for step in (0.7, 1000))
    pd.testing.assert_frame_equal(fine.replications, coarse.replications)


@pytest.mark.parametrize("mobility", ["random-waypoint", "gauss-markov"])
def test_the_step_changes_little_when_users_move(mobility):
    study = scenario(QUICK, users__mobility=mobility, area__width=150, run__warmup=100)
    fine, coarse = (geocache.run(scenario(study, run__step=step)) for step in (1, 10))
    pair = (result.replications.miss_probability for result in (fine, coarse))
    assert stats.ttest_rel(*pair).pvalue > 1e-3


@pytest.mark.slow
def test_the_warm_up_outlasts_a_slow_start():
    study = geocache.Scenario(
        stations={"layout": "separate", "count": 5, "capacity": 40},
        library={"files": 100},
        policy={"name": "q-lru", "q": 0.01},
        run={"duration": 300, "step": 50},
    )
    steady = geocache.run(scenario(study, run={"warmup": 10_000, "duration": 10_000}))
    assert_agrees(
        geocache.run(study), "miss_probability", steady.summary.simulated["miss_probability"]
    )
    cold = geocache.run(scenario(study, run__warmup=0))
    assert cold.simulated["miss_probability"].mean > 0.3


def test_a_warm_up_that_cannot_finish_says_so(monkeypatch):
    monkeypatch.setattr("geocache.network.warmup.on_the_clock.MOST_REQUESTS", 1000)
    study = scenario(stations__capacity=500, run__duration=5, run__step=5, run__replications=2)
    study = scenario(study, demand__process="shot-noise")
    with pytest.warns(geocache.GeocacheWarning, match="2 of 2 replications.*not settled"):
        assert geocache.run(study).warnings


def test_a_run_without_requests_has_no_ratios():
    study = scenario(run={"duration": 1e-6, "warmup": 0, "replications": 2})
    with pytest.warns(geocache.GeocacheWarning, match="had no request"):
        document = geocache.run(study).to_dict()
    assert document["simulated"]["miss_probability"] == {"mean": None, "ci95": [None, None]}


def test_intervals_are_students():
    values = [0.3, 0.5, 0.45]
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert estimate([*values, math.nan]).ci95 == pytest.approx(tuple(expected))
