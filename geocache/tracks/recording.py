"""Tracks as a study uses them: in the layout's metres, on the model's clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geocache.arrays import Bools, Floats, Ints
from geocache.scenario.scenario import Scenario
from geocache.space.paths import Paths
from geocache.tracks.presence import Presence

_STEADY = 0.1
"""A variance of the rate, over its squared mean, that hardly changes what timers hit."""


class Rush(NamedTuple):
    """The request rate over the measured time: each of `levels` times its mean, for `seconds`."""

    seconds: Floats
    levels: Floats

    @property
    def peak(self) -> float:
        return float(self.levels.max())

    @property
    def variance(self) -> float:
        return float(np.average((self.levels - 1) ** 2, weights=self.seconds))

    @property
    def notable(self) -> bool:
        return self.variance > _STEADY

    def longest_backlog(self, load: float) -> float:
        """The seconds by which a link of this mean load falls behind, if demand were a fluid."""
        excess = np.r_[0, ((load * self.levels - 1) * self.seconds).cumsum()]
        return float((excess - np.minimum.accumulate(excess)).max())


@dataclass(frozen=True)
class Tracks:
    """The clock is 0 at the first fix. Under `World.speedup` it runs that many times as fast as
    the model's, so that the same requests come from the same places."""

    names: Sequence[str]
    paths: Paths
    """With the parts outside the area, and a break at each gap and each impossible jump."""

    presence: Presence
    span: float
    """The seconds that the recording lasts."""

    training: float
    """The first seconds, which are all that a planner may know; 0 if it may know the rest."""

    measured: tuple[float, float]
    """From the end of the training or of a given warm-up, for `run.duration`."""

    reading: str = ""
    requests: tuple[Ints | None, Floats] | None = None
    """The users, if they are known, and the times of a trace's requests."""

    @property
    def mean_present(self) -> float:
        """The mean number of users in the area over the measured time."""
        start, end = self.measured
        return (self.presence.spent(end) - self.presence.spent(start)) / (end - start)

    @cached_property
    def rush(self) -> Rush:
        seconds, counts = self.presence.history(*self.measured)
        return Rush(seconds, counts / self.mean_present)

    def complete(self, scenario: Scenario) -> Scenario:
        """With the defaults that follow from the recording."""
        seconds, rate = self.measured[1] - self.measured[0], None
        if self.requests is not None:
            rate = float(np.ptp(self.requests[1].searchsorted(self.measured)) / seconds)
        return scenario._played(*self.measured, self.mean_present, rate)

    def present(self, time: float) -> Bools:
        """Which users are on a path and inside the area."""
        return self.presence.at(time)

    def moments(self, count: int, rng: np.random.Generator, planning: bool) -> tuple[Ints, Floats]:
        """The users and times of requests that stand for the measured ones, or for those that a
        planner may know of."""
        start, end = (0.0, self.training) if planning and self.training else self.measured
        shares, users = np.sort(rng.random(count)), None  # sorted ones are found sooner
        if self.requests is None:
            low, high = self.presence.spent(start), self.presence.spent(end)
            spent = np.minimum(low + shares * (high - low), np.nextafter(high, 0))
            times = self.presence.when_spent(spent)
        else:
            users, times = self.requests
            first, last = times.searchsorted((start, end))
            chosen = first + (shares * (last - first)).astype(np.int64)
            users, times = None if users is None else users[chosen], times[chosen]
        users = self.presence.anyone(times, rng) if users is None else users
        order = rng.permutation(count)
        return users[order], times[order]

    def points(self, count: int) -> Floats:
        """Places that stand for those of the measured requests."""
        return self.paths.at(*self.moments(count, np.random.default_rng(0), planning=False))
