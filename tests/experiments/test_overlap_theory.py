"""How the rough theory for overlapping cells reaches the user."""

import math

import pytest
from support import TOWN, scenario

import geocache

STUDY = geocache.Scenario(
    stations={"layout": "map", "file": TOWN, "range": 100, "capacity": 8},
    library={"files": 300},
    policy={"name": "lru"},
    run={"duration": 100, "warmup": 100, "replications": 2},
)


@pytest.mark.parametrize(
    "name", ["lru", "q-lru", "lru-all", "lru-lazy", "lru-delta", "fifo", "random"]
)
def test_each_covered_policy_has_approximate_theory(name):
    analysis = geocache.analyze(scenario(STUDY, policy__name=name))
    assert 1 - analysis.network["covered"] < analysis.theory["miss_probability"] < 1
    assert not analysis.theory_exact
    assert "within 0.02" in analysis.theory_note


def test_other_eviction_rules_have_none():
    assert not geocache.analyze(scenario(STUDY, policy__name="sieve")).theory


def test_a_doubtful_number_shows_only_beside_its_doubt():
    large = scenario(STUDY, stations__capacity=30)
    analysis = geocache.analyze(large)
    assert analysis.theory
    assert "can be off by" in analysis.theory_note
    assert math.isnan(geocache.compare(large, ["lru"]).ranking.theory.iloc[0])
    assert 0 < geocache.compare(STUDY, ["lru"]).ranking.theory.iloc[0] < 1


def test_size_simulates_unless_told_otherwise_and_then_warns():
    assert geocache.size(STUDY, max_miss=0.8).method == "simulation"
    with pytest.warns(geocache.GeocacheWarning, match="rough formula.*can be off by"):
        assert geocache.size(STUDY, max_miss=0.45, method="theory").capacity > 10
