"""PCCS, WPCS and CDLS."""

import math
from collections import OrderedDict, deque
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import ROOT, TOWN, assert_agrees, finished, scenario

import geocache
from geocache import GeocacheWarning, InputError
from geocache.coding.xor import SubfileCode, xor
from geocache.theory import multicast

PAPER = scenario(
    geocache.load_scenario(ROOT / "runs/bottleneck.toml"),
    links__slot=0,
    demand__rate=1.2,
    run={"duration": 20_000, "warmup": 2000, "step": 2000, "replications": 6},
)
near_overload = pytest.mark.filterwarnings("ignore:.*the macro link")


def test_the_three_station_example_packet_by_packet():
    files = [b"A1A2A3", b"B1B2B3", b"C1C2C3"]
    code = SubfileCode(3, 1, files.__getitem__)
    assert list(code.cache(1, range(3)).values()) == [b"A2", b"B2", b"C2"]
    packets = code.broadcast({0: 0, 1: 1, 2: 2})
    expected = [(b"A2", b"B1"), (b"A3", b"C1"), (b"B3", b"C2")]
    assert [packet.payload for packet in packets] == list(map(xor, expected))
    assert [code.rebuild(s, code.cache(s, range(3)), packets) for s in range(3)] == files
    assert code.rebuild(0, code.cache(0, range(3)), packets[1:]) is None
    window = code.broadcast({0: 0, 2: 2}, complete_only=True)
    assert [packet.payload for packet in window] == [b"A2", xor([b"A3", b"C1"]), b"C2"]


@given(st.integers(1, 7), st.data())
def test_counted_loads_equal_listed_packets(stations, data):
    t = data.draw(st.integers(0, stations))
    wanted = data.draw(st.dictionaries(st.integers(0, stations - 1), st.integers(0, 3), min_size=1))
    subfiles = math.comb(stations, t)

    def content(file):
        return np.random.default_rng(file).bytes(2 * subfiles)

    code = SubfileCode(stations, t, content)
    for count, complete_only in ((multicast.step_load, False), (multicast.window_load, True)):
        packets = code.broadcast(wanted, complete_only)
        assert count(stations, t)[len(wanted)] == pytest.approx(len(packets) / subfiles)
        for station, file in wanted.items():
            assert code.rebuild(file, code.cache(station, range(4)), packets) == content(file)


@pytest.mark.parametrize("number", [1, 7, 500])
def test_the_expected_range_equals_sampling(number):
    ranges = np.ptp(np.random.default_rng(1).gamma(number, 1 / 0.3, (20_000, 10)), axis=1)
    assert abs(multicast.expected_range(10, number, 0.3) - ranges.mean()) < 4 * stats.sem(ranges)


def test_pccs_delay_grows_like_the_square_root_of_time():
    study = scenario(
        PAPER,
        policy__name="pccs",
        run={"duration": 32_000, "warmup": 0, "step": 1000, "replications": 20},
    )
    with pytest.warns(GeocacheWarning, match="Theorem 2"):
        result = geocache.run(study)
    delays = result.steps.groupby("time").delay.mean()
    assert stats.linregress(np.log(delays.index - 500), np.log(delays)).slope == pytest.approx(
        0.5, abs=0.1
    )
    assert result.simulated["delay"].mean == result.theory["delay"] == math.inf
    assert_agrees(result, "macro_utilization", slack=0.002)
    rates = result.plan_table.set_index("round").service_rate
    assert rates[1] == pytest.approx(10 / (sum(1 / n for n in range(1, 10)) / 0.12 + 0.6))


def test_pccs_is_stable_when_all_ask_in_step():
    study = scenario(PAPER, policy__name="pccs", demand={"process": "rounds"}, users__per_station=1)
    metrics = finished(scenario(study, run={"step": 2, "duration": 20, "warmup": 0})).metrics()
    assert (metrics["macro_utilization"], metrics["delay"]) == pytest.approx((0.6, 1.2))
    assert metrics["load_per_round"] == pytest.approx(1.2)


@pytest.mark.parametrize(("window", "capacity"), [(0.1, 40), (6, 40), (6, 33)])
def test_wpcs_is_as_busy_as_counted(window, capacity):
    study = scenario(
        PAPER,
        policy={"name": "wpcs", "window": window},
        stations__capacity=capacity,
        demand__rate=0.25,
    )
    result = geocache.run(study)
    assert_agrees(result, "macro_utilization", result.plan["busy_share"])
    assert result.plan["busy_share"] < result.theory["macro_utilization"]


def test_wpcs_saturates_below_lru_and_cdls_above_lfu():
    results = [
        geocache.run(scenario(PAPER, policy__name=name)) for name in ("wpcs", "lru", "lfu", "cdls")
    ]
    limits = [result.simulated["max_stable_rate"].ci95 for result in results]
    assert (np.diff(np.ravel(limits)) > 0).all()
    assert results[0].theory["max_stable_rate"] == pytest.approx(1.54, abs=0.005)
    assert limits[-1][1] < results[-1].plan["rate_bound_estimate"]
    assert results[-1].plan["rate_bound"] == pytest.approx(2 / (1 - 0.82480), rel=1e-4)
    assert results[-1].simulated["misses"] == results[1].simulated["misses"]


@pytest.mark.parametrize("group", [2, 4])
def test_cdls_codes_whenever_it_can_and_only_then(group):
    study = scenario(
        PAPER,
        policy={"name": "cdls", "group": group},
        demand__rate=6,
        run__duration=1500,
        run__warmup=0,
    )
    model, requests = geocache.CachingModel(study), deque()
    model.links.macro.keep_log(10_000)
    model.watchers.append(
        lambda b, *_: requests.extend(zip(b.times, b.nearest(), b.files, strict=True))
    )
    model.run_model()
    lists, held, queues = ([kind() for _ in range(10)] for kind in (OrderedDict, set, deque))
    log, sizes, free = model.links.macro.log, set(), 0

    def pair(a, b):
        return queues[a][0][1] in held[b] and queues[b][0][1] in held[a]

    for rows in np.split(log, np.flatnonzero(np.diff(log[:, 0])) + 1):
        start, members = rows[0, 1], rows[:, 2].astype(int).tolist()
        while requests and requests[0][0] <= start:
            time, station, file = requests.popleft()
            if file not in lists[station]:
                victim = (
                    lists[station].popitem(last=False)[0] if len(lists[station]) == 40 else None
                )
                queues[station].append((time, file, victim))
            lists[station][file] = None
            lists[station].move_to_end(file)
        asking = [station for station in range(10) if queues[station]]
        oldest = min(asking, key=lambda station: queues[station][0])
        assert start == max(free, queues[oldest][0][0])
        assert all(pair(*two) for two in combinations(members, 2))
        if len(members) == 1:
            assert members == [oldest]
            assert not any(pair(*two) for two in combinations(asking, 2))
        for station in members:
            _, file, victim = queues[station].popleft()
            held[station] = held[station] - {victim} | {file}
        sizes.add(len(members))
        free = start + 1
    assert max(sizes) == 2 if group == 2 else 2 < max(sizes) <= 4


def test_an_overloaded_cdls_link_has_bounded_memory(monkeypatch):
    monkeypatch.setattr("geocache.policies.multicast.virtual_queues.MOST_WAITING", 500)
    model = finished(
        scenario(PAPER, policy__name="cdls", demand__rate=30, run__duration=500, run__warmup=0)
    )
    assert model.metrics()["delay"] == math.inf
    assert len(model.links.macro.queues.entries) == 500


@near_overload
@pytest.mark.parametrize("name", ["pccs", "wpcs", "cdls"])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"stations__count": 5, "stations__capacity": 33},
        {"stations__capacity": 0},
        {
            "stations": {"layout": "uniform", "count": 4, "range": 250},
            "users": {"mobility": "random-waypoint"},
        },
    ],
    ids=["paper", "memory sharing", "no cache", "users out of range"],
)
def test_every_station_rebuilds_its_files_from_real_packets(name, keys):
    policy = {"name": name} | {"wpcs": {"window": 3}, "cdls": {"group": 3}}.get(name, {})
    rate = 6 if name == "cdls" else 1
    run = {"duration": 600, "warmup": 0, "step": 100, "replications": 1}
    coding = geocache.run(
        scenario(PAPER, **keys, policy=policy, demand__rate=rate, run=run), verify_coding=True
    ).coding
    assert (coding["failed"], coding["bytes_sent"]) == (0, coding["bytes_counted"])
    assert coding["checked"] > 20


@pytest.mark.parametrize("name", ["pccs", "wpcs", "cdls"])
def test_the_step_changes_nothing_on_a_map_with_small_queues(name):
    study = scenario(
        PAPER,
        stations={"layout": "map", "file": TOWN, "range": 150, "capacity": 40},
        links={"macro_rate": 2, "small_rate": 0.5, "service_cv": 1},
        policy__name=name,
        run={"duration": 900, "warmup": 50},
    )
    fine, coarse = (finished(scenario(study, run__step=step)).metrics() for step in (3, 500))
    assert fine == pytest.approx(coarse)


def test_360_stations_report_their_subfiles():
    plan = geocache.analyze(scenario(PAPER, policy__name="wpcs", stations__count=360)).plan
    assert plan["subfiles"] == pytest.approx(math.comb(360, 144), rel=1e-9)
    with pytest.raises(InputError, match="at most 12 stations"):
        geocache.run(scenario(PAPER, policy__name="wpcs", stations__count=360), verify_coding=True)
