"""A user's optimiser, written against `PlacementPolicy`."""

import pickle

import numpy as np
import pytest
from support import TOWN, assert_agrees, finished, scenario

import geocache
from geocache.policies import registry

STUDY = geocache.Scenario(
    stations={"layout": "map", "file": TOWN, "range": 120, "capacity": 2},
    library={"files": 12},
    run={"duration": 20, "replications": 5},
    policy={"name": "mine"},
)
PLUGIN = """
import geocache, numpy as np

@geocache.register_policy("mine")
class Mine(geocache.PlacementPolicy):
    class Options(geocache.PolicyOptions):
        skip: int = 0

    def solve(self, problem):
        held = np.zeros_like(problem.previous)
        held[:, np.argsort(-problem.popularity)[self.options.skip :][:2]] = 1
        return held
"""


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", registry.all_policies())


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(PLUGIN)
    monkeypatch.setenv(registry.PLUGIN_FILES, str(tmp_path / "mine.py"))
    registry._import_plugins.cache_clear()
    yield
    registry._import_plugins.cache_clear()


def solving(solve, **members):
    members["solve"] = lambda self, problem: solve(problem)
    geocache.register_policy("mine")(type("Mine", (geocache.PlacementPolicy,), members))


def striped(problem):
    held = np.zeros_like(problem.previous)
    for station, row in enumerate(held):
        row[np.arange(station, station + 4) % 6] = 0.5
    return held


def by_hand(problem, held):
    """The delivery that the manual describes, for files of size 1."""
    missed = 0.0
    for row, weight in enumerate(problem.weights):
        limits, relayed = (each[[row]].toarray()[0] for each in (problem.limits, problem.relayed))
        sent = np.minimum(held, limits[:, None])
        first = problem.first[row]
        through = np.minimum(relayed @ sent, limits[first] - sent[first])
        missed += weight * problem.popularity @ np.maximum(1 - (1 - relayed) @ sent - through, 0)
    return missed


@pytest.mark.parametrize(
    "keys",
    [{}, {"stations__neighbour_range": 150, "delivery": {"deadline": 1, "rate": 0.4}}],
    ids=["discs", "limits and relays"],
)
@pytest.mark.slow
def test_the_problem_describes_what_is_simulated(keys):
    seen = []
    solving(lambda problem: seen.append(problem) or striped(problem))
    result, problem = geocache.run(scenario(STUDY, **keys)), seen[0]
    expected = by_hand(problem, striped(problem))
    assert_agrees(result, "macro_fraction", expected, slack=2e-3)
    assert problem.macro_fraction(striped(problem)) == pytest.approx(expected, abs=1e-6)
    assert result.plan["bound_estimate" if keys else "bound"] < expected
    assert problem.relayed.sum() > 0 or not keys


@pytest.mark.parametrize(
    ("solve", "message"),
    [
        (lambda problem: None, "returned None"),
        (lambda problem: problem.previous.T, r"shape \(12, "),
        (lambda problem: problem.previous + 1, "12 in station 0, whose capacity is 2"),
        (lambda problem: problem.previous - 1, "station 0 a share of -1 of file 0"),
        (lambda problem: problem.previous * np.nan, "a share of nan"),
    ],
)
def test_a_placement_that_cannot_be_held_is_refused(solve, message):
    solving(solve)
    with pytest.raises(geocache.InputError, match=message):
        geocache.CachingModel(STUDY)


def test_a_solvers_noise_and_edits_change_nothing():
    def noisy(problem):
        problem.popularity[:] = problem.sizes[:] = problem.capacities[:] = 0
        return problem.previous + np.r_[1 - 1e-8, 1 + 1e-8, [1e-9] * 10]

    solving(noisy)
    popular = scenario(STUDY, policy__name="most-popular")
    assert finished(STUDY).metrics() == finished(popular).metrics()


def test_chunks_are_for_a_class_that_uses_them():
    solving(striped, uses_chunks=True)
    assert set(finished(scenario(STUDY, library__chunks=4)).stations[0].cache.values()) == {0.5}
    with pytest.raises(geocache.InputError, match="not a whole number of chunks"):
        finished(scenario(STUDY, library__chunks=3))


def test_under_replan_no_replication_learns_from_another():
    @geocache.register_policy("mine")
    class Counting(geocache.PlacementPolicy):
        plans = 0

        def solve(self, problem):
            self.plans += 1
            return np.eye(*problem.previous.shape) * (self.plans < 5)

    keys = {"policy__replan": 2, "policy__half_life": 2, "run__warmup": 0, "run__replications": 2}
    with pytest.warns(geocache.GeocacheWarning, match="still learning"):
        ran = geocache.run(scenario(STUDY, **keys))
    assert (ran.replications.occupancy > 0).all()


@pytest.mark.usefixtures("plugin")
def test_a_plugin_with_its_own_keys_replans_and_is_copied():
    study = scenario(STUDY, policy__replan=2, policy__half_life=4, policy__skip=1)
    model = geocache.CachingModel(study)
    copy = pickle.loads(pickle.dumps(model))
    model.run_model()
    copy.run_model()
    assert set(model.stations[0].cache) == {1, 2}
    assert copy.metrics() == model.metrics()


@pytest.mark.usefixtures("plugin")
@pytest.mark.slow
def test_a_plugin_runs_in_sweeps_workers_and_the_browser(tmp_path):
    from geocache.browser.controls import controls_of
    from geocache.policies.preparation import prepare

    swept = geocache.sweep(
        scenario(STUDY, sweep={"policy.skip": [0, 3]}), tmp_path / "o", workers=2
    )
    means = swept.results.groupby("policy.skip").macro_fraction.mean()
    assert means[0] == pytest.approx(geocache.run(STUDY).simulated["macro_fraction"].mean)
    assert means[0] < means[3]
    keys = {control.key for control in controls_of(prepare(STUDY), True)["Policy"]}
    assert keys == {"policy.name", "policy.skip", "policy.replan", "policy.half_life"}
