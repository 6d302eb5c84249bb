"""Train Stable-Baselines3's PPO on the scenario of docs/own-algorithms.md, and rank it.

pip install ".[learn]" stable-baselines3
python examples/ppo.py [STEPS]
"""

import sys
from pathlib import Path

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecCheckNan, VecNormalize

import geocache

SCENARIO = geocache.load_scenario(
    map=Path(__file__).resolve().parents[1] / "maps" / "synthetic-town.csv",
    overrides={
        "stations.range": 120,
        "stations.capacity": 3,
        "library.files": 100,
        "cost.update": 0.1,
        "run": {"step": 5, "warmup": 250, "duration": 250, "replications": 5},
    },
)
RIVALS = ["map-aware-coded", "map-aware", "most-popular", "lru", "q-lru", "s3-fifo"]


def environment() -> gymnasium.Env:
    """With the most requested files first, a column means the same in every episode."""
    env = geocache.CachingEnv(SCENARIO, files=12)
    env = gymnasium.wrappers.FilterObservation(env, ["held", "overall"])
    return gymnasium.wrappers.RescaleAction(env, np.float32(-1), np.float32(1))


def main(steps: int) -> None:
    torch.set_num_threads(1)
    checked = VecCheckNan(DummyVecEnv([environment] * 8), raise_exception=True)
    envs = VecNormalize(checked, gamma=0.5, norm_obs_keys=["overall"])
    ppo = PPO(
        "MultiInputPolicy",
        envs,
        n_steps=128,
        batch_size=256,
        n_epochs=4,
        target_kl=0.5,  # with 960 numbers in an action, an unchecked update can overflow
        gamma=0.5,  # an action matters for its own step, and for the next one's updates
        policy_kwargs={"log_std_init": -1.0},
        seed=0,
        verbose=1,
        device="cpu",
    )
    network, usual = ppo.learn(steps).policy, envs.obs_rms["overall"]

    def act(observation: dict[str, np.ndarray]) -> np.ndarray:
        """What the wrappers did in training: choose, normalise, and rescale the action."""
        overall = (observation["overall"] - usual.mean) / np.sqrt(usual.var + 1e-8)
        seen = {"held": observation["held"], "overall": overall.clip(-10, 10)}
        return (network.predict(seen, deterministic=True)[0] + 1) / 2

    geocache.register_agent("ppo", act, environment())
    ranking = geocache.compare(SCENARIO, ["ppo", *RIVALS]).ranking
    print(ranking[["rank", "policy", "mean", "ci95_high", "bound", "update_fraction"]].to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 25_000)
