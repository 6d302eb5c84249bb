"""Placements for a given layout, their bounds, and user-density layers."""

import itertools
import json
from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, TOWN, assert_agrees, scenario

import geocache
from geocache import GeocacheWarning
from geocache.reach.lists import InRange, Regions
from geocache.theory.regional import fractional, rounding, whole
from geocache.theory.regional.problem import pose, service

pytestmark = pytest.mark.xdist_group("regional")  # so that its kernels are compiled once
ON_TOWN = scenario(
    stations={"layout": "map", "file": TOWN, "range": 150, "capacity": 3},
    library__files=80,
    policy__name="map-aware",
    run={"duration": 300, "step": 100},
)


def random_problem(seed, stations, files, most):
    rng = np.random.default_rng(seed)
    sets = [np.flatnonzero(rng.random(stations) < 0.5) for _ in range(3 * stations)]
    in_range = InRange(np.cumsum([0, *map(len, sets)]), np.concatenate(sets))
    regions = Regions(rng.dirichlet(np.ones(len(sets))), in_range)
    popularity = np.sort(rng.dirichlet(np.ones(files)))[::-1]
    return sets, pose(popularity, rng.integers(0, most + 1, stations), regions)


def hit_ratio(sets, problem, caches):
    found = [set().union(*(caches[station] for station in stations)) for stations in sets]
    return problem.weights @ [problem.popularity[list(files)].sum() for files in found]


@settings(max_examples=25)
@given(st.integers(0, 9999), st.integers(1, 3), st.integers(1, 5))
def test_tiny_cases_equal_brute_force(seed, stations, files):
    sets, problem = random_problem(seed, stations, files, 2)
    options = [itertools.combinations(range(files), int(room)) for room in problem.capacities]
    best = max(hit_ratio(sets, problem, caches) for caches in itertools.product(*options))
    placement = whole.place(problem)
    assert hit_ratio(sets, problem, placement.tolil().rows) == pytest.approx(best)
    assert problem.popularity @ service(problem, placement).hits == pytest.approx(best)
    assert best <= fractional.relax(problem, 1e-3).bound + 1e-12


@settings(max_examples=10)
@given(st.integers(0, 9999))
def test_no_station_can_do_better_alone(seed):
    sets, problem = random_problem(seed, 7, 7, 2)
    caches = list(whole.place(problem).tolil().rows)
    achieved = hit_ratio(sets, problem, caches)
    for station, cache in enumerate(caches):
        for other in itertools.combinations(range(7), len(cache)):
            changed = [*caches[:station], other, *caches[station + 1 :]]
            assert hit_ratio(sets, problem, changed) <= achieved + 1e-9


@pytest.mark.parametrize(("seed", "files"), [(0, 5), (1, 20), (2, 40), (3, 400)])
def test_the_relaxation_meets_highs_from_both_sides(seed, files):
    _, problem = random_problem(seed, 8, files, max(2, files // 20))
    exact, fast = fractional.on_highs(problem), fractional.relax(problem, 1e-4)
    placement = rounding.in_chunks(problem, fast, 120)
    assert (placement.sum(axis=1) <= problem.capacities + 1e-9).all()
    served = problem.popularity @ service(problem, placement).shares
    assert exact.bound * 0.996 <= served <= exact.bound + 1e-9
    assert exact.bound - 1e-9 <= fast.bound <= exact.bound * 1.003


@pytest.mark.parametrize(("reach", "most"), [(100, 0.646), (150, 0.513)])
def test_melbourne(shared, reach, most):
    overrides = {"stations.range": reach, "policy.name": "map-aware", "run.step": 500}
    result = geocache.run(
        geocache.load_scenario(map=shared / "maps/melbourne.csv", overrides=overrides)
    )
    assert result.plan["bound"] <= result.theory["miss_probability"] <= most
    assert_agrees(result, "miss_probability")
    assert result.replications.peak_occupancy.max() == 10
    if reach == 100:
        assert 1 - result.theory["miss_probability"] >= 0.98 * (1 - result.plan["bound"])
        assert 0.6394 < result.plan["bound"] <= 0.64045
        coded = geocache.analyze(scenario(result.scenario, policy__name="map-aware-coded"))
        assert coded.theory["macro_fraction"] == pytest.approx(0.6404, abs=3e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {"stations__capacity": [0, 1, 3, 9] * 20},
        {"library": {"popularity": [1, 0, 7, 3, 3, 9, 2]}, "stations__capacity": 2},
        {"stations": {"layout": "hexagonal", "count": 24, "range": 100, "capacity": 2}},
        {"stations": {"layout": "separate", "capacity": 200}},
    ],
    ids=["unequal", "unsorted", "torus", "room for all"],
)
def test_simulation_agrees_and_each_plan_beats_the_simpler_one(keys):
    loads = []
    for name in ("most-popular", "map-aware", "map-aware-coded"):
        result = geocache.run(scenario(ON_TOWN, **keys, policy__name=name))
        for metric in ("miss_probability", "macro_fraction", "occupancy"):
            assert_agrees(result, metric)
        loads.append(result.theory["macro_fraction"])
    assert loads[0] + 1e-9 >= loads[1] >= loads[2] - 1e-3
    assert loads[2] >= result.plan["bound"] - 1e-9


def test_a_random_layout_is_planned_anew_each_time():
    study = scenario(
        ON_TOWN, stations={"count": 40, "range": 90, "capacity": 3}, run__replications=3
    )
    aware, blind = (
        geocache.run(scenario(study, policy__name=n)) for n in ("map-aware", "probabilistic")
    )
    assert (aware.replications.miss_probability < blind.replications.miss_probability).all()


@pytest.mark.slow
def test_the_lazy_policies_beat_lru_where_cells_overlap():
    lru, *lazy = (
        geocache.run(scenario(ON_TOWN, policy__name=name, run__replications=4)).simulated[
            "miss_probability"
        ]
        for name in ("lru", "lru-lazy", "lru-delta")
    )
    assert all(each.ci95[1] < lru.ci95[0] for each in lazy)


def layer(path, *weighted):
    features = [
        {
            "type": "Feature",
            "properties": {"weight": weight},
            "geometry": shapely.geometry.mapping(shape),
        }
        for shape, weight in weighted
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def test_a_density_layer_weighs_the_regions_exactly(tmp_path):
    (tmp_path / "m.csv").write_text("x,y\n0,0\n100,0\n100,100\n0,100\n")
    people = layer(
        tmp_path / "d.geojson",
        (shapely.box(0, 0, 20, 20), 4),
        (shapely.box(50, 50, 150, 70), 2),
        (shapely.Point(95, 95), 3),
        (shapely.Point(50, 20), 2),
    )
    stations = {"layout": "map", "file": tmp_path / "m.csv", "crs": "local", "range": 20}
    with pytest.warns(GeocacheWarning, match="9.1% of the weight is outside"):
        result = geocache.run(scenario(ON_TOWN, stations=stations, users__density=people))
    assert result.network["covered"] == pytest.approx((4 * np.pi / 4 + 3) / 10, abs=1e-4)
    assert_agrees(result, "miss_probability")
    assert result.regions.share_of_requests.sum() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:.*outside the area")
@pytest.mark.parametrize("mobility", ["static", "random-waypoint"])
def test_users_follow_the_layer(mobility, monkeypatch):
    monkeypatch.setattr("geocache.reach.interface._MOST_SAMPLE_POINTS", 1 << 17)
    users = {"density": ROOT / "maps/synthetic-users.csv", "mobility": mobility, "count": 1500}
    result = geocache.run(scenario(ON_TOWN, users=users))
    assert_agrees(result, "miss_probability", slack=5e-4)
    assert (
        abs(result.network["mean_in_range"] - geocache.analyze(ON_TOWN).network["mean_in_range"])
        > 0.2
    )


def test_the_export_opens_in_a_gis(cli):
    Path("s.toml").write_text(ON_TOWN.to_toml())
    document = json.loads(cli("analyze", "s.toml", "--json", "--out", "o").out)
    regions, stations = (geopandas.read_file(f"o/{name}.geojson") for name in ("regions", "plan"))
    assert regions.is_valid.all()
    assert regions.stations.is_unique
    areas = regions.to_crs(regions.estimate_utm_crs()).area
    assert areas.sum() / 1e6 == pytest.approx(document["network"]["area_km2"], rel=2e-3)
    miss = np.average(regions.miss_probability, weights=areas)
    assert miss == pytest.approx(document["theory"]["miss_probability"], abs=1e-4)
    assert stations.files.str.split().str.len().tolist() == [3] * 80
