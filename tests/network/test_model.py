"""The model as a Mesa user meets it."""

import gc
import weakref

import mesa
import numpy as np
import pandas as pd
import pytest
from support import finished, scenario

import geocache
from geocache.network.agents import LastRequest
from geocache.network.mesa_support import data_collector as history

SMALL = scenario(area__width=150, users__count=20, run={"duration": 20, "warmup": 5, "step": 2})


def test_the_agents_live_in_the_mesa_space():
    model = finished(scenario(SMALL, users__mobility="random-waypoint"))
    assert isinstance(model, mesa.Model)
    assert list(model.space.agents) == [model.macro, *model.stations, *model.users]
    assert len(model.agents_by_type[geocache.MobileUser]) == 20
    for user in model.users:
        near, distances = user.get_neighbors_in_radius(20)
        by_mesa = [near[i] for i in np.argsort(distances) if near[i] in model.stations]
        assert user.stations_in_range == by_mesa


def test_counters_add_up():
    model = finished(
        scenario(
            SMALL, policy__name="coded", library__chunks=6, library__files=30, stations__capacity=4
        )
    )
    steps = model.datacollector.get_model_vars_dataframe()
    assert steps.time.tolist() == [*range(2, 25, 2), 25]
    assert steps.warmup.tolist() == [True] * 3 + [False] * 10
    assert model.macro.requests_served == steps.misses.sum()
    assert model.macro.data_sent == pytest.approx((steps.network_load * steps.requests).sum())
    sent = model.macro.data_sent + sum(station.data_sent for station in model.stations)
    assert sent == pytest.approx(steps.requests.sum())
    assert max(user.last_request.time for user in model.users) > 24.9
    assert LastRequest(0, 0, 0.5).outcome == "partial"


def test_stepping_goes_on_after_the_run():
    model = finished(SMALL)
    requests = model.metrics()["requests"]
    model.step()
    assert model.now > 25
    assert model.metrics()["requests"] > requests


def test_a_user_who_moves_his_own_way_is_honoured():
    class Homebody(geocache.MobileUser):
        def move(self, seconds):
            self.position = self.model.stations[0].position

    model = finished(scenario(SMALL, stations__range=0.01), user_class=Homebody)
    assert [station.index for station in model.stations if station.cache] == [0]


def test_a_user_who_picks_her_own_files_is_honoured():
    class Fan(geocache.MobileUser):
        def pick_file(self, suggested, time):
            return 1999

    study = scenario(SMALL, policy__name="most-popular", run__replications=2)
    result = geocache.run(study, user_class=Fan)
    assert result.simulated["miss_probability"].mean == 1
    assert not result.theory
    with pytest.raises(geocache.InputError, match="pick_file returned 1999"):
        finished(scenario(SMALL, library__files=5), user_class=Fan)


def test_overrides_that_defer_to_the_base_change_nothing():
    class Polite(geocache.MobileUser):
        steps_seen = 0

        def move(self, seconds):
            super().move(seconds)

        def pick_file(self, suggested, time):
            return super().pick_file(suggested, time)

        def step(self):
            self.steps_seen += 1

    study = scenario(SMALL, users__mobility="gauss-markov", area__shape="rectangle")
    model = finished(study, user_class=Polite)
    assert model.metrics() == finished(study).metrics()
    assert model.users[0].steps_seen == 13


def test_a_compiled_cache_is_read_only():
    with pytest.raises(TypeError):
        finished(SMALL).stations[0].cache[5] = 1.0


def test_the_history_is_bounded_and_loses_no_request(monkeypatch):
    monkeypatch.setattr(history, "MOST_ROWS", 16)
    model = finished(scenario(SMALL, run__step=0.1, run__warmup=0))
    steps = model.datacollector.get_model_vars_dataframe()
    assert 8 < len(steps) <= 16
    assert steps.steps.sum() == 200
    assert steps.misses.sum() == model.metrics()["misses"]


def test_a_released_model_is_freed():
    model = finished(SMALL)
    model.release()
    watcher = weakref.ref(model)
    del model
    gc.collect()
    assert watcher() is None


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_mesas_own_batch_run():
    parameters = {"scenario": [SMALL], "stations.range": [10, 30], "replication": range(2)}
    rows = mesa.batch_run(
        geocache.CachingModel, parameters, data_collection_period=1, display_progress=False
    )
    misses = pd.DataFrame(rows).groupby(["stations.range", "replication"]).misses.sum()
    for (reach, replication), count in misses.items():
        alone = finished(scenario(SMALL, stations__range=reach), replication=replication)
        assert count == alone.macro.requests_served
    assert misses.nunique() == 4
