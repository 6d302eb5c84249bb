"""Request processes: endless streams of timed requests."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.demand.library import Library

BLOCK = 1 << 14


class Arrivals(NamedTuple):
    """Requests in order of time."""

    times: Floats
    files: Ints
    users: Ints
    positions: Floats | None = None
    """Where each request was made, if the process knows."""

    def part(self, start: int, end: int) -> "Arrivals":
        positions = None if self.positions is None else self.positions[start:end]
        return Arrivals(
            self.times[start:end], self.files[start:end], self.users[start:end], positions
        )


class Process(ABC):
    """Draws requests in blocks of its own choosing, so they do not depend on the model's step."""

    def __init__(self, users: int, rng: np.random.Generator) -> None:
        self.users, self.rng = users, rng
        self._block = Arrivals(np.empty(0), np.empty(0, np.int32), np.empty(0, np.int32))
        self._taken = 0
        self.speedup = 1.0
        """Runs the same requests this many times as fast."""
        self.origin = 0.0
        """The model's time at which the process starts."""

    @abstractmethod
    def draw(self) -> Arrivals:
        """The next block, which has at least one request."""

    def take(self, until: float, most: int) -> Arrivals | None:
        """Up to `most` of the next requests before `until`; None once there are no more."""
        if self._taken == len(self._block.times):
            self._block, self._taken = self.draw(), 0
            if self.speedup != 1 or self.origin:
                times = self._block.times / self.speedup + self.origin
                self._block = self._block._replace(times=times)
        start = self._taken
        if self._block.times[start] >= until:
            return None
        self._taken = max(start, min(start + most, int(self._block.times.searchsorted(until))))
        return self._block.part(start, self._taken) if self._taken > start else None

    def _any_users(self, count: int) -> Ints:
        return self.rng.integers(self.users, size=count, dtype=np.int32)


class Poisson(Process):
    """Independent requests at a constant rate: the independent reference model."""

    def __init__(self, library: Library, rate: float, users: int, rng: np.random.Generator) -> None:
        super().__init__(users, rng)
        self.library, self.rate = library, rate
        self._last = 0.0

    def draw(self) -> Arrivals:
        times = self._last + self.rng.standard_exponential(BLOCK).cumsum() / self.rate
        self._last = times[-1]
        files = self.library.sampler.pick(self.rng.random(BLOCK))
        return Arrivals(times, files, self._any_users(BLOCK))


class Rounds(Process):
    """Every user makes one request in the middle of every step."""

    def __init__(self, library: Library, step: float, users: int, rng: np.random.Generator) -> None:
        super().__init__(users, rng)
        self.library, self.step = library, step
        self._done = 0

    def take(self, until: float, most: int) -> Arrivals | None:
        """Whole rounds only."""
        return super().take(until, max(most // self.users, 1) * self.users)

    def draw(self) -> Arrivals:
        rounds = np.arange(self._done, self._done + BLOCK // self.users + 1)
        self._done += len(rounds)
        times = np.repeat((rounds + 0.5) * self.step, self.users)
        users = np.tile(np.arange(self.users, dtype=np.int32), len(rounds))
        return Arrivals(times, self.library.sampler.pick(self.rng.random(len(times))), users)
