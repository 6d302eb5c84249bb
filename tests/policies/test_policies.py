"""Compiled policies against plain ones, request by request."""

from unittest import mock

import numpy as np
import plain_policies  # noqa: F401
import plain_replacement
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import finished, recorded, scenario

import geocache
from geocache.policies.placement.sampling import draw_exact, draw_independent
from geocache.policies.replacement.structures import hash_table
from geocache.policies.replacement.structures.bloom_filter import row_of

PRESETS = {
    "q-lru": {"q": 0.1},
    "lru-all": {"store": "all"},
    "lru-lazy": {"store": "lazy", "q": 0.01},
    "lru-delta": {"store": "delta", "q": 0.01},
}
pytestmark = pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")


@st.composite
def networks(draw, sizes=(1, 8), capacity=st.integers(0, 9)):  # noqa: B008
    capacities = draw(st.lists(capacity, min_size=sizes[0], max_size=sizes[1]))
    return geocache.Scenario(
        seed=draw(st.integers(0, 999)),
        area={"shape": draw(st.sampled_from(["torus", "rectangle"])), "width": 100},
        stations={
            "layout": "uniform",
            "count": len(capacities),
            "capacity": capacities,
            "range": draw(st.integers(20, 90)),
        },
        library={"files": draw(st.sampled_from([40, 12, 3, 1])), "zipf": 0.7},
        users={"count": 5},
        cost={"update": 0.5},
        run={"duration": 8, "warmup": 1, "step": 3},
    )


@pytest.mark.parametrize(
    ("rule", "store"),
    [
        pytest.param(rule, store, marks=[] if rule in ("lru", "sieve") else pytest.mark.slow)
        for rule in plain_replacement.RULES  # each takes seconds to compile
        for store in ("nearest", "all", "lazy", "delta")
    ],
)
@settings(max_examples=8)
@given(networks(capacity=st.sampled_from([5, 2, 12, 1, 0, 25])), st.randoms(use_true_random=False))
def test_replacement_equals_plain_python_and_fits(rule, store, network, random):
    choose = np.random.default_rng(random.getrandbits(32)).choice
    policy = {"name": rule, "store": store, "q": choose([None, 0.6]), "ttl": choose([None, 1.5])}
    if rule == "lfu":
        policy["counts"] = choose(["shared", "station"]).item()
    if rule == "coded-lru":
        network = scenario(network, library__chunks=choose([2, 3, 5]).item())
    if choose([True, False]):
        sizes = choose([0.25, 0.5, 1, 1.75, 3, 8], network.library.files)
        network = scenario(network, library__sizes=sizes)
    held_to_plain_python({key: value for key, value in policy.items() if value}, network)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["lru", "coded-lru", "belady"])
@pytest.mark.parametrize("store", ["nearest", "all", "lazy", "delta"])
@settings(max_examples=5)
@given(networks((3, 8), st.integers(1, 5)), st.sampled_from([0.05, 0.2, 2]), st.booleans())
def test_replacement_equals_plain_python_under_a_deadline(rule, store, network, rate, relays):
    keys = {"users__mobility": "straight", "users__speed": 9, "stations__range": 30}
    keys |= {"library__chunks": 3 if rule == "coded-lru" else None}
    keys |= {"stations__neighbour_range": 40 if relays else None}
    network = scenario(network, delivery={"deadline": 6, "rate": rate}, **keys)
    held_to_plain_python({"name": rule, "store": store}, network)


@pytest.mark.parametrize("name", PRESETS)
@settings(max_examples=3)
@given(networks())
def test_a_preset_is_lru_with_a_storing_rule(name, network):
    held_to_plain_python({"name": name}, network, {"name": "lru"} | PRESETS[name])


@pytest.mark.parametrize("name", ["lru", "arc"])
@settings(max_examples=20)
@given(networks((8, 20), st.sampled_from([1, 2, 3, 0, 25])), st.sampled_from([1, 16]))
@pytest.mark.slow
def test_the_bloom_filter_and_looking_ahead_change_no_outcome(name, network, rows_per_bucket):
    with mock.patch.multiple(hash_table, _FREE_BUCKETS=0, _FILTER_ROWS_PER_BUCKET=rows_per_bucket):
        compiled = held_to_plain_python({"name": name}, network)
    assert (compiled.caches.table.bloom is None) == (not any(network.stations.capacity))


def test_large_caches_keep_no_bits_of_evicted_files():
    stations = {"layout": "uniform", "count": 100, "capacity": 1000, "range": 30}
    run = {"duration": 4000, "warmup": 0}
    model = finished(scenario(stations=stations, library={"files": 10**6, "zipf": 0.5}, run=run))
    bloom = model.caches.table.bloom
    bits = np.unpackbits(bloom, axis=1, bitorder="little")
    assert model.metrics()["update_fraction"] * model.metrics()["requests"] > 2 * 100 * 1000
    for station in model.stations[::10]:
        rows = {row_of(bloom, file) for file in station.cache}
        assert set(np.flatnonzero(bits[:, station.index])) == rows


def held_to_plain_python(policy, network, spelt_out=None):
    network = scenario(network, run__warmup=0) if policy["name"] == "belady" else network
    compiled, future = geocache.CachingModel(scenario(network, policy=policy)), []

    def note(batch, outcome, points):
        in_range = np.split(batch.stations, batch.offsets[1:-1])
        future.extend(zip(batch.files.tolist(), map(set, in_range), strict=True))

    compiled.watchers.append(note)
    missing, fetched = recorded(compiled)
    keys = dict(spelt_out or policy)
    keys |= {"name": "plain-replacement", "rule": keys["name"], "chunks": network.library.chunks}
    with mock.patch.object(plain_replacement.Plain, "future", future):
        plain = geocache.CachingModel(scenario(network, policy=keys, library__chunks=None))
        plain_missing, plain_fetched = recorded(plain)
    np.testing.assert_allclose(missing + fetched, plain_missing + plain_fetched, atol=1e-12)
    assert compiled.metrics()["peak_occupancy"] <= np.max(network.stations.capacity)
    sizes = compiled.world.library.sizes
    for ours, theirs in zip(compiled.stations, plain.stations, strict=True):
        held = sum(sizes[file] * share for file, share in ours.cache.items())
        assert ours.occupancy == pytest.approx(held)
        assert ours.occupancy <= ours.capacity
        if "ttl" not in policy:  # the plain timers end only at a request
            assert list(ours.cache) == list(theirs.cache)
    if "ttl" not in policy:
        assert compiled.metrics() == pytest.approx(plain.metrics(), nan_ok=True)
    return compiled


@settings(max_examples=20)
@given(networks())
def test_the_pool_equals_plain_python(network):
    network = scenario(network, area__shape="torus", policy__name="lru-pooled")
    pool = geocache.analyze(network).plan["pool_capacity"]
    compiled = geocache.CachingModel(network)
    plain = geocache.CachingModel(
        scenario(network, policy={"name": "plain-lru-pooled", "pool": pool})
    )
    assert recorded(compiled)[0] == recorded(plain)[0]
    assert compiled.metrics()["peak_occupancy"] <= np.mean(network.stations.capacity) + 1e-6


@pytest.mark.parametrize(
    "keys",
    [
        {"policy__name": "most-popular"},
        {"policy__name": "coded", "library__chunks": 7},
        {"policy__name": "probabilistic", "policy__sampler": "exact"},
    ],
    ids=lambda keys: keys["policy__name"],
)
@settings(max_examples=10)
@given(networks())
def test_placements_equal_plain_python_and_fit(keys, network):
    network = scenario(network, area__shape="torus")
    compiled = geocache.CachingModel(scenario(network, **keys))
    plain = geocache.CachingModel(scenario(network, policy__name="plain-fixed"))
    for source, copy in zip(compiled.stations, plain.stations, strict=True):
        for file, share in source.cache.items():
            copy.cache.store(file, share)  # raises if over capacity
        assert source.occupancy == pytest.approx(min(source.capacity, network.library.files))
    assert recorded(compiled) == recorded(plain)


@pytest.mark.parametrize("draw", [draw_independent, draw_exact])
def test_samplers_have_the_given_marginals(draw):
    shares = np.array([[1, 0.7, 0, 0.9, 0.4], [0.5, 0, 0.5, 0, 0]])
    kinds = np.arange(40_000) % 2
    held = draw(shares, kinds, np.random.default_rng(1)).toarray()
    for kind, expected in enumerate(shares):
        error = np.sqrt(expected * (1 - expected) / 20_000)
        assert (np.abs(held[kinds == kind].mean(axis=0) - expected) <= 4 * error).all()
        assert (held[kinds == kind].sum(axis=1).std() == 0) == (draw is draw_exact)


def test_a_plain_policy_cannot_overfill_a_cache():
    @geocache.register_policy("plain-hoarder")
    class Hoarder(geocache.RequestPolicy):
        def serve(self, request):
            for station in request.stations:
                station.cache.store(request.file)

    with pytest.raises(ValueError, match="does not fit"):
        finished(scenario(policy__name="plain-hoarder", stations__layout="separate"))


def test_a_policy_name_cannot_be_taken_over():
    with pytest.raises(geocache.InputError, match='"lru" belongs to'):
        geocache.register_policy("lru")(type("Mine", (geocache.RequestPolicy,), {}))
