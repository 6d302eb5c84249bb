"""A trained agent as a policy: on the same requests as others, and on none that it has seen."""

import math

import numpy as np
import pytest
from support import finished, scenario

import geocache

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore:.*The automatic warm-up does not wait")


def by_history(observation):
    return observation["history"] * (1 + observation["held"]) / (1 + observation["nearby"])


def episode(env, act, **reset):
    observation, info = env.reset(**reset)
    while "run" not in info:
        observation, *_, info = env.step(act(observation))
    return info["run"]


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        (("queues",), {"half_life": 3}),
        (("sizes", "short last step"), {"coded": True}),
        (("shot-noise", "random layout"), {"files": 6}),
        (("trace",), {"files": 6}),
        pytest.param(("map", "deadline", "neighbours"), {}, marks=slow),
        pytest.param(("tracks",), {}, marks=slow),
        pytest.param(("radio",), {}, marks=slow),
    ],
)
@pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")
def test_as_a_policy_it_does_what_it_does_in_the_environment(study, settings, options):
    env = geocache.CachingEnv(study(*settings), **options)
    geocache.register_agent("mine", by_history, env)
    played = episode(env, by_history, options={"replication": 1})
    assert finished(study(*settings, policy__name="mine"), replication=1).metrics() == played
    assert played["update_fraction"] > 0
    assert episode(env, by_history, seed=1)["requests"] > 0


def test_each_stations_agent_acts_on_its_own_observation(study):
    env = geocache.StationsEnv(study())
    geocache.register_agent("whole", by_history, geocache.CachingEnv(study()))
    geocache.register_agent("shared", by_history, env)
    acts = dict.fromkeys(env.possible_agents, by_history)
    geocache.register_agent("own", acts | {"station_1": lambda seen: 0 * seen["held"]}, env)
    whole, shared, own = (finished(study(policy__name=n)) for n in ("whole", "shared", "own"))
    assert shared.metrics() == whole.metrics()
    assert [len(station.cache) for station in own.stations] == [2, 0, 2]


def test_it_is_ranked_on_the_same_requests_with_the_bound(study):
    base = study(run__warmup=5)
    geocache.register_agent("mine", by_history, geocache.CachingEnv(base))
    comparison = geocache.compare(base, ["mine", "most-popular"])
    assert (comparison.replications.groupby("replication").requests.nunique() == 1).all()
    row, weights = comparison.ranking.set_index("policy").loc["mine"], 1 / np.arange(1, 13)
    assert row.bound == pytest.approx(1 - 0.9 * 1.5 / weights.sum(), abs=3e-3)
    assert not row.knows_future


def test_the_bound_is_an_estimate_where_requests_remember(study):
    base = study(demand={"process": "weibull", "rate": 30}, policy__name="mine")
    geocache.register_agent("mine", by_history, geocache.CachingEnv(study()))
    plan = geocache.analyze(base).plan
    assert math.isnan(plan["bound"])
    assert 0 < plan["bound_estimate"] < 1


def test_training_never_plays_what_is_measured(study):
    env = geocache.CachingEnv(study(seed=0))
    measured = [finished(study(seed=0), replication=number) for number in range(5)]
    for seed in range(5):
        episode(env, by_history, seed=seed)
        last = [user.last_request for user in env.model.users]
        assert all(last != [user.last_request for user in model.users] for model in measured)
    env.reset(options={"replication": 0})
    with pytest.warns(geocache.GeocacheWarning, match="repeats requests"):
        env.reset(options={"replication": 0})


@pytest.mark.parametrize("setting", ["trace", pytest.param("tracks", marks=slow)])
@pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")
def test_a_recording_is_split(study, setting):
    for keys, end in (({}, 12), ({"run__warmup": 8}, 8), ({"run__duration": 10}, 5)):
        env = geocache.CachingEnv(study(setting, **keys), files=6)
        episode(env, by_history)
        assert env.model.now == pytest.approx(end, abs=0.6)
        assert env.model.now == pytest.approx(env.held_out.run.warmup, rel=1e-12)
        geocache.register_agent("mine", by_history, env)
        fair = geocache.compare(env.held_out, ["mine"]).ranking.iloc[0]
        assert not fair.knows_future
        assert "trained" not in fair.warning
    unfair = geocache.compare(study(setting), ["mine"]).ranking.iloc[0]
    assert unfair.knows_future
    assert "held_out" in unfair.warning


def test_no_replication_learns_from_another(study):
    class Counting:
        calls = 0

        def __call__(self, observation):
            self.calls += 1
            return np.eye(3, 12, self.calls % 7)

    geocache.register_agent("mine", Counting(), geocache.CachingEnv(study()))
    assert (
        finished(study(policy__name="mine")).metrics()
        == finished(study(policy__name="mine")).metrics()
    )


@pytest.mark.filterwarnings("ignore:.*The replications differ widely")
def test_a_function_is_taken_as_it_is_with_the_variables_that_it_uses(study):
    base, counts, env = study(run__warmup=2), np.zeros(12), geocache.CachingEnv(study())

    def act(observation):
        counts[:] += observation["overall"]
        return np.tile(counts, (3, 1))

    geocache.register_agent("early", act, env)
    counts[:2] = 1e9  # as further training would
    geocache.register_agent("late", act, env)
    ran = geocache.compare(base, ["early", "late"])
    assert list(ran.ranking.policy) == ["early", "late"]
    assert ran.ranking.difference[1] > 0.05
    assert counts.sum() == 2e9
    assert not any("copies" in warning for warning in ran.warnings)


def test_an_agent_that_cannot_be_repeated_is_named(study):
    def act(observation):
        return np.random.default_rng().random((3, 12))

    geocache.register_agent("mine", act, geocache.CachingEnv(study()))
    for ran in (geocache.run, lambda each: geocache.compare(each, ["mine"])):
        with pytest.warns(geocache.GeocacheWarning, match="Two copies of mine"):
            ran(study(policy__name="mine", run__warmup=2))


def test_a_cold_start_and_what_it_is_given_are_said(study):
    base = study("sizes")
    geocache.register_agent("central", by_history, geocache.CachingEnv(base))
    geocache.register_agent("local", by_history, geocache.StationsEnv(base))
    ranking = geocache.compare(base, ["central", "local"]).ranking.set_index("policy")
    assert ranking.warning.str.contains("Set run.warmup").all()
    assert ranking.caveat.str.contains("which sizes are popular").all()
    assert ranking.caveat.str.contains("shares").to_dict() == {"central": True, "local": False}


def test_what_flatters_or_hampers_it_is_said(study):
    geocache.register_agent("mine", by_history, geocache.CachingEnv(study(), shuffle=False))
    with pytest.warns(geocache.GeocacheWarning, match="trained with steps of 1 s"):
        ranking = geocache.compare(study(run__step=2), ["mine"]).ranking
    assert "knows the popularity" in ranking.caveat[0]


@slow
def test_a_sweep_runs_it_in_workers_and_notices_new_weights(study, tmp_path):
    def register(weight):
        def act(observation):
            return observation["history"] + weight * observation["held"]

        geocache.register_agent("mine", act, geocache.CachingEnv(study()))

    register(1.0)
    base = study(policy__name="mine")
    swept = scenario(base, sweep={"stations.capacity": [2, 4]})
    means = geocache.sweep(swept, tmp_path / "o", workers=2).results.groupby("stations.capacity")
    expected = geocache.run(base).simulated["network_load"].mean
    assert means.network_load.mean()[2] == pytest.approx(expected)
    register(2.0)
    with pytest.raises(geocache.InputError, match="mine"):
        geocache.sweep(swept, tmp_path / "o", workers=2)
