"""Plans from a table: ours read back, others' are understood, and faults name their row."""

import warnings

import numpy as np
import pytest
from support import ROOT, TOWN, assert_agrees, finished, scenario

import geocache
from geocache.outputs.files import to_csv

CELLS = geocache.Scenario(
    stations={"layout": "separate", "count": 3, "capacity": 2},
    library={"files": 6},
    run={"duration": 10, "replications": 2},
)
MAP = scenario(CELLS, stations={"layout": "map", "file": TOWN, "range": 120, "capacity": 2})
NAMES = ["=sum(1)", "-7", "a, b", "12", "'quoted", "#tag", "Total", "été"]


@pytest.fixture
def given(tmp_path):
    def study(text, base=CELLS, **options):
        (tmp_path / "plan.csv").write_text(text, "utf-8")
        return scenario(base, policy={"name": "given", "file": tmp_path / "plan.csv", **options})

    return study


@pytest.fixture
def traced(tmp_path):
    def study(names):
        picks = np.random.default_rng(1).zipf(1.3, 400) % len(names)
        rows = "".join(f'{time},"{names[pick]}"\n' for time, pick in enumerate(picks))
        (tmp_path / "trace.csv").write_text(f"time,item\n{rows}", "utf-8")
        demand = {"process": "trace", "file": tmp_path / "trace.csv"}
        return scenario(CELLS, library={}, run={}, demand=demand)

    return study


def contents(study):
    return [dict(station.cache) for station in geocache.CachingModel(study).stations]


def assert_reads_back(study, given):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", geocache.GeocacheWarning)
        made = geocache.analyze(study)
        again = given(to_csv(made.plan_table), study)
        read = geocache.analyze(again)
    assert contents(again) == contents(study)
    assert finished(again).metrics() == finished(study).metrics()
    return made, read


@pytest.mark.parametrize(
    ("name", "base", "keys"),
    [
        ("most-popular", CELLS, {"stations__capacity": [0, 1, 3]}),
        ("most-popular", CELLS, {"stations__capacity": 0}),
        ("most-popular", CELLS, {"library": {"popularity": np.arange(1, 13).reshape(3, 4) % 5}}),
        ("coded", CELLS, {"stations": {"range": 30, "capacity": 2}, "library__chunks": 3}),
        ("coded", MAP, {"library__chunks": 3}),
        ("map-aware", MAP, {}),
        ("map-aware", MAP, {"policy__budget": 30, "policy__sites": 20}),
        ("map-aware-coded", MAP, {}),
        ("map-aware-coded", MAP, {"library__chunks": 7}),
        (
            "map-aware-coded",
            MAP,
            {"library__sizes": ["1 GB", "300 MB"] * 3, "stations__capacity": "1.1 GB"},
        ),
    ],
)
@pytest.mark.slow
def test_our_plans_read_back(name, base, keys, given):
    made, read = assert_reads_back(scenario(base, policy__name=name, **keys), given)
    assert read.theory == pytest.approx(made.theory, abs=1e-9)
    if name == "map-aware-coded":
        assert read.plan["bound"] == pytest.approx(made.plan["bound"], abs=3e-3)


@pytest.mark.slow
def test_a_plan_under_a_budget_reads_back_with_its_bound(given):
    keys = {"budget": 16.5, "sites": 1}
    base = scenario(CELLS, stations={"layout": "separate", "count": 3}, library__files=30)
    made = geocache.analyze(scenario(base, policy={"name": "map-aware-coded", **keys}))
    read = geocache.analyze(given(to_csv(made.plan_table), base, **keys))
    assert read.plan["storage"] == pytest.approx(16.5)  # above the default capacity
    assert read.plan["bound"] == pytest.approx(made.plan["bound"], abs=3e-3)


@pytest.mark.parametrize("key", ["budget", "sites"])
def test_a_plan_must_keep_to_the_budget_and_the_sites(key, given):
    with pytest.raises(geocache.InputError, match=f"uses 3, but policy.{key} allows 2"):
        contents(given("file\n0\n", **{key: 2}))


def test_a_traces_names_read_back(given, traced):
    study = scenario(traced(NAMES), policy__name="most-popular", stations__capacity=len(NAMES))
    assert len(assert_reads_back(study, given)[1].plan_table) == 3 * len(NAMES)


def test_names_count_before_numbers_which_differ_between_traces(given, traced):
    study = given("station,file,name\n0,0,c\n", traced("abc"))
    with pytest.warns(geocache.GeocacheWarning, match="knows the future"):
        assert list(geocache.analyze(study).plan_table.name) == ["c"]
    with pytest.raises(geocache.InputError, match="line 2: no file is called 'z'"):
        contents(given("station,file\n0,z\n0,a\n", traced("abc")))
    with pytest.raises(geocache.InputError, match="line 2: 2 could be a file's name or its number"):
        contents(given("station,file\n0,2\n", traced("321")))


@pytest.mark.parametrize(
    ("study", "reason"),
    [
        (scenario(MAP, policy__name="probabilistic"), "chances with which probabilistic"),
        (scenario(CELLS, policy__name="min-delay", links__macro_rate=500), "min-delay serves"),
        (scenario(CELLS, policy__name="sttl"), "a timer's shares"),
        (geocache.load_scenario(ROOT / "runs/hybrid.toml"), "coded broadcasts"),
    ],
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")
def test_our_other_plans_are_refused_for_what_they_are(study, reason, given):
    with pytest.raises(geocache.InputError, match=reason):
        contents(given(to_csv(geocache.analyze(study).plan_table), study))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("station,file,fraction\n0,0,1\n0,5,0.5\n2,1,1\n1,3,0\n", {}),
        ("My plan\nFile;Station;Share\n0;0;1,000\n5;0;0,5\n1;2;1\n", {}),
        ("station,file,fraction\n1,1,100%\n1,6,50%\n3,2,100%\n", {"numbered_from": 1}),
        ("station,file,fraction\n0,0,0.9999999998\n0,5,.5\n2,1,1.0000000002\n1,1,-1e-12\n", {}),
        ("1,0,0,0,0,0.5\n0,0,0,0,0,0\n0,1,0,0,0,0\n", {}),
        ("  1.0e+00  0.0e+00  0  0  0  5.0e-01\n  0  0  0  0  0  0\n  0  1  0  0  0  0\n", {}),
    ],
)
def test_other_programs_tables(text, options, given):
    assert contents(given(text, **options)) == [{0: 1, 5: 0.5}, {}, {1: 1}]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,0,1\n1,0,1\n0,1,0.5\n0,2,0.6\n", "line 5: this row takes station 0 over its capacity"),
        ("0,0,1\n3,0,1\n", "line 3: there is no station 3.*Correct"),
        ("1,1,1\n3,1,1\n", "line 3: there is no station 3.*numbered_from = 1"),
        ("0,6,1\n0,0,1\n", "line 2: there is no file 6"),
        ("0,0.5,1\n", "line 2: there is no file 0.5"),
        ("0,-1,1\n", "line 2: there is no file -1"),
        ("0,news,1\n", "line 2: the file 'news' is not a number"),
        ("0,0,1.5\n", "line 2: the fraction 1.5 is not between 0 and 1"),
        ("0,0,1\n0,1,NaN\n", "line 3: the fraction is missing"),
        ("0,0,0.5\n0,0,0.5\n", "line 3: the cache has this file already"),
    ],
)
def test_a_fault_names_its_row(rows, message, given):
    with pytest.raises(geocache.InputError, match=f"plan.csv, {message}"):
        contents(given(f"station,file,fraction\n{rows}"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("station,file,x\n0,0,0.5\n", "no column called fraction, but has 'x'"),
        ("site,file,fraction\n0,0,0.5\n", "no column called station, but has 'site'"),
        ("0,0,1\n", "here 3 by 6; this is 1 by 3"),
    ],
)
def test_no_column_is_guessed_or_dropped(text, message, given):
    with pytest.raises(geocache.InputError, match=message):
        contents(given(text))


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [
        ("1,1,1\n", "numbered_from = 1"),
        ("0,1,1\n1,2,1\n", "no file 0"),
        ("0,0,0.33333\n", "looks rounded"),
    ],
)
def test_doubts_are_said(rows, doubt, given):
    with pytest.warns(geocache.GeocacheWarning, match=doubt):
        geocache.analyze(given(f"station,file,fraction\n{rows}"))


def test_chunks_mend_rounded_fractions(given):
    thirds = scenario(CELLS, library__chunks=3)
    assert contents(given("file,fraction\n0,0.3333\n", thirds)) == [{0: 1 / 3}] * 3
    with pytest.raises(geocache.InputError, match=r"line 2: .* not a whole number of chunks"):
        contents(given("file,fraction\n0,0.5\n", thirds))


def test_a_plan_by_station_needs_the_same_stations(given):
    uniform = scenario(CELLS, stations__layout="uniform")
    with pytest.raises(geocache.InputError, match="each replication draws other stations"):
        contents(given("station,file\n0,0\n", uniform))
    assert contents(given("station,file\n0,0\n", scenario(uniform, run__replications=1)))[0]


def test_it_has_theory_simulation_and_the_bound(given):
    study = given("station,file\n0,0\n0,1\n1,5\n", scenario(CELLS, run__replications=6))
    result, popularity = geocache.run(study), 1 / np.arange(1, 7) / (1 / np.arange(1, 7)).sum()
    assert result.theory["macro_fraction"] == pytest.approx(1 - popularity[[0, 1, 5]].sum() / 3)
    assert result.plan["bound"] == pytest.approx(popularity[2:].sum(), abs=3e-3)
    assert_agrees(result, "macro_fraction")


def test_without_a_file_it_is_left_out_with_the_cure():
    assert "policy.file" in geocache.compare(CELLS, ["given", "most-popular"]).left_out["given"]
