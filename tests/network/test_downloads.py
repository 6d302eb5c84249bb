"""Requests that collect until a deadline, and stations that fetch from their neighbours."""

import numpy as np
import pytest
from support import ROOT, assert_agrees, finished, recorded, scenario

import geocache

pytestmark = pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")
MOVING = geocache.Scenario(
    area={"width": 300},
    stations={"layout": "uniform", "count": 40, "range": 35, "capacity": 3},
    library={"files": 12},
    users={"mobility": "random-waypoint", "speed": 5, "count": 6},
    demand={"rate": 2},
    delivery={"deadline": 30, "rate": "4/min"},
    run={"duration": 150, "warmup": 0, "step": 7},
)


def test_who_sends_what_and_when_equals_fine_time_stepping():
    study = scenario(MOVING, policy__name="coded", library__chunks=2, delivery__rate="6/min")
    model, ticks, seen = geocache.CachingModel(study), 6000, []

    def check(batch, outcome, points):
        for i, (time, file, user) in enumerate(zip(*batch[:3], strict=True)):
            times = time + (np.arange(ticks) + 0.5) * 30 / ticks
            path = model.requests.trail.route.paths.at(np.full(ticks, user), times)
            gaps = model.world.layout.area.path(path[:, None], model.sites.positions[None])
            seconds = (np.hypot(gaps[..., 0], gaps[..., 1]) <= 35).cumsum(axis=0) * 30 / ticks
            sent = np.minimum(seconds / 10, [each.cache.get(file, 0) for each in model.stations])
            end = min((sent.sum(axis=1) < 1 - 1e-9).sum(), ticks - 1)
            own = slice(batch.offsets[i], batch.offsets[i + 1])
            fetched = np.bincount(batch.stations[own], outcome.fetched[own], 40)
            np.testing.assert_allclose(fetched, sent[end], atol=0.004)
            assert fetched.sum() + outcome.missing[i] == pytest.approx(1)
            seen.append((times[end] - time, (fetched > 0).sum()))

    model.watchers.append(check)
    model.run_model()
    metrics, (delay, used) = model.metrics(), np.mean(seen, axis=0)
    assert 0.1 < metrics["miss_probability"] < 0.9
    assert metrics["delay"] == pytest.approx(delay, abs=0.02)
    assert metrics["stations_used"] == pytest.approx(used)
    assert used > 1


@pytest.mark.parametrize("mobility", ["straight", "random-waypoint", "gauss-markov"])
def test_the_step_changes_no_outcome(mobility):
    study = scenario(MOVING, users__mobility=mobility, policy__name="most-popular")
    fine, coarse = (geocache.CachingModel(scenario(study, run__step=step)) for step in (1, 50))
    assert recorded(fine) == recorded(coarse)
    assert fine.metrics() == pytest.approx(coarse.metrics())
    np.testing.assert_allclose(fine.user_positions, coarse.user_positions)


def test_a_deadline_of_0_is_the_model_without_one():
    plain = scenario(MOVING, delivery=None, policy__name="lru")
    assert finished(plain).metrics() == finished(scenario(plain, delivery__deadline=0)).metrics()
    assert "delivery" not in plain.to_dict()


def line_of_stations(tmp_path, **keys):
    """Stations at x = 100, 200, ... 900, between two rows that only widen the map."""
    rows = [f"{x},{y}" for y in (0, -500, 500) for x in range(100, 1000, 100)]
    (tmp_path / "line.csv").write_text("\n".join(["x,y", *rows]))
    stations = {"layout": "map", "file": tmp_path / "line.csv", "crs": "local", "range": 20}
    base = geocache.Scenario(
        stations=stations,
        library={"files": 1},
        users={"count": 1},
        policy={"name": "most-popular"},
        demand={"rate": 50},
        run={"duration": 10, "warmup": 0, "step": 0.7},
    )
    return scenario(base, **keys)


def test_a_users_own_move_is_followed(tmp_path):
    class Driver(geocache.MobileUser):
        def __init__(self, model, index, position):
            super().__init__(model, index, model.sites.positions[0])

        def move(self, seconds):
            self.position = self.position + np.array([10 * seconds, 0])

    study = line_of_stations(tmp_path, delivery={"deadline": 20, "rate": 0.1})
    model, places = geocache.CachingModel(study, user_class=Driver), []
    model.watchers.append(lambda batch, _, points: places.extend(points[:, 0] - 10 * batch.times))
    missing, _ = recorded(model)
    np.testing.assert_allclose(missing, 1 - 0.1 * 8)  # any 200 m have 80 m in range
    np.testing.assert_allclose(places, model.sites.positions[0, 0])


@pytest.mark.parametrize("mobility", ["scatter", "static", "straight"])
@pytest.mark.parametrize(("seconds", "missing"), [(4, 0.0), (25, 0.6)])
def test_a_user_in_one_cell_gets_the_rate_times_the_deadline(mobility, seconds, missing):
    study = geocache.Scenario(
        stations={"layout": "separate", "count": 2, "capacity": "1 GB"},
        library={"files": 3, "sizes": "10 MB"},
        users={"mobility": mobility},
        policy={"name": "most-popular"},
        delivery={"deadline": 10, "rate": f"{80 / seconds} Mbit/s"},
        run={"duration": 5},
    )
    metrics = finished(study).metrics()
    assert metrics["macro_fraction"] == pytest.approx(missing)
    assert metrics["delay"] == pytest.approx(min(seconds, 10))


def test_a_larger_file_takes_longer_and_the_macro_station_sends_the_rest_at_the_deadline():
    study = geocache.Scenario(
        stations={"layout": "separate", "count": 1, "capacity": 100},
        library={"popularity": [1, 1], "sizes": [2, 30]},
        policy={"name": "most-popular"},
        delivery={"deadline": 10},
        links={"small_rate": 1, "macro_rate": 4},
        demand={"rate": 1e-5},
        run={"duration": 2e7, "warmup": 0},
    )
    metrics = finished(study).metrics()
    large = metrics["miss_probability"]
    assert metrics["delay"] == pytest.approx((1 - large) * 2 + large * (10 + 20 / 4), rel=1e-3)
    assert metrics["macro_fraction"] == pytest.approx(20 * large / (2 + 28 * large))


def test_faster_users_meet_more_stations_and_finish_sooner():
    study = scenario(MOVING, policy__name="most-popular", stations__range=12, delivery__rate=None)
    slow, fast = (
        finished(scenario(study, users__speed=speed, users__count=200)).metrics()
        for speed in (0.01, 30)
    )
    assert fast["stations_met"] > 10 * slow["stations_met"]
    assert fast["delay"] < 0.7 * slow["delay"]


@pytest.mark.slow
def test_coded_chunks_that_were_gathered_on_the_way_rebuild_the_file():
    study = scenario(MOVING, policy__name="coded", library__chunks=6, run__replications=1)
    coding = geocache.run(study, verify_coding=True).coding
    assert coding["small_packets"] > coding["checked"] > 50
    assert coding["failed"] == 0


NEIGHBOURS = geocache.Scenario(
    area={"width": 300},
    stations={"layout": "hexagonal", "count": 12, "range": 100, "neighbour_range": 1000},
    library={"files": 500, "zipf": 0.8},
    cost={"neighbour": 0.25},
    run={"duration": 200, "replications": 8},
)


def test_lru_stations_that_all_fetch_from_each_other_act_as_one_cache():
    together = geocache.run(NEIGHBOURS)
    alone = {"layout": "separate", "count": 1, "capacity": 120}
    one = geocache.analyze(scenario(NEIGHBOURS, stations=alone, area=None, cost=None))
    assert_agrees(together, "miss_probability", one.theory["miss_probability"], slack=0.004)
    rows = together.replications
    np.testing.assert_allclose(rows.network_load, rows.macro_fraction + rows.neighbour_fraction / 4)


@pytest.mark.parametrize("mobility", ["scatter", "straight"])
def test_a_list_ends_with_the_neighbours_of_its_first_station(mobility):
    study = scenario(NEIGHBOURS, stations__neighbour_range=110, stations__range=40)
    study = scenario(study, users__mobility=mobility, delivery__deadline=20, run__duration=3)
    model, relayed = geocache.CachingModel(scenario(study, run__warmup=0)), []
    positions = model.sites.positions

    def check(batch, outcome, points):
        for i in np.flatnonzero(np.diff(batch.offsets)):
            own = batch.part(i, i + 1)
            gaps = np.hypot(*model.world.layout.area.path(positions[own.stations[0]], positions).T)
            direct, far = own.stations[~own.relayed], own.stations[own.relayed]
            assert set(far) == set(np.flatnonzero(gaps <= 110)) - set(direct)
            assert list(own.stations) == [*direct, *far]
        relayed.append(outcome.fetched @ batch.relayed)

    model.watchers.append(check)
    model.run_model()
    metrics = model.metrics()
    assert metrics["neighbour_fraction"] == pytest.approx(sum(relayed) / metrics["requests"])
    assert sum(relayed) > 0


def test_what_neighbours_send_uses_the_first_stations_link_and_its_time_in_range(tmp_path):
    keys = {"stations__neighbour_range": 150, "stations__capacity": [0, 1, 1] * 9}
    study = line_of_stations(tmp_path, **keys, links__small_rate=0.05, delivery__deadline=10)
    model = geocache.CachingModel(scenario(study, users__mobility="static"))
    model.users[0].position = model.sites.positions[3]
    model.run_model()
    assert model.metrics()["neighbour_fraction"] == pytest.approx(0.5)
    assert model.metrics()["macro_fraction"] == pytest.approx(0.5)
    assert [station.index for station in model.stations if station.queue] == [3]


def test_a_recording_that_changes_is_no_sign_of_unsettled_caches():
    study = geocache.load_scenario(ROOT / "runs/town-tracks.toml")
    model = finished(scenario(study, policy__name="most-popular", demand__rate=2))
    assert model.warmup > 0
    assert model.measurement.drift.drift == 0
