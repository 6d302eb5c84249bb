"""The learners against plain Python, and against the best placement in hindsight."""

import copy
import math
import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse
from support import finished, scenario

import geocache
from geocache.arrays import offsets_of
from geocache.policies.interface.caches import HELD, WRITTEN, Batch

pytestmark = pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")

STUDY = geocache.Scenario(
    stations={"layout": "separate", "count": 3, "capacity": 3},
    library={"files": 12},
    demand={"rate": 20},
    run={"duration": 20, "warmup": 0, "step": 1, "replications": 2},
)
LISTS = [[0], [1], [2], [0, 1], [2, 1], [1, 2, 0], []]
SIZES = [1, 2.5, 0.25, 7, 1, 0.5] * 2


def caches_of(name, **keys):
    model = geocache.CachingModel(scenario(STUDY, policy__name=name, **keys))
    return model.caches, model.deployment.capacities, model.world.library.sizes


def batch_of(files, lists):
    offsets = offsets_of(np.array([len(each) for each in lists]))
    stations = np.array([station for each in lists for station in each], np.int32)
    times, users = np.arange(len(files), dtype=float), np.zeros(len(files), np.int32)
    return Batch(times, np.array(files, np.int32), users, offsets, stations)


def requests(count, files=12, seed=0):
    rng, weights = np.random.default_rng(seed), 1 / np.arange(1, files + 1)
    lists = [LISTS[each] for each in rng.integers(len(LISTS), size=count)]
    return rng.choice(files, count, p=weights / weights.sum()), lists


def plain_oga(capacities, sizes, files, lists, rate=None, lifetime=math.inf):
    """Dense shares, projected by a search for the Lagrange multiplier."""
    shares, written = np.zeros((3, len(sizes))), 0.0
    missed, last = np.zeros(3), np.zeros(3)
    for time, (file, stations) in enumerate(zip(files, lists, strict=True)):
        sent = np.diff(np.minimum(shares[stations, file].cumsum(), 1), prepend=0)
        for station in stations if sent.sum() < 1 - 1e-9 else []:
            if not (capacity := capacities[station]):
                continue
            missed[station] *= math.exp((last[station] - time) / lifetime)
            missed[station], last[station] = missed[station] + sizes[file], time
            raised = shares[station].copy()
            raised[file] += rate or math.sqrt(capacity / missed[station])

            def excess(cut, raised=raised, capacity=capacity):
                return sizes @ np.clip(raised - cut, 0, 1) / capacity - 1

            cut = optimize.brentq(excess, 0, raised.max(), xtol=1e-15) if excess(0) > 0 else 0
            new = np.clip(raised - cut, 0, 1)
            written += sizes @ np.maximum(new - shares[station], 0)
            shares[station] = new
        yield sent, shares, written


def plain_thompson(capacities, sizes, files, lists, rng, shared):
    hits, trials = np.zeros((2, 3, len(sizes)))
    held, seen, written = np.zeros((3, len(sizes))), [[], [], []], 0.0
    started = set()
    for file, stations in zip(files, lists, strict=True):
        sent = np.zeros(len(stations))
        for place, station in enumerate(stations):
            if capacities[station] < sizes.min():
                continue
            sent[place] = held[station, file]
            seen[station].append(file if sent[place] else None)
            period = 4 * min(capacities[station] / sizes.mean(), len(sizes))
            if len(seen[station]) >= period or station not in started:
                row = 0 if shared else station
                trials[row] += held[station] * len(seen[station])
                hits[row] += [seen[station].count(each) for each in range(len(sizes))]
                new = np.zeros(len(sizes))
                for each in np.argsort(-rng.gamma(1 + hits[row]) / (1 + trials[row])):
                    new[each] = sizes @ new + sizes[each] <= capacities[station] * (1 + 1e-12)
                written += sizes @ (new > held[station])
                held[station], seen[station] = new, []
                started.add(station)
            if sent[place]:
                break
        yield sent, held, written


def assert_follows(caches, plain, capacities, sizes, files, lists):
    batch, unit = batch_of(files, lists), sizes.max()
    whole = copy.deepcopy(caches).serve(batch)
    for request, (sent, shares, written) in enumerate(plain):
        outcome = caches.serve(batch.part(request, request + 1))
        assert np.abs(outcome.fetched - sent).max(initial=0) < 1e-8
        assert abs(outcome.missing[0] - 1 + sent.sum()) < 1e-8
        assert outcome.missing[0] == whole.missing[request]
        assert abs(caches.ledger[:, WRITTEN].sum() - written) < 1e-7 * unit
        for station in lists[request]:
            contents, held = caches.contents(station), np.zeros(len(sizes))
            held[list(contents)] = list(contents.values())
            assert np.abs(held - shares[station]).max() < 1e-8
            assert sizes @ held <= capacities[station] * (1 + 1e-11)
            assert abs(caches.ledger[station, HELD] - sizes @ held) < 1e-9 * unit


WORLDS = [
    {},
    {"stations__capacity": [0, 1.5, 20]},
    {"library__sizes": SIZES, "stations__capacity": [4, 0.2, 9]},
    {"library__sizes": [3e9 * size for size in SIZES], "stations__capacity": 1.3e10},
]


@pytest.mark.parametrize("keys", WORLDS)
@pytest.mark.parametrize("rate", [None, 0.3])
def test_oga_equals_plain_python(keys, rate):
    caches, *world = caches_of("oga", policy__learning_rate=rate, **keys)
    asked = requests(400)
    assert_follows(caches, plain_oga(*world, *asked, rate), *world, *asked)


def test_under_shot_noise_old_misses_fade_from_the_step():
    caches, *world = caches_of("oga", demand={"process": "shot-noise", "rate": 20, "lifetime": 30})
    asked = requests(300)
    assert_follows(caches, plain_oga(*world, *asked, lifetime=30), *world, *asked)


@pytest.mark.parametrize("keys", WORLDS)
@pytest.mark.parametrize("counts", ["shared", "station"])
def test_thompson_equals_plain_python(keys, counts):
    caches, *world = caches_of("thompson", policy__counts=counts, **keys)
    asked = requests(400)
    plain = plain_thompson(*world, *asked, copy.deepcopy(caches.rng), counts == "shared")
    assert_follows(caches, plain, *world, *asked)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(0, 11), st.sampled_from(LISTS)), min_size=1, max_size=50),
    st.lists(st.sampled_from([0.01, 0.5, 1, 3, 100]), min_size=12, max_size=12),
    st.floats(0.1, 30),
)
def test_the_projection_is_exact_for_any_sizes(asked, sizes, capacity):
    caches, *world = caches_of("oga", library__sizes=sizes, stations__capacity=capacity)
    asked = list(zip(*asked, strict=True))
    assert_follows(caches, plain_oga(*world, *asked), *world, *asked)


def best_in_hindsight(files, lists, capacity):
    """The most that fixed coded shares could have sent, by linear programming."""
    pairs = Counter(zip(map(int, files), map(tuple, lists), strict=True))
    limits = sparse.lil_array((len(pairs) + 3, len(pairs) + 36))
    for row, (file, stations) in enumerate(pairs):
        limits[row, row] = 1
        for station in stations:
            limits[row, len(pairs) + 12 * station + file] = -1
            limits[len(pairs) + station, len(pairs) + 12 * station + file] = 1
    gains = np.r_[list(pairs.values()), np.zeros(36)]
    return -optimize.linprog(-gains, limits, [0] * len(pairs) + [capacity] * 3, bounds=(0, 1)).fun


def cyclic(count):
    """One file more than the caches in range hold, in turn: LRU would never hit."""
    return np.arange(count) % 7, [[0, 1]] * count


def adaptive(count):
    """Always the file of which the learner holds least, found by playing against it."""
    caches, files = caches_of("oga")[0], []
    lists = [LISTS[3 + request % 2] for request in range(count)]
    for stations in lists:
        held = [caches.contents(station) for station in stations]
        files.append(min(range(12), key=lambda file: sum(each.get(file, 0) for each in held)))
        caches.serve(batch_of(files[-1:], [stations]))
    return files, lists


@pytest.mark.parametrize(
    ("sequence", "count"), [(requests, 64_000), (cyclic, 64_000), (adaptive, 6_400)]
)
def test_the_regret_of_oga_grows_more_slowly_than_time(sequence, count):
    files, lists = sequence(count)
    sent = (1 - caches_of("oga")[0].serve(batch_of(files, lists)).missing).cumsum()
    regrets = []
    for time in (count // 64, count // 8, count):
        regrets.append(best_in_hindsight(files[:time], lists[:time], 3) - sent[time - 1])
        in_range = np.bincount(batch_of(files[:time], lists[:time]).stations)
        assert regrets[-1] <= 2 * np.sqrt(3 * in_range).sum()
    assert 0 < regrets[2] < regrets[0] * 64**0.6


def test_thompson_finds_the_most_popular_files_and_stops_rewriting():
    study = scenario(STUDY, policy__name="thompson", demand__rate=2000, run__warmup=20)
    metrics, weights = finished(study).metrics(), 1 / np.arange(1, 13)
    best = 1 - weights[:3].sum() / weights.sum()
    assert metrics["miss_probability"] == pytest.approx(best, abs=3.3 * 0.5 / math.sqrt(40_000))
    assert 0 < metrics["update_fraction"] < 0.01


def test_thompson_cannot_tell_what_it_missed():
    first, second = (caches_of("thompson")[0] for _ in range(2))
    for file in requests(300)[0]:
        held = first.contents(0)
        other = file if file in held else max(set(range(12)) - set(held))
        first.serve(batch_of([file], [[0]]))
        second.serve(batch_of([other], [[0]]))
        assert first.contents(0) == second.contents(0)


@pytest.mark.parametrize("name", ["oga", "thompson"])
def test_a_copy_goes_on_as_the_original(name):
    model = geocache.CachingModel(scenario(STUDY, policy__name=name, links__macro_rate=40))
    model.step()
    models = [model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))]
    for each in models:
        each.run_model()
    assert models[0].metrics() == models[1].metrics() == models[2].metrics()


@pytest.mark.parametrize(("name", "waits"), [("oga", True), ("thompson", False)])
def test_only_what_a_miss_brings_is_waited_for(name, waits):
    links = {"macro_rate": 15, "delayed_hits": True}
    metrics = finished(scenario(STUDY, policy__name=name, links=links)).metrics()
    assert (metrics["delayed_hit_wait"] > 0) == waits


@pytest.mark.parametrize(
    ("policy", "settles"),
    [
        ({"name": "oga"}, False),
        ({"name": "thompson"}, False),
        ({"name": "oga", "learning_rate": 0.1}, True),
    ],
)
def test_a_learner_without_a_steady_state_says_so(policy, settles):
    result = geocache.run(scenario(STUDY, policy=policy, run__warmup="auto"))
    assert any("never settles" in note for note in result.warnings) != settles
    assert settles or (result.replications.warmup == 20).all()
