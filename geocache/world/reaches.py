"""What a scenario adds to the reach of users who stand still."""

from typing import Protocol

import numpy as np

from geocache.arrays import Bools, Floats, Ints
from geocache.reach.interface import Reach
from geocache.scenario.scenario import Scenario
from geocache.space.paths import Paths


class Recording(Protocol):
    """Paths that are known ahead, in the layout's metres and on the model's clock."""

    @property
    def paths(self) -> Paths: ...

    def present(self, time: float) -> Bools:
        """Which users are on a path and inside the area."""

    def moments(self, count: int, rng: np.random.Generator, planning: bool) -> tuple[Ints, Floats]:
        """The users and times of requests that stand for the measured ones, or for those that a
        planner may know of."""


def extended(standing: Reach, scenario: Scenario, recording: Recording | None) -> Reach:
    return standing
