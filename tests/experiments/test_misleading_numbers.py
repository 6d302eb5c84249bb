"""Where features combine, the output says what a number rests on."""

import numpy as np
import pandas as pd
import pytest
from support import scenario

import geocache

pytestmark = pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")

ALONE = {"layout": "separate", "count": 1}
CELL = geocache.Scenario(
    stations=ALONE, library={"files": 50}, run={"duration": 20, "replications": 2}
)


@pytest.fixture
def traced(tmp_path):
    items = np.random.default_rng(1).zipf(1.3, 500) % 60
    pd.DataFrame({"time": range(500), "item": items}).to_csv(tmp_path / "t.csv", index=False)
    return geocache.Scenario(
        stations=ALONE, demand={"process": "trace", "file": tmp_path / "t.csv"}
    )


def said(result, words):
    return sum(words in note for note in result.warnings)


def caveats(study, names):
    return geocache.compare(study, names).ranking.set_index("policy").caveat


def test_a_plan_from_the_whole_trace_says_so_outside_compare(traced):
    study = scenario(traced, policy__name="most-popular")
    for result in geocache.run(study), geocache.analyze(study), geocache.size(study, max_miss=0.5):
        assert said(result, "knows the future") == 1
    assert not said(geocache.run(scenario(study, policy__replan=100)), "knows the future")
    assert not said(geocache.run(scenario(CELL, policy__name="most-popular")), "knows the future")


@pytest.mark.slow
def test_thompson_is_told_a_traces_files(traced):
    assert "which files the trace has" in caveats(traced, ["thompson"])["thompson"]


def test_gdsf_says_that_it_does_not_settle(traced):
    assert said(geocache.analyze(scenario(CELL, policy__name="gdsf")), "goes on improving")
    assert not said(geocache.analyze(scenario(traced, policy__name="gdsf")), "goes on improving")


@pytest.mark.slow
def test_compare_says_who_gets_q_and_ttl():
    study = scenario(CELL, policy={"name": "fifo", "q": 0.3, "ttl": "1 min"})
    found = caveats(study, ["fifo", "q-lru", "lru-pooled", "most-popular"])
    assert "runs with q = 0.3; runs with ttl = 60 s" in found["q-lru"]
    assert "runs without the scenario's q; runs with ttl = 60 s" in found["fifo"]
    assert "runs without the scenario's ttl" in found["lru-pooled"]
    assert "runs with" not in found["most-popular"] + caveats(CELL, ["q-lru"])["q-lru"]


def test_a_timer_plan_with_a_file_larger_than_a_cache():
    study = scenario(
        CELL,
        library={"files": 4, "sizes": ["30 MB", "1 MB", "2 MB", "3 MB"]},
        stations__capacity="10 MB",
        policy={"name": "ttl", "period": 0.005},
    )
    study = scenario(study, demand={"process": "weibull", "shape": 0.4})
    bursty = geocache.analyze(study)
    roomy = geocache.analyze(scenario(study, stations__capacity="30 MB"))
    assert 0 in list(bursty.plan_table.file)
    assert said(bursty, "more of a single file")
    assert not said(roomy, "more of a single file")


@pytest.mark.parametrize("policy", [{"name": "thompson"}, {"name": "coded", "replan": 5}])
def test_updates_that_load_no_link(policy):
    study = scenario(CELL, policy=policy)
    assert said(geocache.analyze(scenario(study, links__macro_rate=500)), "do not load the links")
    assert not said(geocache.analyze(study), "do not load the links")


def test_size_names_a_timer_or_first_requests_as_the_limit(traced):
    assert geocache.size(scenario(CELL, policy__ttl=0.1), max_miss=0.1).limited_by == "timer"
    assert "first request" in geocache.size(traced, max_miss=0.01).reason


def test_size_says_when_its_answer_is_not_the_room_needed():
    study = scenario(geocache.Scenario(run=CELL.run), stations__range=40)
    drawn = geocache.size(scenario(study, policy__name="probabilistic"), max_miss=0.5)
    peak = drawn.confirmation.replications.peak_occupancy.max()
    assert peak > drawn.capacity
    assert said(drawn, f"The fullest held {peak:.0f} files")
    tiny = scenario(CELL, library__sizes=list(np.linspace(0.001, 0.02, 50)))
    assert said(geocache.size(tiny, max_miss=0.5), "Only whole capacities")


def test_size_says_nothing_of_the_capacity_that_it_replaces():
    study = scenario(CELL, library__sizes="20 MB", stations__capacity="30 MB")
    assert said(geocache.analyze(study), "unused")
    assert not said(geocache.size(study, max_miss=0.5), "unused")
