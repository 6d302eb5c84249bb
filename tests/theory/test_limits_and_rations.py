"""Plans and bounds under limits, relays, a budget and few sites, against brute force and HiGHS."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

from geocache.reach.lists import InRange, Regions
from geocache.theory.regional import fractional, rounding, search, sums, whole
from geocache.theory.regional.problem import pose, served

pytestmark = pytest.mark.xdist_group("regional")


class Case:
    """Random lists, and a plain function for what placements by file serve."""

    def __init__(self, seed, stations, files, kinds, **rations):
        rng, unit = np.random.default_rng(seed), 1e9 if "sizes" in kinds else 1
        self.lists = [
            rng.permutation(stations)[: rng.integers(stations + 1)] for _ in range(4 * stations)
        ]
        self.weights = rng.dirichlet(np.ones(len(self.lists)))
        self.values = rng.dirichlet(np.ones(files))
        self.sizes = rng.integers(1, 4, files) * unit if "sizes" in kinds else np.ones(files)
        self.capacities = rng.integers(1, files // 3 + 3, stations) * float(unit)
        self.tilts = rng.exponential(1, (stations, files)) ** ("tastes" in kinds)
        self.direct = [rng.integers(1, 3) if "relays" in kinds else stations for _ in self.lists]
        self.limits = [rng.exponential(0.6 * unit, len(each)) for each in self.lists]
        for limits, direct in zip(self.limits, self.direct, strict=True):
            limits += 0 if "limits" in kinds else np.inf
            limits[direct:] = limits[:1]
        pairs = zip(self.lists, self.direct, strict=True)
        lists = InRange(
            np.cumsum([0, *map(len, self.lists)]),
            np.concatenate(self.lists),
            np.concatenate(self.limits),
            relayed=np.concatenate([np.arange(len(each)) >= direct for each, direct in pairs]),
        )
        self.budget, self.sites = rations.get("budget", np.inf) * unit, rations.get("sites", 99)
        sizes, tilts = (
            self.sizes * 1.0 if unit > 1 else None,
            self.tilts if "tastes" in kinds else None,
        )
        regions = Regions(self.weights, lists)
        self.problem = pose(
            self.values, self.capacities, regions, sizes, tilts, self.budget, self.sites
        )

    def served(self, held):
        total = 0.0
        for weight, stations, limits, direct in zip(
            self.weights, self.lists, self.limits, self.direct, strict=True
        ):
            if len(stations):
                own = held[..., stations[:direct], :].copy()
                own[..., 0, :] += held[..., stations[direct:], :].sum(axis=-2)
                found = np.minimum(own, limits[:direct, None] / self.sizes).sum(axis=-2)
                total += weight * np.minimum(found, 1) @ (self.values * self.tilts[stations[0]])
        return total

    def allowed(self, held):
        used = held @ self.sizes / (1 + 1e-9)
        within = (used <= self.capacities).all(axis=-1) & (used.sum(axis=-1) <= self.budget)
        return within & ((used > 0).sum(axis=-1) <= self.sites)

    def best(self, chunks):
        shape = len(self.capacities), len(self.values)
        every = itertools.product(np.arange(chunks + 1) / chunks, repeat=shape[0] * shape[1])
        every = np.array(list(every)).reshape(-1, *shape)
        return self.served(every[self.allowed(every)]).max()


KINDS = ["", "limits", "limits sizes", "limits tastes", "limits relays", "sizes tastes"]
RATIONS = [{}, {"budget": 3}, {"sites": 2}, {"budget": 3, "sites": 2}]


@pytest.mark.parametrize("rations", RATIONS, ids=str)
@pytest.mark.parametrize("kinds", KINDS)
@pytest.mark.parametrize(("files", "chunks"), [(4, 1), (3, 2)])
def test_tiny_cases_equal_brute_force(files, chunks, kinds, rations):
    case = Case(len(kinds) + len(rations), 3, files, kinds, **rations)
    placement, best = search.place(case.problem, chunks), case.best(chunks)
    held = case.problem.by_file(placement).toarray()
    assert case.allowed(held)
    assert served(case.problem, placement) == pytest.approx(case.served(held))
    assert case.served(held) == pytest.approx(best)
    assert best <= fractional.relax(case.problem, 1e-2, chunks).bound + 1e-9


@settings(max_examples=8)
@given(st.integers(0, 9999), st.sampled_from(KINDS), st.integers(0, 9), st.integers(0, 5))
def test_plans_keep_to_their_rations_and_below_the_bound(seed, kinds, budget, sites):
    case = Case(seed, 5, 8, kinds, budget=budget, sites=sites)
    placement = whole.place(case.problem)
    again = whole.place(case.problem, placement)
    assert case.allowed(case.problem.by_file(placement).toarray())
    assert case.allowed(case.problem.by_file(again).toarray())
    bound = fractional.relax(case.problem, 1e-2, 1).bound
    assert served(case.problem, placement) - 1e-9 <= served(case.problem, again) <= bound + 1e-9


@pytest.mark.parametrize("rations", [{}, {"budget": 12}], ids=str)
@pytest.mark.parametrize("kinds", ["", "limits", "limits sizes", "limits tastes", "sizes tastes"])
def test_fractions_meet_highs_from_both_sides(kinds, rations):
    case = Case(1, 6, 15, kinds, **rations)
    exact, fast = fractional.on_highs(case.problem), fractional.relax(case.problem, 1e-3)
    for relaxation, share in ((exact, 0.99), (fast, 0.97)):
        held = case.problem.by_file(rounding.in_chunks(case.problem, relaxation, 120)).toarray()
        assert case.allowed(held)
        assert exact.bound * share <= case.served(held) <= exact.bound + 1e-7
    assert exact.bound - 1e-7 <= fast.bound <= exact.bound * 1.03


@pytest.mark.parametrize("budget", [9, 99])
def test_the_bound_for_few_sites_is_that_of_their_linear_programme(budget):
    problem = Case(2, 8, 12, "", budget=budget, sites=3).problem
    files, eye, kron = 12, sparse.eye_array, sparse.kron
    room, regions = kron(eye(8), np.ones((1, files))), len(problem.weights)
    rules = sparse.block_array(
        [  # the columns are what regions get, what stations hold, and how far they are open
            [eye(regions * files), -kron(problem.cover, eye(files)), None],
            [None, eye(8 * files), -room.T],
            [None, room, -sparse.diags_array(problem.capacities)],
            [None, np.ones((1, 8 * files)), None],
            [None, None, np.ones((1, 8))],
        ]
    )
    costs = np.r_[-np.outer(problem.weights, problem.popularity).ravel(), np.zeros(8 * files + 8)]
    limits = np.r_[np.zeros(rules.shape[0] - 2), budget, 3]
    best = -optimize.linprog(costs, rules, limits, bounds=(0, 1)).fun
    assert best - 1e-9 <= fractional.relax(problem, 1e-4).bound <= best * 1.001


def test_chains_give_the_same_sums_with_fewer_terms():
    rng = np.random.default_rng(0)
    near = np.abs(rng.random(3000)[:, None] - rng.random(60)) < 0.15
    lists = InRange(np.r_[0, near.sum(axis=1).cumsum()], np.nonzero(near)[1])
    problem = pose(np.ones(1), np.ones(60), Regions(np.full(3000, 1 / 3000), lists).merged())
    chained, table = sums.sums_of(problem, np.array([0, np.inf])), rng.random((60, 4)) / 9
    assert len(chained.rows) < len(problem.stations) / 5
    found = sums.served_of(chained, table.astype(np.float32), np.ones((1, 4)))
    assert found == pytest.approx(np.minimum(near @ table, 1).mean(axis=0))
    duals = rng.random((len(chained.regions), 4), np.float32)
    expected = problem.cover[chained.regions].T @ (chained.weights[:, None] * duals)
    assert sums.slopes_of(chained, duals, np.ones((1, 4)), 60)[0] == pytest.approx(expected)
