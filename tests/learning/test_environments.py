"""The environments keep their interfaces' rules, and play the model that `run` plays."""

import gc
import subprocess
import sys
import weakref

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test
from support import finished

import geocache
from geocache.learning import kernels

ID = "geocache.learning:geocache/Caching-v0"
slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore:The files that the agent writes")


def play(env, act, **reset):
    observation, steps = env.reset(**reset)[0], []
    while not steps or not steps[-1][3]:
        steps.append(env.step(act(observation)))
        observation = steps[-1][0]
    return steps


def by_history(observation):
    return observation["history"]


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ((), {}),
        (("random layout",), {"coded": True, "half_life": "3 s"}),
        (("shot-noise",), {"files": 5}),
        (("trace",), {"files": 5}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_libraries_own_checks(study, settings, options):
    env = gymnasium.make(ID, scenario=study(*settings), **options).unwrapped
    check_env(env, skip_render_check=True)
    for observation, *_ in play(env, lambda _: env.action_space.sample()):
        assert observation in env.observation_space
    for reward in ("shared", "local"):
        keys = {"scenario": study(*settings), "reward": reward, **options}
        parallel_api_test(geocache.StationsEnv(**keys), 30)
        parallel_seed_test(lambda keys=keys: geocache.StationsEnv(**keys))


@pytest.mark.parametrize(
    ("settings", "policy"),
    [
        (("queues",), "most-popular"),
        (("sizes", "short last step"), "most-popular"),
        (("trace",), "most-popular"),
        (("random layout",), "most-popular"),
        pytest.param(("map",), "map-aware-coded", marks=slow),
        pytest.param(("guards",), "map-aware", marks=slow),
        pytest.param(("tracks",), "most-popular", marks=slow),
        pytest.param(("radio",), "most-popular", marks=slow),
        pytest.param(("map", "deadline", "neighbours"), "most-popular", marks=slow),
        pytest.param(("deadline", "tracks"), "coded", marks=slow),
    ],
)
@pytest.mark.filterwarnings("ignore::geocache.GeocacheWarning")
def test_a_constant_action_equal_to_a_plan_gives_the_numbers_of_run(study, settings, policy):
    planned = study(*settings, policy__name=policy, library__chunks=1 + 2 * (policy == "coded"))
    result, env = geocache.run(planned), geocache.CachingEnv(planned, coded="coded" in policy)
    for number, row in result.replications.iterrows():
        env.reset(options={"replication": number})
        action, info = env.action_for(result.plan_table), {}
        while "run" not in info:
            info = env.step(action)[4]
        assert info["run"] == pytest.approx(row[list(info["run"])].to_dict(), rel=1e-12)
        assert 0 < info["run"]["macro_fraction"] < 1


def test_observations_and_rewards_equal_a_plain_count(study):
    env = geocache.CachingEnv(study("map", "neighbours"), half_life=2)
    env.reset(seed=3)
    env.action_space.seed(1)
    batches, column = [], np.argsort(env.files)
    env.model.watchers.append(lambda batch, outcome, points: batches.append(batch))
    shape = env.action_space.shape
    counts, pairs, before = [], np.zeros((shape[0],) * 2), None
    for _ in range(4):
        action = env.action_space.sample()
        observation, reward, _, _, info = env.step(action)
        held = action >= np.sort(action)[:, [-2]]
        batch, load = batches.pop(), 0.0 if before is None else 0.2 * (held & ~before).sum()
        counts.append(np.zeros(shape))
        for request, file in enumerate(column[batch.files]):
            entries = slice(*batch.offsets[request : request + 2])
            stations, relayed = batch.stations[entries], batch.relayed[entries]
            counts[-1][stations, file] += 1
            pairs[np.ix_(stations, stations)] += 1
            has = held[stations, file]
            load += 0.1 if has[~relayed].any() else 0.4 if has.any() else 1
        weights, before = 0.5 ** (np.arange(len(counts))[::-1] / 2), held
        others = (pairs - np.diag(pairs.diagonal())) / np.maximum(pairs.diagonal(), 1)[:, None]
        assert reward == -info["network_load"] == pytest.approx(-load / len(batch.files))
        assert (observation["held"] == held).all()
        assert (observation["requests"] == counts[-1]).all()
        assert observation["history"] == pytest.approx(np.average(counts, 0, weights), rel=1e-5)
        assert observation["nearby"] == pytest.approx(others @ held, rel=1e-5)


@given(
    st.lists(
        st.tuples(
            st.sampled_from([-1, 0, 0.3, 1, 7, np.inf]) | st.floats(-1, 1e9),
            st.sampled_from([0, 1, 1, 2, 5]),
            st.booleans(),
        ),
        min_size=1,
        max_size=40,
    ),
    st.integers(0, 30),
    st.booleans(),
)
def test_a_station_keeps_its_best_files_that_fit(files, room, alike):
    scores, sizes, held = np.array(files, float).T.copy()
    sizes = np.ones(len(sizes)) if alike else sizes
    expected, left = np.zeros(len(files)), room
    for file in sorted(range(len(files)), key=lambda file: (-scores[file], -held[file])):
        if scores[file] > 0 and 0 < sizes[file] <= left:
            expected[file], left = 1, left - sizes[file]
    kernels.apply(
        scores[None], 0, held[None], sizes, np.array([room], float), np.zeros((1, 4)), 0.0
    )
    assert (held == expected).all()


def test_coded_shares_are_scaled_to_fit_and_cut_to_chunks(study):
    for chunks, share in ((1, 1 / 6), (10, 0.1)):
        env = geocache.CachingEnv(study(library__chunks=chunks), coded=True)
        env.reset()
        assert env.step(np.full((3, 12), 9))[0]["held"] == pytest.approx(share)


def test_updates_are_not_free_in_a_step_without_requests(study):
    with pytest.warns(geocache.GeocacheWarning, match="mean reward is not the run's"):
        env = geocache.CachingEnv(study(demand__rate=1e-6))
    env.reset(seed=0)
    assert [env.step(np.eye(3, 12, shift))[1] for shift in (0, 0, 1)] == pytest.approx([0, 0, -0.6])


def test_one_huge_file_makes_the_mean_reward_misleading(study):
    keys = {"library__sizes": ["1 MB"] * 11 + ["1 GB"], "stations__capacity": "2 MB"}
    with pytest.warns(geocache.GeocacheWarning, match="uneven sizes"):
        env = geocache.CachingEnv(study(**keys, run__duration=200))
    steps = play(env, by_history, seed=0)
    assert -np.mean([step[1] for step in steps]) < steps[-1][4]["run"]["network_load"] - 0.1


def test_a_plan_that_a_cut_library_cannot_hold_is_not_cut_silently(study):
    env = geocache.CachingEnv(study(), files=4)
    env.reset(seed=0)
    with pytest.warns(geocache.GeocacheWarning, match="no column"):
        env.action_for(np.eye(3, 12))


def test_a_seed_repeats_and_successive_episodes_differ(study):
    for settings in ((), ("trace",)):
        env = geocache.CachingEnv(study(*settings), files=6)
        seeds = (7, None, None, 7, None)
        rewards = [[step[1] for step in play(env, by_history, seed=seed)] for seed in seeds]
        assert rewards[:2] == rewards[3:]
        assert rewards[0] != rewards[1] != rewards[2]


def test_no_column_betrays_a_files_rank(study):
    env = geocache.CachingEnv(study())
    first = [env.reset(seed=seed)[0] | {"place": env.files.argmin()} for seed in range(120)]
    assert np.bincount([each["place"] for each in first], minlength=12).max() < 25  # 10 +- 3
    assert not any(first[0][part].any() for part in ("requests", "history", "overall", "held"))


def test_what_is_observed_does_not_depend_on_the_future(study, tmp_path):
    def first_steps():
        env = geocache.CachingEnv(study("trace"), files=30)
        return [step[0] for step in play(env, by_history, options={"replication": 0})[:12]]

    seen, lines = first_steps(), (tmp_path / "trace.csv").read_text().splitlines(True)
    (tmp_path / "trace.csv").write_text(
        "".join(lines[:301]) + "".join(lines[301:]).replace("f", "g")
    )
    np.testing.assert_equal(first_steps(), seen)


def test_a_cut_library_shows_the_most_requested_files_so_far(study):
    env, asked = geocache.CachingEnv(study(library__files=500), files=8), []
    observation, _ = env.reset(seed=0)
    env.model.watchers.append(lambda batch, outcome, points: asked.extend(batch.files))
    for step in range(1, 10):
        observation = env.step(observation["history"])[0]
        counts = np.bincount(asked)
        assert list(counts[env.files]) == sorted(counts)[::-1][:8]
        assert observation["overall"] == pytest.approx(counts[env.files] / step)
        for station, row in zip(env.model.stations, observation["held"], strict=True):
            assert set(env.files[row > 0]) == set(station.cache) & set(env.files)
    assert env.model.metrics()["miss_probability"] < 0.95


def test_stations_see_their_own_row_and_get_their_own_reward(study):
    whole, local = geocache.CachingEnv(study()), geocache.StationsEnv(study(), reward="local")
    observation, own = whole.reset(seed=2)[0], local.reset(seed=2)[0]
    while local.agents:
        observation, reward, *_ = whole.step(observation["requests"])
        own, rewards, *_ = local.step({name: own[name]["requests"] for name in own})
        assert (own["station_1"]["history"] == observation["history"][1]).all()
        assert own["station_1"] in local.observation_space("station_1")
        assert local.state() in local.state_space
        asked = observation["requests"].sum(axis=1).astype(float)  # cells do not overlap
        assert np.average(list(rewards.values()), weights=asked) == pytest.approx(reward)
        assert len(set(rewards.values())) > 1 or local.model.now == 1


@pytest.mark.parametrize("mode", ["sync", pytest.param("async", marks=slow)])
def test_vector_environments(study, mode):
    envs, alone = gymnasium.make_vec(ID, 2, mode, scenario=study()), geocache.CachingEnv(study())
    observation, rewards = envs.reset(seed=5)[0], []
    for _ in range(30):
        observation, reward, *_ = envs.step(observation["history"])
        rewards.append(reward)
    envs.close()
    assert [each[1] for each in rewards[:12]] == [
        step[1] for step in play(alone, by_history, seed=6)
    ]


def test_episodes_leak_no_memory(study):
    env = geocache.CachingEnv(study("map"))

    def objects_after(episodes):
        for _ in range(episodes):
            play(env, by_history)
        gc.collect()
        return len(gc.get_objects())

    before, model = objects_after(3), weakref.ref(env.model)
    assert objects_after(40) - before < 40
    assert model() is None
    assert len(env.model.datacollector.get_model_vars_dataframe()) == 1


@slow
def test_both_render_a_picture(study):
    for kind in (geocache.CachingEnv, geocache.StationsEnv):
        env = kind(study("map"), render_mode="rgb_array")
        env.reset(seed=0)
        empty = env.render()
        env.step(env.action_for(np.eye(len(env.model.stations), 12)))
        assert (empty.shape, empty.dtype) == ((560, 1120, 3), np.uint8)
        assert (env.render() != empty).any()


@pytest.mark.parametrize(
    ("settings", "keys", "options", "message"),
    [
        ((), {"library__files": 400_000}, {}, "files=333333"),
        (("shot-noise",), {}, {}, "files=100"),
        ((), {}, {"files": 0}, "files"),
        ((), {}, {"files": 3, "shuffle": False}, "would be ignored"),
        ((), {}, {"render_mode": "human"}, "rgb_array"),
    ],
)
def test_a_refusal_gives_the_cure(study, settings, keys, options, message):
    with pytest.raises(geocache.InputError, match=message):
        geocache.CachingEnv(study(*settings, **keys), **options)


def test_misuse_is_named(study):
    env = geocache.CachingEnv(study())
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.ones((3, 12)))
    env.reset()
    for action, message in ((np.ones(36), r"shape \(3, 12\)"), (np.full((3, 12), np.nan), "NaN")):
        with pytest.raises(geocache.InputError, match=message):
            env.step(action)
    with pytest.raises(geocache.InputError, match="Did you mean replication"):
        env.reset(options={"replications": 1})
    play(env, by_history)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.ones((3, 12)))


def test_unshuffled_columns_are_the_files(study):
    env = geocache.CachingEnv(study(), shuffle=False)
    steps = play(env, lambda _: np.tile(np.arange(12) < 2, (3, 1)), options={"replication": 0})
    assert steps[-1][4]["run"] == finished(study(policy__name="most-popular")).metrics()


def test_the_extra_is_not_imported_unasked_and_its_lack_has_a_cure():
    code = """
import sys
sys.modules["gymnasium"] = None
import geocache
assert "CachingEnv" not in geocache.__all__ + dir(geocache) and "pettingzoo" not in sys.modules
geocache.CachingEnv
"""
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ran.stderr.endswith('pip install ".[learn]"\n')
