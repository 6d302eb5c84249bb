"""Planners for unequal sizes and local popularity, against brute force and general solvers."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from geocache.reach.lists import InRange, Regions
from geocache.scenario.tables import Links
from geocache.theory import coded, knapsack, min_delay_sized, probabilistic
from geocache.theory.queueing import Groups, Network
from geocache.theory.regional import fractional, rounding, whole
from geocache.theory.regional.problem import pose, service
from geocache.theory.ttl import pricing

pytestmark = pytest.mark.xdist_group("regional")
SEEDS, UNITS = st.integers(0, 9999), st.sampled_from([1, 0.1, 1e9])


def subsets(sizes, capacity):
    every = np.array(list(itertools.product([0, 1], repeat=len(sizes))))
    return every[every @ sizes <= capacity * (1 + 1e-12)]


@settings(max_examples=40)
@given(SEEDS, UNITS)
def test_the_best_subset(seed, unit):
    rng = np.random.default_rng(seed)
    gains, sizes, room = rng.normal(1, 1, 9), rng.integers(1, 9, 9) * unit, rng.integers(20) * unit
    chosen = knapsack.best_subset(gains, sizes.astype(float), float(room))
    assert sizes[chosen].sum() <= room * (1 + 1e-12)
    assert gains[chosen].sum() == pytest.approx((subsets(sizes, room) @ gains).max())


@settings(max_examples=40)
@given(SEEDS, UNITS, st.sampled_from([1, 2, 6]))
def test_chunks_and_their_bound(seed, unit, chunks):
    rng = np.random.default_rng(seed)
    values, coverage = rng.dirichlet(np.ones(4)), rng.dirichlet(np.ones(5))
    sizes, room = rng.integers(1, 9, 4) * float(unit), rng.integers(14) * float(unit)
    misses = coded.miss_by_chunks(coverage, chunks)
    every = np.array(list(itertools.product(range(chunks + 1), repeat=4)))
    best = (misses[every[every @ sizes <= room * chunks * (1 + 1e-12)]] @ values).min()
    stored = coded.sized_chunks(values, sizes, coverage, chunks, room)
    assert stored @ sizes <= room * chunks * (1 + 1e-11)
    assert misses[stored] @ values == pytest.approx(best)
    assert pricing.least_static(values, sizes, coverage, room) <= best + 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_probabilities_equal_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    popularity, sizes, mean = rng.dirichlet(np.ones(6)), np.array([1, 2, 3, 0.5, 9, 4]), 2.5
    found = minimize(
        lambda q: (popularity * sizes) @ np.exp(-mean * q),
        np.zeros(6),
        bounds=[(0, size <= 5) for size in sizes],
        constraints={"type": "eq", "fun": lambda q: q @ sizes - 5},
        tol=1e-12,
    ).x
    poisson = np.exp(-mean) * np.cumprod(np.r_[1, mean / np.arange(1, 30)])
    for solve, reach in ((probabilistic.poisson_optimum, mean), (probabilistic.optimum, poisson)):
        assert solve(popularity, 5e9, reach, sizes * 1e9) == pytest.approx(found, abs=1e-4)


def regional(seed, stations, files, sized, local, unit=1.0):
    """A problem, and a plain function for what a placement by file serves."""
    rng = np.random.default_rng(seed)
    lists = [rng.permutation(stations)[: rng.integers(stations + 1)] for _ in range(3 * stations)]
    weights, values = rng.dirichlet(np.ones(len(lists))), rng.dirichlet(np.ones(files))
    sizes = rng.integers(1, 5, files) * unit if sized else np.ones(files)
    capacities = rng.integers(0, files + 2, stations) * unit if sized else np.full(stations, 2.0)
    tilts = rng.exponential(1, (stations, files)) ** 2 if local else np.ones((stations, files))
    regions = Regions(weights, InRange(np.cumsum([0, *map(len, lists)]), np.concatenate(lists)))

    def served(held):
        parts = (np.minimum(held[each].sum(0), 1) * tilts[each[:1]].sum(0) for each in lists)
        return weights @ np.array(list(parts)) @ values

    problem = pose(values, capacities, regions, sizes if sized else None, tilts if local else None)
    return problem, served, sizes, capacities


KINDS = [(True, False), (False, True), (True, True)]


@pytest.mark.parametrize(("sized", "local"), KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_whole_files_equal_brute_force(seed, sized, local):
    problem, served, sizes, capacities = regional(seed, 3, 4, sized, local, 1e9)
    choices = itertools.product(*(subsets(sizes, room) for room in capacities))
    best = max(served(np.array(held)) for held in choices)
    placement = whole.place(problem)
    held = problem.by_file(placement).toarray()
    assert (held @ sizes <= capacities).all()
    assert served(held) == pytest.approx(best)
    assert problem.popularity @ service(problem, placement).hits == pytest.approx(best)
    assert best <= fractional.relax(problem, 1e-3).bound + 1e-9


@pytest.mark.parametrize(("sized", "local"), KINDS)
@pytest.mark.parametrize("files", [8, 200])
def test_fractions_meet_highs_from_both_sides(files, sized, local):
    problem, served, sizes, capacities = regional(files, 6, files, sized, local, 1e9)
    exact, fast = fractional.on_highs(problem), fractional.relax(problem, 1e-4)
    held = problem.by_file(rounding.in_chunks(problem, fast, 120)).toarray()
    assert (held @ sizes <= capacities * (1 + 1e-9)).all()
    assert exact.bound * 0.99 <= served(held) <= exact.bound + 1e-7
    assert exact.bound - 1e-7 <= fast.bound <= exact.bound * 1.01


def test_the_bound_covers_files_that_got_no_variable(monkeypatch):
    problem, *_ = regional(0, 6, 40, True, True)
    monkeypatch.setattr(fractional, "_own_bands", lambda problem: np.arange(4))
    assert fractional.relax(problem, 1e-3).bound >= fractional.on_highs(problem).bound


@pytest.mark.parametrize("seed", range(6))
def test_least_delay_against_every_placement(seed):
    rng = np.random.default_rng(seed)
    popularity, sizes = rng.dirichlet(np.ones(5), 2), rng.integers(1, 6, 5).astype(float)
    shares, speeds, macro = np.array([0.3, 0.7]), rng.uniform(1.5, 6, 2), 1.2 * sizes.max()

    def delay(hits):
        asked = shares[:, None] * popularity
        links = [*zip(asked * hits, speeds, strict=True), ((asked * (1 - hits)).sum(0), macro)]
        total = 0.0
        for rates, speed in links:
            load = rates @ sizes / speed
            wait = rates @ (sizes / speed) ** 2 / 2 / (1 - load) if load < 1 else np.inf
            total += rates.sum() * wait + load
        return total

    groups = Groups(np.ones(2), shares, popularity, 0 * popularity, speeds)
    network = Network(groups, Links(macro_rate=macro, service_cv=0))
    hits = min_delay_sized.optimal_hits(network, sizes, np.full(2, 7.0), 1.0)
    assert ((hits > 0) @ sizes <= 7).all()
    best = min(delay(np.array(held)) for held in itertools.product(subsets(sizes, 7), repeat=2))
    assert delay(hits) <= 1.01 * best
