"""The optimisers of Avrachenkov et al., against reference values and brute force."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from support import scenario

import geocache
from geocache.theory import coded, probabilistic


def distributions(most):
    weights = st.lists(st.integers(0, 20), min_size=1, max_size=most).filter(any)
    return weights.map(lambda values: np.array(values) / sum(values))


@pytest.mark.parametrize(
    ("capacity", "reach", "misses"),
    [
        (10, 10, (0.83293, 0.83202, 0.87383)),
        (10, 20, (0.67087, 0.64534, 0.69474)),
        (10, 50, (0.64186, 0.43034, 0.42539)),
        (50, 20, (0.49443, 0.46886, 0.45951)),
        (50, 50, (0.44987, 0.23586, 0.16349)),
    ],
)
def test_poisson_reference_values(capacity, reach, misses):
    for name, miss in zip(("most-popular", "probabilistic", "lru-pooled"), misses, strict=True):
        study = scenario(stations__capacity=capacity, stations__range=reach, policy__name=name)
        assert geocache.analyze(study).theory["miss_probability"] == pytest.approx(miss, abs=6e-6)


@pytest.mark.parametrize(
    ("density", "miss"), [(100, 0.722757), (500, 0.376236), (1000, 0.159730), (2000, 0.005026)]
)
def test_coded_reference_values(density, miss):
    analysis = geocache.analyze(
        geocache.Scenario(
            stations={"density": density, "range": 50, "capacity": 3},
            library={"files": 20, "chunks": 50},
            policy={"name": "coded"},
        )
    )
    assert analysis.theory["miss_probability"] == pytest.approx(miss, abs=6e-7)
    assert analysis.plan_table.chunks.sum() == 150


@given(distributions(4), distributions(6), st.integers(1, 6), st.integers(0, 26))
def test_the_dynamic_programme_equals_brute_force(popularity, coverage, chunks, room):
    def miss(stored):
        return sum(
            p * chance
            for p, n in zip(popularity, stored, strict=True)
            for in_range, chance in enumerate(coverage)
            if in_range * n < chunks
        )

    plans = itertools.product(range(chunks + 1), repeat=len(popularity))
    stored = coded.optimal_chunks(popularity, coverage, chunks, room)
    assert miss(stored) == pytest.approx(min(miss(n) for n in plans if sum(n) <= room), abs=1e-12)
    assert stored.max() <= chunks
    assert stored.sum() == min(room, chunks * len(popularity))


@given(distributions(6), distributions(6), st.floats(0, 7))
def test_probabilistic_optimum_equals_a_general_solver(popularity, coverage, capacity):
    def miss(shares):
        return popularity @ np.polyval(coverage[::-1], 1 - shares)

    shares = probabilistic.optimum(popularity, capacity, coverage)
    room = min(capacity, len(popularity))
    peer = optimize.minimize(
        miss,
        np.full(len(popularity), room / len(popularity)),
        bounds=[(0, 1)] * len(popularity),
        constraints={"type": "ineq", "fun": lambda q: room - q.sum()},
        options={"ftol": 1e-12},
    )
    assert shares.sum() == pytest.approx(room, abs=1e-8)
    assert ((shares >= 0) & (shares <= 1)).all()
    assert miss(shares) <= peer.fun + 1e-6


@given(distributions(12), st.floats(0.01, 12), st.integers(0, 13))
def test_theorem_3_equals_the_general_optimum(popularity, mean, capacity):
    closed = probabilistic.poisson_optimum(popularity, capacity, mean)
    general = probabilistic.optimum(popularity, capacity, stats.poisson.pmf(range(90), mean))
    assert closed == pytest.approx(general, abs=1e-6)


def test_theorem_3_with_no_file_strictly_between_0_and_1():
    shares = probabilistic.poisson_optimum(np.array([0.01, 0.9, 0.09]), 1, 0.1)
    assert shares.tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("policy", "hit"),
    [
        ({"name": "lru"}, 0.74920),
        ({"name": "lfu"}, 0.82480),
        ({"name": "random"}, 0.69399),
        ({"name": "q-lru", "q": 0.01}, 0.80837),
    ],
)
def test_single_cache_reference_values(policy, hit):
    study = geocache.Scenario(
        stations={"layout": "separate", "capacity": 40}, library={"files": 100}, policy=policy
    )
    assert 1 - geocache.analyze(study).theory["miss_probability"] == pytest.approx(hit, abs=6e-6)
