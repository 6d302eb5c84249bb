"""What the commands make of a radio's rates and of its costlier lists."""

import pytest
from support import TOWN, scenario

import geocache

pytestmark = pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")
RATED = geocache.Scenario(
    stations={"layout": "map", "file": TOWN},
    radio={"model": "umi"},
    library={"files": 200, "sizes": "100 MB"},
    demand={"rate": 0.1},
    links={"small_rate": "radio", "macro_rate": "50 Mbit/s"},
    policy={"name": "most-popular"},
    run={"duration": 40_000, "replications": 2},
)


@pytest.mark.slow
def test_a_macro_link_that_is_quicker_than_the_radio_is_flagged():
    warnings = geocache.analyze(scenario(RATED, links__macro_rate="10 Gbit/s")).warnings
    assert any("a miss takes no longer than a hit" in warning for warning in warnings)
    assert not any("no longer than a hit" in each for each in geocache.analyze(RATED).warnings)


@pytest.mark.slow
def test_a_head_start_is_the_same_whichever_replication_comes_first():
    study = scenario(RATED, policy__name="lru", links=None, radio__shadowing=0, run__duration=9000)
    study = scenario(study, radio__model="power-law", stations__capacity=60)
    both = geocache.run(study, workers=1).replications
    alone = geocache.CachingModel(study, replication=1)
    alone.run_model()
    assert both.head_start.all()
    assert alone.metrics()["misses"] == both.misses[1]
