"""Request processes for users who come and go. All who are present request at one rate."""

import math
from abc import abstractmethod

import numpy as np

from geocache.arrays import Floats, Ints, offsets_of
from geocache.demand.library import Library
from geocache.demand.processes import BLOCK, Arrivals, Process
from geocache.demand.shot_noise import ShotNoise
from geocache.tracks.recording import Tracks

_NEVER = Arrivals(
    np.full(1, np.inf), np.zeros(1, np.int32), np.zeros(1, np.int32), np.zeros((1, 2))
)


class _OnTracks(Process):
    """Gives each request the exact place of its user, and has none after the recording."""

    def __init__(self, tracks: Tracks, rng: np.random.Generator) -> None:
        super().__init__(len(tracks.names), rng)
        self.tracks, self.presence = tracks, tracks.presence

    @abstractmethod
    def _next(self) -> Arrivals | None:
        """The next requests, which may be none; None once nobody will be present again."""

    def draw(self) -> Arrivals:
        while (block := self._next()) is not None:
            if len(block.times):
                return block._replace(positions=self.tracks.paths.at(block.users, block.times))
        return _NEVER

    def _by_anyone(self, times: Floats, files: Ints) -> Arrivals:
        return Arrivals(times, files, self.presence.anyone(times, self.rng))


class Warped(_OnTracks):
    """Runs one user's process on a clock that counts the time that all users spend in the area."""

    def __init__(self, process: Process, tracks: Tracks) -> None:
        super().__init__(tracks, process.rng)
        self._process = process

    def _next(self) -> Arrivals | None:
        spent, files, *_ = self._process.draw()
        count = spent.searchsorted(self.presence.spent(math.inf))
        if not count:
            return None
        return self._by_anyone(self.presence.when_spent(spent[:count]), files[:count])


class Thinned(_OnTracks):
    """Files appear and fade by the real clock, whoever is there. Of the requests that the largest
    crowd would make, those of the users who are present are kept."""

    def __init__(self, process: ShotNoise, tracks: Tracks) -> None:
        super().__init__(tracks, process.rng)
        self._process = process

    def _next(self) -> Arrivals | None:
        wait = self.presence.next_time(self._process.now) - self._process.now
        if wait == math.inf:
            return None
        self._process.skip(wait)
        times, files, *_ = self._process.draw()
        kept = self.rng.random(len(times)) * self.presence.most < self.presence.counts(times)
        return self._by_anyone(times[kept], files[kept])


class PresentRounds(_OnTracks):
    """Every user who is present in the middle of a step makes one request."""

    def __init__(
        self, library: Library, step: float, tracks: Tracks, rng: np.random.Generator
    ) -> None:
        super().__init__(tracks, rng)
        self._library, self._step, self._done = library, step, 0

    def take(self, until: float, most: int) -> Arrivals | None:
        """Whole rounds only."""
        times, last = self._block.times, self._taken + most - 1
        if self._taken == len(times):
            super().take(until, 0)  # draws the next block
            times, last = self._block.times, most - 1
        end = times.searchsorted(times[min(last, len(times) - 1)], "right")
        return super().take(until, int(end) - self._taken)

    def _next(self) -> Arrivals | None:
        time = self.presence.next_time(self._done * self._step)
        if time == math.inf:
            return None
        first = max(self._done, int(time / self._step))
        self._done = first + BLOCK // self.presence.most + 1
        times = (np.arange(first, self._done) + 0.5) * self._step
        counts = self.presence.counts(times)
        seats = np.arange(counts.sum()) - np.repeat(offsets_of(counts)[:-1], counts)
        times = np.repeat(times, counts)
        files = self._library.sampler.pick(self.rng.random(len(times)))
        return Arrivals(times, files, self.presence.seated(times, seats))


class Placed(_OnTracks):
    """A trace's requests, each from its own track if users are `named`, or else from any."""

    def __init__(self, replay: Process, tracks: Tracks, named: bool) -> None:
        super().__init__(tracks, replay.rng)
        self._replay, self._named = replay, named

    def _next(self) -> Arrivals | None:
        block = self._replay.draw()
        if block.times[0] == math.inf:
            return None
        return block if self._named else self._by_anyone(block.times, block.files)
