"""The model as a Gymnasium environment, in which one agent sets every cache."""

from os import PathLike
from typing import Any

import gymnasium

from geocache.learning.caches import Act, Observation
from geocache.learning.episodes import RENDER_MODES, Episodes
from geocache.learning.members import Members
from geocache.scenario.scenario import Scenario


class CachingEnv(Members, gymnasium.Env[Observation, Any]):
    """One step is `run.step`, and an episode is the run. The scenario's policy is not used.

    The action is a score for each station and file. Each station keeps its best files that fit,
    of those with a score above 0. With `coded`, the action is the share of each file to hold.
    The reward is minus the step's network load, and `info` has the step's metrics.

    `files` cuts the library to that many of its most requested files so far. `half_life` fades
    the observed history. With `shuffle=False`, column f is file f, which betrays its popularity.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        scenario: Scenario | str | PathLike[str] | None = None,
        *,
        files: int | None = None,
        coded: bool = False,
        half_life: float | str | None = None,
        shuffle: bool = True,
        render_mode: str | None = None,
    ) -> None:
        self._episodes = Episodes(
            scenario, render_mode, files=files, coded=coded, half_life=half_life, shuffle=shuffle
        )
        self.render_mode = render_mode
        self.observation_space = self._episodes.observation_space(local=False)
        self.action_space = self._episodes.action_space(local=False)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin a training episode, whose requests `run` and `compare` never measure.

        `options={"replication": 0}` begins that replication of theirs instead.
        """
        super().reset(seed=seed)
        return self._episodes.start(self.np_random, seed is not None, options), {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """The run ends on a time limit, so an episode is truncated and never terminated."""
        observation, reward, info = self._episodes.step(action)
        return observation, reward, False, "run" in info, info

    def action_for(self, plan: Any) -> Any:
        """This episode's action for a plan: a `plan_table`, its file, or an array by station and
        file number."""
        return self._episodes.action_for(plan)

    def _whole(self, act: Any) -> Act:
        return act
