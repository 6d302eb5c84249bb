"""Theory for replacement where cells overlap, against simulation and reference values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import TOWN, finished, scenario

import geocache
from geocache.policies.interface import overlap_theory
from geocache.policies.interface.policy import NoTheoryError
from geocache.policies.preparation import prepare_world
from geocache.reach.lists import InRange, Regions
from geocache.theory import replacement
from geocache.theory.overlap import markov_chain, mean_field, multi_lru
from geocache.theory.overlap.rules import DELTA, LAZY, NEAREST, Groups, Rule

STUDY = geocache.Scenario(
    stations={"layout": "map", "file": TOWN, "range": 100, "capacity": 8},
    library={"files": 400, "zipf": 0.8},
    demand={"rate": 10_000},
    run={"duration": 8, "warmup": 8, "step": 4},
)
FOUR = {"stations": {"layout": "hexagonal", "count": 4, "range": 280, "capacity": 8}}
POISSON = {
    "stations": {"layout": "poisson", "density": 1000, "range": 25, "capacity": 8},
    "area": {"shape": "disc", "radius": 400},
    "run__warmup": 30,
}
RULES = {
    "lru": ("lru", "nearest", 1.0),
    "q-lru": ("lru", "nearest", 0.2),
    "lru-all": ("lru", "all", 1.0),
    "lru-lazy": ("lru", "lazy", 0.2),
    "lru-delta": ("lru", "delta", 0.2),
    "fifo": ("fifo", "nearest", 1.0),
    "random": ("random", "nearest", 1.0),
}


def predicted(study, name):
    world = prepare_world(study)
    prediction = overlap_theory.predict(world, *RULES[name])
    return 1 - world.library.popularity @ prediction.hits, prediction


@pytest.mark.parametrize(
    ("name", "keys"),
    [(name, {}) for name in RULES]
    + [(name, FOUR) for name in ("lru", "fifo", "lru-lazy", "lru-delta")]
    + [(name, POISSON) for name in ("lru", "lru-all", "fifo")]
    + [("lru", {"stations__capacity": [0, 4, 12, 20] * 20})],
)
def test_theory_is_as_close_to_simulation_as_it_says(name, keys):
    q = RULES[name][2]
    study = scenario(STUDY, policy={"name": name} | ({"q": q} if q < 1 else {}), **keys)
    miss, prediction = predicted(study, name)
    simulated = finished(study).metrics()
    assert "within 0.02" in prediction.method
    assert not prediction.exact
    assert miss == pytest.approx(simulated["miss_probability"], abs=0.02)
    assert prediction.update == pytest.approx(simulated["update_fraction"], rel=0.1)
    assert prediction.occupancy == pytest.approx(simulated["occupancy"], rel=0.03)


def test_melbourne(shared):
    keys = {"stations.range": 100, "stations.capacity": 10}
    study = geocache.load_scenario(map=shared / "maps" / "melbourne.csv", overrides=keys)
    assert predicted(study, "lru")[0] == pytest.approx(0.7755, abs=0.01)


@pytest.mark.parametrize(("mean", "hit"), [(1, 0.116), (3, 0.252), (6, 0.362)])
def test_independent_caches_give_the_reference_values(mean, hit):
    popularity = stats.zipfian.pmf(np.arange(1, 1001), 0.8, 1000)
    hits = multi_lru.independent_hits(replacement.lru_hits(popularity, 20), np.arange(40))
    coverage = stats.poisson.pmf(np.arange(40), mean)
    assert popularity @ hits @ coverage == pytest.approx(hit, abs=5e-4)


@pytest.mark.parametrize("solver", [markov_chain, mean_field])
@pytest.mark.parametrize("store", [NEAREST, LAZY, DELTA])
@pytest.mark.parametrize(("q", "refreshes"), [(1.0, True), (0.05, True), (1.0, False)])
def test_separate_caches_follow_che(solver, store, q, refreshes):
    popularity = stats.zipfian.pmf(np.arange(1, 501), 0.9, 500)
    regions = Regions(np.array([0.3, 0.7]), InRange(np.arange(3), np.arange(2, dtype=np.int32)))
    groups, capacities = Groups.of(popularity), np.array([5.0, 40.0])
    solution = solver.solve(regions, capacities, groups, Rule(store, q, refreshes))
    che = [
        replacement.lru_hits(popularity, c, q)
        if refreshes
        else replacement.random_hits(popularity, c)
        for c in capacities
    ]
    expected = regions.shares @ che @ popularity
    assert popularity @ groups.by_file(solution.hits) == pytest.approx(expected, abs=1e-3)


@settings(max_examples=20)
@given(
    st.lists(st.sampled_from([0, 1e-12, 1, 1, 5, 1e4]), min_size=2, max_size=12).filter(any),
    st.lists(st.sampled_from([1.0, 3.0, 50.0]), min_size=3, max_size=3),
    st.builds(
        Rule,
        st.sampled_from([NEAREST, LAZY, DELTA]),
        st.sampled_from([1e-9, 0.1, 1.0]),
        st.booleans(),
    ),
    st.sampled_from([markov_chain, mean_field]),
)
def test_extreme_inputs_give_probabilities(weights, capacities, rule, solver):
    in_range = InRange(np.array([0, 1, 3, 6]), np.array([0, 1, 0, 0, 2, 1], np.int32))
    groups = Groups.of(np.array(weights) / sum(weights))
    regions = Regions(np.array([0.2, 0.3, 0.4]), in_range)
    hits, stored, _ = solver.solve(regions, np.array(capacities), groups, rule)
    assert ((hits >= 0) & (hits <= 0.9 + 1e-9)).all()
    assert ((stored >= -1e-12) & (stored <= rule.q)).all()


@pytest.mark.parametrize("name", ["lru", "lru-all", "lru-lazy", "fifo"])
@pytest.mark.parametrize("keys", [{}, FOUR])
def test_no_cache_and_the_whole_library(name, keys):
    study = scenario(STUDY, **keys)
    assert predicted(scenario(study, stations__capacity=0), name)[0] == pytest.approx(1)
    uncovered = 1 - prepare_world(study).coverage.covered
    miss = predicted(scenario(study, stations__capacity=400), name)[0]
    assert miss == pytest.approx(uncovered, abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"stations__range": 220}, "stations in range"),
        ({"stations__capacity": 60}, "of the files"),
        ({"stations__capacity": 3}, "fewer than 8 files"),
        ({"users__mobility": "gauss-markov"}, "fresh position"),
    ],
)
def test_a_large_error_is_announced(keys, cause):
    world = prepare_world(scenario(STUDY, **keys))
    assert cause in overlap_theory.doubt_about(world, *RULES["fifo"])


@pytest.mark.parametrize(
    ("keys", "rule", "reason"),
    [
        ({}, ("sieve", "nearest", 1.0), "LRU, FIFO or random"),
        ({}, ("fifo", "all", 1.0), 'store = "all"'),
        ({"demand__process": "weibull"}, RULES["lru"], "Poisson demand"),
        ({"users__mobility": "static"}, RULES["lru"], "stand still"),
        ({"stations": {"density": 5e4, "range": 6}}, RULES["fifo"], "too large"),
    ],
)
def test_what_is_not_covered_gets_a_reason(keys, rule, reason):
    with pytest.raises(NoTheoryError, match=reason):
        overlap_theory.predict(prepare_world(scenario(STUDY, **keys)), *rule)
