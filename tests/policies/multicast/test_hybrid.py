"""The hybrid scheme of Sheshjavani et al."""

import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, TOWN, assert_agrees, finished, scenario

import geocache
from geocache import InputError
from geocache.theory.hybrid import exact, heuristic, uncoded
from geocache.theory.hybrid.load import Demand, Design, coded_load
from geocache.theory.hybrid.split import Splits, least_load

PAPER = geocache.load_scenario(ROOT / "runs/hybrid.toml")
TABLE_3 = geocache.load_scenario(ROOT / "runs/hybrid-by-station.toml")
TABLE_2 = [
    ([10, 10, 10, 10, 10, 10, 10, 10, 10, 10], 352, 37),
    ([8, 9, 9, 9, 9, 10, 11, 11, 12, 12], 344, 39),
    ([6, 8, 9, 9, 9, 10, 11, 12, 12, 14], 340, 40),
    ([5, 7, 9, 9, 9, 10, 11, 12, 13, 15], 332, 42),
    ([4, 6, 9, 9, 9, 10, 11, 12, 14, 16], 328, 43),
    ([3, 5, 7, 9, 9, 11, 11, 13, 15, 17], 316, 46),
    ([2, 4, 6, 8, 9, 11, 12, 14, 16, 18], 240, 40),
    ([1, 3, 5, 7, 9, 11, 13, 15, 17, 19], 240, 40),
    ([0, 2, 4, 6, 9, 11, 14, 16, 18, 20], 233, 43),
    ([0, 2, 2, 3, 7, 11, 14, 16, 20, 25], 219, 49),
    ([1, 1, 1, 1, 1, 5, 15, 20, 25, 30], 172, 52),
]
pytestmark = pytest.mark.xdist_group("hybrid")  # so that its kernels are compiled once


@pytest.mark.parametrize(("users", "cached", "whole"), TABLE_2)
def test_table_2(users, cached, whole):
    plan = geocache.analyze(scenario(PAPER, users__per_station=users)).plan
    assert (plan["cached_files"], plan["whole_files"]) == (cached, whole)
    assert plan["subfiles"] == math.comb(10, 10 * (100 - whole) // (cached - whole))


@pytest.mark.parametrize(
    ("keys", "load", "slack"),
    [
        ({}, 24.9692, 0.03),
        ({"users__per_station": TABLE_2[-1][0]}, 28.4065, 0.1),
        ({"policy__name": "pure-coded"}, 28.8138, 1.2),
        ({"policy__name": "most-popular"}, 29.9285, 0),
    ],
)
def test_reference_loads_and_simulated_delivery(keys, load, slack):
    result = geocache.run(scenario(PAPER, **keys, run__duration=300))
    assert result.theory["load_per_round"] == pytest.approx(load, abs=6e-5)
    assert_agrees(result, "load_per_round", slack=slack)
    if slack:  # the paper's formula is too high, and the bound must not be
        assert 0.94 * load < result.plan["bound"] < result.simulated["load_per_round"].ci95[1]
    for metric in ("miss_probability", "macro_fraction", "occupancy"):
        assert_agrees(result, metric)


@given(st.lists(st.tuples(st.integers(0, 5), st.floats(0, 1)), min_size=2, max_size=6), st.data())
@pytest.mark.slow
def test_the_coded_load_equals_the_papers_recursions(stations, data):
    count, files = len(stations), data.draw(st.integers(1, 6))
    t = data.draw(st.integers(1, count - 1))
    expected = 0
    for step in range(1, 6):
        busy = [1.0]
        for users, mass in stations:
            distinct = np.eye(7)[0]
            for _ in range(users):  # (6) and (7)
                new = distinct * np.maximum(1 - np.arange(7) / files, 0) * mass
                distinct = distinct - new + np.roll(new, 1)
            busy = np.convolve(busy, [distinct[:step].sum(), distinct[step:].sum()])  # (9)
        unsent = sum(chance * math.comb(count - k, t + 1) for k, chance in enumerate(busy))
        expected += (math.comb(count, t + 1) - unsent) / math.comb(count, t)  # (10)
    users, masses = map(np.array, zip(*stations, strict=True))
    assert coded_load(users, masses, np.full(count, float(files)), t) == pytest.approx(
        expected, abs=1e-9
    )


@pytest.mark.slow
def test_table_3():
    loads = {"hybrid": 7 / 12, "pure-coded": 2 / 3, "pure-uncoded": 0.6864}
    for name, load in loads.items():
        result = geocache.run(scenario(TABLE_3, policy__name=name, run__duration=1000))
        assert result.theory["load_per_round"] == pytest.approx(load)
        assert_agrees(result, "load_per_round")
        assert_agrees(result, "macro_fraction")
        assert name == "pure-coded" or result.plan["bound"] == pytest.approx(load)
    ranking = geocache.compare(result.scenario, ["most-popular", "pure-uncoded"]).ranking
    assert ranking.policy[0] == "pure-uncoded"
    assert ranking.difference_low[1] > 0


def true_load(popularity, users, whole, cached, capacity):
    """Over every round that can happen, with files in order of popularity."""
    count, homes = len(users), np.repeat(range(len(users)), users)
    t, load = count * (capacity - whole) // max(cached - whole, 1), 0
    for files in itertools.product(range(len(popularity)), repeat=len(homes)):
        coded = {(home, f) for home, f in zip(homes, files, strict=True) if whole <= f < cached}
        queues = [sum(home == station for home, _ in coded) for station in range(count)]
        packets = sum(max(each) for each in itertools.combinations(queues, t + 1))
        sent = len({file for file in files if file >= cached}) + packets / math.comb(count, t)
        load += sent * math.prod(popularity[file] for file in files)
    return load


@settings(max_examples=15)
@given(st.sampled_from([[2, 2], [3, 1], [2, 1, 1], [1, 1, 1]]), st.integers(1, 2), st.floats(0, 2))
def test_no_split_truly_beats_the_bound(users, capacity, exponent):
    popularity = np.arange(1, 5.0) ** -exponent
    popularity /= popularity.sum()
    demand = Demand(popularity[None], np.array(users))
    for wholes in ([0], list(range(capacity + 1))):
        splits = [(w, n) for w in wholes for n in Splits(demand, capacity).valid(w)]
        best = min(true_load(popularity, users, *split, capacity) for split in splits)
        bound = least_load(demand, capacity, wholes)
        assert bound <= best + 1e-12
        assert max(users) > 1 or bound == pytest.approx(best)


def test_a_fixed_split_does_not_narrow_the_bound():
    free, fixed = (geocache.analyze(scenario(PAPER, policy__whole_files=n)) for n in (None, 0))
    assert fixed.plan["bound"] == free.plan["bound"]


@given(st.integers(0, 999), st.booleans())
@pytest.mark.slow
def test_uncoded_placements_against_brute_force(seed, alike):
    rng = np.random.default_rng(seed)
    rows = rng.dirichlet(np.full(4, 0.7), 1 if alike else 3)
    users, outside = rng.integers(0, 4, 3), int(rng.integers(3))
    capacities = np.broadcast_to(rng.integers(0, 4, len(rows)), 3).copy()
    unasked, quiet = (1 - rows) ** users[:, None], (1 - rows.mean(axis=0)) ** outside
    caches = [
        [np.isin(range(4), c) for c in itertools.combinations(range(4), n)] for n in capacities
    ]
    best = min(
        (1 - quiet * np.where(held, 1, unasked).prod(axis=0)).sum()
        for held in itertools.product(*caches)
    )
    demand = Demand(rows, users, outside)
    if alike:
        design, load = uncoded.best_alike(demand, capacities[0])
        assert (load, demand.load(design)) == pytest.approx((best, best))
        return
    found = uncoded.best_found(demand, capacities)
    assert_fits(found, capacities)
    assert demand.load(exact.search(demand, capacities, coded=False)) == pytest.approx(best)
    assert uncoded.bound(demand, capacities) - 1e-9 <= best <= demand.load(found) + 1e-9


def small_case(seed):
    rng = np.random.default_rng(seed)
    stations, files = [(3, 4), (4, 4), (3, 5), (2, 6), (4, 3)][seed % 5]
    common = rng.dirichlet(np.ones(files) * 3)
    popularity = rng.dirichlet(common * rng.choice([2, 10, 60]) + 0.05, stations)
    return Demand(popularity, rng.integers(1, 4, stations)), rng.integers(1, 3, stations)


def assert_fits(design, capacities):
    sizes, files = design.members.sum(axis=1), design.coded.sum(axis=1)
    assert (design.group_rooms * sizes == design.parameters * files).all()
    assert (design.whole.sum(axis=1) + design.group_rooms @ design.members <= capacities).all()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_the_heuristic_is_within_2_percent_of_exact_search(seed):
    demand, capacities = small_case(seed)
    best, found = exact.search(demand, capacities), heuristic.best_found(demand, capacities)
    assert_fits(best, capacities)
    assert_fits(found, capacities)
    assert demand.load(best) - 1e-9 <= demand.load(found) <= 1.02 * demand.load(best)


@settings(max_examples=5)
@given(st.integers(0, 999))
@pytest.mark.slow
def test_the_heuristic_is_never_worse_than_its_baselines(monkeypatch, seed):
    monkeypatch.setattr(heuristic, "_MOST_STEPS", 100)
    rows = np.random.default_rng(seed).dirichlet(1 / np.arange(1, 41) * 30, 7)
    study = scenario(
        TABLE_3,
        stations={"layout": "separate", "count": 7, "capacity": 8},
        library__popularity=rows,
    )
    hybrid, *others = (
        geocache.analyze(scenario(study, policy__name=name)).theory["load_per_round"]
        for name in ("hybrid", "pure-coded", "pure-uncoded", "most-popular")
    )
    assert hybrid <= min(others) + 1e-9
    assert others[1] <= others[2] + 1e-9


@pytest.mark.parametrize(
    "keys",
    [
        {"stations__count": 360, "stations__capacity": 10, "users__per_station": 2},
        {
            "stations": {"layout": "map", "file": TOWN, "range": 150},
            "users": {"mobility": "gauss-markov"},
        },
        {"stations": {"density": 500}, "users": {}, "links__macro_rate": 500},
    ],
    ids=["360 stations", "moving users on a map", "poisson with a queue"],
)
@pytest.mark.slow
def test_large_networks_are_counted_not_listed(keys):
    study = scenario(PAPER, **keys, run={"duration": 100, "warmup": 0})
    hybrid, uncoded = (
        finished(scenario(study, policy__name=n)).metrics() for n in ("hybrid", "most-popular")
    )
    assert 0 < hybrid["load_per_round"] <= uncoded["load_per_round"] * 1.01
    assert hybrid["peak_occupancy"] <= 10


def test_a_round_is_one_transmission_on_the_macro_link():
    metrics = finished(
        scenario(PAPER, links__macro_rate=100, run={"duration": 50, "warmup": 0})
    ).metrics()
    assert metrics["macro_utilization"] == pytest.approx(metrics["load_per_round"] / 100)
    assert metrics["delay"] == pytest.approx(
        metrics["miss_probability"] * metrics["macro_utilization"], rel=0.03
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"policy__whole_files": 37, "policy__cached_files": 350}, "Use 247 or 352"),
        ({"policy__name": "pure-coded", "policy__cached_files": 300}, "Use 250 or 500"),
        ({"policy__whole_files": 101}, "capacity of 100"),
        ({"stations__capacity": 2.5}, "Use 2 or 3"),
        ({"policy__solver": "exact"}, "is limited to"),
        ({"demand": {}}, 'Set demand.process = "rounds"'),
    ],
)
def test_nothing_is_rounded_silently(keys, message):
    with pytest.raises(InputError, match=message):
        geocache.analyze(scenario(PAPER, **keys))


@pytest.mark.parametrize(("capacity", "miss"), [(0, 1), (1000, 0), (5000, 0)])
def test_edge_capacities(capacity, miss):
    result = geocache.run(scenario(PAPER, stations__capacity=capacity, run__duration=100))
    assert result.simulated["miss_probability"].mean == miss
    assert_agrees(result, "load_per_round")


@pytest.mark.parametrize("name", ["hybrid", "hybrid-by-station"])
@pytest.mark.slow
def test_the_bytes_sent_equal_the_load_counted(cli, name):
    done = cli("run", ROOT / f"runs/{name}.toml", "--verify-coding", "--json", run__duration=200)
    coding = json.loads(done.out)["coding"]
    assert (done.code, coding["failed"]) == (0, 0)
    assert coding["bytes_sent"] == coding["bytes_counted"] > 0


@pytest.mark.slow
def test_overlapping_groups_are_delivered_as_counted(monkeypatch):
    members = np.array([[1, 1, 1, 0], [0, 1, 1, 1], [1, 0, 0, 1]], bool)
    coded = np.array([[1, 1, 1, 0], [0, 1, 1, 1], [1, 0, 0, 1]], bool)
    design = Design(np.zeros((4, 4), bool), members, coded, np.array([1, 1, 1]))
    monkeypatch.setattr(exact, "search", lambda *_: design)
    result = geocache.run(scenario(TABLE_3, run__duration=500), verify_coding=True)
    assert result.coding["failed"] == 0
    assert_agrees(result, "load_per_round")
    assert_agrees(result, "occupancy", 2)
