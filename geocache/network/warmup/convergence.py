"""Telling whether a series of measurements has stopped changing."""

import math
from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats
from geocache.world.world import World

BATCHES = 8
FEWEST_REQUESTS = 2_000
OCCUPANCY_TOLERANCE = 0.02
_MISS_TOLERANCE = 5e-4
_FILLING_TOLERANCE = 1e-4
_MOST_TELLING = 2e6
_REPLICATIONS = 10
"""What the tolerances assume. A replication's result must not depend on how many others run."""


class Drift(NamedTuple):
    """How the caches were still changing when the warm-up ended."""

    filling: float = 0.0
    """The share of requests that missed at a cache with free room. The miss probability can
    still fall by about this much."""

    growth: float = 0.0
    """The share of the occupancy that came in the last half of the warm-up."""

    drift: float = 0.0
    """How far the miss probability rose from one stretch of requests to the next, noise included:
    between a head start's last two rounds, or else between the halves of the measurement."""


class Tolerances:
    """For changes too small to show in a study's result, as shares of all requests."""

    def __init__(self, world: World, covered: float) -> None:
        self._measured = max(world.scenario.run.duration * world.rate, FEWEST_REQUESTS)
        self._covered, self._layout_noise = covered, 0.0
        self._runs = _REPLICATIONS if world.tracks is None else 1
        """A recording never reaches a steady state. It only needs caches that are not cold."""
        if world.layout.count is None and world.layout.inside:
            # Half of what the random number of stations does to the share that is covered.
            in_range, stations = world.reach.poisson_mean, world.layout.inside
            self._layout_noise = in_range * math.exp(-in_range) / math.sqrt(stations) / 2

    @property
    def telling(self) -> float:
        """The covered requests over which a change as small as a study's interval shows."""
        return min(self._runs * self._measured * self._covered, _MOST_TELLING)

    def miss(self, miss: float) -> float:
        return max(_MISS_TOLERANCE * self._covered, self._noise(miss), self.filling(miss))

    def filling(self, miss: float) -> float:
        """The standard error of the miss probability."""
        error = math.hypot(self._noise(miss), self._layout_noise) / math.sqrt(self._runs)
        return max(_FILLING_TOLERANCE * self._covered, error)

    def _noise(self, miss: float) -> float:
        return math.sqrt(max(miss * (1 - miss), 0.0) / self._measured)


def level(series: Floats, tolerance: float) -> bool:
    """Whether the two halves have the same mean, within the tolerance or two standard errors."""
    halves = [half[~np.isnan(half)] for half in (series[:BATCHES], series[BATCHES:])]
    if min(map(len, halves)) < 3:
        return True
    # Second differences see the noise and not the trend.
    variance = sum(np.mean(np.diff(half, 2) ** 2) / 6 / len(half) for half in halves)
    return abs(halves[0].mean() - halves[1].mean()) <= max(tolerance, 2 * math.sqrt(variance))
