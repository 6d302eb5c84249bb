"""What a scenario adds to the reach of users who stand still: paths, deadlines and neighbours."""

import math
from functools import partial
from typing import Protocol

import numpy as np

from geocache.arrays import Bools, Floats, Ints
from geocache.errors import InputError
from geocache.reach.interface import Reach
from geocache.reach.neighbours import Neighbours
from geocache.reach.paths.collecting import Delivery
from geocache.reach.paths.travelling import Travel, Travelling, Trips, Waiting
from geocache.scenario.scenario import Scenario
from geocache.scenario.tables import Users
from geocache.space.areas import Area, Cells
from geocache.space.mobility import start_mobility, turns_per_second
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
    reach, users, delivery = standing, scenario.users, _delivery(scenario, standing)
    if recording is not None:
        speed = _mean_speed(recording.paths)
        travel = Travel(partial(_recorded, recording), (speed, speed), recording.paths)
        reach = Travelling(standing, delivery, travel)
    elif delivery.deadline and users.moving and not isinstance(standing.layout.area, Cells):
        trips = partial(_walked, standing.users, users, delivery.deadline)
        turns, straight = turns_per_second(standing.users, users), users.mobility == "straight"
        travel = Travel(trips, users.speeds, straight=straight, turns=turns)
        reach = Travelling(standing, delivery, travel)
    elif delivery.deadline or scenario.delivery.rate:
        reach = Waiting(standing, delivery)
    metres = scenario.stations.neighbour_range
    return reach if metres is None else Neighbours(reach, metres)


def _delivery(scenario: Scenario, standing: Reach) -> Delivery:
    """A station sends no faster than its link, whatever `delivery.rate` allows."""
    links, count = scenario.links, standing.layout.count
    small = np.array(None if links.by_radio else links.small_rate, float, ndmin=1)
    if len(small) not in (1, count):
        raise InputError(
            f"links.small_rate has {len(small):,} values, but the layout has {count:,} "
            "stations. Give one value, or one for each station."
        )
    rates = np.fmin(small, float(scenario.delivery.rate or math.inf))
    return Delivery(scenario.delivery.deadline, rates, links.by_radio)


def _mean_speed(paths: Paths) -> float:
    seconds = paths.ends - paths.begins
    return float(np.hypot(*paths.velocities.T) @ seconds / (seconds.sum() or 1))


def _recorded(recording: Recording, count: int, rng: np.random.Generator, planning: bool) -> Trips:
    users, times = recording.moments(count, rng, planning)
    return Trips(recording.paths, users.astype(np.int32), times)


def _walked(
    area: Area, users: Users, deadline: float, count: int, rng: np.random.Generator, planning: bool
) -> Trips:
    paths = Paths.of(count, start_mobility(area, count, users, rng).walk(0.0, deadline))
    return Trips(paths, np.arange(count, dtype=np.int32), np.zeros(count))
