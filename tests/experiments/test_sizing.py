import json
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, assert_agrees, scenario

import geocache
from geocache.experiments.sizing import search

TWO_TIER = geocache.load_scenario(ROOT / "runs/two-tier.toml")
SMALL = scenario(
    TWO_TIER,
    library={"files": 120, "zipf": 0.8},
    demand__rate=1,
    links={"macro_rate": 0.7, "small_rate": 0.13},
    policy__name="most-popular",
    run={"duration": 20_000, "warmup": 2000, "step": 10_000, "replications": 5},
)


@pytest.mark.parametrize(
    ("rate", "name", "expected"),
    [
        (0.3, "lfu", (1550, 6457)),
        (0.3, "lru", (5551, 13957)),
        (0.5, "lfu", (17087, 22340)),
        (0.5, "lru", (26657, 31970)),
    ],
)
def test_reference_values(rate, name, expected, monkeypatch):
    monkeypatch.setitem(search._CURVE_POINTS, "theory", 1)
    sizing = geocache.size(
        scenario(TWO_TIER, demand__rate=rate, policy__name=name), max_delay=10, method="theory"
    )
    assert (sizing.stable_capacity, sizing.capacity) == expected


@pytest.mark.filterwarnings("ignore:Unstable")
@pytest.mark.parametrize("small_rate", [0.05, 0.08, 0.13, 1])
def test_the_search_equals_trying_every_capacity(small_rate):
    study = scenario(SMALL, links__small_rate=small_rate)
    theories = [geocache.analyze(scenario(study, stations__capacity=c)).theory for c in range(121)]
    delays = np.array([theory["delay"] for theory in theories])
    for target in delays.min() * np.array([0.99, 1.00001, 1.05, 3]):
        sizing = geocache.size(study, max_delay=target, method="theory")
        assert sizing.stable_capacity == np.isfinite(delays).argmax()
        assert sizing.capacity == ((delays <= target).argmax() if target > delays.min() else None)
    misses = np.array([theory["miss_probability"] for theory in theories])
    assert geocache.size(study, max_miss=0.6, method="theory").capacity == (misses <= 0.6).argmax()


@pytest.mark.parametrize(
    ("keys", "targets", "limited_by"),
    [
        ({"links__small_rate": 0.02}, {}, "small links"),
        ({"links__small_rate": 0.06}, {"max_miss": 0.1}, "small links"),
        ({}, {"max_delay": 1}, "small links"),
        ({"stations": {"range": 5}, "links__small_rate": None}, {}, "macro link"),
        ({"stations": {"range": 15}, "links__small_rate": None}, {"max_delay": 0.1}, "macro link"),
        ({"stations": {"range": 15}, "links": {}}, {"max_miss": 0.1}, "coverage"),
    ],
)
def test_what_prevents_an_answer_is_named(keys, targets, limited_by):
    sizing = geocache.size(scenario(SMALL, **keys), **targets)
    assert (sizing.capacity, sizing.limited_by) == (None, limited_by)


def test_simulation_finds_what_theory_finds_and_confirms_it():
    study = scenario(SMALL, links__small_rate=1)
    theory, simulated = (
        geocache.size(study, max_delay=2, method=m) for m in ("auto", "simulation")
    )
    assert (theory.method, simulated.method) == ("theory", "simulation")
    assert abs(theory.stable_capacity - simulated.stable_capacity) <= 1
    assert abs(theory.capacity - simulated.capacity) <= 1
    assert_agrees(theory.confirmation, "delay")
    assert geocache.size(scenario(study, policy__name="sieve"), max_miss=0.5).method == "simulation"


def test_the_command(cli):
    Path("s.toml").write_text(SMALL.to_toml())
    document = json.loads(
        cli("size", "s.toml", "--max-delay", "0.15 min", "--json", "--out", "o").out
    )
    assert document["stable_capacity"] <= document["capacity"]
    assert document["simulated"]["delay"]["ci95"][0] < 9
    assert {"curve.csv", "overview.png"} <= {path.name for path in Path("o").iterdir()}
    assert "meets the targets: none" in cli("size", "s.toml", "--max-delay", 0.1).out
    for arguments in (["--max-delay", 1], ["--max-miss", 2], []):
        assert cli("size", *arguments).code == 2


@pytest.mark.filterwarnings("ignore::geocache.errors.GeocacheWarning")
def test_a_capacity_that_theory_allows_but_some_layouts_overload_is_not_offered():
    study = scenario(
        stations={"count": 50, "range": 60},
        library__files=50,
        demand__rate=3,
        policy__name="most-popular",
        links__macro_rate=1.5,
        run={"duration": 1000, "replications": 3},
    )
    sizing = geocache.size(study, max_delay=3)
    assert sizing.method == "simulation"
    assert sizing.confirmation.simulated["delay"].mean <= 3
