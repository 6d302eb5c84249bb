"""Placements for files of unequal size, and for popularity that differs by place."""

import math

import numpy as np
import pytest
from support import TOWN, assert_agrees, scenario

import geocache
from geocache.policies.preparation import prepare

pytestmark = pytest.mark.xdist_group("regional")
RNG = np.random.default_rng(0)
SIZES = [f"{size} MB" for size in [900, *RNG.integers(5, 200, 29)]]
TASTES = RNG.exponential(1, (12, 30)) ** 3
BASE = scenario(
    stations={"layout": "hexagonal", "count": 12, "range": 110, "capacity": "400 MB"},
    library={"files": 30, "sizes": SIZES},
    run={"duration": 100, "step": 100},
)
WHOLE = ["most-popular", "probabilistic", "map-aware", "min-delay"]
OWN_KEYS = {"coded": {"library__chunks": 6}, "min-delay": {"links__macro_rate": "100 GB/s"}}


@pytest.mark.parametrize("name", [*WHOLE, "coded", "map-aware-coded"])
def test_theory_capacity_and_bounds_with_sizes(name):
    study = scenario(BASE, policy__name=name, **OWN_KEYS.get(name, {}))
    result, policy = geocache.run(study), prepare(study)
    for metric in ("miss_probability", "macro_fraction"):
        assert_agrees(result, metric)
        assert not policy.least(metric) > result.theory[metric] + 1e-9
        assert math.isnan(policy.least(metric)) == (name == "min-delay")
    assert_agrees(result, "occupancy", slack=1)
    assert 3e8 < result.theory["occupancy"] <= 4e8 * (1 + 1e-9)
    if name != "probabilistic":
        assert result.replications.peak_occupancy.max() <= 4e8 * (1 + 1e-9)
    if name in WHOLE:
        assert 0 not in set(result.plan_table.file)
    if name in ("probabilistic", "map-aware-coded"):
        assert result.plan["bound"] == pytest.approx(result.theory["macro_fraction"], abs=4e-3)


@pytest.mark.parametrize("name", ["map-aware", "map-aware-coded"])
@pytest.mark.parametrize("sized", [False, True])
def test_plans_follow_local_tastes(name, sized):
    study = scenario(BASE, library={"popularity": TASTES, "sizes": SIZES}, policy__name=name)
    study = study if sized else scenario(study, library__sizes=None, stations__capacity=3)
    result = geocache.run(study)
    for metric in ("miss_probability", "macro_fraction"):
        assert_agrees(result, metric, slack=1e-3)
    assert not result.theory_exact
    assert result.plan["bound_estimate"] <= result.theory["macro_fraction"] + 1e-9
    own_best = geocache.run(scenario(study, policy__name="most-popular"))
    assert result.theory["macro_fraction"] < own_best.simulated["macro_fraction"].mean


def test_in_separate_cells_each_station_takes_its_own_favourites():
    stations = {"layout": "separate", "count": 12, "capacity": 3}
    found = geocache.analyze(
        scenario(stations=stations, library={"popularity": TASTES}, policy__name="map-aware")
    )
    best = (np.sort(TASTES)[:, -3:].sum(axis=1) / TASTES.sum(axis=1)).mean()
    assert found.theory["miss_probability"] == pytest.approx(1 - best, abs=2e-3)
    assert found.plan["gap"] < 2e-3


def test_the_bound_on_a_trace_counts_its_bytes(tmp_path):
    items = RNG.zipf(1.3, 3000) % 60
    rows = "".join(
        f"{time},{item},{1000 + item * 37 % 11 * 900}\n" for time, item in enumerate(items)
    )
    (tmp_path / "t.csv").write_text(f"time,item,size\n{rows}")
    study = scenario(
        stations={"layout": "map", "file": TOWN, "range": 100, "capacity": "20 kB"},
        demand={"process": "trace", "file": tmp_path / "t.csv"},
        run={"step": 3000, "replications": 5},
    )
    ranking = geocache.compare(study, ["most-popular", "map-aware"]).ranking
    assert (ranking.bound <= ranking.ci95_high).all()
    assert (ranking.bound >= ranking.ci95_low - 0.05).all()


def test_min_delay_where_everything_fits():
    stations = {"layout": "separate", "count": 2, "capacity": "1 TB"}
    study = scenario(BASE, stations=stations, policy__name="min-delay", **OWN_KEYS["min-delay"])
    assert geocache.analyze(study).theory["miss_probability"] == 0
