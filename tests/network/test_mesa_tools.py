"""The model under Mesa's own tools: its space, DataCollector, batch_run and run_for."""

import copy
import gc
import pickle
import weakref

import mesa
import numpy as np
import pandas as pd
import pytest
from mesa.experimental.continuous_space import ContinuousSpaceAgent
from support import finished, scenario
from test_copies import WALKING

import geocache
from geocache.network.mesa_support import data_collector as history

pytestmark = pytest.mark.filterwarnings("ignore:The `iterations` keyword:DeprecationWarning")
STILL = scenario(WALKING, users__mobility="static")
NEWER_MESA = hasattr(mesa.Model, "run_for")


def visitor(model):
    agent = ContinuousSpaceAgent(model.space, model)
    agent.position = (1, 2)
    return agent


@pytest.mark.parametrize("mobility", ["scatter", "random-waypoint"])
def test_other_agents_come_and_go_without_harm(mobility):
    study = scenario(WALKING, users__mobility=mobility)
    model, visitors = geocache.CachingModel(study), []
    while model.running:
        visitors += [visitor(model) for _ in range(10)]
        visitors.pop(0).remove()
        model.step()
    alone = finished(study)
    assert model.metrics() == alone.metrics()
    np.testing.assert_equal([user.position for user in model.users], alone.user_positions)
    assert {tuple(each.position) for each in visitors} == {(1, 2)}


def test_agents_may_bring_others_as_they_are_made():
    class Owner(geocache.MobileUser):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.dog = visitor(self.model)

    model = geocache.CachingModel(WALKING, user_class=Owner)
    model.users[0].dog.remove()
    model.run_model()
    assert model.metrics() == finished(WALKING).metrics()
    assert {tuple(user.dog.position) for user in model.users[1:]} == {(1, 2)}


@pytest.mark.parametrize("policy", [{"name": "lru"}, {"name": "copied-plain"}, {"name": "sttl"}])
def test_a_collector_gets_what_each_agent_showed_at_the_time(policy):
    study = scenario(WALKING, policy=policy, links={"macro_rate": 300, "small_rate": 20})
    model = geocache.CachingModel(study)
    kinds = (geocache.MacroStation, geocache.SmallStation, geocache.MobileUser)
    shown = {
        kind: [
            name
            for name in dir(kind)
            if isinstance(getattr(kind, name), property) and not hasattr(mesa.Agent, name)
        ]
        for kind in kinds
    }
    collector = mesa.DataCollector(
        agenttype_reporters={kind: {name: name for name in shown[kind]} for kind in kinds}
    )
    then = {(kind, name): [] for kind in kinds for name in shown[kind]}
    while model.running:
        model.step()
        collector.collect(model)
        for (kind, name), values in then.items():
            values += [repr(getattr(agent, name)) for agent in model.agents_by_type[kind]]
    tables = {kind: collector.get_agenttype_vars_dataframe(kind) for kind in kinds}
    assert {"position", "pos", "cache", "stations_in_range"} <= {name for _, name in then}
    for (kind, name), values in then.items():
        assert list(map(repr, tables[kind][name].tolist())) == values, name
    assert b"CachingModel" not in pickle.dumps(tables[geocache.SmallStation])
    assert model.metrics() == finished(study).metrics()


def by_assignment(user):
    user.position = user.position + np.array([3, 0])


def by_addition(user):
    user.position += (3, 0)


def by_item(user):
    user.position[0] += 3


def by_numpy(user):
    np.copyto(user.position, user.position + np.array([3, 0]))


def by_a_name(user):
    position = user.position
    position[0] += 1
    assert user in user.space.get_agents_in_radius(user.position, 1e-9)[0]
    user.get_neighbors_in_radius(5)
    position[0] += 2


@pytest.mark.parametrize("edit", [by_assignment, by_addition, by_item, by_numpy, by_a_name])
def test_a_user_moves_by_any_edit_of_her_position(edit):
    class Walker(geocache.MobileUser):
        def move(self, seconds):
            edit(self)

    class Reference(geocache.MobileUser):
        def move(self, seconds):
            self.position = (start[self.index] + (3 * (self.model.now / 2 + 1), 0)) % 150

    start = geocache.CachingModel(STILL).user_positions.copy()
    model, reference = (finished(STILL, user_class=kind) for kind in (Walker, Reference))
    assert model.user_positions % 150 == pytest.approx(reference.user_positions)
    assert model.metrics() == reference.metrics()


@pytest.mark.parametrize("edit", [by_assignment, by_addition, by_item])
def test_an_edit_between_steps_moves_the_user_and_spares_what_was_collected(edit):
    model = geocache.CachingModel(STILL)
    user = min(model.users, key=lambda user: user.position[0])
    collected, (x, y) = user.position, user.position
    edit(user)
    for each in (copy.deepcopy(model), model):
        each.step()
        assert each.user_positions[user.index].tolist() == [x + 3, y]
    assert collected.tolist() == [x, y]


def test_a_plain_cache_can_be_changed_from_outside_its_policy():
    station = geocache.CachingModel(scenario(STILL, policy__name="copied-plain")).stations[0]
    before, cache = station.cache, station.cache
    for file in range(12):
        while not cache.fits(file):
            cache.evict(cache.oldest)
        cache.store(file)
    cache.touch(5)
    assert list(cache) == list(station.cache) == [2, 3, 4, *range(6, 12), 5]
    assert not before


def test_a_model_and_its_copy_are_freed_when_dropped():
    model = geocache.CachingModel(STILL)
    twin = copy.deepcopy(model)
    assert visitor(twin).unique_id == len(twin.agents)
    watchers = [weakref.ref(model), weakref.ref(twin)]
    del model, twin
    gc.collect()
    assert [watcher() for watcher in watchers] == [None, None]


def batch(study=STILL, keys=None, **options):
    parameters = {"scenario": [study], **(keys or {})}
    rows = mesa.batch_run(geocache.CachingModel, parameters, display_progress=False, **options)
    return pd.DataFrame(rows)


def test_the_iterations_of_a_batch_are_the_replications():
    rows = batch(iterations=3)
    alone = pd.DataFrame(finished(STILL, replication=number).metrics() for number in range(3))
    assert rows.measured_miss_probability.tolist() == alone.miss_probability.tolist()
    assert rows.measured_miss_probability.nunique() == 3


@pytest.mark.parametrize("key", ["replication", "seed", "rng"])
def test_iterations_stay_independent_beside_a_seed_or_a_replication(key):
    if key == "rng" and NEWER_MESA:
        with pytest.raises(geocache.InputError, match='Name that key "seed"'):
            batch(keys={key: [0, 1]}, iterations=2)
        rows = batch(rng=[4, 5, 4]).measured_miss_probability
        assert rows[0] == rows[2] == finished(STILL, rng=4).metrics()["miss_probability"] != rows[1]
    else:
        assert batch(keys={key: [0, 1]}, iterations=2).measured_miss_probability.nunique() == 4


def test_a_batch_that_would_end_in_the_warm_up_is_refused(monkeypatch):
    automatic = scenario(STILL, run__warmup=None)
    steps = finished(automatic).warmup // 2
    with pytest.raises(geocache.InputError, match="Pass max_steps"):
        batch(automatic, max_steps=steps - 1)
    assert not batch(automatic, max_steps=steps + 2).warmup.any()
    monkeypatch.setattr(geocache.CachingModel, "step", lambda model: pytest.fail("not at once"))
    with pytest.raises(geocache.InputError, match="Pass max_steps"):
        batch(scenario(STILL, run__warmup=2002))


def test_a_long_batch_warns_of_the_default_limit_and_keeps_a_row_for_each_step(monkeypatch):
    monkeypatch.setattr(history, "MOST_ROWS", 16)
    with pytest.raises(geocache.GeocacheWarning, match="Pass max_steps"):
        batch(scenario(STILL, run__duration=3000))
    rows = batch(scenario(STILL, run__step=0.25), data_collection_period=1)
    assert rows.time.tolist() == [step / 4 for step in range(1, 57)]
    assert rows.measured_misses[:23].isna().all()
    assert rows.settled.tolist() == [False] * 23 + [True] * 33
    assert rows.measured_misses[24:].tolist() == rows.misses[24:].cumsum().tolist()


def test_a_batch_says_to_put_the_scenario_in_a_list():
    with pytest.raises(geocache.InputError, match=r"\[scenario\]"):
        batch(keys={"scenario": STILL})


if NEWER_MESA:

    @pytest.mark.parametrize("method", ["run_for", "run_until"])
    def test_running_for_a_time_stops_at_the_end(method):
        model = geocache.CachingModel(STILL)
        getattr(model, method)(2.5)
        assert (model.time, model.now) == (2.5, 4)
        for _ in range(2):
            getattr(model, method)(1e9)
            assert (model.time, model.now, model.running) == (7, 14, False)
        assert model.metrics() == finished(STILL).metrics()
