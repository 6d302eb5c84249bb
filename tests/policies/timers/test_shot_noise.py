"""Timers where new files appear for ever, and where they gain nothing."""

import pytest
from support import assert_agrees, finished, scenario

import geocache
from geocache import GeocacheWarning

FADING = scenario(
    stations={"layout": "hexagonal", "count": 12, "range": 110, "capacity": 20},
    library={"files": 200, "zipf": 0.7},
    demand={"process": "shot-noise", "lifetime": 20},
    policy={"name": "sttl", "period": 0.1},
    run={"duration": 200, "step": 100},
)
APART = {"stations__layout": "separate", "policy__synchronous": False, "policy__tuned": True}


@pytest.mark.parametrize(
    "keys",
    [{}, {"policy__name": "ttl"}, {"policy__name": "fttl"}, APART | {"policy__period": 1}],
    ids=["sttl", "ttl", "fttl", "asynchronous"],
)
def test_simulation_meets_theory(keys):
    result = geocache.run(scenario(FADING, **keys))
    for metric in ("miss_probability", "macro_fraction", "update_fraction", "occupancy"):
        assert_agrees(result, metric)
    assert 10 < result.theory["occupancy"] <= 20 + 1e-6
    assert len(result.plan_table) == 1
    assert "static" not in result.theory_note


def test_the_caches_show_the_new_files():
    station = finished(FADING).stations[0]
    assert min(station.cache) > 200
    assert sum(station.cache.values()) == pytest.approx(station.occupancy)


def test_a_period_that_is_too_long_gets_a_cure_that_works():
    study = scenario(FADING, policy={"name": "ttl"})
    with pytest.warns(GeocacheWarning, match="next to nothing") as caught:
        assert geocache.analyze(study).theory["miss_probability"] == 1
    period = str(caught[0].message).split("Lower it to ")[1].rstrip(".")
    assert (
        geocache.analyze(scenario(study, policy__period=period)).theory["miss_probability"] < 0.95
    )


def test_under_poisson_demand_the_output_says_that_the_plan_is_static():
    study = scenario(FADING, demand={}, policy={"name": "ttl"}, run={"replications": 2})
    assert "in effect a static placement" in geocache.analyze(study).theory_note
    assert "in effect a static placement" in geocache.compare(study, ["ttl"]).ranking.caveat[0]
