"""Every cell of the tables in docs/combinations.md is true."""

import itertools
import warnings

import numpy as np
import pytest
from support import ROOT

import geocache

pytestmark = pytest.mark.slow
BASE = {
    "stations.layout": "uniform",
    "stations.count": 6,
    "stations.capacity": 2,
    "library.files": 12,
    "demand.rate": 6,
    "run": {"duration": 40, "warmup": 0, "replications": 1},
}
NO_COUNT = {"stations.count": None}
NO_MODEL = {"library.files": None, "demand.rate": None}
CHANGES = {
    "Poisson layout": {"stations.layout": "poisson"},
    "Separate cells": {"stations.layout": "separate"},
    "Map": {"stations.layout": "map", "stations.file": "map.csv", "stations.crs": "local"}
    | NO_COUNT,
    "Radio": {"radio.model": "umi"},
    "Tracks": {"users.mobility": "tracks", "users.file": "tracks.csv", "users.crs": "local"},
    "Synthetic movement": {"users.mobility": "straight", "users.speed": 9},
    "Deadline": {"delivery.deadline": 5, "delivery.rate": 0.3},
    "Neighbours": {"stations.neighbour_range": 250},
    "Trace": {"demand.process": "trace", "demand.file": "trace.csv"} | NO_MODEL,
    "Weibull demand": {"demand.process": "weibull"},
    "Shot noise": {"demand.process": "shot-noise", "demand.lifetime": 20},
    "Rounds": {"demand.process": "rounds", "demand.rate": None, "run.step": 1},
    "Unequal sizes": {"library.sizes": [1, 2] * 6},
    "Popularity by station": {"library": {"popularity": np.arange(72).reshape(6, 12) % 5}},
    "Unequal capacities": {"stations.capacity": [0, 1, 3, 2, 2, 1]},
    "Macro queue": {"links.macro_rate": 40},
    "Small queues": {"links.small_rate": 30},
}
POLICIES = {
    "Eviction rules": {"policy.name": "lru"},
    "Placements": {"policy.name": "probabilistic"},
    "Map-aware": {"policy.name": "map-aware-coded"},
    "With budget or sites": {"policy": {"name": "map-aware", "budget": 7, "sites": 4}},
    "With replan": {"policy": {"name": "map-aware", "replan": 15}},
    "Timers": {"policy.name": "sttl"},
    "`oga`": {"policy.name": "oga"},
    "`pccs`, `wpcs`": {"policy.name": "pccs", "links.macro_rate": 40},
    "`cdls`": {"policy.name": "cdls", "links.macro_rate": 40},
}


def cells():
    """The row, the column and the text of each cell that says something."""
    lines = (ROOT / "docs/combinations.md").read_text().splitlines()
    for is_table, block in itertools.groupby(lines, lambda line: line.startswith("|")):
        if is_table:
            head, _, *rows = ([c.strip() for c in line.split("|")[1:-1]] for line in block)
            for name, *texts in rows:
                yield from ((name, *cell) for cell in zip(head[1:], texts, strict=True) if cell[1])


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_inputs(tmp_path)


def write_inputs(folder):
    sites = "".join(f"{x},{y}\n" for x in (0, 300, 600) for y in (0, 500))
    (folder / "map.csv").write_text(f"x,y\n{sites}")
    fixes = (f"u{u},{t},{20 + 9 * t},{50 + 130 * u}\n" for u in range(4) for t in range(0, 61, 5))
    (folder / "tracks.csv").write_text("user,time,x,y\n" + "".join(fixes))
    rows = "".join(f"{t / 5},{t * 7 % 12},u{t % 4}\n" for t in range(300))
    (folder / "trace.csv").write_text(f"time,item,user\n{rows}")


def outcome(*names):
    """Each of the two is applied to the base as it would be alone."""
    keys = {}
    for name in names:
        keys |= (CHANGES | POLICIES)[name]
    keys = BASE | ({} if "radio.model" in keys else {"stations.range": 150}) | keys
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", geocache.GeocacheWarning)
            model = geocache.CachingModel(geocache.Scenario().updated(keys))
            model.run_model()
    except geocache.InputError as error:
        return "no", str(error)
    metrics = model.metrics()
    assert metrics["requests"] > 0
    assert 0 <= metrics["macro_fraction"] <= 1
    return "yes", ""


@pytest.mark.parametrize("row", CHANGES)
def test_the_table_is_true(row, inputs):
    claims = {column: text for name, column, text in cells() if name == row}
    assert set(claims) >= set(POLICIES)
    assert {column: outcome(row, column)[0] for column in claims} == claims
