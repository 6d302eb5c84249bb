"""The optimisers of Pedersen et al., against reference values and HiGHS."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats
from support import ROOT, scenario

import geocache
from geocache.theory import renewal
from geocache.theory.ttl import pricing, reference, refine
from geocache.theory.ttl.problem import Problem, poisson_served, single_cache

PAPER = geocache.load_scenario(ROOT / "runs/ttl.toml")


def load(**keys):
    return geocache.analyze(scenario(PAPER, **keys)).theory["network_load"]


def fractions(**keys):
    return geocache.analyze(scenario(PAPER, **keys)).plan_table.filter(like="slot_").to_numpy()


@pytest.mark.parametrize(
    ("keys", "loads"),
    [
        ({}, (0.600228, 0.608827, 0.649589)),
        ({"policy__updates": 0}, (0.657135, 0.657135, 0.701410)),
        ({"demand__shape": 1}, (0.657135,)),
        ({"demand__shape": 0.3}, (0.365267,)),
        ({"cost__update": 0.001}, (0.619129,)),
        ({"cost__update": 0.01}, (0.655724,)),
        ({"stations__count": 400}, (0.212428,)),
        (
            {"library__files": 1000, "stations__capacity": 100, "demand__rate": "1000/h"},
            (0.560212,),
        ),
    ],
)
def test_reference_values(keys, loads):
    for name, expected in zip(("sttl", "fttl", "ttl"), loads, strict=False):
        assert load(policy__name=name, **keys) == pytest.approx(expected, abs=1e-6)


def test_the_papers_own_programme_gives_them_too():
    assert load(policy__solver="highs") == pytest.approx(0.600228, abs=1e-6)
    assert load(policy__solver="highs", policy__name="ttl") == pytest.approx(0.649589, abs=1e-6)


@pytest.mark.parametrize("keys", [{"demand__shape": 1}, {"demand__shape": 3}, {"cost__update": 1}])
def test_static_caching_is_optimal(keys):
    plan = fractions(**keys)
    assert (plan == plan[:, :1]).all()
    assert load(**keys) == pytest.approx(0.657135, abs=1e-6)


@pytest.mark.parametrize("name", ["ttl", "fttl", "sttl"])
@pytest.mark.parametrize("small", [1, 2])
def test_caching_is_off_when_small_stations_cost_as_much(name, small):
    assert fractions(policy__name=name, cost__small=small).size == 0
    assert load(policy__name=name, cost__small=small) == 1


def random_problem(seed, files, single=False):
    """Unequal sizes, any coverage and costs, and hazard rates that rise, fall or do both."""
    rng = np.random.default_rng(seed)
    slots = rng.integers(1, 5)
    if single or seed % 2:
        shapes = rng.uniform(0.2, 1 if single else 2.5, files)
        requests, time = renewal.slots(rng.lognormal(-1, 1, files), shapes, slots - 1)
    else:
        requests, time = rng.dirichlet(np.ones(slots), (2, files))
    sizes = rng.uniform(0.2, 3, files)
    return Problem(
        *(rng.dirichlet(np.ones(files)), sizes, requests, time),
        coverage=rng.dirichlet(np.ones(2 if single else rng.integers(2, 7)) / 2),
        capacity=sizes.sum() * rng.uniform(0, 1.05) ** 2,
        small_cost=rng.choice([0, 0.3]),
        refill_cost=0 if single else rng.choice([0, 0.05, 0.5]),
    )


def assert_feasible(problem, policy, kind):
    assert problem.room(policy).sum() <= problem.capacity * (1 + 1e-6) + 1e-12
    assert (np.diff(policy, prepend=1, append=0) <= 0).all()
    if kind != "sttl":
        assert ((policy == 0) | (policy == (1 if kind == "ttl" else policy[:, :1]))).all()


@pytest.mark.parametrize("seed", range(30))
def test_the_fast_solver_equals_highs(seed):
    problem, loads = random_problem(seed, 1 + seed % 6), []
    for kind in ("sttl", "fttl", "ttl"):
        fast, exact = pricing.solve(problem, kind), reference.solve(problem, kind)
        assert_feasible(problem, fast.fractions, kind)
        loads.append(problem.load(fast.fractions))
        assert loads[-1] == pytest.approx(problem.load(exact.fractions), abs=1e-6)
        assert fast.bound == pytest.approx(loads[-1], abs=1e-6)
    assert (np.diff(loads) >= -1e-9).all()


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_sttl_equals_highs_on_larger_libraries(seed):
    problem = random_problem(seed, 60)
    fast = pricing.solve(problem, "sttl").fractions
    assert_feasible(problem, fast, "sttl")
    assert problem.load(fast) == pytest.approx(reference.solve(problem, "sttl").bound, abs=1e-7)


@pytest.mark.parametrize("kind", ["fttl", "ttl"])
@pytest.mark.parametrize("seed", range(6))
def test_the_bound_holds_when_most_files_are_not_reconsidered(kind, seed, monkeypatch):
    monkeypatch.setattr(refine, "CORE", 2)
    problem = random_problem(seed, 8)
    fast, best = (
        pricing.solve(problem, kind),
        problem.load(reference.solve(problem, kind).fractions),
    )
    assert_feasible(problem, fast.fractions, kind)
    assert fast.bound - 1e-7 <= best <= problem.load(fast.fractions) + 1e-7


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_theorem_4(seed):
    problem = random_problem(seed, 12, single=True)
    greedy = single_cache(problem).fractions
    assert_feasible(problem, greedy, "sttl")
    assert ((greedy > 0) & (greedy < 1)).sum() <= 1
    assert problem.load(greedy) == pytest.approx(reference.solve(problem, "sttl").bound, abs=1e-7)


def test_the_greedy_solver_can_be_chosen():
    single = {"area": {}, "stations__layout": "separate"}
    assert load(policy__solver="greedy", **single) == pytest.approx(load(**single))


@given(st.floats(0, 1) | st.sampled_from([1 / 3, 0.5]), st.floats(0, 30))
def test_equation_24_is_the_sum_it_stands_for(fraction, mean):
    counts = np.arange(200)
    expected = stats.poisson.pmf(counts, mean) @ np.minimum(1, fraction * counts)
    assert poisson_served(np.array(fraction), mean) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("shape", [0.3, 1, 2.5])
def test_slots_equal_their_integrals(shape):
    gap = stats.weibull_min(shape, scale=1 / special.gamma(1 + 1 / shape))
    edges = [0, 0.7, 1.4, 2.1, np.inf]
    requests, time = renewal.slots(np.array([0.7]), np.array([shape]), 3)
    assert requests[0] == pytest.approx(np.diff(gap.cdf(edges)))
    assert time[0] == pytest.approx(
        [integrate.quad(gap.sf, *edges[j : j + 2])[0] for j in range(4)]
    )


@pytest.mark.parametrize(
    ("shape", "share", "period"), [(0.4, 0.05, 3), (0.6, 0.5, 0.1), (2, 0.3, 1)]
)
def test_thinned_slots_equal_sampled_gaps(shape, share, period):
    rng = np.random.default_rng(1)
    times = np.cumsum(rng.weibull(shape, 2_000_000)) / special.gamma(1 + 1 / shape)
    gaps = np.diff(times[rng.random(len(times)) < share])
    edges = np.array([0, 1, 2, np.inf]) * period
    requests, time = renewal.thinned_slots(np.array([period]), np.array([shape]), 2, share)
    error = 4 * 0.5 / np.sqrt(len(gaps))
    assert requests[0] == pytest.approx(np.histogram(gaps, edges)[0] / len(gaps), abs=error)
    spent = np.diff([np.minimum(gaps, edge).sum() for edge in edges]) / gaps.sum()
    assert time[0] == pytest.approx(spent, abs=error)
