"""Each request's list of the stations that its user meets before the deadline."""

import math
from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline, kernel
from geocache.reach.interface import Finder, Reach
from geocache.reach.lists import NO_AMOUNTS, InRange
from geocache.reach.paths.contacts import Contacts
from geocache.reach.paths.tracing import Tracer
from geocache.space.layouts import Sites
from geocache.space.paths import Paths, leg_at


class Delivery(NamedTuple):
    """How long a request collects, and how fast."""

    deadline: float
    rates: Floats
    """The most data per second from each station, or from any. Infinite if there is no limit."""
    by_radio: bool
    """Whether the lists' own rates limit it too."""

    @property
    def limited(self) -> bool:
        return self.deadline > 0 and (self.by_radio or bool(np.isfinite(self.rates).any()))

    def standing(self, in_range: InRange) -> InRange:
        """With the limits of users who stay where they are."""
        if not self.limited:
            return in_range
        rates = self.rates.take(in_range.stations, mode="clip")
        rates = np.minimum(rates, in_range.rates) if len(in_range.rates) else rates
        return in_range._replace(limits=rates * self.deadline)


class Route(NamedTuple):
    """Paths, with what they meet."""

    paths: Paths
    contacts: Contacts
    stops: Floats


class Timeline(NamedTuple):
    """Request `i` collects from `begins[i]` to `ends[i]`, within the spans `lows[i]:highs[i]`."""

    contacts: Contacts
    lows: Ints
    highs: Ints
    begins: Floats
    ends: Floats


class PathFinder:
    """`query` is for users who stand still until the deadline, and `along` for those who move."""

    def __init__(self, standing: Reach, sites: Sites, delivery: Delivery) -> None:
        self._standing, self.delivery = standing.finder(sites), delivery
        self._tracer = Tracer(standing, sites, self._standing, delivery.deadline)
        self.sites, self.most_in_range = sites, self._standing.most_in_range
        self.rates = np.broadcast_to(delivery.rates, len(sites)).astype(float)

    def query(self, points: Floats, rng: np.random.Generator | None = None) -> InRange:
        return self.delivery.standing(self._standing.query(points, rng))

    def route(self, paths: Paths, rng: np.random.Generator | None = None) -> Route:
        return Route(paths, self._tracer.contacts(paths, rng), paths.stops)

    def along(
        self, route: Route, users: Ints, times: Floats, points: Floats
    ) -> tuple[InRange, Timeline]:
        """The stations in the order met. Those in range at the start come best first."""
        lows, highs, ends = _windows(route, users, times, self.delivery.deadline)
        timeline = Timeline(route.contacts, lows, highs, times, ends)
        here = self._standing.query(points)
        return InRange(*_met(timeline, here, self.rates, self.delivery.limited)), timeline


def standing_timeline(in_range: InRange, times: Floats, deadline: float) -> Timeline:
    """For users who have the same list until the deadline."""
    offsets, stations, _, rates, _ = in_range.direct()
    begins, ends = np.zeros(len(stations)), np.full(len(stations), math.inf)
    contacts = Contacts(offsets, stations, begins, ends, rates, NO_AMOUNTS)
    return Timeline(contacts, offsets[:-1], offsets[1:], times, times + deadline)


def finder_for(standing: Reach, sites: Sites, delivery: Delivery) -> Finder:
    return PathFinder(standing, sites, delivery) if delivery.deadline else standing.finder(sites)


@inline
def _first_above(values: Floats, low: int, high: int, value: float) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if values[middle] > value else (middle + 1, high)
    return low


@kernel
def _windows(
    route: Route, users: Ints, times: Floats, deadline: float
) -> tuple[Ints, Ints, Floats]:
    paths, contacts, stops = route
    lows, highs = np.zeros(len(users), np.int64), np.zeros(len(users), np.int64)
    ends = times.copy()
    for i, user in enumerate(users):
        if paths.offsets[user] == paths.offsets[user + 1]:
            continue
        stop = stops[leg_at(paths, user, times[i])]
        ends[i] = max(min(times[i] + deadline, stop), times[i])
        end = contacts.offsets[user + 1]
        high = lows[i] = _first_above(contacts.latest, contacts.offsets[user], end, times[i] - 1e-9)
        while high < end and contacts.begins[high] <= ends[i]:
            high += 1
        highs[i] = high
    return lows, highs, ends


@kernel
def _met(
    timeline: Timeline, here: InRange, most_rates: Floats, limited: bool
) -> tuple[Ints, Ints, Floats, Floats]:
    contacts, lows, highs, begins, ends = timeline
    size, rated = np.minimum(highs - lows, len(most_rates)).sum(), len(contacts.rates) > 0
    offsets, stations = np.zeros(len(lows) + 1, np.int64), np.empty(size, np.int32)
    limits, rates = np.empty(size * limited), np.empty(size * rated)
    states, order = np.zeros(len(most_rates), np.int8), np.empty(len(most_rates), np.int32)
    sums = np.zeros((len(most_rates), 3))  # data, seconds, and data at the link's own rate
    done = 0
    for i in range(len(lows)):
        found = 0
        for span in range(lows[i], highs[i]):
            seconds = min(contacts.ends[span], ends[i]) - max(contacts.begins[span], begins[i])
            station = contacts.stations[span]
            if seconds < -1e-9:
                continue
            if not states[station]:
                order[found], found = station, found + 1
                states[station] = 2 if contacts.begins[span] <= begins[i] else 1
            if limited:
                seconds, rate = max(seconds, 1e-12), contacts.rates[span] if rated else np.inf
                sums[station, 0] += seconds * min(rate, most_rates[station])
                sums[station, 1] += seconds
                sums[station, 2] += seconds * rate
        first = done
        for entry in range(here.offsets[i], here.offsets[i + 1]):
            station = here.stations[entry]
            if states[station] == 2:
                stations[done], states[station], done = station, 0, done + 1
        for place in range(found):
            if states[order[place]]:
                stations[done], states[order[place]], done = order[place], 0, done + 1
        offsets[i + 1] = done
        for entry in range(first, done if limited else first):
            station = stations[entry]
            limits[entry] = sums[station, 0]
            if rated:
                rates[entry] = sums[station, 2] / sums[station, 1]
            sums[station, 0] = sums[station, 1] = sums[station, 2] = 0.0
    return offsets, stations[:done], limits[: done * limited], rates[: done * rated]
