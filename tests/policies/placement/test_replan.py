"""Placements that are planned from past requests."""

import copy
import pickle
from collections import Counter

import numpy as np
import pytest
from support import TOWN, assert_agrees, finished, scenario

import geocache
from geocache import GeocacheWarning, InputError
from geocache.policies import registry
from geocache.policies.placement.base import Placement

pytestmark = pytest.mark.xdist_group("regional")
NAMES = ["most-popular", "coded", "probabilistic", "map-aware", "map-aware-coded", "min-delay"]
OWN_KEYS = {
    "coded": {"library__chunks": 4},
    "probabilistic": {"policy__sampler": "exact"},
    "min-delay": {"links__macro_rate": 150},
}
BASE = scenario(
    stations={"layout": "hexagonal", "count": 12, "range": 110, "capacity": 3},
    library__files=40,
    policy={"name": "most-popular", "replan": 10, "half_life": 5},
    run={"duration": 20, "step": 10, "replications": 2},
)
SETTINGS = {
    "shot noise": {"demand": {"process": "shot-noise", "lifetime": 30}},
    "tastes": {"library": {"popularity": np.random.default_rng(0).random((12, 20)) ** 6}},
    "sizes": {"library__sizes": [0.5, 1, 4, 2] * 10, "policy__sampler": None},
    "no stations": {"stations": {"layout": "poisson", "count": 0}},
}


def under(name, base=BASE, **keys):
    return scenario(scenario(base, policy__name=name, **OWN_KEYS.get(name, {})), **keys)


def contents(model):
    return [dict(station.cache) for station in model.stations]


def on_trace(path, rows, header="time,item", **keys):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    demand, run = {"process": "trace", "file": path}, {"step": 7, "replications": 2}
    return scenario(BASE, library={}, demand=demand, run=run, **keys)


@pytest.mark.parametrize("users", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_the_plan_does_not_change_when_future_requests_do(name, users, tmp_path):
    rng = np.random.default_rng(1)
    past = [(time / 20, rng.zipf(1.2) % 30, rng.integers(25)) for time in range(400)]
    futures = [[(20 + time / 50, time % 2 + 29, 3) for time in range(2000)], [(39, 50, 99)]]
    seen = []
    for number, future in enumerate(futures):
        rows = [row[: 2 + users] for row in past + future]
        study = on_trace(tmp_path / f"{number}.csv", rows, "time,item" + ",user" * users)
        model = geocache.CachingModel(under(name, study))
        while model.now < 28:
            model.step()
        seen.append(contents(model))
    assert seen[0] == seen[1]
    assert any(seen[0])


@pytest.mark.parametrize("half_life", [None, 6])
def test_one_cache_equals_a_plain_reference(half_life, tmp_path):
    rng = np.random.default_rng(2)
    times = np.sort(np.r_[0, rng.uniform(0, 100, 300), rng.uniform(170, 250, 300)])
    rows = list(zip(times.tolist(), (rng.zipf(1.4, 601) + times // 30).astype(int), strict=True))
    stations = {"layout": "separate", "count": 1, "capacity": 3}
    study = on_trace(tmp_path / "t.csv", rows, stations=stations, policy__half_life=half_life)
    model = finished(study)
    held, misses, written, file_seconds = set(), 0, 0, 0.0
    for start in range(0, int(model.now) + 1, 10):
        counts = Counter()
        for time, item in rows:
            if time < start:
                counts[item] += 2 ** (time / half_life) if half_life else 1
        best = {item for item, _ in counts.most_common(3)}
        held, written = best, written + len(best - held)
        misses += sum(item not in held for time, item in rows if start <= time < start + 10)
        file_seconds += len(held) * min(10, model.now - start)
    metrics = model.metrics()
    assert (metrics["misses"], metrics["update_fraction"]) == (misses, written / len(rows))
    assert metrics["occupancy"] == pytest.approx(file_seconds / model.now)


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.filterwarnings("ignore:.*do not load the links")
def test_it_works_within_the_capacity_and_claims_no_theory(name, setting):
    study = under(name, run={"duration": 20, "warmup": 10, "step": 10}, **SETTINGS[setting])
    model = geocache.CachingModel(study)
    sizes = model.world.library.uneven_sizes
    hard = (name, setting) != ("probabilistic", "sizes")
    while model.running:
        model.step()
        for station, cache in zip(model.stations, contents(model), strict=True):
            room = sum(share * (sizes[file] if len(sizes) else 1) for file, share in cache.items())
            assert station.occupancy == pytest.approx(room)
            assert room <= 3 + 1e-9 or not hard
    assert setting == "no stations" or model.metrics()["macro_fraction"] < 0.95
    with pytest.warns(GeocacheWarning, match="still learning"):
        found = geocache.analyze(study)
    assert (found.theory, found.plan, found.plan_table) == ({}, {}, None)


@pytest.mark.parametrize("name", ["probabilistic", "map-aware"])
@pytest.mark.parametrize("tastes", [False, True])
@pytest.mark.slow
def test_with_a_long_memory_it_nears_the_known_plan_and_hardly_writes(name, tastes):
    keys = {"policy": {"name": name}, "run": {"duration": 400, "step": 200, "replications": 3}}
    known = scenario(BASE, **keys, **(SETTINGS["tastes"] if tastes else {}))
    result = geocache.run(scenario(known, policy__replan=200, policy__half_life=200))
    expected = geocache.run(known).simulated["miss_probability"].mean
    assert_agrees(result, "miss_probability", expected, slack=0.01)
    rewritten = result.simulated["update_fraction"].mean * 100 * 200 / (12 * 3)
    assert rewritten < 0.1


def test_a_tie_does_not_betray_the_true_popularity():
    stations = {"layout": "separate", "count": 1, "capacity": 1}
    keys = {"library": {"files": 100_000, "zipf": 0}, "policy__half_life": None}
    model = geocache.CachingModel(scenario(BASE, stations=stations, demand__rate=3, **keys))
    asked = []
    model.watchers.append(lambda batch, *_: asked.extend(batch.files))
    model.step()
    assert list(model.stations[0].cache) == asked[:1] != [min(asked)]


@pytest.mark.parametrize("name", ["probabilistic", "min-delay", "map-aware"])
def test_a_copy_goes_on_alike(name):
    links = {"macro_rate": 150, "delayed_hits": True}
    model = geocache.CachingModel(
        under(name, links=links, run={"duration": 20, "warmup": 10, "step": 3})
    )
    for _ in range(5):
        model.step()
    copies = [copy.deepcopy(model), pickle.loads(pickle.dumps(model))]
    for each in (model, *copies):
        each.run_model()
    assert all(each.metrics() == model.metrics() for each in copies)
    assert model.metrics()["delayed_hit_wait"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["coded", "map-aware-coded"])
@pytest.mark.slow
def test_the_coding_is_verified(name):
    study = under(name, library__chunks=4, **SETTINGS["shot noise"])
    coding = geocache.run(study, verify_coding=True).coding
    assert (coding["checked"], coding["failed"]) == (200, 0)
    assert coding["small_packets"] > 200


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"policy__half_life": None}, "never settles"),
        ({"run__warmup": 10}, "still learning until about 50 s"),
        ({"run__duration": 15}, "whole multiple"),
        ({"run__warmup": 0, "policy__replan": 30}, "caches stay empty"),
        ({"policy__replan": 0.001}, "plans. Raise policy.replan"),
    ],
)
def test_what_would_mislead_is_said(keys, warning):
    with pytest.warns(GeocacheWarning, match=warning):
        geocache.analyze(scenario(BASE, **keys))


def test_the_keys_that_are_missing_are_named():
    with pytest.raises(InputError, match=r"policy\.replan is not set"):
        geocache.analyze(scenario(BASE, policy__replan=None))
    with pytest.raises(InputError, match=r"Set policy\.replan"):
        geocache.analyze(scenario(BASE, policy={"name": "coded"}, **SETTINGS["shot noise"]))


def test_a_placement_is_one_method(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", registry.all_policies())

    @geocache.register_policy("striped")
    class Striped(Placement):
        def place(self, inputs):
            library = inputs.library
            shares = np.zeros((len(inputs.capacities), len(library)))
            for station, capacity in enumerate(inputs.capacities):
                files = library.ranking[station % 2 :: 2]
                shares[station, files[library.sizes[files].cumsum() <= capacity]] = 1
            return shares

    result = geocache.run(scenario(BASE, policy={"name": "striped"}, run__replications=10))
    assert_agrees(result, "miss_probability")
    assert result.plan["gap"] > 0
    assert len(result.plan_table) == 36
    learnt = geocache.run(scenario(BASE, policy__name="striped", run__replications=10))
    assert_agrees(learnt, "miss_probability", result.theory["miss_probability"], slack=0.03)


def test_tastes_are_learnt_from_a_trace_with_users(tmp_path):
    rows = [(time / 50, time % 4, time % 4) for time in range(2000)]
    stations = {"layout": "map", "file": TOWN, "range": 200, "capacity": 1}
    study = on_trace(tmp_path / "t.csv", rows, "time,item,user", stations=stations)
    assert finished(scenario(study, run__warmup=10)).metrics()["miss_probability"] <= 0.25


@pytest.mark.slow
def test_melbourne_is_learnt_from_two_million_requests(shared):
    keys = {"stations.range": 100, "policy.name": "map-aware", "policy.replan": 1000}
    keys |= {"run": {"warmup": 20_000, "duration": 10_000, "step": 1000, "replications": 2}}
    study = geocache.load_scenario(map=shared / "maps/melbourne.csv", overrides=keys)
    assert study.request_rate * study.run.warmup == 2e6
    with pytest.warns(GeocacheWarning, match="never settles"):
        result = geocache.run(study)
    assert result.simulated["miss_probability"].mean <= 0.648
