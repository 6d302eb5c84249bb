"""The users' paths from now until a deadline later, from which each request's list is read."""

import math

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.errors import InputError
from geocache.network.state import NetworkState
from geocache.reach.lists import InRange
from geocache.reach.neighbours import NeighbourFinder, Neighbours
from geocache.reach.paths.collecting import PathFinder, Route, Timeline
from geocache.reach.paths.travelling import Travelling
from geocache.space.paths import Legs, Paths
from geocache.world import memory
from geocache.world.streams import Stream

_REQUESTS_PER_BLOCK, _PIECES_PER_BLOCK = 8_000, 300_000
_TURNS_PER_BLOCK = 1_000
_MOST_PIECES, _MOST_MOVES_AHEAD = 1e11, 1e7
_BYTES_PER_PIECE = 200
_LEAD = 9 / 8
"""In deadlines. The spare eighth saves tracing the paths anew in every step."""


class Trail:
    """`route` serves the requests before `horizon`."""

    route: Route
    horizon = math.inf
    speedup = 1.0
    met = 0.0
    """About how many stations a request meets, if that is known."""

    def __init__(self, model: NetworkState) -> None:
        self._model, self._area = model, model.world.layout.area

    def follow(self, users: Ints, times: Floats) -> tuple[InRange, Floats, Timeline]:
        """These requests' lists, the places where they were made, and their times in range."""
        times, finder = times * self.speedup, self._model.finder
        points = self._area.wrap(self.route.paths.at(users, times))
        in_range, timeline = path_finder(self._model).along(self.route, users, times, points)
        if isinstance(finder, NeighbourFinder):
            in_range = finder.relaying(in_range)
        return in_range, points, timeline

    def look_further(self) -> None:
        """Move `horizon` on. What came before the old one is forgotten."""


class Recorded(Trail):
    def __init__(self, model: NetworkState, reach: Travelling) -> None:
        super().__init__(model)
        self.route, self.speedup = reach.recorded_route(path_finder(model)), model.world.speedup
        self.met = reach.about


class _Growing(Trail):
    def __init__(self, model: NetworkState) -> None:
        super().__init__(model)
        self._rng, self._deadline = model.stream(Stream.PATHS), model.scenario.delivery.deadline
        self._legs: list[Legs] = []
        self.horizon = self.known = 0.0

    def look_further(self) -> None:
        paths = Paths.of(self._model.world.user_count, self._legs)
        self.route = path_finder(self._model).route(paths, self._rng)
        self.horizon = self.known - self._deadline
        self._legs = [paths.legs(paths.ends >= self.horizon)]


class Walked(_Growing):
    """By `users.mobility`, in blocks of time that do not depend on the model's step."""

    def __init__(self, model: NetworkState, reach: Travelling) -> None:
        super().__init__(model)
        world, run = model.world, model.scenario.run
        pieces = world.user_count * reach.pieces_per_second
        if (total := pieces * (run.duration + self._deadline) * run.replications) > _MOST_PIECES:
            raise InputError(
                f"The users' paths would have {total:.3g} pieces; the limit is {_MOST_PIECES:.0e}. "
                "Lower users.count, users.speed or run.duration, or raise demand.rate."
                + " Under radio.fading, raise delivery.deadline."
                * reach.standing.fades
            )
        memory.require(
            {"users.count or delivery.deadline": _BYTES_PER_PIECE * pieces * self._deadline}
        )
        usual = min(_REQUESTS_PER_BLOCK / world.rate, _PIECES_PER_BLOCK / pieces)
        self._block = max(min(usual, _TURNS_PER_BLOCK / reach.travel.turns), self._deadline)
        self.met = reach.about
        self.look_further()

    def look_further(self) -> None:
        end = self.horizon + self._block + self._deadline
        self._legs += self._model.crowd.walk(self.known, end)
        self.known = end
        super().look_further()

    def positions(self, now: float) -> Floats:
        count = self._model.world.user_count
        return self._area.wrap(self.route.paths.at(np.arange(count), np.full(count, now)))


class Steered(_Growing):
    """By the users' own `move`, which goes straight from one step's position to the next."""

    def __init__(self, model: NetworkState) -> None:
        super().__init__(model)
        self.lead = math.ceil(_LEAD * self._deadline / model.scenario.run.step)
        """The steps by which `move` must run ahead of the clock."""
        if (moves := self.lead * model.world.user_count) > _MOST_MOVES_AHEAD:
            raise InputError(
                f"To see a deadline ahead, move would be called {moves:.3g} times; the limit is "
                f"{_MOST_MOVES_AHEAD:.0e}. Raise run.step, or lower delivery.deadline."
            )

    def add(self, before: Floats, after: Floats, seconds: float) -> None:
        begins, self.known = np.full(len(before), self.known), self.known + seconds
        ends = np.full(len(before), self.known)
        velocities = self._area.path(before, after) / seconds
        self._legs.append((np.arange(len(before)), begins, ends, before, velocities))


def start_trail(model: NetworkState) -> Trail | None:
    """None if a request's list follows from the place where it is made."""
    reach = model.world.reach
    reach = reach.inner if isinstance(reach, Neighbours) else reach
    if not model.scenario.delivery.deadline:
        return None
    if model.own_moves:
        return Steered(model)
    if not isinstance(reach, Travelling):
        return None
    return (Walked if reach.travel.recorded is None else Recorded)(model, reach)


def path_finder(model: NetworkState) -> PathFinder:
    finder = model.finder.inner if isinstance(model.finder, NeighbourFinder) else model.finder
    assert isinstance(finder, PathFinder)
    return finder
