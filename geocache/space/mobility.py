"""How users move. Every model starts in its steady state."""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.errors import InputError
from geocache.scenario.tables import Users
from geocache.space.areas import Area, PointSource, Torus
from geocache.space.paths import Legs
from geocache.space.walls import Walls

_MOST_MOVES_PER_STEP = 100
"""A step with more turns than this leaves no trace of where users were, so they are redrawn."""

_MOST_DRAWS = 20_000
_TURNS_PER_MOVE = 4
"""A path that downloads follow is finer than one that only has to end in the right place."""


class Mobility:
    """Users who stay where they are, and the base of those who move."""

    def __init__(self, area: Area, count: int, users: Users, rng: np.random.Generator) -> None:
        self.area, self.users, self.count, self.rng = area, users, count, rng
        self.positions = self._draw_steady_state()

    def advance(self, seconds: float) -> None:
        """Move all users."""

    def walk(self, begin: float, end: float) -> list[Legs]:
        """`advance` from one time to another, and give the legs that users took."""
        times = np.full(self.count, begin), np.full(self.count, end)
        return [(np.arange(self.count), *times, self.positions, np.zeros((self.count, 2)))]

    def _draw_steady_state(self) -> Floats:
        return self.area.sample(self.rng, self.count)


class _ByLegs(Mobility):
    """Each user is `_elapsed` seconds into a straight leg that takes `_durations`."""

    _elapsed: Floats
    _durations: Floats

    def walk(self, begin: float, end: float) -> list[Legs]:
        legs: list[Legs] = []
        users, clock = np.arange(self.count), np.full(self.count, begin)
        while len(users):
            arrivals = clock + self._durations[users] - self._elapsed[users]
            stops, arrived = np.minimum(arrivals, end), arrivals <= end
            legs.append((users, clock, stops, *self._going(users)))
            self._elapsed[users] += stops - clock
            users, clock = users[arrived], stops[arrived]
            self._elapsed[users] = 0
            self._turn(users)
        self.positions = self._going(np.arange(self.count))[0]
        return legs

    def _going(self, users: Ints) -> tuple[Floats, Floats]:
        """Their positions and velocities."""
        raise NotImplementedError

    def _turn(self, users: Ints) -> None:
        """Start a new leg where the last has ended."""
        raise NotImplementedError


class Straight(_ByLegs):
    """Each user keeps a speed and a random direction, and bounces off the area's edge as a billiard
    ball does. That keeps users and directions exactly uniform."""

    def __init__(self, area: Area, count: int, users: Users, rng: np.random.Generator) -> None:
        self._walls = Walls(area)
        super().__init__(area, count, users, rng)

    def _draw_steady_state(self) -> Floats:
        self._origins = super()._draw_steady_state()
        angles = self.rng.uniform(0, 2 * math.pi, self.count)
        speeds = self.rng.uniform(*self.users.speeds, (self.count, 1))
        self._velocities, self._elapsed = speeds * np.c_[np.cos(angles), np.sin(angles)], 0 * angles
        self._durations, self._normals = self._walls.ahead(self._origins, self._velocities)
        self._durations = np.nan_to_num(self._durations, posinf=math.inf)
        return self._origins.copy()

    def advance(self, seconds: float) -> None:
        if seconds > _MOST_MOVES_PER_STEP * self._durations.mean():
            self.positions = self._draw_steady_state()
        else:
            self.walk(0.0, seconds)

    def _going(self, users: Ints) -> tuple[Floats, Floats]:
        velocities = self._velocities[users]
        points = self._origins[users] + velocities * self._elapsed[users, None]
        return self.area.wrap(points), velocities

    def _turn(self, users: Ints) -> None:
        normals, velocities = self._normals[users], self._velocities[users]
        self._origins[users] += velocities * self._durations[users, None]
        self._velocities[users] -= 2 * normals * (normals * velocities).sum(axis=1)[:, None]
        while len(users):
            ahead = self._walls.ahead(self._origins[users], self._velocities[users])
            self._durations[users], self._normals[users] = ahead
            users = users[np.isnan(self._durations[users])]  # lost in a corner, by rounding
            self._origins[users] = self.area.sample(self.rng, len(users))


class RandomWaypoint(_ByLegs):
    """Each user walks straight to a uniform point in sight, then picks the next, with no pause.

    A random moment falls in a leg with a chance proportional to the leg's duration. So the
    steady state has legs weighted by length, speeds weighted by slowness, and the user uniform
    along the leg (Navidi and Camp 2004).
    """

    def _draw_steady_state(self) -> Floats:
        self._origins, self._legs = np.empty((2, self.count, 2))
        self._draw_legs(np.arange(self.count), steady=True)
        slowest, fastest = self.users.speeds
        speeds = slowest * (fastest / slowest) ** self.rng.random(self.count)
        self._durations = np.hypot(*self._legs.T) / speeds
        self._elapsed = self._durations * self.rng.random(self.count)
        return self._along_legs()

    def advance(self, seconds: float) -> None:
        if seconds > _MOST_MOVES_PER_STEP * self._durations.mean():
            self.positions = self._draw_steady_state()
            return
        self._elapsed += seconds
        arrived = np.flatnonzero(self._elapsed >= self._durations)
        while len(arrived):
            self._elapsed[arrived] -= self._durations[arrived]
            self._turn(arrived)
            arrived = arrived[self._elapsed[arrived] >= self._durations[arrived]]
        self.positions = self._along_legs()

    def _going(self, users: Ints) -> tuple[Floats, Floats]:
        velocities = self._legs[users] / self._durations[users, None]
        points = self._origins[users] + velocities * self._elapsed[users, None]
        return self.area.wrap(points), velocities

    def _turn(self, users: Ints) -> None:
        if len(users):
            self._origins[users] = self.area.wrap(self._origins[users] + self._legs[users])
            self._draw_legs(users, steady=False)
            speeds = self.rng.uniform(*self.users.speeds, len(users))
            self._durations[users] = np.hypot(*self._legs[users].T) / speeds

    def _along_legs(self) -> Floats:
        done = self._elapsed / self._durations
        return self.area.wrap(self._origins + done[:, None] * self._legs)

    def _draw_legs(self, pending: Ints, steady: bool) -> None:
        """Give these users a new leg by rejection; in the steady state, a new origin too."""
        longest = self.area.diameter
        for _ in range(_MOST_DRAWS):
            if steady:
                self._origins[pending] = self.area.sample(self.rng, len(pending))
            origins, targets = self._origins[pending], self.area.sample(self.rng, len(pending))
            legs = self._legs[pending] = self.area.path(origins, targets)
            good = np.ones(len(pending), bool)
            if steady:
                good = self.rng.random(len(pending)) * longest < np.hypot(*legs.T)
            good[good] = self.area.connects(origins[good], targets[good])
            pending = pending[~good]
            if not len(pending):
                return
        raise InputError(
            'users.mobility "random-waypoint" finds almost no straight path to walk. '
            "Use another, or a simpler area.file or users.density."
        )


class GaussMarkov(Mobility):
    """The velocity is a Gauss-Markov process that forgets itself over `users.memory` seconds.

    A user who would leave the area turns round instead, which keeps users exactly uniform.
    """

    def _draw_steady_state(self) -> Floats:
        self._velocities = self._draw_velocities()
        self._longest_move = _longest_move(self.area, self.users)
        return super()._draw_steady_state()

    def advance(self, seconds: float) -> None:
        moves = math.ceil(seconds / self._longest_move)
        if moves > _MOST_MOVES_PER_STEP and self._spread(seconds) > self.area.diameter:
            self.positions = self._draw_steady_state()
            return
        moves = min(moves, _MOST_MOVES_PER_STEP)
        for _ in range(moves):
            self._move(seconds / moves)

    def walk(self, begin: float, end: float) -> list[Legs]:
        moves = math.ceil(_TURNS_PER_MOVE * (end - begin) / self._longest_move)
        legs: list[Legs] = []
        for start, stop in pairwise(np.linspace(begin, end, moves + 1)):
            before = self.positions
            self._move(stop - start)
            times = np.full(self.count, start), np.full(self.count, stop)
            velocities = self.area.path(before, self.positions) / (stop - start)
            legs.append((np.arange(self.count), *times, before, velocities))
        return legs

    def _move(self, seconds: float) -> None:
        kept = math.exp(-seconds / self.users.memory)
        self._velocities = (
            kept * self._velocities + math.sqrt(1 - kept**2) * self._draw_velocities()
        )
        # A move longer than the memory stands for several turns, which get less far.
        travel = min(seconds, math.sqrt(2 * self.users.memory * seconds))
        targets = self.positions + self._velocities * travel
        allowed = self.area.connects(self.positions, targets)
        self.positions = np.where(allowed[:, None], self.area.wrap(targets), self.positions)
        self._velocities[~allowed] *= -1

    def _spread(self, seconds: float) -> float:
        """About how far a user gets from the start."""
        return self.users.speeds[0] * math.sqrt(seconds * min(seconds, self.users.memory))

    def _draw_velocities(self) -> Floats:
        deviation = self.users.speeds[0] / math.sqrt(math.pi / 2)  # the speed is Rayleigh
        return self.rng.normal(0, deviation, (self.count, 2))


def _longest_move(area: Area, users: Users) -> float:
    """In seconds."""
    return float(min(users.memory, area.size / area.outline.length / users.speeds[0]) / 2)


def turns_per_second(area: Area, users: Users) -> float:
    """About how many legs `walk` gives each user. A mean chord is pi times area over perimeter."""
    if users.mobility == "gauss-markov":
        return _TURNS_PER_MOVE / _longest_move(area, users)
    return float(users.speeds[1] * area.outline.length / (math.pi * area.size))


def start_mobility(area: Area, count: int, users: Users, rng: np.random.Generator) -> Mobility:
    models = {"straight": Straight, "random-waypoint": RandomWaypoint, "gauss-markov": GaussMarkov}
    return models.get(users.mobility, Mobility)(area, count, users, rng)


def uneven_users(area: Area, users: Users) -> PointSource | None:
    """Samples of the steady state where it is not uniform: random waypoint favours the middle."""
    if users.mobility != "random-waypoint" or isinstance(area, Torus):
        return None
    return partial(_waypoint_sample, area, users)


def _waypoint_sample(area: Area, users: Users, count: int) -> Floats:
    return RandomWaypoint(area, count, users, np.random.default_rng(0)).positions
