"""The virtual queues that a multicast policy keeps at the macro station, one for each station."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline
from geocache.policies.interface.caches import Batch, Outcome
from geocache.policies.interface.macro_link import MacroLink, Work, service_factors
from geocache.scenario.tables import Links

MOST_WAITING = 1 << 21
"""Beyond this many, the link counts as overloaded and further requests are not followed."""

TIME, READY, FACTOR, FILE, SLOT, FOLLOWER = range(6)
"""Columns of `Queues.entries`. FOLLOWER starts a list of the hits that wait for this miss."""

HEAD, TAIL, LENGTH = range(3)
FREE, WORK, SOJOURN, PACE, LAG, SPARE, WAITING, ENDED, LOGGED, PACKETS = range(10)
FOLLOWERS, HIT_WAITS, DELAYED_HITS = range(10, 13)
# A row of the log is: packet, time, station, file, amount.


class Queues(NamedTuple):
    """Linked lists in one pool. The last queue is for users with no station in range."""

    entries: Floats
    following: Ints
    ends: Ints
    state: Floats
    delays: Floats
    """Those of the requests that have ended in this call, `state[ENDED]` of them."""

    ended_at: Ints
    """The stations of those requests."""

    log: Floats
    """A row for each request served, with its transmission, for as long as there is room."""


class Arrived(NamedTuple):
    times: Floats
    files: Ints
    stations: Ints
    """The nearest in range, or -1, which as an index is the last queue."""

    missing: Floats
    ready: Floats
    factors: Floats


class QueuedLink(MacroLink):
    def __init__(self, stations: int, links: Links, rng: np.random.Generator) -> None:
        assert links.macro_rate is not None
        state = np.zeros(13)
        state[[PACE, LAG]] = 1 / links.macro_rate, links.uplink_delay
        state[DELAYED_HITS] = links.delayed_hits
        ends = np.zeros((stations + 1, 3), np.int64)
        none = np.empty(0, np.int64)
        self.queues = Queues(
            np.empty((0, 6)), none, ends, state, np.empty(0), none, np.empty((0, 5))
        )
        self._service_cv, self._rng = links.service_cv, rng
        self.taken = 0

    @abstractmethod
    def run(self, arrived: Arrived, until: float) -> None:
        """Take in these requests, and send all that is due by `until`."""

    def carry(self, batch: Batch, outcome: Outcome, ready: Floats) -> Floats:
        """Returns the delays of all requests whose end has become known."""
        count = len(batch.times)
        self.taken += int(np.count_nonzero(outcome.missing))
        factors = service_factors(self._rng, self._service_cv, count)
        arrived = Arrived(
            batch.times, batch.files, batch.nearest(), outcome.missing, ready, factors
        )
        if self._in_use + count > len(self.queues.entries):
            self.enlarge(min(2 * (self._in_use + count), MOST_WAITING))
        ended = self._ended(arrived, float(batch.times[-1]))
        if self._in_use >= MOST_WAITING:
            self.unbounded = self.unbounded or f"over {MOST_WAITING:,} requests came to wait for it"
        return ended

    def advance(self, now: float) -> Floats:
        """Let time pass without requests, and return more such delays."""
        none, no_numbers = np.empty(0), np.empty(0, np.int32)
        return self._ended(Arrived(none, no_numbers, no_numbers, none, none, none), now)

    @property
    def waiting(self) -> int:
        return int(self.queues.state[WAITING])

    @property
    def ended_at(self) -> Ints:
        """The station of each delay that was last returned. -1 is the last queue."""
        return self.queues.ended_at[: int(self.queues.state[ENDED])]

    @property
    def hit_waits(self) -> float:
        return float(self.queues.state[HIT_WAITS])

    def work(self) -> Work:
        return Work(*self.queues.state[[WORK, SOJOURN]].tolist())

    def queue(self, now: float) -> float:
        state = self.queues.state
        return self.waiting + float(max(state[FREE] - now, 0) / state[PACE])

    def keep_log(self, rows: int) -> None:
        self.queues = self.queues._replace(log=np.zeros((rows, 5)))

    @property
    def log(self) -> Floats:
        return self.queues.log[: int(self.queues.state[LOGGED])]

    def enlarge(self, size: int) -> None:
        queues, old = self.queues, len(self.queues.entries)
        if size > old:
            spare = np.append(np.arange(old + 1, size), int(queues.state[SPARE]))
            entries = np.vstack([queues.entries, np.zeros((size - old, 6))])
            self.queues = queues._replace(
                entries=entries, following=np.append(queues.following, spare)
            )
            queues.state[SPARE] = old

    @property
    def _in_use(self) -> int:
        return self.waiting + int(self.queues.state[FOLLOWERS])

    def _ended(self, arrived: Arrived, until: float) -> Floats:
        if len(self.queues.delays) < (most := self._in_use + len(arrived.times)):
            self.queues = self.queues._replace(
                delays=np.empty(2 * most), ended_at=np.empty(2 * most, np.int64)
            )
        self.queues.state[ENDED] = 0
        self.run(arrived, until)
        return self.queues.delays[: int(self.queues.state[ENDED])]


@inline
def admit(queues: Queues, arrived: Arrived, request: int) -> bool:
    """Queue a request, unless its station has served it in full or there is no room."""
    state, station = queues.state, arrived.stations[request]
    if arrived.missing[request] == 0:
        _record(queues, station, arrived.ready[request])
        return False
    entry = _new_entry(queues, arrived, request)
    if entry < 0:
        return False
    state[WAITING] += 1
    if queues.ends[station, LENGTH]:
        queues.following[queues.ends[station, TAIL]] = entry
    else:
        queues.ends[station, HEAD] = entry
    queues.ends[station, TAIL] = entry
    queues.ends[station, LENGTH] += 1
    return True


@inline
def hit_on_the_way(queues: Queues, arrived: Arrived, request: int, arrival: float) -> None:
    """End a hit on a file that reaches its station at `arrival`, which may have passed."""
    wait = max(arrival - arrived.times[request], 0.0)
    queues.state[HIT_WAITS] += wait
    delay = arrived.ready[request] + wait * queues.state[DELAYED_HITS]
    _record(queues, arrived.stations[request], delay)


@inline
def hit_in_the_queue(queues: Queues, arrived: Arrived, request: int, miss: int) -> None:
    """Let a hit wait for the entry of the miss that brings its file."""
    if not queues.state[DELAYED_HITS]:
        _record(queues, arrived.stations[request], arrived.ready[request])
    entry = _new_entry(queues, arrived, request)
    if entry >= 0:
        queues.state[FOLLOWERS] += 1
        queues.entries[entry, FOLLOWER] = queues.entries[miss, FOLLOWER]
        queues.entries[miss, FOLLOWER] = entry


@inline
def head(queues: Queues, station: int, column: int) -> float:
    return queues.entries[queues.ends[station, HEAD], column]


@inline
def transmit(queues: Queues, time: float, amount: float, factor: float) -> None:
    """Send this many files as soon as the link is free."""
    service = amount * factor * queues.state[PACE]
    queues.state[FREE] = max(queues.state[FREE], time) + service
    queues.state[WORK] += service
    queues.state[PACKETS] += 1


@inline
def deliver(queues: Queues, station: int, time: float, amount: float) -> None:
    """End a queue's first request with the transmission of `amount` that was queued at `time`."""
    state, entry = queues.state, queues.ends[station, HEAD]
    waited = state[FREE] - queues.entries[entry, TIME]
    state[SOJOURN] += waited
    _record(queues, station, max(waited + state[LAG], queues.entries[entry, READY]))
    follower = int(queues.entries[entry, FOLLOWER])
    while follower >= 0:
        wait = state[FREE] + state[LAG] - queues.entries[follower, TIME]
        state[HIT_WAITS] += wait
        if state[DELAYED_HITS]:
            _record(queues, station, wait + queues.entries[follower, READY])
        queues.following[follower], state[SPARE] = int(state[SPARE]), follower
        state[FOLLOWERS] -= 1
        follower = int(queues.entries[follower, FOLLOWER])
    row = int(state[LOGGED])
    if row < len(queues.log):
        queues.log[row, 0], queues.log[row, 1], queues.log[row, 2] = state[PACKETS], time, station
        queues.log[row, 3], queues.log[row, 4] = queues.entries[entry, FILE], amount
        state[LOGGED] += 1
    queues.ends[station, HEAD], queues.following[entry] = queues.following[entry], int(state[SPARE])
    queues.ends[station, LENGTH] -= 1
    state[SPARE] = entry
    state[WAITING] -= 1


@inline
def send_alone(queues: Queues, station: int, time: float, amount: float) -> None:
    transmit(queues, time, amount, head(queues, station, FACTOR))
    deliver(queues, station, time, amount)


@inline
def _new_entry(queues: Queues, arrived: Arrived, request: int) -> int:
    """-1 if there is no room."""
    entries, state = queues.entries, queues.state
    if state[WAITING] + state[FOLLOWERS] == len(entries):
        return -1
    entry = int(state[SPARE])
    state[SPARE] = queues.following[entry]
    entries[entry, TIME], entries[entry, FILE] = arrived.times[request], arrived.files[request]
    entries[entry, READY], entries[entry, FACTOR] = arrived.ready[request], arrived.factors[request]
    entries[entry, FOLLOWER] = -1
    return entry


@inline
def _record(queues: Queues, station: int, delay: float) -> None:
    place = int(queues.state[ENDED])
    queues.delays[place], queues.ended_at[place] = delay, station
    queues.state[ENDED] += 1
