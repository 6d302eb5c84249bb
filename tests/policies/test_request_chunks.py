"""A user's policy that stores coded chunks."""

from unittest import mock

import pytest
from support import finished, scenario

import geocache
from geocache.policies import registry

STUDY = geocache.Scenario(
    stations={"layout": "uniform", "count": 5, "range": 250, "capacity": 2.5},
    library={"files": 12, "chunks": 6},
    demand={"rate": 6},
    run={"duration": 10, "warmup": 5, "step": 1, "replications": 1},
)


class Growing(geocache.RequestPolicy):
    uses_chunks = True

    def serve(self, request):
        for station in request.stations:
            request.fetch(station)
        if request.missing:
            self.grow(request)

    def grow(self, request):
        for cache in (station.cache for station in request.stations):
            share = min(cache.get(request.file, 0) + 1 / self.chunks, 1)
            while not cache.fits(request.file, share):
                cache.evict(cache.oldest)
            cache.store(request.file, share)


class Cheating(Growing):
    def serve(self, request):
        self.grow(request)  # and so sends chunks that no station had
        for station in request.stations:
            request.fetch(station)


class Uneven(Growing):
    def setup(self):
        self.stations[0].cache.store(0, 0.3)


class Whole(Growing):
    uses_chunks = False
    chunks = 7


@pytest.fixture(autouse=True)
def _registered():
    registry.all_policies()
    with mock.patch.dict(registry._REGISTRY):
        for policy in (Growing, Cheating, Uneven, Whole):
            geocache.register_policy(policy.__name__.lower())(policy)
        yield


@pytest.mark.parametrize("size", [1, 1e9 / 7])
def test_caches_hold_whole_chunks_up_to_the_capacity(size):
    sized = {"library__sizes": [size] * 12, "stations__capacity": 2.5 * size}
    model = finished(scenario(STUDY, policy__name="growing", run__duration=60, **sized))
    for cache in (station.cache for station in model.stations):
        assert all(share == cache.chunks(file) / 6 for file, share in cache.items())
        assert sum(map(cache.chunks, cache)) <= 15
    assert model.metrics()["peak_occupancy"] == pytest.approx(2.5 * model.world.library.sizes[0])


@pytest.mark.parametrize(("name", "fails"), [("growing", False), ("cheating", True)])
@pytest.mark.slow
def test_real_bytes_show_whether_the_chunks_rebuild_the_file(name, fails):
    study = scenario(STUDY, policy__name=name, run__duration=3)
    coding = geocache.run(study, verify_coding=True).coding
    assert coding["checked"] > 10
    assert coding["small_packets"] + coding["macro_packets"] > 3 * coding["checked"]
    assert coding["small_packets"] > 0
    assert (coding["failed"] > 0) == fails


def test_a_share_between_chunks_is_refused():
    with pytest.raises(ValueError, match=r"0.3 is not a whole number of chunks"):
        finished(scenario(STUDY, policy__name="uneven"))


def test_other_policies_keep_their_own_shares_and_names():
    with pytest.raises(geocache.InputError, match=r"library\.chunks would be ignored"):
        finished(scenario(STUDY, policy__name="whole"))
    study = scenario(STUDY, policy__name="whole", library__chunks=None)
    assert min(finished(study).stations[0].cache.values()) == pytest.approx(1 / 7)
    with pytest.raises(geocache.InputError, match="uses_chunks = True"):
        geocache.run(study, verify_coding=True)
