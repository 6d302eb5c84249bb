"""A kind of reach that is no disc gets simulation, theory and plans from the interface alone."""

import re

import numpy as np
import pytest
from scipy import stats
from support import ROOT, TOWN, assert_agrees, scenario

import geocache


@pytest.fixture(autouse=True)
def squares(monkeypatch):
    """The example of docs/architecture.md takes the place of the discs."""
    blocks = re.findall(r"```py\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S)
    names = {}
    exec(next(block for block in blocks if "class Squares" in block), names)
    monkeypatch.setattr("geocache.world.standing.Discs", names["Squares"])
    monkeypatch.setattr("geocache.reach.interface._MOST_SAMPLE_POINTS", 1 << 16)


RUN = {"duration": 30, "step": 30, "replications": 8}
MAP = scenario(stations={"layout": "map", "file": TOWN, "range": 150}, library__files=50, run=RUN)


def test_a_random_layout_gets_its_coverage_from_a_sample():
    study = scenario(area__shape="rectangle", area__width=200, policy__name="most-popular")
    found = geocache.analyze(scenario(study, stations__range=20))
    expected = stats.poisson.pmf(found.coverage.index, 2000e-6 * 2 * 20**2)
    assert np.abs(found.coverage - expected).max() < 0.015
    assert "a sample" in found.theory_note


@pytest.mark.parametrize("name", ["probabilistic", "map-aware"])
def test_plans_and_theory_follow_the_lists(name):
    result = geocache.run(scenario(MAP, policy__name=name))
    assert "squares" in result.title
    assert_agrees(result, "miss_probability", slack=2e-3)


def test_an_online_cache_sees_only_the_lists():
    model = geocache.CachingModel(scenario(MAP, run__warmup=0))
    model.run_model()
    for user in model.users:
        near = [s for s in model.stations if np.abs(s.position - user.position).sum() <= 150]
        assert set(user.stations_in_range) == set(near)
    assert 0 < model.metrics()["miss_probability"] < 1
