"""Links: against the two delay papers, Pollaczek-Khinchine and an event-by-event reference."""

import math
from itertools import product

import numpy as np
import pytest
from plain_links import PlainLink, plain_delays, requests_of
from scipy import optimize
from support import ROOT, TOWN, assert_agrees, finished, scenario

import geocache
from geocache import GeocacheWarning
from geocache.network.links.delay_histogram import DelayHistogram

BOTTLENECK = geocache.load_scenario(ROOT / "runs/bottleneck.toml")
QUICK = scenario(BOTTLENECK, run={"duration": 15_000, "step": 2000, "replications": 8})


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ({"name": "lru"}, (4.0129, 0.74879, 0.69951)),
        ({"name": "lfu"}, (5.7592, 0.52315, 0.35379)),
        ({"name": "random"}, (3.2953, 0.91106, 1.94265)),
        ({"name": "q-lru", "q": 0.01}, (5.2550, 0.57260, 0.40083)),
    ],
)
def test_bottleneck_reference_values(policy, expected):
    theory = geocache.analyze(scenario(BOTTLENECK, policy=policy)).theory
    names = ("max_stable_rate", "macro_utilization", "delay")
    assert [theory[name] for name in names] == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("service_cv", [0, 1, 2])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"links__small_rate": [0.6, 2] * 5, "users__per_station": [1, 1, 2, 3, 0] * 2},
        {
            "stations": {"layout": "map", "file": TOWN, "range": 200, "capacity": 60},
            "links__small_rate": 0.3,
        },
    ],
    ids=["one link", "unequal cells", "map"],
)
@pytest.mark.filterwarnings("ignore:.*differ widely in delay_p9")
def test_static_placements_match_pollaczek_khinchine(service_cv, keys):
    study = scenario(
        QUICK, policy__name="most-popular", links__slot=0, links__service_cv=service_cv
    )
    result = geocache.run(scenario(study, **keys, demand__rate=2))
    assert result.theory_exact
    for metric in result.theory:
        assert_agrees(result, metric)
    assert {"delay", "macro_backlog", "max_stable_rate"} <= set(result.theory)


def test_the_percentiles_of_an_exponential_queue():
    study = scenario(
        QUICK, stations__capacity=0, links={"macro_rate": 5, "service_cv": 1}, policy__name="coded"
    )
    result = geocache.run(study)
    for metric, share in (("delay_p95", 0.95), ("delay_p99", 0.99)):
        assert_agrees(result, metric, -math.log(1 - share) / (5 - 3))


def test_percentiles_are_right_to_their_bin():
    delays, histogram = np.random.default_rng(1).lognormal(0, 5, 50_000), DelayHistogram()
    histogram.add(delays)
    assert histogram.percentile(0.95) == pytest.approx(np.quantile(delays, 0.95), rel=0.005)


@pytest.mark.parametrize("slot", [0, 2.5])
def test_coded_parts_over_many_links_equal_the_reference_and_littles_law(slot):
    study = geocache.Scenario(
        area={"width": 120},
        library={"files": 12, "chunks": 12},
        stations={"capacity": 2, "range": 32},
        policy={"name": "coded"},
        demand={"rate": 8},
        links={
            "macro_rate": 5,
            "small_rate": 0.7,
            "slot": slot,
            "hit_delay": 0.2,
            "uplink_delay": 0.3,
        },
        run={"duration": 600, "warmup": 0, "step": 7},
    )
    model, macro = geocache.CachingModel(study), PlainLink(5, slot)
    requests = requests_of(model)
    delays, metrics = plain_delays(requests, study.links, macro), model.metrics()
    assert max(len(request.fetched) for request in requests) > 2
    assert metrics["delay"] == pytest.approx(np.mean(delays))
    assert metrics["delay_p99"] == pytest.approx(np.quantile(delays, 0.99), rel=0.01)
    # The model gives arrivals times their mean wait; the reference integrates the queue's length.
    changes = np.array(sorted(macro.changes))
    assert metrics["macro_backlog"] == pytest.approx(
        changes[:-1, 1].cumsum() @ np.diff(changes[:, 0]) / 600
    )


def test_queues_do_not_depend_on_the_step():
    study = scenario(QUICK, links__small_rate=1, links__service_cv=1, run__duration=500)
    fine, coarse = (finished(scenario(study, run__step=step)).metrics() for step in (0.9, 5000))
    assert fine == pytest.approx(coarse)


@pytest.mark.parametrize("name", ["lru", "lfu"])
def test_the_papers_approximations_are_close(name):
    result = geocache.run(scenario(QUICK, policy__name=name))
    for metric, slack in (("macro_utilization", 0.008), ("max_stable_rate", 0.04), ("delay", 0.02)):
        assert_agrees(result, metric, slack=slack)


@pytest.mark.parametrize("policy", [{"name": "lru"}, {"name": "q-lru", "q": 0.2}])
@pytest.mark.parametrize(("streams", "slot"), [("station", 1), ("area", 0)])
@pytest.mark.filterwarnings("ignore:.*differ widely in delay_p9")
def test_utilization_under_renewal_demand(policy, streams, slot):
    demand = {"process": "weibull", "shape": 0.6, "streams": streams, "rate": 3}
    result = geocache.run(scenario(QUICK, policy=policy, demand=demand, links__slot=slot))
    assert_agrees(result, "miss_probability", slack=0.003)
    assert_agrees(result, "macro_utilization", slack=0.025 if slot else 0.01)


def test_lemma_1_is_for_the_stationary_process():
    demand = {"process": "weibull", "shape": 0.4, "streams": "station", "rate": 3}
    study = scenario(QUICK, policy__name="most-popular", demand=demand, links__slot=20)
    assert_agrees(geocache.run(study), "macro_utilization")


@pytest.mark.parametrize(
    ("keys", "link", "limit"),
    [
        ({"demand__rate": 8}, "the macro link", 5.7592),
        (
            {"links__small_rate": [1] * 7 + [0.1, 1, 1], "links__slot": 0},
            "the link of station 7",
            1 / 0.8248,
        ),
    ],
)
def test_an_overloaded_link_is_named_and_gets_no_delay(keys, link, limit):
    study = scenario(QUICK, policy__name="most-popular", run__duration=5000, **keys)
    for work in (geocache.analyze, geocache.run):
        with pytest.warns(GeocacheWarning, match=f"Unstable: {link} .*could carry"):
            result = work(study)
        assert [entry["link"] for entry in result.unstable] == [link]
        assert result.unstable[0]["max_stable_rate"] == pytest.approx(limit, rel=0.03)
        assert result.to_dict()["theory"]["delay"] is None
    for metric in ("delay", "delay_p95", "delay_p99"):
        assert result.simulated[metric].mean == math.inf


def test_many_busy_links_are_not_called_overloaded_by_chance():
    study = scenario(
        stations={"layout": "separate", "count": 400},
        library__files=1,
        links__small_rate=1,
        demand__rate=300,
        run={"duration": 60, "warmup": 60},
    )
    assert math.isfinite(finished(study).metrics()["delay"])


def test_merging_can_keep_a_link_stable_at_any_rate():
    study = scenario(
        QUICK, library__files=3, stations__capacity=0, links__slot=5, run__duration=500
    )
    result = geocache.run(study)
    assert result.theory["max_stable_rate"] == result.simulated["max_stable_rate"].mean == math.inf


def test_the_saturating_rate_of_a_policy_without_a_formula():
    study = scenario(QUICK, policy__name="sieve", links__slot=8)
    limit = geocache.run(study).simulated["max_stable_rate"].mean
    there = finished(scenario(study, demand__rate=limit, run__duration=60_000)).metrics()
    assert there["macro_utilization"] == pytest.approx(1, abs=0.02)


SMALL = scenario(
    QUICK, stations={"layout": "separate", "count": 3, "capacity": 3}, library__files=6
)


@pytest.mark.filterwarnings("ignore:Even with no caches")
@pytest.mark.parametrize(
    ("small_rate", "slot"),
    [(50, 0), *product([0.25, [0.1, 0.4, 1.2]], [0, 0.3, 0.8]), (1.2, 0.8)],
)
def test_min_delay_is_as_good_as_a_general_solver_on_the_papers_problem(slot, small_rate):
    links = {"macro_rate": 1.2, "small_rate": small_rate, "slot": slot}
    study = scenario(SMALL, links=links, demand__rate=1, users__per_station=[2, 1, 1])
    shares, rates = np.array([[0.5], [0.25], [0.25]]), np.broadcast_to(small_rate, 3)
    asked = shares / np.arange(1, 7) / 2.45
    tau = slot or 1e-7

    def delay(flat):
        hits, chance = flat.reshape(3, 6), -np.expm1(-asked * tau)
        small = (chance * hits).sum(axis=1) / tau / rates
        macro = -np.expm1(np.log1p(-chance * (1 - hits)).sum(axis=0)).sum() / tau / 1.2
        waits = [1 + load / (2 * np.maximum(1 - load, 1e-6)) for load in (small, macro)]
        return (asked * hits).sum(axis=1) @ (waits[0] / rates) + (asked * (1 - hits)).sum() * waits[
            1
        ] / 1.2

    room = {"type": "ineq", "fun": lambda flat: 3 - flat.reshape(3, 6).sum(axis=1)}
    starts = np.random.default_rng(1).random((4, 18)) / 3
    peer = min(
        optimize.minimize(delay, x, bounds=[(0, 1)] * 18, constraints=room).fun for x in starts
    )
    ours = geocache.analyze(scenario(study, policy__name="min-delay"))
    hits = np.zeros((3, 6))
    hits[ours.plan_table.station, ours.plan_table.file] = ours.plan_table.served
    assert ours.theory["delay"] == pytest.approx(delay(hits), rel=1e-5)
    assert ours.theory["delay"] <= peer * (1.005 if slot else 1.00001)
    assert ours.theory["delay"] <= delay(np.tile([1, 1, 1, 0, 0, 0], 3)) * (1 + 1e-6)


def test_min_delay_beats_most_popular_where_small_links_are_the_bottleneck():
    study = scenario(QUICK, links={"macro_rate": 3, "small_rate": 0.32})
    best, popular = (
        geocache.run(scenario(study, policy__name=n)) for n in ("min-delay", "most-popular")
    )
    assert_agrees(best, "delay")
    assert best.simulated["delay"].ci95[1] < popular.simulated["delay"].ci95[0] / 2
    assert best.replications.peak_occupancy.max() <= 40


def test_min_delay_plans_each_random_layout():
    study = scenario(
        area__width=150,
        links={"macro_rate": 150, "small_rate": 2},
        run={"duration": 100, "warmup": 10},
    )
    best, popular = (
        finished(scenario(study, policy__name=n)).metrics() for n in ("min-delay", "most-popular")
    )
    assert best["delay"] < popular["delay"]


@pytest.mark.filterwarnings("ignore:At a load of", "ignore:A hit on a file")
@pytest.mark.filterwarnings("ignore:.*differ widely in delay_p9")
def test_the_backlog_of_the_empty_start_is_waited_for_or_reported():
    study = scenario(BOTTLENECK, policy={"name": "q-lru", "q": 0.01}, demand__rate=4.5)
    study = scenario(study, run={"duration": 2000, "step": 1000, "replications": 2})
    assert geocache.run(study).replications.delay.max() < 3
    with pytest.warns(GeocacheWarning, match="had not settled"):
        early = geocache.run(scenario(study, run__warmup=60_000))
    assert early.replications.delay.min() > 100


def test_an_overload_in_some_replications_is_counted():
    study = scenario(BOTTLENECK, policy__name="most-popular", links__slot=0, demand__rate=5.65)
    with pytest.warns(GeocacheWarning, match=r"Unstable in \d of 10 replications"):
        geocache.run(scenario(study, run={"duration": 2000, "warmup": 0}))


def test_timers_get_no_saturating_rate_from_a_formula_that_ignores_the_rate():
    theory = geocache.analyze(
        geocache.load_scenario(ROOT / "runs/ttl.toml", overrides={"links.macro_rate": 0.1})
    ).theory
    assert "macro_utilization" in theory
    assert "max_stable_rate" not in theory
