"""The least budget and the fewest sites, and comparisons of what is new beside them."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import TOWN, assert_agrees, scenario

import geocache
from geocache.reports.answers import of_sizing

POSITIONS = np.array([[0, 0], [70, 10], [30, 60], [200, 50]])
RANGE, FILES = 60, 3


@pytest.fixture
def tiny(tmp_path):
    np.savetxt(tmp_path / "map.csv", POSITIONS, "%d", ",", header="x,y", comments="")
    return scenario(
        stations={"layout": "map", "file": tmp_path / "map.csv", "crs": "local", "range": RANGE},
        library__files=FILES,
        run={"duration": 100, "replications": 5},
    )


def every_plan(study):
    """For each way to fill the caches: the files at each station, and the miss probability."""
    regions = geocache.CachingModel(study).world.coverage.regions
    lists = np.split(regions.in_range.stations, regions.in_range.offsets[1:-1])
    reach = np.array([np.isin(range(len(POSITIONS)), each) for each in lists])
    plans = np.array(list(itertools.product([0, 1], repeat=len(POSITIONS) * FILES)))
    plans, popularity = plans.reshape(-1, len(POSITIONS), FILES), 1 / np.arange(1, FILES + 1)
    return plans.sum(axis=2), (reach @ plans == 0) @ popularity @ regions.shares / popularity.sum()


@pytest.mark.parametrize(("vary", "capacity"), [("budget", None), ("budget", 2), ("sites", 2)])
def test_the_answer_and_the_bound_enclose_what_brute_force_finds(tiny, vary, capacity):
    held, misses = every_plan(tiny)
    fits = held.max(axis=1) <= (capacity or FILES)
    amounts, misses = (held if vary == "budget" else held > 0).sum(axis=1)[fits], misses[fits]
    for target in misses.min() + np.array([0.05, 0.3, 0.7]) * np.ptp(misses):
        study = scenario(tiny, stations__capacity=capacity)
        sizing = geocache.size(study, max_miss=target, vary=vary, method="theory")
        assert 0 < sizing.least <= amounts[misses <= target].min() == sizing.capacity
        curve = sizing.curve
        assert curve.columns[0] == sizing.varied == vary
        best = np.array([misses[amounts <= amount].min() for amount in curve[vary]])
        assert (curve.bound <= best + 1e-9).all()
        assert (best <= curve.miss_probability + 1e-9).all()


def test_a_budget_in_bytes_for_a_load_is_confirmed_by_simulation(tiny):
    study = scenario(
        tiny,
        library__sizes=["1 GB", "3 GB", "2 GB"],
        policy__name="map-aware-coded",
        stations__capacity="6 GB",
    )
    sizing = geocache.size(study, max_load=0.7, vary="budget")
    assert 1e9 < sizing.least <= sizing.capacity < 24e9
    assert 0.68 < sizing.confirmation.theory["network_load"] <= 0.7
    assert_agrees(sizing.confirmation, "network_load")


@pytest.mark.parametrize("vary", ["budget", "sites", "capacity"])
def test_where_plans_are_slow_few_are_made_and_fewer_bounded(tiny, vary, monkeypatch):
    study = scenario(tiny, policy__name="map-aware", library__files=40)
    usual = geocache.size(study, max_load=0.6, vary=vary, method="theory")
    monkeypatch.setattr("geocache.experiments.sizing.trials._MANY_ENTRIES", 0)
    quick = geocache.size(study, max_load=0.6, vary=vary, method="theory")
    assert 0 < quick.least <= usual.least <= usual.capacity == quick.capacity
    assert quick.curve.bound.count() <= 3 < len(quick.curve) <= 9


def test_a_budget_of_unequal_files_needs_no_capacity_and_its_scenario_is_the_design(tiny):
    study = scenario(tiny, library__sizes=["1 GB", "3 GB", "2 GB"])
    with pytest.warns(geocache.GeocacheWarning, match="not for the fewest misses"):
        sizing = geocache.size(study, max_miss=0.6, vary="budget", method="theory")
    design = geocache.analyze(geocache.Scenario(**sizing.scenario.to_dict()))
    assert design.theory["miss_probability"] <= 0.6
    assert design.plan["storage"] <= sizing.capacity
    budgeted = scenario(study, policy__budget="4 GB")
    assert (
        "needs stations.capacity"
        in geocache.compare(budgeted, ["lru", "map-aware"]).left_out["lru"]
    )


def test_rounding_keeps_an_answer_and_its_lower_limit_true(tiny):
    study = scenario(tiny, library__sizes="1.00006 GB")
    sizing = geocache.size(study, max_miss=0.6, vary="budget", method="theory")
    sentence, more = of_sizing(replace(sizing, capacity=2, least=9))
    assert "takes 2.001 GB" in sentence
    assert "less than 9 GB" in more


@pytest.mark.parametrize("command", [geocache.run, geocache.compare, geocache.size])
def test_a_bad_backdrop_stops_the_work_before_it_begins(tiny, tmp_path, command):
    (tmp_path / "far.csv").write_text("x,y\n90000,90000\n")
    with pytest.raises(geocache.InputError, match="is near the stations"):
        command(scenario(tiny, area__backdrop=tmp_path / "far.csv", links__macro_rate=1000))


def test_probabilistic_is_tuned_for_the_stations_that_neighbours_add(tiny):
    study = scenario(tiny, stations__capacity=1, stations__neighbour_range=300)
    misses = {
        tuning: geocache.analyze(
            scenario(study, policy={"name": "probabilistic", "tuned_for": tuning})
        ).theory["miss_probability"]
        for tuning in ("auto", "layout", "poisson")
    }
    assert misses["auto"] == misses["layout"] < misses["poisson"]


def test_what_cannot_be_varied_or_met_is_named(tiny):
    with pytest.raises(geocache.InputError, match="one of: map-aware"):
        geocache.size(scenario(tiny, policy__name="lru"), max_miss=0.5, vary="sites")
    with pytest.raises(geocache.InputError, match="Did you mean sites"):
        geocache.size(tiny, max_miss=0.5, vary="site")
    sizing = geocache.size(scenario(tiny, stations__capacity=1), max_miss=0.1, vary="sites")
    assert (sizing.capacity, sizing.limited_by) == (None, "storage")
    assert sizing.reason.endswith("Raise stations.capacity.")


def test_the_command(tiny, cli):
    keys = {"stations__range": RANGE, "library__files": FILES, "run__duration": 100}
    arguments = (
        "size",
        "--map",
        tiny.stations.file,
        "--crs=local",
        "--vary=budget",
        "--max-load=0.7",
    )
    shown = cli(*arguments, "--out", "o", **keys).out
    stored = json.loads(Path("o/summary.json").read_text())
    assert f"Smallest budget that meets the targets: {stored['capacity']} file" in shown
    assert geocache.load_results("o").tables["curve"].columns[0] == stored["varied"] == "budget"


def test_a_ranking_marks_policies_without_the_budget(tiny):
    study = scenario(tiny, policy={"name": "map-aware", "budget": 2})
    with pytest.warns(geocache.GeocacheWarning, match="most-popular cannot .* 40 files in all"):
        caveats = geocache.compare(study, ["map-aware", "most-popular"]).ranking.set_index("policy")
    marked = caveats.caveat.str.contains("without the scenario's budget")
    assert marked.to_dict() == {"most-popular": True, "map-aware": False}


@pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")
def test_a_head_start_on_tracks_is_not_called_a_free_fill():
    study = scenario(
        stations={"layout": "map", "file": TOWN, "range": 100, "capacity": 2},
        users={"mobility": "tracks", "file": TOWN.with_name("synthetic-tracks.csv")},
        library__files=10,
        demand__rate=1,
        run={"duration": 200, "replications": 1},
    )
    comparison = geocache.compare(study, ["lru", "most-popular"])
    assert comparison.replications.set_index("policy").head_start["lru"] > 0
    free = comparison.ranking.set_index("policy").caveat.str.contains("filled for free")
    assert free.to_dict() == {"lru": False, "most-popular": True}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")
def test_a_page_on_tracks_admits_hindsight_and_draws_no_delay_that_theory_lacks():
    study = scenario(
        stations={"layout": "map", "file": TOWN, "range": 30},
        users={"mobility": "tracks", "file": TOWN.with_name("synthetic-tracks.csv")},
        library__files=2,
        delivery__deadline=5,
    )
    sizing = geocache.size(study, max_load=0.95, vary="sites", method="theory")
    assert "Set users.training" in of_sizing(sizing)[1]
    assert len(geocache.plot(sizing).axes) == 1


@pytest.mark.filterwarnings("ignore:.*replications differ widely")
def test_a_deadline_ranks_by_load_and_shows_its_own_metrics(tiny):
    study = scenario(
        tiny,
        stations__capacity=1,
        stations__neighbour_range=100,
        users={"mobility": "straight", "speed": 5, "count": 20},
        demand__rate=2,
        delivery__deadline=10,
    )
    comparison = geocache.compare(study, ["most-popular", "probabilistic", "pccs"])
    assert (comparison.metric, list(comparison.left_out)) == ("network_load", ["pccs"])
    assert comparison.ranking[["neighbour_fraction", "stations_used", "delay"]].gt(0).any().all()
