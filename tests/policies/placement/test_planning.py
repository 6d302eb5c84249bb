"""Placements under limits, relays, a budget and few sites, against the simulation."""

import numpy as np
import pytest
from scipy import sparse
from support import TOWN, assert_agrees, scenario

import geocache
from geocache import InputError
from geocache.policies.placement import inputs
from geocache.policies.placement.checking import checked
from geocache.policies.preparation import prepare
from geocache.reach import interface

pytestmark = pytest.mark.xdist_group("regional")
BASE = scenario(
    stations={"layout": "hexagonal", "count": 24, "range": 100, "capacity": 2},
    library__files=30,
    policy__name="map-aware",
    demand__rate=100,
    run={"duration": 100, "step": 50, "replications": 8},
)
ON_TOWN = scenario(BASE, stations={"layout": "map", "file": TOWN, "range": 150})
MOVING = {
    "users": {"mobility": "straight", "speed": 10, "count": 2000},
    "delivery": {"deadline": 20, "rate": 0.04},
}
NEIGHBOURS = {"stations__neighbour_range": 150, "cost": {"small": 0.1, "neighbour": 0.4}}
SIZES = {"library__sizes": [0.5, 1, 2] * 10}
TASTES = {"library": {"popularity": [np.roll(1 / np.arange(1, 13), s).tolist() for s in range(24)]}}
CODED = {"policy__name": "map-aware-coded", "library__chunks": 4}


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr(inputs, "POINTS", 1 << 13)
    monkeypatch.setattr(interface, "_MOST_SAMPLE_POINTS", 1 << 14)
    monkeypatch.setattr("geocache.policies.placement.base.POINTS", 1 << 11)
    monkeypatch.setattr("geocache.policies.placement.base.POINTS_TO_REPLAN", 1 << 10)
    monkeypatch.setattr("geocache.theory.regional.search._WORK", 3e7)
    monkeypatch.setattr("geocache.theory.regional.search._EXCHANGE_WORK", 3e7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        MOVING,
        MOVING | CODED,
        MOVING | SIZES | {"policy__name": "map-aware-coded"},
        MOVING | TASTES,
        MOVING | {"policy__name": "most-popular"},
        MOVING | SIZES | {"policy__name": "probabilistic", "run__replications": 20},
        MOVING | {"stations__layout": "uniform", "policy__name": "coded", "library__chunks": 4},
        {"delivery": {"deadline": 10, "rate": 0.03}} | CODED,
        NEIGHBOURS,
        NEIGHBOURS | {"policy__name": "coded", "library__chunks": 4},
        NEIGHBOURS | MOVING | CODED,
        NEIGHBOURS | MOVING | SIZES | {"policy__budget": 20, "policy__sites": 12},
    ],
    ids=lambda keys: " ".join(str(keys[key] if "name" in key else key) for key in keys),
)
def test_theory_meets_the_simulation_and_the_bound_holds(keys):
    study = scenario(BASE, **keys)
    result, policy = geocache.run(study), prepare(study)
    metrics = ["miss_probability", "macro_fraction", "network_load"]
    for metric in metrics + ["neighbour_fraction"] * ("cost" in keys):
        assert_agrees(result, metric, slack=0.004)
    assert_agrees(result, "occupancy")
    assert result.theory["macro_fraction"] < 0.9
    if policy.by_kind and "delivery" in keys:  # such a bound would leave out the limits
        assert "bound_estimate" not in result.plan
        return
    assert policy.least(policy.bound_on) <= result.theory[policy.bound_on] + 1e-9
    assert np.isnan(result.plan["bound"]) == ("users" in keys or "cost" in keys)
    if "gap_estimate" in result.plan:  # the bound gives each relayed entry a limit of its own
        assert result.plan["gap_estimate"] < (0.1 if "cost" in keys and "users" in keys else 0.06)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")
@pytest.mark.parametrize("name", ["map-aware", "coded"])
def test_a_plan_knows_only_the_training_or_says_that_it_knows_more(tmp_path, name):
    """Users stand between two stations at first, and later by a third."""
    (tmp_path / "m.csv").write_text("x,y\n0,0\n20,0\n500,0\n250,300\n")
    fixes = [(0, 10), (99, 10), (100, 10), (500, 490), (600, 490), (700, 490)]
    (tmp_path / "t.csv").write_text("user,time,x,y\n" + "".join(f"a,{t},{x},2\n" for t, x in fixes))
    study = scenario(
        stations={"layout": "map", "file": tmp_path / "m.csv", "crs": "local", "capacity": 1},
        users={
            "mobility": "tracks",
            "file": tmp_path / "t.csv",
            "crs": "local",
            "training": "200 s",
        },
        library={"popularity": [3, 2], "chunks": 2 if name == "coded" else 1},
        policy={"name": name} | ({"budget": 2} if name == "map-aware" else {}),
    )
    blind, knowing = prepare(study), prepare(scenario(study, users__training=None))
    assert blind.caveat.count("tracks") < knowing.caveat.count("tracks")
    missed = geocache.analyze(study).theory["macro_fraction"]
    assert missed == pytest.approx(0.5 if name == "coded" else 1)
    assert blind.least(blind.bound_on) == pytest.approx(0.4, abs=2e-3)


@pytest.mark.slow
def test_neighbours_that_span_the_map_act_as_one_cache():
    result = geocache.run(
        scenario(BASE, library__files=100, stations__neighbour_range=1000, stations__range=120)
    )
    popularity = 1 / np.arange(1, 101)
    missed = popularity[48:].sum() / popularity.sum()
    assert sorted(result.plan_table.file) == list(range(48))
    assert result.theory["macro_fraction"] == pytest.approx(missed)
    assert result.plan["bound_estimate"] == pytest.approx(missed, abs=2e-3)
    assert_agrees(result, "macro_fraction", missed)


@pytest.mark.slow
def test_a_price_on_relays_moves_the_plan_towards_direct_hits():
    free, dear = (
        prepare(scenario(BASE, stations__neighbour_range=300, cost__neighbour=cost))
        for cost in (0, 0.8)
    )
    theory = [geocache.analyze(each.scenario).theory for each in (free, dear)]
    loads = [each["macro_fraction"] + 0.8 * each["neighbour_fraction"] for each in theory]
    assert loads[1] == pytest.approx(theory[1]["network_load"])
    assert dear.least("network_load") <= loads[1] < loads[0] - 0.02
    assert dear.least("macro_fraction") <= theory[0]["macro_fraction"] < theory[1]["macro_fraction"]


@pytest.mark.filterwarnings("ignore:.*out of range of the")
@pytest.mark.parametrize("keys", [{}, CODED, {"policy__name": "map-aware-coded"}])
def test_guard_stations_draw_on_the_budget(keys):
    middle = prepare(ON_TOWN).world.layout.projection
    area = {"center": [middle.latitude, middle.longitude], "radius": 250}
    study = scenario(ON_TOWN, area=area, **keys, stations__capacity=4)
    study = scenario(study, policy__budget=90, policy__sites=35)
    result, guard = geocache.run(study), prepare(study).world.sites(0).guard
    held = result.plan_table.groupby("station").fraction.sum()
    assert guard[held.index].any()
    assert result.plan["storage"] == pytest.approx(held.sum())
    assert 89.9 < held.sum() <= 90 + 1e-9
    assert result.plan["sites"] == len(held) <= 35
    assert result.theory["occupancy"] == pytest.approx(held[~guard[held.index]].sum() / sum(~guard))
    assert 0 <= result.theory["macro_fraction"] - result.plan["bound"] < (0.01 if keys else 0.03)
    for metric in ("macro_fraction", "occupancy"):
        assert_agrees(result, metric)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "greedy"),
    [({"budget": 1250}, 0.6334), ({"budget": 1000}, 0.6556), ({"sites": 30}, 0.8056)],
    ids=str,
)
def test_melbourne_beats_greedy_search(shared, monkeypatch, keys, greedy):
    monkeypatch.undo()
    overrides = {"stations.range": 100, "policy": {"name": "map-aware"} | keys, "run.step": 500}
    result = geocache.run(
        geocache.load_scenario(map=shared / "maps/melbourne.csv", overrides=overrides)
    )
    assert greedy - 0.006 < result.plan["bound"] <= result.theory["miss_probability"] <= greedy
    assert_agrees(result, "miss_probability")


def test_only_a_given_capacity_is_a_ceiling():
    study = scenario(ON_TOWN, policy__budget=50, policy__sites=2)
    most = [
        geocache.analyze(each).plan_table.station.value_counts().max()
        for each in (study, scenario(study, stations__capacity=10))
    ]
    assert most[0] >= 25
    assert most[1] == 10


def test_a_budget_in_bytes():
    study = scenario(BASE, library__sizes="20 MB", policy__budget="0.5 GB")
    result = geocache.analyze(study)
    assert result.plan["storage"] == 25
    assert result.scenario.to_dict()["policy"]["budget"] == "500 MB"
    with pytest.raises(InputError, match=r"policy\.budget is in bytes.*library\.sizes"):
        prepare(scenario(BASE, policy__budget="1 GB"))


@pytest.mark.parametrize("keys", [{"policy__budget": 0}, {"policy__sites": 0}])
@pytest.mark.parametrize("name", ["map-aware", "map-aware-coded"])
def test_nothing_to_spend(keys, name):
    result = geocache.analyze(scenario(BASE, **keys, policy__name=name))
    assert (result.plan["storage"], result.plan["sites"]) == (0, 0)
    assert result.plan["bound"] == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")
@pytest.mark.parametrize("keys", [SIZES, MOVING | CODED, MOVING | TASTES | NEIGHBOURS])
def test_plans_from_the_past_keep_to_the_rations_and_come_near_the_known_plan(keys):
    study = scenario(BASE, **keys, policy__budget=20, policy__sites=12, run__replications=1)
    model = geocache.CachingModel(scenario(study, policy__replan=100, run__warmup=200))
    model.run_model()
    held = np.array([model.caches.occupancy(station) for station in range(24)])
    assert 19 < held.sum() <= 20 + 1e-9
    assert np.count_nonzero(held) <= 12
    known = geocache.analyze(study).theory["network_load"]
    assert model.metrics()["network_load"] == pytest.approx(known, abs=0.02)


@pytest.mark.slow
def test_the_nearest_station_sends_no_more_than_its_limit():
    keys = {"policy__name": "min-delay", "links__macro_rate": 200}
    free, limited = (
        geocache.run(scenario(BASE, **keys, delivery=delivery)).simulated["small_fraction"].mean
        for delivery in ({}, {"deadline": 10, "rate": 0.03})
    )
    assert limited == pytest.approx(0.3 * free, rel=0.03)


def changed(share):
    shares = np.zeros((24, 30))
    shares[5, [3, 7, 9]] = 1, share, 1
    return shares


@pytest.mark.parametrize(
    ("found", "message"),
    [
        (None, "placed a NoneType"),
        ([["a"]], "placed a list"),
        (np.zeros(30), r"shape \(30,\). It must be \(24, 30\)"),
        (np.zeros((30, 24)), r"shape \(30, 24\)"),
        (changed(np.nan), "station 5 a share of nan of file 7"),
        (changed(-0.1), "station 5 a share of -0.1 of file 7"),
        (sparse.coo_matrix(changed(1.5)), "station 5 a share of 1.5 of file 7"),
        (changed(0.5), "puts 2.5 in station 5, whose capacity is 2; file 9"),
    ],
)
def test_a_placement_that_cannot_be_held_is_refused(found, message):
    policy = prepare(BASE)
    policy.place = lambda inputs: found
    with pytest.raises(InputError, match=message):
        policy.plan()


def test_errors_of_rounding_are_forgiven():
    assert checked(changed(-1e-9), prepare(BASE).inputs, "own").shares.nnz == 2
