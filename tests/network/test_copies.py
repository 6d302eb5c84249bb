"""A copy of a model, made in mid-run, goes on exactly as the original."""

import copy
import os
import pickle
import subprocess
import sys

import mesa
import numpy as np
import pytest
import shapely
from pairs import BASE, NEEDS, POLICIES, SETTINGS
from support import TOWN, scenario

import geocache

COPIERS = (copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model)))
WALKING = scenario(
    area={"width": 150},
    library={"files": 30},
    users={"count": 20, "mobility": "random-waypoint"},
    run={"duration": 8, "warmup": 6, "step": 2},
)
PLUGIN = """
import geocache

@geocache.register_policy("copied-plugin")
class Plugin(geocache.RequestPolicy):
    class Options(geocache.PolicyOptions):
        q: float = 0.5

    def serve(self, request):
        for station in request.stations:
            if not request.fetch(station) and station.cache.fits(request.file):
                if self.rng.random() < self.options.q:
                    station.cache.store(request.file)
"""


@geocache.register_policy("copied-plain")
class KeepsCaches(geocache.RequestPolicy):
    def setup(self):
        self.caches = {station: station.cache for station in self.stations}

    def serve(self, request):
        for station in request.stations[:1]:
            cache = self.caches[station]
            if not request.fetch(station) and self.rng.random() < 0.5:
                if not cache.fits(request.file):
                    cache.evict(cache.oldest)
                cache.store(request.file)


class Wanderer(geocache.MobileUser):
    known = ()

    def move(self, seconds):
        self.known = self.stations_in_range or self.known
        self.position[0] += self.random.random() + self.rng.random()

    def pick_file(self, suggested, time):
        return min(self.known[0].cache, default=suggested) if self.known else suggested


def ending(model):
    model.run_model()
    return {
        "metrics": model.metrics(),
        "history": model.datacollector.model_vars,
        "positions": [agent.position for agent in model.agents],
        "caches": [list(station.cache.items()) for station in model.stations],
        "timers": [station.timers for station in model.stations],
        "queues": [agent.queue for agent in (model.macro, *model.stations)],
        "next id": mesa.Agent(model).unique_id,
    }


def assert_copies_go_on(model, steps):
    """The original ends first, so a copy that shares any state with it goes wrong."""
    for _ in range(steps):
        model.step()
    copies = [copier(model) for copier in COPIERS]
    expected = ending(model)
    for each in copies:
        np.testing.assert_equal(ending(each), expected)


@pytest.mark.parametrize("name", [*POLICIES, "copied-plain"])
@pytest.mark.slow
def test_every_policy(name):
    study = scenario(BASE, policy__name=name, links__macro_rate=5, run__duration=20)
    study = scenario(scenario(study, **NEEDS.get(name, {})), users__mobility="gauss-markov")
    assert_copies_go_on(geocache.CachingModel(study), 14)


@pytest.mark.parametrize("setting", [name for name in SETTINGS if name != "sizes"])
def test_every_layout_demand_and_link(setting, tmp_path):
    keys = SETTINGS[setting]
    if setting == "trace":
        rows = "".join(f"{t / 5},{t * t % 11},u{t % 7}\n" for t in range(300))
        (tmp_path / "t.csv").write_text(f"time,item,user\n{rows}")
        keys = keys | {"demand": {"process": "trace", "file": tmp_path / "t.csv"}}
    assert_copies_go_on(geocache.CachingModel(scenario(BASE, **keys, run__step=5)), 1)


@pytest.mark.parametrize("mobility", ["scatter", "static", "random-waypoint", "gauss-markov"])
def test_every_mobility_on_a_map(mobility):
    stations = {"layout": "map", "file": TOWN, "range": 120}
    study = scenario(WALKING, area={}, stations=stations, users__mobility=mobility)
    model = geocache.CachingModel(study)
    assert_copies_go_on(model, 4)
    assert all(shapely.is_prepared(each(model).world.layout.area.outline) for each in COPIERS)


def test_a_copy_made_during_the_automatic_warm_up():
    study = scenario(BASE, run={"duration": 400, "step": 100})
    assert_copies_go_on(geocache.CachingModel(study), 2)


def test_a_users_own_agents():
    model = geocache.CachingModel(WALKING, user_class=Wanderer)
    assert_copies_go_on(model, 2)
    twin = copy.deepcopy(model)
    assert {station.model for user in twin.users for station in user.known} == {twin}


@pytest.mark.slow
def test_a_pickle_goes_on_in_another_process(tmp_path):
    (tmp_path / "plugin.py").write_text(PLUGIN)
    model = geocache.CachingModel(WALKING)
    model.step()
    saved = pickle.dumps(model)
    assert b"numba" not in saved  # a kernel that is pickled whole has to be compiled again
    code = """
import pickle, sys, geocache
model = pickle.load(sys.stdin.buffer)
plugged = geocache.CachingModel(model.scenario.updated({"policy.name": "copied-plugin"}))
plugged.step()
for each in (model, plugged, pickle.loads(pickle.dumps(plugged))):
    each.run_model()
    print(each.metrics())
"""
    variables = os.environ | {"GEOCACHE_PLUGINS": str(tmp_path / "plugin.py")}
    printed = subprocess.check_output([sys.executable, "-c", code], input=saved, env=variables)
    loaded, plugged, plugged_copy = printed.decode().splitlines()
    assert loaded == str(ending(model)["metrics"])
    assert plugged == plugged_copy
