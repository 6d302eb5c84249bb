"""A hybrid placement, and the files that it is expected to broadcast in a round."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geocache.arrays import Bools, Floats, Ints
from geocache.compiling import kernel

WHOLE, UNCACHED = -2, -1
"""Routes of a request, besides the number of the group whose coded delivery serves it."""


class Design(NamedTuple):
    """Y, S, X and T of Section 5. `whole` has one row if all stations are alike."""

    whole: Bools
    members: Bools
    coded: Bools
    parameters: Ints

    @property
    def group_rooms(self) -> Ints:
        """M_g: the files' worth of cache that each group takes at each member."""
        return self.parameters * self.coded.sum(axis=1) // np.maximum(self.members.sum(axis=1), 1)


class Arrays(NamedTuple):
    popularity: Floats
    users: Ints
    unasked: Floats
    """By station and file, the chance that none of its users asks for it in a round."""

    unasked_outside: Floats


@dataclass(frozen=True)
class Demand:
    popularity: Floats
    """p, by station and file; one row if all stations are alike."""

    users: Ints
    """Z, by station."""

    outside: int = 0
    """The users who have no station in range."""

    @cached_property
    def unasked_outside(self) -> Floats:
        return (1 - self.popularity.mean(axis=0)) ** self.outside

    @cached_property
    def arrays(self) -> Arrays:
        popularity = np.array(
            np.broadcast_to(self.popularity, (len(self.users), self.popularity.shape[1]))
        )
        unasked = (1 - popularity) ** self.users[:, None]
        return Arrays(popularity, self.users.astype(np.int64), unasked, self.unasked_outside)

    def load(self, design: Design) -> float:
        """r_1 + r_2 of Proposition 2."""
        whole = np.array(np.broadcast_to(design.whole, self.arrays.popularity.shape))
        return expected_load(self.arrays, design._replace(whole=whole))


@kernel
def routes(design: Design) -> Ints:
    """By station and file. A file held whole makes no coded request; one in two groups, one."""
    route = np.where(design.whole, WHOLE, UNCACHED).astype(np.int16)
    for group in range(len(design.parameters)):
        files = np.flatnonzero(design.coded[group])
        for station in np.flatnonzero(design.members[group, : len(route)]):
            for file in files:
                if route[station, file] == UNCACHED:
                    route[station, file] = group
    return route


@kernel
def expected_load(demand: Arrays, design: Design) -> float:
    route = routes(design)
    load = (1 - unasked_by_all(demand, route)).sum()  # (24)
    for group in range(len(design.parameters)):
        users, masses, counts = group_demand(demand, design, route, group)
        load += coded_load(users, masses, counts, design.parameters[group])
    return load


@kernel
def unasked_by_all(demand: Arrays, route: Ints) -> Floats:
    """For each file, the chance that it need not be broadcast whole."""
    quiet = demand.unasked_outside.copy()
    for station in range(len(route)):
        for file in range(len(quiet)):
            quiet[file] *= (
                demand.unasked[station, file] if route[station, file] == UNCACHED else 1.0
            )
    return quiet


@kernel
def group_demand(
    demand: Arrays, design: Design, route: Ints, group: int
) -> tuple[Ints, Floats, Floats]:
    """For each member: its users, and the popularity and number of the files that it asks of it."""
    stations, files = np.flatnonzero(design.members[group]), np.flatnonzero(design.coded[group])
    masses, counts = np.zeros(len(stations)), np.zeros(len(stations))
    for member, station in enumerate(stations):
        for file in files:
            if route[station, file] == group:
                masses[member] += demand.popularity[station, file]
                counts[member] += 1
    return demand.users[stations], masses, counts


@kernel
def coded_load(users: Ints, masses: Floats, counts: Floats, parameter: int) -> float:
    """r_1 of one group, (10) and (23)."""
    busy = np.zeros((len(users), users.max() + 1))
    for member, crowd in enumerate(users):
        busy[member, : crowd + 1] = at_least(
            crowd, as_if_alike(crowd, masses[member], counts[member])
        )
    return steps_load(busy, parameter)


@kernel
def steps_load(busy: Floats, parameter: int) -> float:
    """r_1, from `at_least` for each member.

    A packet is left out when none of its t + 1 members has a request at that step. Averaging
    that chance over the sets, one station at a time, is Lemma 3 without its large numbers.
    """
    idle, packets = np.empty(parameter + 2), 0.0
    for step in range(1, busy.shape[1]):
        if busy[:, step].max() < 1e-14:
            break
        idle[0], idle[1:] = 1.0, 0.0
        for seen in range(1, len(busy) + 1):
            chance = 1 - busy[seen - 1, step]
            for size in range(min(seen, parameter + 1), 0, -1):
                idle[size] += size / seen * (chance * idle[size - 1] - idle[size])
        packets += 1 - idle[-1]
    return packets * (len(busy) - parameter) / (parameter + 1)


@kernel
def as_if_alike(users: int, mass: float, count: float) -> Floats:
    """(7): the chance of a new coded file after 0, 1, ... others, were all equally popular."""
    return (1 - np.arange(min(users, int(count))) / max(count, 1.0)) * min(mass, 1.0)


@kernel
def at_least(users: int, fresh: Floats) -> Floats:
    """P_{c,i} for i = 0, ..., Z: the chance of at least i different coded requests. (4) to (6).

    After j different ones, a request is a new one with probability `fresh[j]`.
    """
    chances = np.zeros(users + 1)
    chances[0] = 1
    for asked in range(users):
        for different in range(min(asked, len(fresh) - 1), -1, -1):
            new = chances[different] * fresh[different]
            chances[different] -= new
            chances[different + 1] += new
    return np.cumsum(chances[::-1])[::-1].copy()
