"""A figure is called a bound only where it is proven for what is simulated."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from support import ROOT, TOWN, scenario

import geocache

pytestmark = pytest.mark.xdist_group("regional")
ON_TOWN = scenario(
    stations={"layout": "map", "file": TOWN, "range": 120, "capacity": 2},
    library__files=30,
    run={"duration": 40, "step": 40, "replications": 8},
)
PLANS = ["most-popular", "coded", "probabilistic", "map-aware", "map-aware-coded", "sttl"]
ITEMS = [int(item) for item in np.random.default_rng(0).geometric(0.3, 400)] + [20] * 200


def replaying(folder, users=False, **keys):
    """A trace that is far from Zipf's law, and whose favourite comes only at the end."""
    rows = [f"{time},{item}" + f",u{item}" * users for time, item in enumerate(ITEMS)]
    (folder / "t.csv").write_text("\n".join(["time,item" + ",user" * users, *rows]))
    demand = {"process": "trace", "file": folder / "t.csv"}
    return scenario(
        scenario(ON_TOWN, library={}, demand=demand, run={"step": 600, "replications": 8}), **keys
    )


def assert_holds(comparison):
    """No mean is more than five standard errors below its bound."""
    errors = comparison.replications.groupby("policy")[comparison.metric].sem()
    ranking = comparison.ranking.set_index("policy").dropna(subset="bound")
    assert (ranking["mean"] + 5 * errors[ranking.index] + 1e-9 >= ranking.bound).all()
    assert set(ranking.bound_on) <= {comparison.metric}
    return ranking


@pytest.mark.parametrize(
    ("metric", "cost", "bounded"),
    [
        ("network_load", {"macro": 3, "small": 1, "update": 0.5}, PLANS),
        ("network_load", {"macro": 1, "small": 2}, ["sttl"]),
        ("macro_fraction", {"macro": 3, "small": 1}, PLANS),
        ("miss_probability", {"update": 0.5}, PLANS[:-1]),
        ("occupancy", {}, []),
    ],
)
@pytest.mark.slow
def test_the_column_is_on_the_ranked_metric(metric, cost, bounded):
    study = scenario(ON_TOWN, library__chunks=4, cost=cost)
    ranking = assert_holds(geocache.compare(study, PLANS, metric=metric))
    assert set(ranking.index) == set(bounded)
    assert (ranking.bound <= ranking.theory + 1e-9).all()
    if "most-popular" in bounded:
        assert ranking.bound["most-popular"] == pytest.approx(ranking.theory["most-popular"])


def test_coded_chunks_have_a_bound_on_the_macro_fraction():
    study = scenario(ON_TOWN, library={"files": 4, "chunks": 6}, stations__capacity=1)
    coverage, popularity = geocache.analyze(ON_TOWN).coverage, 12 / 25 / np.arange(1, 5)
    left = [coverage @ np.maximum(1 - coverage.index * n / 6, 0) for n in range(7)]
    plans = (plan for plan in itertools.product(range(7), repeat=4) if sum(plan) == 6)
    best = min(popularity @ np.take(left, plan) for plan in plans)
    assert 0.99 * best < geocache.compare(study, ["coded"]).ranking.bound[0] <= best + 1e-12


@pytest.mark.parametrize(("start", "end"), [(0, 600), (100, 400)])
def test_on_a_trace_the_bound_counts_the_measured_requests(tmp_path, start, end):
    one_cache = {"layout": "separate", "count": 1, "capacity": 2}
    window = {"run__warmup": start, "run__duration": end - start, "run__replications": 2}
    study = replaying(tmp_path, stations=one_cache, **window)
    hits = sum(count for _, count in Counter(ITEMS[start:end]).most_common(2))
    ranking = assert_holds(geocache.compare(study, PLANS))
    assert ranking.bound.to_dict() == pytest.approx(
        dict.fromkeys(PLANS[:-1], 1 - hits / (end - start)), abs=2e-3
    )


def test_plans_on_a_trace_do_not_beat_their_bounds(tmp_path):
    comparison = geocache.compare(replaying(tmp_path, library__chunks=4), PLANS)
    assert set(assert_holds(comparison).index) == set(PLANS[:-1])
    timer = comparison.ranking.set_index("policy").loc["sttl"]
    assert timer.bound_estimate == pytest.approx(timer.theory)
    assert "fitted" in timer.bound_doubt


def assert_only_estimated(study):
    plan = geocache.analyze(study).plan
    assert math.isnan(plan["bound"])
    assert math.isnan(plan.get("gap", math.nan))
    assert plan["bound_estimate"] > 0
    assert ("gap" in plan) == ("gap_estimate" in plan)


@pytest.mark.parametrize("name", ["coded", "probabilistic", "map-aware", "ttl"])
@pytest.mark.filterwarnings("ignore:.*planned from the whole trace")
def test_what_is_not_proven_is_an_estimate(name, tmp_path, monkeypatch):
    monkeypatch.setattr("geocache.reach.interface._MOST_SAMPLE_POINTS", 2000)
    study = scenario(ON_TOWN, policy__name=name)
    assert "bound_estimate" not in geocache.analyze(study).plan
    assert_only_estimated(scenario(study, users__mobility="static"))
    assert_only_estimated(scenario(study, users__mobility="random-waypoint"))
    assert_only_estimated(scenario(study, demand={"process": "weibull", "shape": 0.05}))
    assert_only_estimated(replaying(tmp_path, users=True, policy__name=name))
    monkeypatch.setattr("geocache.reach.discs.geometry.MOST_EXACT_STATIONS", 10)
    assert_only_estimated(study)


def test_random_layouts():
    uniform = scenario(ON_TOWN, stations={"layout": "uniform", "count": 20, "range": 90})
    ranking = assert_holds(geocache.compare(uniform, ["probabilistic", "map-aware"]))
    assert list(ranking.index) == ["probabilistic"]  # a plan for one layout bounds no other
    assert_only_estimated(scenario(uniform, area__shape="rectangle", policy__name="coded"))


def test_one_replication_is_one_draw():
    once = scenario(ON_TOWN, run__replications=1, policy__name="most-popular")
    assert geocache.analyze(once).plan["bound"] > 0
    assert_only_estimated(scenario(once, policy__name="probabilistic"))
    assert_only_estimated(scenario(once, stations={}))


@pytest.mark.xdist_group("hybrid")
@pytest.mark.slow
def test_the_search_by_station_is_a_bound_only_for_one_user_at_each():
    study = geocache.load_scenario(ROOT / "runs/hybrid-by-station.toml")
    assert_only_estimated(scenario(study, users__per_station=2, stations__capacity=1))


def test_the_commands_name_the_metric_and_the_doubt(cli):
    proven, estimated = (
        cli(
            "analyze",
            "--map",
            TOWN,
            policy__name="map-aware",
            stations__range=120,
            library__files=30,
            users__mobility=mobility,
        ).out
        for mobility in ("scatter", "static")
    )
    assert "has an expected macro_fraction below" in proven
    assert "users who stand still" in estimated
    assert "bound" not in estimated


def test_no_bound_covers_agents_of_ones_own():
    class Fan(geocache.MobileUser):
        def pick_file(self, suggested, time):
            return 0

    result = geocache.run(scenario(ON_TOWN, policy__name="most-popular"), user_class=Fan)
    assert result.simulated["miss_probability"].mean < result.plan["bound_estimate"]
    assert math.isnan(result.plan["bound"])
