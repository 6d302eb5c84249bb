"""Sizes and rates in bytes, and choices in any letter case."""

import copy
import pickle
import tomllib

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import scenario

import geocache
from geocache import InputError, Scenario

CELLS = scenario(
    stations={"layout": "separate", "count": 2},
    library__files=50,
    run={"duration": 50, "warmup": 20, "replications": 2},
)


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("stations.capacity", "500 MB", 5e8),
        ("stations.capacity", "1.5GiB", 1.5 * 2**30),
        ("stations.capacity", "80 kbit", 1e4),
        ("library.sizes", "3 bytes", 3),
        ("library.sizes", "400 Mbit", 5e7),
        ("links.macro_rate", "100 Mbit/s", 1.25e7),
        ("links.macro_rate", "100 Mbps", 1.25e7),
        ("links.macro_rate", "100 MBps", 1e8),
        ("links.small_rate", "36 GB/h", 1e7),
    ],
)
def test_units_of_data(key, text, value):
    study = Scenario().updated({key: text}).updated({"seed": 2})
    stored = Scenario(**tomllib.loads(study.to_toml()))
    for each in (study, stored, copy.deepcopy(study), pickle.loads(pickle.dumps(study))):
        assert each.get(key).bytes == pytest.approx(value, rel=1e-15)


@given(st.floats(1e-3, 1e14), st.booleans())
def test_a_stored_amount_loses_no_digit(amount, rate):
    key = "links.macro_rate" if rate else "stations.capacity"
    study = Scenario().updated({key: f"{amount!r} B{'/s' * rate}"})
    assert Scenario(**study.to_dict()).get(key) == amount


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stations.capacity": "500 Mb"}, "bytes or bits"),
        ({"stations.capacity": "5 MB/s"}, "is a rate"),
        ({"stations.capacity": "5 apples"}, '"500 MB"'),
        ({"stations.capacity": ["5 MB", 3]}, "only some"),
        ({"links.macro_rate": "5 MB"}, "is no rate"),
        ({"stations.capacity": "5 MB"}, "no size in bytes"),
        ({"stations.capacity": "5 MB", "library.sizes": 3}, "no size in bytes"),
        ({"library": {"files": 2, "sizes": ["1 MB", "2 MB"]}}, "stations.capacity needs a unit"),
        ({"demand.process": "shot-noise", "library.sizes": 2}, "only one size"),
    ],
)
def test_units_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        geocache.analyze(CELLS.updated(keys))


@pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")
@pytest.mark.parametrize("name", ["lru", "most-popular", "ttl", "cdls"])
def test_files_of_one_size_in_bytes_run_as_files(name):
    files = scenario(CELLS, policy__name=name, stations__capacity=10, links__macro_rate=80)
    data = scenario(
        files, library__sizes="25 MB", stations__capacity="255 MB", links__macro_rate="16 Gbit/s"
    )
    plain, result = geocache.run(files), geocache.run(data)
    pd.testing.assert_frame_equal(plain.summary, result.summary)
    assert result.to_dict()["scenario"]["links"]["macro_rate"] == "16 Gbit/s"
    pd.testing.assert_frame_equal(geocache.run(result.scenario).summary, result.summary)


def test_room_that_whole_files_leave_unused_is_named():
    with pytest.warns(geocache.GeocacheWarning, match="leaves 20% of stations.capacity unused"):
        geocache.analyze(scenario(CELLS, library__sizes="2 MB", stations__capacity="5 MB"))


def test_size_answers_in_bytes(cli):
    sizes = [f"{1 + file % 5} MB" for file in range(50)]
    study = scenario(CELLS, library__sizes=sizes, stations__capacity="1 MB", policy__name="sttl")
    found = geocache.size(study, max_miss=0.4, method="theory")
    misses = [
        geocache.analyze(scenario(study, stations__capacity=f"{amount} B")).theory
        for amount in (found.capacity - 100_000, found.capacity)
    ]
    assert misses[0]["miss_probability"] > 0.4 >= misses[1]["miss_probability"]
    keys = {"stations__layout": "separate", "library__sizes": "20 MB"}
    assert "files (" in cli("size", "--max-miss=0.5", "--method=Theory", **keys).out


def test_names_and_choices_match_in_any_letter_case():
    study = Scenario(
        stations={"layout": "Separate"},
        users={"mobility": "STATIC"},
        policy={"name": "Probabilistic", "sampler": "Exact"},
        run={"warmup": "Auto"},
    )
    found = geocache.analyze(study).scenario
    assert (found.stations.layout, found.users.mobility) == ("separate", "static")
    assert (found.policy.name, found.policy.sampler) == ("probabilistic", "exact")


@pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")
def test_a_traces_sizes_count_only_on_request(tmp_path):
    (tmp_path / "log.csv").write_text("time,url,bytes\n1,a,100\n2,b,300\n3,a,100\n4,a,100\n")
    study = Scenario(
        stations={"layout": "separate", "count": 1, "capacity": 1},
        demand={"process": "trace", "file": tmp_path / "log.csv"},
    )
    unsized = geocache.run(study).to_dict()
    assert "sizes are not used" in unsized["reading"]
    assert unsized["simulated"]["macro_fraction"]["mean"] == 3 / 4
    in_bytes = {"stations.capacity": "200 B"}
    named = {"stations.capacity": 200, "demand.columns.size": "bytes"}
    for keys in (in_bytes, named):  # b is too large to be stored, so it evicts nothing
        found = geocache.run(study.updated(keys)).simulated
        assert (found["miss_probability"].mean, found["macro_fraction"].mean) == (2 / 4, 4 / 6)
    with pytest.raises(InputError, match="both give sizes"):
        geocache.run(study.updated(named | {"library.sizes": "1 kB"}))
