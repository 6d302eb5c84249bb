"""Eviction rules against libCacheSim, formulas and brute force, and what they combine with."""

import copy
import functools
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import assert_agrees, finished, recorded, scenario

import geocache
from geocache.policies.preparation import prepare_world, with_policy
from geocache.policies.replacement.structures.hash_table import SIZE, SLOTS

ALONE = {"layout": "separate", "count": 1}
OVERLAPPING = scenario(
    area__width=150,
    stations={"layout": "uniform", "count": 6, "range": 60, "capacity": 4},
    library={"files": 40},
    demand={"rate": 50},
    run={"duration": 10, "warmup": 2, "step": 1, "replications": 2},
)
PEERS = {"lru": "LRU", "belady": "Belady", "arc": "ARC", "s3-fifo": "S3FIFO", "gdsf": "GDSF"}
PEERS |= {"tiny-lfu": "WTinyLFU"}
pytestmark = pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")


@pytest.fixture(scope="module")
def replay(shared, unavailable, tmp_path_factory):
    """The misses here and in libCacheSim on cloudphysics. Each item keeps its first size."""
    try:
        import libcachesim
    except ImportError:
        unavailable("libcachesim is not installed")
    folder, trace = tmp_path_factory.mktemp("peer"), pd.read_csv(shared / "traces/cloudphysics.csv")
    items, turns = pd.factorize(trace.lbn)[0] + 1, np.arange(len(trace))
    sizes = trace["size"].groupby(items).transform("first")
    pd.DataFrame({"time": turns, "item": items}).to_parquet(folder / "t.parquet")
    records = np.zeros(len(trace), [("t", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
    records["id"], records["next"] = items, pd.Series(turns + 1).groupby(items).shift(-1).fillna(-1)

    def both(name, capacity, sized=False):
        records["size"] = sizes if sized else 1
        records.tofile(path := folder / f"{name}-{capacity}.bin")
        reader = libcachesim.TraceReader(str(path), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
        peer = getattr(libcachesim, PEERS[name])(capacity, hashpower=16)
        demand = {"process": "trace", "file": folder / "t.parquet"}
        study = scenario(stations=ALONE | {"capacity": capacity}, demand=demand, run={"step": 1e5})
        world = prepare_world(study)
        if sized:
            world.library = replace(
                world.library, sizes=sizes.groupby(items).first().to_numpy(float)
            )
        ours = finished(with_policy(world, scenario(study, policy__name=name))).metrics()["misses"]
        return ours, round(peer.process_trace(reader)[0] * len(trace))

    return both


@pytest.mark.parametrize("capacity", [1000, 5000])
@pytest.mark.parametrize("name", PEERS)
@pytest.mark.slow
def test_misses_equal_libcachesim(replay, name, capacity):
    ours, theirs = replay(name, capacity)
    assert ours == pytest.approx(theirs, rel={"tiny-lfu": 0.005}.get(name, 0), abs=0)


@pytest.mark.parametrize("capacity", [50_000, 100_000_000])
def test_lru_with_sizes_equals_libcachesim(replay, capacity):
    ours, theirs = replay("lru", capacity, sized=True)
    assert ours == theirs


@pytest.mark.parametrize("seed", range(3))
def test_belady_has_the_fewest_misses_of_all_choices(seed):
    run = {"duration": 40, "warmup": 0, "step": 7}
    study = scenario(stations=ALONE | {"capacity": 3}, library={"files": 7}, run=run, seed=seed)
    model, files = geocache.CachingModel(scenario(study, demand__rate=1, policy__name="belady")), []
    model.watchers.append(lambda batch, outcome, points: files.extend(batch.files.tolist()))
    model.run_model()

    @functools.cache
    def fewest(turn, held):
        if turn == len(files):
            return 0
        if files[turn] in held:
            return fewest(turn + 1, held)
        kept = [held - {file} for file in held] if len(held) == 3 else [held]
        return 1 + min(fewest(turn + 1, each | {files[turn]}) for each in kept)

    assert model.metrics()["misses"] == fewest(0, frozenset())


@pytest.mark.parametrize(
    "keys",
    [
        {"users__mobility": "random-waypoint", "run__warmup": 2.5},
        {"users__mobility": "gauss-markov", "run__warmup": "auto", "links__macro_rate": 100},
        {"demand": {"process": "shot-noise", "rate": 50, "lifetime": 5}},
        {"area": {"shape": "disc", "radius": 90}, "run__warmup": "auto", "run__step": 0.7},
    ],
)
def test_belady_foresees_any_demand_and_changes_no_request(keys):
    ours = finished(scenario(OVERLAPPING, policy__name="belady", **keys))
    lru = finished(scenario(scenario(OVERLAPPING, **keys), run__warmup=ours.warmup))
    assert ours.metrics()["misses"] < lru.metrics()["misses"]
    if keys.get("run__warmup") != "auto":
        assert ours.metrics()["requests"] == lru.metrics()["requests"]


def test_belady_says_where_it_is_no_bound_and_what_it_cannot_foresee():
    study = scenario(OVERLAPPING, policy__name="belady")
    assert any("clairvoyant heuristic" in note for note in geocache.run(study).warnings)
    alone = geocache.run(scenario(study, stations=ALONE | {"capacity": 4}, area={}))
    assert not any("clairvoyant" in note for note in alone.warnings)

    class Picky(geocache.MobileUser):
        def pick_file(self, file, time):
            return 0

    with pytest.raises(geocache.InputError, match="pick_file"):
        geocache.CachingModel(study, user_class=Picky)
    model = geocache.CachingModel(scenario(study, users__mobility="static"))
    model.user_positions[:] = 1.0
    with pytest.raises(geocache.InputError, match="by hand"):
        model.step()


@pytest.mark.parametrize("name", ["fifo", "arc"])
@pytest.mark.slow
def test_a_timer_with_room_to_spare_follows_its_formula(name):
    run = {"duration": 300, "replications": 8}
    study = scenario(stations=ALONE | {"capacity": 50}, library={"files": 50, "zipf": 1}, run=run)
    result = geocache.run(scenario(study, demand__rate=10, policy={"name": name, "ttl": "2 s"}))
    popularity = 1 / np.arange(1, 51) / (1 / np.arange(1, 51)).sum()
    held = 1 - np.exp(-10 * popularity * 2)
    assert_agrees(result, "miss_probability", 1 - popularity @ held)
    assert_agrees(result, "occupancy", held.sum())


@pytest.mark.parametrize(
    "keys",
    [
        {"policy": {"name": "lru", "ttl": 1}},
        {"policy__name": "lfu", "demand": {"process": "shot-noise", "rate": 50, "lifetime": 5}},
        {"policy__name": "coded-lru", "library__chunks": 2},
        {"policy__name": "arc"},
        *({"policy__name": name, "library__sizes": [1, 2] * 20} for name in ("fifo", "lru-pooled")),
    ],
)
def test_no_theory_is_given_beyond_its_formula(keys):
    result = geocache.run(scenario(OVERLAPPING, area={}, stations=ALONE | {"capacity": 4}, **keys))
    assert not result.theory
    assert "No formula" in result.theory_note


@pytest.mark.parametrize("name", ["lru", "lru-pooled"])
def test_memory_follows_what_is_stored_at_any_scale(name):
    sizes = np.r_[np.full(299, 0.1), 1e-9]
    library = {"files": 300, "zipf": 0.2, "sizes": sizes}
    study = scenario(OVERLAPPING, policy__name=name, library=library, stations__capacity=7.5)
    model = finished(scenario(study, run__duration=100))
    stations = model.caches.table.stations
    assert (stations[:, SLOTS] <= 4 * stations[:, SIZE]).all()
    assert stations[:, SIZE].max() >= 75
    in_bytes = scenario(study, library__sizes=sizes * 2**40, stations__capacity=7.5 * 2**40)
    assert recorded(geocache.CachingModel(in_bytes)) == recorded(geocache.CachingModel(study))


def test_the_pool_with_sizes_is_one_lru_cache():
    study = scenario(OVERLAPPING, library__sizes=[1, 2, 0.5, 30] * 10, policy__name="lru-pooled")
    pool, model = geocache.analyze(study).plan["pool_capacity"], geocache.CachingModel(study)
    files, held, expected = [], [], []
    model.watchers.append(lambda batch, outcome, points: files.extend(batch.files.tolist()))
    missing = recorded(model)[0]
    for file in files:
        expected.append(float(file not in held))
        if study.library.sizes[file] <= pool:
            held = [file, *(other for other in held if other != file)]
        while sum(study.library.sizes[other] for other in held) > pool:
            held.pop()
    assert missing == expected


@pytest.mark.parametrize("name", ["arc", "tiny-lfu", "belady", "coded-lru"])
@pytest.mark.slow
def test_a_copy_goes_on_alike_with_timers_and_delayed_hits(name):
    links = {"macro_rate": 45, "uplink_delay": 0.5, "delayed_hits": True}
    study = scenario(OVERLAPPING, policy={"name": name, "ttl": 4}, links=links)
    model = geocache.CachingModel(scenario(study, library__chunks=3 if "coded" in name else None))
    for _ in range(4):
        model.step()
    models = [model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))]
    for each in models:
        each.run_model()
    assert model.metrics() == models[1].metrics() == models[2].metrics()
    assert model.metrics()["delayed_hit_wait"] > 0


def test_new_keys_stay_out_of_a_stored_scenario():
    assert geocache.CachingModel(OVERLAPPING).scenario.to_dict()["policy"] == {"name": "lru"}


@pytest.mark.parametrize(
    ("names", "keys", "expected"),
    [
        (["lru", "q-lru"], {}, [None, 0.3]),
        (["lru", "sieve"], {}, [0.3, 0.3]),
        (["sieve", "q-lru"], {"policy__store": "lazy"}, [0.3, 0.3]),
    ],
)
def test_q_goes_to_the_policies_that_are_named_for_it(names, keys, expected):
    study = scenario(OVERLAPPING, policy__q=0.3, **keys)
    table = geocache.compare(study, names).replications
    for name, q in zip(names, expected, strict=True):
        alone = geocache.run(scenario(study, policy__name=name, policy__q=q)).replications
        assert list(table[table.policy == name].misses) == list(alone.misses)


def test_coded_lru_with_one_chunk_is_lru():
    coded = geocache.CachingModel(scenario(OVERLAPPING, policy__name="coded-lru"))
    assert recorded(coded) == recorded(geocache.CachingModel(OVERLAPPING))


@pytest.mark.slow
def test_coded_lru_rebuilds_real_files():
    study = scenario(OVERLAPPING, policy__name="coded-lru", library__chunks=4, run__warmup="auto")
    coding = geocache.run(study, verify_coding=True).coding
    assert coding["failed"] == 0 < min(coding["small_packets"], coding["macro_packets"])
    assert coding["checked"] > 100


def test_coded_lru_beats_lru_on_melbourne(shared):
    stations = {"layout": "map", "file": shared / "maps/melbourne.csv", "range": 100}
    study = scenario(
        stations=stations | {"capacity": 10},
        library={"files": 2000, "zipf": 1},
        demand={"rate": 1000},
        run={"duration": 100, "warmup": 200},
    )
    lru = finished(study).metrics()
    coded = finished(scenario(study, policy__name="coded-lru", library__chunks=16)).metrics()
    for metric in ("miss_probability", "macro_fraction"):
        assert coded[metric] < lru[metric] - 0.01
