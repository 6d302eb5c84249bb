"""What a delay means: shared transmissions, delayed hits, quick misses, and delay by station."""

import json
import shutil
from collections import defaultdict, deque
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_links import PlainLink, plain_delays, requests_of
from support import ROOT, assert_agrees, finished, scenario

import geocache
from geocache import GeocacheWarning, InputError
from geocache.experiments.results import main_metric
from geocache.network.links import delayed_hits
from geocache.network.links.fifo import FifoLinks, Jobs
from geocache.scenario.tables import Links

PAPER = geocache.load_scenario(ROOT / "runs/bottleneck.toml")
QUICK = scenario(PAPER, run={"duration": 8000, "warmup": 1000, "step": 4000, "replications": 6})
LONG_SLOT = scenario(
    PAPER,
    links__macro_rate=80,
    demand__rate=80,
    stations__capacity=0,
    policy__name="most-popular",
    run={"duration": 300, "warmup": 10, "step": 100, "replications": 6},
)
BURSTS = scenario(
    QUICK,
    demand={"process": "weibull", "shape": 0.3, "streams": "station", "rate": 10},
    links__slot=0,
    run={"duration": 2000, "warmup": 2000, "step": 2000, "replications": 2},
)
OVERLAPPING = geocache.Scenario(
    area={"width": 100},
    stations={"layout": "uniform", "count": 5, "range": 35, "capacity": 2},
    library={"files": 8},
    demand={"process": "weibull", "shape": 0.4, "rate": 4},
    links={"macro_rate": 4, "small_rate": 3, "slot": 1, "hit_delay": 0.05, "uplink_delay": 0.4},
    run={"duration": 120, "warmup": 0, "step": 3},
)


# Shared transmissions


@given(st.integers(0, 1000), st.sampled_from([0.02, 0.4, 3, 1e6]), st.sampled_from([0.5, 4, 60]))
def test_a_request_shares_only_what_has_yet_to_be_sent(seed, slot, rate):
    rng, count = np.random.default_rng(seed), 700
    times, files = rng.exponential(0.1, count).cumsum(), rng.zipf(1.2, count) % 500
    amounts, links = rng.choice([0.25, 0.5, 1], count), rng.integers(2, size=count)
    fifo, ready = FifoLinks(np.full(2, rate), Links(slot=slot), rng), np.zeros(count)
    for part in np.array_split(np.arange(count, dtype=np.int32), 3):
        jobs = Jobs(part, links[part].astype(np.int32), amounts[part])
        fifo.send(times, files.astype(np.int32), jobs, 0.0, ready)
    plain = [PlainLink(rate, slot) for _ in range(2)]
    ends = [
        plain[link].end_of(*job) for link, *job in zip(links, times, files, amounts, strict=True)
    ]
    np.testing.assert_allclose(ready, ends - times, atol=1e-8)
    assert (ready >= amounts / rate - 1e-8).all()


def test_a_request_that_joins_late_is_sent_the_start_again():
    fifo = FifoLinks(np.ones(1), Links(slot=10), np.random.default_rng(1))
    times, zeros, ready = np.array([0, 0, 0.25, 5]), np.zeros(4, np.int32), np.zeros(4)
    fifo.send(times, zeros, Jobs(np.arange(4, dtype=np.int32), zeros, np.ones(4)), 0.0, ready)
    assert (times + ready).tolist() == [1, 1, 1.25, 6]


@pytest.mark.parametrize("name", ["lru", "pccs", "wpcs", "cdls"])
def test_no_request_is_quicker_than_its_own_transmission(name):
    links = {"macro_rate": 4, "small_rate": 4, "slot": 5}
    study = scenario(QUICK, policy__name=name, links=links, stations__count=2, run__duration=500)
    least = (0.6 if name in ("pccs", "wpcs") else 1) / 4
    assert finished(study).links.delays.percentile(1e-9) >= least * (1 - 1e-8)


def test_theory_leaves_the_papers_formula_where_the_slot_outlasts_a_transmission():
    result = geocache.run(LONG_SLOT)
    assert result.simulated["delay"].ci95[0] > 1 / 80
    assert_agrees(result, "macro_utilization", slack=0.045)
    assert result.theory["delay"] == pytest.approx(result.simulated["delay"].mean, rel=0.25)
    assert "stops applying" in result.theory_note
    assert "off by a third" in result.theory_note
    assert "stops applying" not in geocache.analyze(PAPER).theory_note


def test_theory_for_a_long_slot_on_both_links():
    links = {"macro_rate": 1, "small_rate": 0.5, "slot": 200}
    result = geocache.run(scenario(QUICK, policy__name="most-popular", links=links))
    for metric in ("macro_utilization", "small_utilization", "delay"):
        assert_agrees(result, metric, slack=0.05 * result.theory[metric])


@pytest.mark.parametrize(("factor", "grows"), [(0.95, False), (1.05, True)])
def test_the_papers_saturating_rate_holds_for_any_slot(factor, grows):
    limit = geocache.analyze(LONG_SLOT).theory["max_stable_rate"]
    model = finished(scenario(LONG_SLOT, demand__rate=factor * limit))
    assert (model.macro.queue > 300, bool(model.overloaded())) == (grows, grows)


def test_min_delay_does_not_count_on_transmissions_that_have_ended():
    links = {"macro_rate": 4, "small_rate": 2.5, "slot": 100}
    study = scenario(QUICK, links=links, demand__rate=5, run__duration=3000)
    best, popular = (
        geocache.run(scenario(study, policy__name=name)) for name in ("min-delay", "most-popular")
    )
    assert_agrees(best, "delay", slack=0.03 * best.theory["delay"])
    assert best.simulated["delay"].ci95[1] < popular.simulated["delay"].ci95[0]


# Delayed hits


class OwnFifo(geocache.RequestPolicy):
    def serve(self, request):
        if request.stations and not any(map(request.fetch, self.asked(request))):
            cache = request.stations[0].cache
            if not cache.fits(request.file):
                cache.evict(cache.oldest)
            cache.store(request.file)

    def asked(self, request):
        return request.stations


class NearestOnly(OwnFifo):
    """A miss does not show what the other stations in range hold."""

    def asked(self, request):
        return request.stations[:1]


@pytest.fixture
def own_policies(monkeypatch):
    geocache.list_policies()
    for name, policy in {"own": OwnFifo, "nearest": NearestOnly}.items():
        monkeypatch.setitem(geocache.policies.registry._REGISTRY, name, policy)
        policy.name = name


TIMERS = {"period": 1.5, "updates": 4}
IN_RANGE = geocache.analyze(OVERLAPPING).network["mean_in_range"]


@pytest.mark.usefixtures("own_policies")
@pytest.mark.parametrize(
    "keys",
    [
        {"policy__name": "lru"},
        {"policy__name": "lru", "links": {"uplink_delay": 90}},
        {"policy__name": "lru-all"},
        {"policy": {"name": "lru-delta", "q": 0.4}},
        {"policy__name": "sieve"},
        {"policy": {"name": "sttl", "synchronous": False} | TIMERS},
        {"policy": {"name": "sttl"} | TIMERS},
        {"policy": {"name": "ttl"} | TIMERS},
        {"policy__name": "lru-pooled", "stations__capacity": 3 / IN_RANGE},
        {"policy__name": "own"},
        {"policy__name": "nearest"},
    ],
    ids=str,
)
def test_delayed_hits_equal_the_reference(keys):
    study, found = scenario(OVERLAPPING, **keys), {}
    for waiting in (False, True):
        model = geocache.CachingModel(scenario(study, links__delayed_hits=waiting))
        requests = requests_of(model, geocache.CachingModel(study))
        delays = plain_delays(requests, model.scenario.links)
        found[waiting] = model.metrics()
        assert found[waiting]["delay"] == pytest.approx(np.mean(delays))
        by_station = pd.Series(delays).groupby([each.nearest for each in requests]).sum()
        assert model.links.by_station[by_station.index, 1] == pytest.approx(by_station.to_numpy())
    hidden = found[True]["delay"] - found[False]["delay"]
    assert hidden > 0.002
    assert [each["delayed_hit_wait"] for each in found.values()] == pytest.approx([hidden] * 2)


@pytest.mark.parametrize("waiting", [False, True])
def test_delayed_hits_under_cdls_equal_the_reference(waiting):
    links = {"macro_rate": 2.5, "small_rate": 3, "uplink_delay": 0.4, "delayed_hits": waiting}
    study = scenario(OVERLAPPING, policy__name="cdls", links=links)
    model = geocache.CachingModel(study)
    model.links.macro.keep_log(1000)
    requests = requests_of(model, geocache.CachingModel(study))
    model.links.advance(1e6)
    ends, misses = defaultdict(deque), (each for each in requests if each.missing)
    for _, start, station, *_ in model.links.macro.log:
        ends[station if station < 5 else -1].append(start + 1 / 2.5)
    logged = [ends[miss.nearest].popleft() for miss in misses]

    def mean_delay(delayed_hits):
        macro = SimpleNamespace(end_of=lambda *_, left=iter(logged): next(left))  # noqa: B008
        return np.mean(
            plain_delays(requests, Links(**links | {"delayed_hits": delayed_hits}), macro)
        )

    metrics = model.measurement.totals().metrics(study)
    assert metrics["delay"] == pytest.approx(mean_delay(waiting))
    assert metrics["delayed_hit_wait"] == pytest.approx(mean_delay(True) - mean_delay(False))
    assert metrics["delayed_hit_wait"] > 0.01
    assert model.links.by_station.sum(axis=0) == pytest.approx(
        [len(requests), len(requests) * metrics["delay"]]
    )


@pytest.mark.parametrize("name", ["most-popular", "coded", "min-delay"])
def test_a_placement_has_no_delayed_hits(name):
    study = scenario(OVERLAPPING, policy__name=name, links__delayed_hits=True)
    assert finished(study).metrics()["delayed_hit_wait"] == 0


@pytest.mark.parametrize(("name", "wait"), [("lru", np.inf), ("most-popular", 0)])
def test_behind_an_overloaded_link_delayed_hits_wait_without_limit(name, wait):
    model = finished(scenario(QUICK, policy__name=name, demand__rate=8, run__duration=500))
    assert model.metrics()["delayed_hit_wait"] == wait


@pytest.mark.filterwarnings("ignore:.*differ widely in delay_p9")
def test_the_output_says_what_the_default_hides_and_what_theory_ignores():
    waited = geocache.run(scenario(BURSTS, links__delayed_hits=True)).simulated["delay"].mean
    with pytest.warns(GeocacheWarning, match=f"would be {waited:.3g} s, not"):
        geocache.run(BURSTS)
    study = scenario(QUICK, links={"uplink_delay": 100, "delayed_hits": True})
    assert "ignores delayed hits" in geocache.analyze(study).theory_note
    with pytest.warns(GeocacheWarning, match="lru: Theory ignores delayed hits"):
        geocache.compare(study, ["lru"])
    placed = geocache.analyze(scenario(study, policy__name="most-popular"))
    assert placed.theory_exact


def test_too_many_files_on_their_way_are_reported_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(delayed_hits, "MOST_ON_THE_WAY", 512)
    study = scenario(QUICK, links={"uplink_delay": 1e4, "delayed_hits": True})
    assert len(finished(study).links._on_the_way._ring.rows) == 512
    with pytest.warns(GeocacheWarning, match="too many to follow"):
        geocache.run(study)


def test_a_stored_sweep_with_links_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/format-1/sweep", tmp_path / "sweep")
    with pytest.warns(GeocacheWarning):
        stored = geocache.sweep(geocache.load_scenario(folder / "scenario.toml"), folder, workers=1)
    assert (stored.new_runs, len(stored.results)) == (0, 4)


# Misses that are no slower than hits


@pytest.mark.parametrize(
    "links",
    [
        {"small_rate": 5},
        {"hit_delay": 0.1},
        {"small_rate": 5, "uplink_delay": 1e-7},
        {"hit_delay": 0.1, "uplink_delay": 0.1},
    ],
    ids=str,
)
def test_a_delay_that_rewards_missing_neither_ranks_nor_sizes(links):
    study = scenario(QUICK, links=links, run={"duration": 500, "warmup": 500, "replications": 2})
    for work in (geocache.analyze, geocache.run):
        with pytest.warns(GeocacheWarning, match="misses most can have the least delay"):
            work(study)
    with pytest.warns(GeocacheWarning, match="misses most"):
        comparison = geocache.compare(study, ["random", "most-popular"])
    assert (comparison.metric, comparison.ranking.policy[0]) == ("network_load", "most-popular")
    for metric in ("delay", "delay_p99"):
        with pytest.raises(InputError, match=r"would mislead.*Set links.macro_rate"):
            geocache.compare(study, metric=metric)
    for targets in ({"max_delay": 1}, {"max_delay": 1, "max_miss": 0.5}, {}):
        with pytest.raises(InputError, match=r"links.macro_rate"):
            geocache.size(study, **targets)
    with pytest.warns(GeocacheWarning, match="misses most"):
        assert geocache.size(study, max_miss=0.5, method="theory").capacity > 0


def test_a_macro_link_that_is_always_quicker_warns_but_can_be_asked_about():
    study = scenario(QUICK, links={"macro_rate": 1e6, "small_rate": 5})
    assert (main_metric(study), main_metric(study, "delay")) == ("network_load", "delay")
    with pytest.warns(GeocacheWarning, match="Even with no caches"):
        assert geocache.size(study, max_delay=1, method="theory").capacity == 0


@pytest.mark.parametrize(
    "keys",
    [
        {"links": {"small_rate": 5, "uplink_delay": 0.3}},
        {"links": {"macro_rate": 3.2, "small_rate": 0.5}},
        {
            "links": {"small_rate": 5, "uplink_delay": 0.1},
            "library__sizes": 0.01,
            "policy__name": "ttl",
        },
    ],
    ids=["slow uplink", "busy macro link", "small files"],
)
def test_a_miss_that_can_be_slower_counts(keys):
    assert main_metric(geocache.analyze(scenario(QUICK, **keys)).scenario) == "delay"


# Delay by station

UNEQUAL = scenario(
    QUICK,
    stations={"layout": "separate", "count": 4, "capacity": [10, 40, 70, 5]},
    users__per_station=[1, 2, 5, 0],
    links={"macro_rate": 1, "small_rate": [1, 0.8, 3, 1]},
    demand__rate=2,
    policy__name="most-popular",
)


def test_delay_by_station_is_equation_2_and_the_mean_weights_requests():
    result, shares = geocache.run(UNEQUAL), np.array([1, 2, 5]) / 8
    hits = np.cumsum(1 / np.arange(1, 101))[[9, 39, 69, 99]]
    hits, rates = hits[:3] / hits[3], np.array([1, 0.8, 3])
    small, macro = 2 * shares * hits / rates, 2 * shares @ (1 - hits)
    near, far = (1 + small / (2 - 2 * small)) / rates, 1 + macro / (2 - 2 * macro)
    expected, table = hits * near + (1 - hits) * far, result.stations[:3]
    assert table.delay_theory.to_numpy() == pytest.approx(expected)
    assert result.theory["delay"] == pytest.approx(shares @ expected)
    assert table.delay.to_numpy() == pytest.approx(expected, rel=0.03)
    assert table.delay_requests.sum() == result.replications.requests.sum()
    assert result.stations.loc[3, ["delay", "delay_theory"]].isna().all()


def test_only_the_overloaded_station_has_no_delay(cli):
    Path("s.toml").write_text(scenario(UNEQUAL, links__small_rate=[1, 0.2, 3, 1]).to_toml())
    assert json.loads(cli("run", "s.toml", "--json", "--out", "o").out)["unstable"]
    table = pd.read_csv("o/stations.csv")[["delay", "delay_theory"]][:3]
    assert np.isinf(table).to_numpy().tolist() == [[False] * 2, [True] * 2, [False] * 2]
