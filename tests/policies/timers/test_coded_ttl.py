"""Weibull demand and timers in the model."""

import numpy as np
import plain_policies  # noqa: F401
import pytest
from scipy import special, stats
from support import ROOT, TOWN, assert_agrees, recorded, scenario

import geocache
from geocache.demand.renewal import Renewal

PAPER = scenario(
    geocache.load_scenario(ROOT / "runs/ttl.toml"),
    run={"duration": "300 h", "step": "100 h", "replications": 16},
    cost={"small": 0.1, "update": 0.0005},
)
ON_MAP = {"area": {}, "stations": {"layout": "map", "file": TOWN, "range": 150}}
UNEVEN = {
    "library": {"popularity": [5, 1, 3, 0, 2, 8], "sizes": [1, 0.5, 4, 1, 2, 3]},
    "demand": {"process": "weibull", "shape": [0.4, 0.7, 1, 1, 2, 0.5], "rate": "10/h"},
    "stations__capacity": 3.5,
}


def test_gaps_are_weibull_with_each_files_own_rate_and_shape():
    rates, shapes = np.array([3, 0, 1.0]), np.array([0.5, 1, 2])
    times, files = Renewal(rates, shapes, 1, np.random.default_rng(1)).draw()[:2]
    assert (np.diff(times) >= 0).all()
    assert 1 not in files
    for file in (0, 2):
        law = stats.weibull_min(
            shapes[file], scale=1 / rates[file] / special.gamma(1 + 1 / shapes[file])
        )
        assert stats.kstest(np.diff(times[files == file]), law.cdf).pvalue > 1e-3


def test_renewal_demand_is_stationary_from_the_start():
    files = 4000
    times = Renewal(np.ones(files), np.full(files, 0.4), 1, np.random.default_rng(2)).draw().times
    # A process that began with a request would have several times as many in its first second.
    variance = special.gamma(6) / special.gamma(3.5) ** 2 - 1
    assert abs((times < 1).sum() - files) < 4 * np.sqrt(variance * files)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"policy__name": "fttl"},
        {"policy__name": "ttl"},
        {"policy__updates": 0},
        {"demand": {"rate": "100/h"}},
        ON_MAP,
        {"stations__layout": "cluster"},
        UNEVEN,
    ],
    ids=["sttl", "fttl", "ttl", "static", "poisson", "map", "cluster", "uneven files"],
)
def test_simulation_agrees_with_theory(keys):
    result = geocache.run(scenario(PAPER, **keys))
    assert result.theory_exact
    for metric in ("miss_probability", "macro_fraction", "network_load", "occupancy"):
        assert_agrees(result, metric)
    assert (result.replications.peak_occupancy >= result.replications.occupancy - 1e-9).all()


@pytest.mark.parametrize("synchronous", [True, False])
def test_timers_equal_plain_python(synchronous, monkeypatch):
    monkeypatch.setattr("geocache.policies.timers.timer_caches._FIRST_TIMERS", 2)
    study = scenario(
        PAPER,
        stations={"count": 12, "range": 400, "capacity": 4},
        library__files=30,
        policy__synchronous=synchronous,
        run={"duration": "30 h", "warmup": 0, "step": "7 h"},
    )
    table = geocache.analyze(study).plan_table.set_index("file").filter(like="slot_")
    fractions = table.reindex(range(30), fill_value=0).to_numpy().tolist()
    options = {"fractions": fractions, "period": 600, "synchronous": synchronous}
    plain = scenario(study, policy={"name": "plain-timers", **options}, stations__capacity=30)
    assert recorded(geocache.CachingModel(study)) == recorded(geocache.CachingModel(plain))


def test_occupancy_peak_and_refills_equal_a_direct_count():
    times = []

    class Logger(geocache.MobileUser):
        def pick_file(self, suggested, time):
            times.append((time, suggested))
            return suggested

    keys = {"area": {}, "stations": {"layout": "separate", "count": 3}}
    study = scenario(PAPER, **keys, **UNEVEN, run={"duration": "40 h", "warmup": 0})
    model = geocache.CachingModel(study, user_class=Logger)
    model.run_model()
    table = geocache.analyze(study).plan_table.set_index("file")
    sized = table.filter(like="slot_").mul(table["size"], axis=0)
    when, which = np.array(times).T
    events = np.unique(np.r_[0, (when[:, None] + 600 * np.arange(7)).ravel(), model.now])
    events = events[events <= model.now]
    held, written = np.zeros(len(events) - 1), 0
    for file, amounts in zip(sized.index, sized.to_numpy(), strict=True):
        own = np.r_[-1e9, when[which == file]]
        middles = (events[1:] + events[:-1]) / 2
        ages = middles - own[own.searchsorted(middles) - 1]
        held += amounts[np.minimum(ages // 600, 6).astype(int)]
        written += (amounts[0] - amounts[np.minimum(np.diff(own) // 600, 6).astype(int)]).sum()
    metrics = model.metrics()
    assert metrics["occupancy"] == pytest.approx(held @ np.diff(events) / model.now)
    assert metrics["peak_occupancy"] == pytest.approx(held.max())
    requested = np.array(UNEVEN["library"]["sizes"])[which.astype(int)].sum()
    assert metrics["update_fraction"] == pytest.approx(3 * written / requested)
    station = model.stations[2]
    assert station.occupancy == pytest.approx(held[-1])
    assert all(0 < left <= 600 for left in station.timers.values())


@pytest.mark.parametrize("place", [{}, ON_MAP], ids=["poisson", "map"])
def test_tuning_fills_the_caches_that_asynchronous_updates_leave_empty(place):
    study = scenario(PAPER, **place, policy__synchronous=False, demand__shape=0.4)
    papers, tuned = geocache.run(study), geocache.run(scenario(study, policy__tuned=True))
    assert papers.simulated["occupancy"].mean < 5
    assert_agrees(papers, "occupancy", slack=0.003)
    assert_agrees(tuned, "occupancy", 10, slack=0.01)
    assert (tuned.replications.network_load < papers.replications.network_load).all()


def test_asynchronous_theory_is_whole_where_cells_do_not_overlap():
    keys = {"area": {}, "stations__layout": "separate", "stations__count": 4}
    result = geocache.run(scenario(PAPER, **keys, policy__synchronous=False, policy__tuned=True))
    for metric in ("miss_probability", "network_load", "occupancy"):
        assert_agrees(result, metric, slack=1e-4)


@pytest.mark.parametrize("name", ["ttl", "fttl", "sttl"])
@pytest.mark.parametrize("synchronous", [True, False])
@pytest.mark.parametrize(
    ("keys", "miss"),
    [
        ({"stations__count": 0}, 1),
        ({"stations__capacity": 0}, 1),
        ({"area": {}, "stations": {"layout": "separate", "capacity": 500}}, 0),
    ],
)
def test_edge_cases(name, synchronous, keys, miss):
    policy = {"name": name, "synchronous": synchronous}
    result = geocache.run(scenario(PAPER, **keys, policy=policy, run__replications=1))
    assert result.simulated["miss_probability"].mean == result.theory["miss_probability"] == miss
