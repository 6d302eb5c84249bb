"""First-in, first-out links in continuous time.

Such a link needs no list of what waits: a transmission ends one service time after the one
before it, or after it arrives. So an overloaded link takes no more memory than an idle one.
Only the transmissions of the present slot are kept, for later requests to share.
"""

from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline, kernel, scrambled
from geocache.policies.interface.caches import ROUNDING
from geocache.policies.interface.macro_link import service_factors
from geocache.scenario.tables import Links

FREE, PACE, WORK, SOJOURN, LOAD, SQUARES = range(6)
"""Columns of `FifoLinks.state`: when the link is free, its seconds per file, and four sums.

WORK and SOJOURN are service times and times at the link. LOAD is the service time that would be
left if all requests for a file in a slot shared one transmission, and SQUARES is of those times.
Behind a long queue they all do, so LOAD and not WORK decides whether the link is stable.
"""

_SLOT, _KEY, _ASKED, _LISTED, _FIRST, _LAST = range(6)
_START, _END, _AMOUNT, _NEXT = range(4)
_KEYS, _PIECES = 1, 2
_KEY_SPAN = 2.0**31  # a link and a file in one float, which is exact for up to 2^22 links
_FEWEST_ROWS = 1024


class Jobs(NamedTuple):
    """Parts of requests for a link to send, in order of time."""

    requests: Ints
    links: Ints
    amounts: Floats


class _Slot(NamedTuple):
    """The transmissions of the present slot."""

    files: Floats
    """A hash table by link and file: the most that was asked for, and a list of `pieces`."""

    pieces: Floats
    counters: Floats
    """The slot's number, and the rows in use in the two tables."""


class FifoLinks:
    """Requests for one file on one link within one slot share its transmissions.

    A request gets what has yet to be sent of those. The rest of what it needs is queued for it.
    """

    def __init__(self, rates: Floats, links: Links, rng: np.random.Generator) -> None:
        self.state = np.zeros((len(rates), 6))
        self.state[:, PACE] = 1 / rates
        self._links, self._rng = links, rng
        self._slot = _Slot(np.empty((0, 6)), np.empty((0, 4)), np.array([-1.0, 0.0, 0.0]))

    def send(
        self,
        times: Floats,
        files: Ints,
        jobs: Jobs,
        lag: float,
        ready: Floats,
        rates: Floats | None = None,
    ) -> None:
        """Raise each request's `ready` to the end of its parts, plus `lag`.

        With `rates`, each job is sent at its own rate and not at its link's.
        """
        factors = service_factors(self._rng, self._links.service_cv, len(jobs.amounts))
        if rates is not None:
            factors = factors / (rates * self.state[jobs.links, PACE])
        work, done = (self._links.slot, times, files, jobs, factors, lag, ready), 0
        while (done := _send(self.state, self._slot, *work, done)) >= 0:
            self._slot = _Slot(*_with_room(self._slot), self._slot.counters)

    def queue(self, link: int, now: float) -> float:
        """The files that a link has yet to send."""
        left = float(self.state[link, FREE]) - now
        return left / float(self.state[link, PACE]) if left > 0 else 0.0


@kernel
def _send(
    state: Floats,
    slot: _Slot,
    length: float,
    times: Floats,
    files: Ints,
    jobs: Jobs,
    factors: Floats,
    lag: float,
    ready: Floats,
    first: int,
) -> int:
    """Send from job `first` on. Return -1, or the job at which the slot's tables were full."""
    table, pieces, counters = slot
    for job in range(first, len(jobs.requests)):
        request, link, amount = jobs.requests[job], jobs.links[job], jobs.amounts[job]
        time, pace = times[request], factors[job] * state[link, PACE]
        alone = not length
        if length and np.floor(time / length) != counters[_SLOT]:
            counters[_SLOT], counters[_KEYS], counters[_PIECES] = np.floor(time / length), 0, 0
            following = times[jobs.requests[min(job + 1, len(jobs.requests) - 1)]]
            alone = np.floor(following / length) != counters[_SLOT]
        if alone:  # in its slot, so that there is nothing to share or keep
            load = amount * pace
            end = _transmit(state, link, time, load) + load
        else:
            if 4 * counters[_KEYS] >= len(table) or counters[_PIECES] == len(pieces):
                return job
            row = _entry(slot, link * _KEY_SPAN + files[request])
            extra = amount - _unsent(slot, row, time)
            if extra > ROUNDING * amount:
                start = _transmit(state, link, time, extra * pace)
                _append(slot, row, start, state[link, FREE], extra)
            end = pieces[int(table[row, _LAST]), _END]
            load = max(amount - table[row, _ASKED], 0.0) * pace
            table[row, _ASKED] = max(table[row, _ASKED], amount)
        state[link, LOAD] += load
        state[link, SQUARES] += load * load
        ready[request] = max(ready[request], end - time + lag)
    return -1


@inline
def _transmit(state: Floats, link: int, time: float, service: float) -> float:
    """Queue a transmission, and return when it starts."""
    start = max(state[link, FREE], time)
    state[link, FREE] = start + service
    state[link, WORK] += service
    state[link, SOJOURN] += state[link, FREE] - time
    return start


@inline
def _unsent(slot: _Slot, row: int, now: float) -> float:
    """How much of a row's pieces is still to come. Those that have ended leave its list."""
    table, pieces, _ = slot
    while table[row, _FIRST] >= 0:
        piece = int(table[row, _FIRST])
        start, end, amount = pieces[piece, _START], pieces[piece, _END], pieces[piece, _AMOUNT]
        if end > now:
            gone = amount * (now - start) / (end - start) if start < now else 0.0
            return table[row, _LISTED] - gone
        table[row, _FIRST] = pieces[piece, _NEXT]
        table[row, _LISTED] -= amount
    return 0.0


@inline
def _append(slot: _Slot, row: int, start: float, end: float, amount: float) -> None:
    table, pieces, counters = slot
    piece = int(counters[_PIECES])
    counters[_PIECES] += 1
    pieces[piece, _START], pieces[piece, _END] = start, end
    pieces[piece, _AMOUNT], pieces[piece, _NEXT] = amount, -1
    if table[row, _FIRST] < 0:
        table[row, _FIRST], table[row, _LISTED] = piece, amount
    else:
        pieces[int(table[row, _LAST]), _NEXT] = piece
        table[row, _LISTED] += amount
    table[row, _LAST] = piece


@inline
def _entry(slot: _Slot, key: float) -> int:
    """A key's row, which is added if need be. Rows of earlier slots count as empty."""
    table, _, counters = slot
    mixed = int(key) ^ (int(key) >> 31) * 40503
    row = scrambled(mixed) * len(table) >> 32
    while table[row, _SLOT] == counters[_SLOT]:
        if table[row, _KEY] == key:
            return row
        row = (row + 1) & (len(table) - 1)
    table[row, _SLOT], table[row, _KEY] = counters[_SLOT], key
    table[row, _ASKED], table[row, _FIRST] = 0.0, -1
    counters[_KEYS] += 1
    return row


@kernel
def _with_room(old: _Slot) -> tuple[Floats, Floats]:
    """Tables with room to spare, and without the pieces that have left their lists."""
    kept, listed = np.flatnonzero(old.files[:, _SLOT] == old.counters[_SLOT]), 0
    for row in kept:
        piece = int(old.files[row, _FIRST])
        while piece >= 0:
            piece, listed = int(old.pieces[piece, _NEXT]), listed + 1
    size = _FEWEST_ROWS
    while size < 8 * len(kept):
        size *= 2
    new = _Slot(np.full((size, 6), -1.0), np.empty((size // 4 + 2 * listed, 4)), old.counters)
    new.counters[_KEYS] = new.counters[_PIECES] = 0
    for row in kept:
        place, piece = _entry(new, old.files[row, _KEY]), int(old.files[row, _FIRST])
        new.files[place, _ASKED] = old.files[row, _ASKED]
        while piece >= 0:
            start, end, amount, following = old.pieces[piece]
            _append(new, place, start, end, amount)
            piece = int(following)
    return new.files, new.pieces
