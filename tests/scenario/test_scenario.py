import math
import re
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, TOWN, scenario

import geocache
from geocache import InputError, Scenario, load_scenario
from geocache.scenario.files import parse_assignment
from geocache.scenario.scenario import known_keys


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("stations.range", "1.5 km", 1500),
        ("stations.range", "75m", 75),
        ("stations.density", "2e-3/m2", 2000),
        ("run.duration", "10 min", 600),
        ("run.warmup", "2 h", 7200),
        ("demand.rate", "100/h", 100 / 3600),
        ("users.speed", "36 km/h", 10),
        ("library.files", 1e6, 1_000_000),
        ("library.files", np.int64(7), 7),
    ],
)
def test_units(key, text, value):
    study = scenario(users__mobility="gauss-markov").updated({key: text})
    assert study.get(key) == pytest.approx(value)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stations.rnage": 5}, r"stations.rnage: unknown key. Did you mean stations.range\?"),
        ({"range": 5}, r"Did you mean stations.range\?"),
        ({"statoins.range": 5}, r"Did you mean stations\?"),
        ({"users.rate": 5}, r"Did you mean demand.rate or delivery.rate\?"),
        ({"stations.range": -1}, "stations.range: must be at least 0"),
        ({"stations.range": math.nan}, "stations.range: must be a finite number"),
        ({"stations.range": True}, "must be a number"),
        ({"stations.range": "5 min"}, "unknown unit 'min'"),
        ({"stations.range": "1,5 km"}, "decimal point"),
        ({"stations.layout": "poison"}, r"Did you mean poisson\?"),
        ({"stations.capacity": [1, -2]}, "item 2 must be at least 0"),
        ({"stations.capacity": [1, 2]}, "random number of stations"),
        ({"stations": 3}, r"must be a table"),
        ({"library.files": 2.5}, "whole number"),
        ({"library.popularity": [0, 0]}, "at least one weight above 0"),
        ({"demand.rate": 0}, "must be above 0"),
        ({"seed": -1}, "seed: must be a whole number"),
        ({"format": 2}, "reads format 1"),
        ({"users.speed": 3}, 'users.speed would be ignored because users.mobility is "scatter"'),
        ({"area.radius": 3}, 'area.radius would be ignored because area.shape is "torus"'),
        ({"stations.count": 3, "stations.density": 3}, "stations.density would be ignored"),
        ({"library.popularity": [1], "library.zipf": 1}, "library.zipf would be ignored"),
        ({"stations.layout": "separate", "area.width": 5}, "area.width would be ignored"),
        ({"stations.layout": "map"}, "needs stations.file"),
        ({"run.duration": 1e13}, "requests; the limit"),
        ({"run.step": 1e-8}, "steps; the limit"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        Scenario().updated(keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"policy.name": "lur"}, r"Did you mean lru\?"),
        ({"policy.name": "coded", "policy.q": 0.5}, "policy.q would be ignored.*q-lru"),
        ({"policy.name": "q-lru", "policy.qq": 0.5}, r"Did you mean policy.q\?"),
        ({"policy.name": "q-lru", "policy.q": 2}, "policy.q: must be at most 1"),
        ({"library.chunks": 5}, "library.chunks would be ignored"),
        ({"policy.name": "pccs", "library.sizes": 2}, '"pccs" needs files of one size'),
        ({"demand.process": "weibull", "demand.shape": [1, 2]}, "2 values.*2,000 files"),
        ({"policy.name": "sttl", "policy.tuned": True}, "synchronous = false"),
        ({"policy.name": "sttl", "policy.solver": "greedy"}, "needs cells that do not overlap"),
        ({"stations.capacity": 2.5}, "Use 2 or 3"),
        ({"policy.name": "coded", "library.chunks": 4, "stations.capacity": 1.1}, "Use 1 or 1.25"),
        ({"stations.layout": "separate", "stations.capacity": [1, 2]}, "2 values.*10 stations"),
        ({"stations.density": 1e9}, "too many for memory"),
        ({"stations.range": 9000, "area.shape": "disc"}, "stations in range; the limit"),
        ({"users.count": 1e12}, "GB of memory.*number of users"),
        (
            {"stations.count": 1e5, "stations.capacity": 1e6, "library.files": 1e6},
            "GB of memory.*stations.capacity",
        ),
    ],
)
def test_bad_studies_are_refused_before_they_run(keys, message):
    with pytest.raises(InputError, match=message):
        geocache.run(Scenario().updated(keys))


def test_derived_defaults_follow_later_changes():
    slow = scenario(scenario(), demand__rate=1, area__width=50)
    assert (slow.run.duration, slow.run.step, slow.area.height) == (200_000, 1000, 50)
    assert Scenario(demand={"rate": 2}, run=slow.run).run.duration == 100_000


@pytest.mark.parametrize("path", sorted((ROOT / "runs").rglob("*.toml")), ids=lambda p: p.stem)
def test_examples_survive_a_round_trip(path, tmp_path):
    study = load_scenario(path)
    (tmp_path / "copy.toml").write_text(study.to_toml(), "utf-8")
    assert load_scenario(tmp_path / "copy.toml").to_dict() == study.to_dict()


def test_paths_start_at_the_scenario(tmp_path):
    (tmp_path / "s.toml").write_text('[library]\npopularity = "p.csv"')
    assert load_scenario(tmp_path / "s.toml").library.popularity == tmp_path / "p.csv"


def test_a_map_replaces_the_layout_and_keeps_the_rest():
    study = load_scenario(ROOT / "runs/coded.toml", map=TOWN)
    assert study.to_dict()["stations"] == {
        "layout": "map",
        "file": str(TOWN),
        "range": 50,
        "capacity": 3,
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes("# café\r\nseed = 4\r\n".encode(encoding))
    assert load_scenario(tmp_path / "s.toml").seed == 4


def test_errors_name_the_file(tmp_path):
    (tmp_path / "s.toml").write_text("seed = 1\n[run]\nstep = 10 min")
    with pytest.raises(InputError, match=r"s.toml is not valid TOML.*line 3"):
        load_scenario(tmp_path / "s.toml")
    with pytest.raises(InputError, match=r"t.toml: no such file"):
        load_scenario(tmp_path / "t.toml")


def test_assignments():
    texts = ["a=1", "a = [1, 2]", "a=q-lru", "a=10 min", "a=false", "a="]
    assert [parse_assignment(text)[1] for text in texts] == [
        *(1, [1, 2], "q-lru", "10 min", False, None)
    ]


def test_the_starter_is_the_default_and_names_every_key():
    text = geocache.starter_scenario()
    assert Scenario(**tomllib.loads(text)).to_dict() == Scenario().to_dict()
    table, named = "", {"sweep"}
    for line in text.splitlines():
        if heading := re.match(r"(?:# )?\[(\w+)\]", line):
            table = f"{heading[1]}."
        elif key := re.match(r"(?:# )?(\w+) = ", line):
            named.add(table + key[1])
    assert named == {".".join(key.split(".")[:2]) for key in known_keys()}


junk = st.recursive(
    st.one_of(st.booleans(), st.integers(), st.floats(), st.text(max_size=8)),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


@pytest.mark.parametrize("key", known_keys())
@given(value=junk)
def test_any_value_is_accepted_whole_or_refused_by_name(key, value):
    try:
        study = Scenario().updated({key: value})
    except InputError as error:
        assert ".".join(key.split(".")[:2]) in str(error) or "the limit is" in str(error)  # noqa: PT017
    else:
        assert Scenario(**tomllib.loads(study.to_toml())).to_dict() == study.to_dict()
