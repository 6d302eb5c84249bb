"""The eviction rule and the placement of docs/architecture.md work as they stand."""

import re

import pytest
from support import ROOT, TOWN, assert_agrees, finished, scenario

import geocache
from geocache.policies import registry


@pytest.fixture
def load(monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "_REGISTRY", registry.all_policies())
    monkeypatch.syspath_prepend(tmp_path)
    blocks = re.findall(r"```py\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S)

    def run(name):
        code = next(block for block in blocks if f'register_policy("{name}")' in block)
        (tmp_path / f"example_{name}.py").write_text(code)
        __import__(f"example_{name}")

    return run


def test_an_eviction_rule_is_one_file(load, tmp_path):
    load("mru")
    (tmp_path / "loop.csv").write_text("time,item\n" + "".join(f"{t},f{t % 3}\n" for t in range(9)))
    study = scenario(
        stations={"layout": "separate", "count": 1, "capacity": 2},
        demand={"process": "trace", "file": tmp_path / "loop.csv"},
        policy={"name": "mru", "store": "lazy"},
    )
    assert finished(study).metrics()["misses"] == 6  # all but requests 4, 6 and 8; LRU misses all


def test_a_placement_is_one_file(load):
    load("striped")
    study = scenario(stations={"layout": "map", "file": TOWN, "range": 120}, run__duration=50)
    assert_agrees(geocache.run(scenario(study, policy__name="striped")), "miss_probability")
