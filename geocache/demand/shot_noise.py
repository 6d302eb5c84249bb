"""Shot-noise demand, in which files appear and fade (Traverso et al. 2013)."""

import math

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.demand.library import Library
from geocache.demand.processes import BLOCK, Arrivals, Process

MOST_FILES = 2**31 - 1
"""Files are numbered in order of appearance, and start again from 0 after this many."""

FEWEST_REQUESTS_PER_FILE = 0.01
_PAST_LIFETIMES = 25


class ShotNoise(Process):
    """As many files as the library has appear in each lifetime, at Poisson times.

    Each takes the weight of a file of the library at random, and gets a Poisson number of
    requests in proportion, each an exponential time after it appears.
    """

    def __init__(
        self, library: Library, rate: float, lifetime: float, users: int, rng: np.random.Generator
    ) -> None:
        super().__init__(users, rng)
        self._volumes, self._lifetime = library.popularity * rate * lifetime, lifetime
        self._window = max(BLOCK, len(library)) / rate
        self._now, self._numbered = 0.0, 0
        self._files: Ints = np.empty(0, np.int64)
        self._left: Ints = np.empty(0, np.int64)  # the requests that each has yet to get
        for age in range(_PAST_LIFETIMES):
            count = self.rng.poisson(len(library))
            self._add(np.exp(-age - self.rng.random(count)))

    def draw(self) -> Arrivals:
        times: Floats = np.empty(0)
        while not len(times):
            times, files = self._next_window()
        order = np.argsort(times)
        return Arrivals(times[order], files[order].astype(np.int32), self._any_users(len(times)))

    @property
    def now(self) -> float:
        """The time up to which requests have been drawn."""
        return self._now

    def skip(self, seconds: float) -> None:
        """Let files appear and fade for this long, without drawing their requests."""
        lifetimes = seconds / self._lifetime
        left = self.rng.binomial(self._left, math.exp(-lifetimes))
        self._files, self._left = self._files[left > 0], left[left > 0]
        recent = min(lifetimes, _PAST_LIFETIMES)
        count = self.rng.poisson(len(self._volumes) * recent)
        self._add(np.exp(-recent * self.rng.random(count)))
        self._now += seconds

    def _next_window(self) -> tuple[Floats, Ints]:
        older = len(self._files)
        self._add(np.ones(self.rng.poisson(len(self._volumes) * self._window / self._lifetime)))
        starts = np.r_[np.zeros(older), self.rng.random(len(self._files) - older) * self._window]
        chances = -np.expm1((starts - self._window) / self._lifetime)
        counts = self.rng.binomial(self._left, chances)
        waits = -np.log1p(-np.repeat(chances, counts) * self.rng.random(counts.sum()))
        times = self._now + np.repeat(starts, counts) + self._lifetime * waits
        files, left = np.repeat(self._files, counts), self._left - counts
        self._files, self._left = self._files[left > 0], left[left > 0]
        self._now += self._window
        return np.minimum(times, math.nextafter(self._now, 0)), files

    def _add(self, unfaded: Floats) -> None:
        """Add files that have these shares of their requests still to come."""
        left = self.rng.poisson(self.rng.choice(self._volumes, len(unfaded)) * unfaded)
        left = left[left > 0]
        files = (self._numbered + np.arange(len(left))) % MOST_FILES
        self._numbered += len(left)
        self._files, self._left = np.r_[self._files, files], np.r_[self._left, left]
