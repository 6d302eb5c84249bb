"""Delivery under the hybrid scheme, round by round."""

from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints, offsets_of
from geocache.compiling import kernel
from geocache.policies.interface.broadcast import Broadcast
from geocache.policies.interface.caches import Batch, Outcome
from geocache.policies.interface.macro_link import MacroLink, Work, service_factors
from geocache.scenario.tables import Links
from geocache.theory import multicast
from geocache.theory.hybrid.load import UNCACHED, WHOLE, Design, routes


class _Tables(NamedTuple):
    routes: Ints
    starts: Ints
    loads: Floats
    """Lemma 1 for each group, by the number of its queues that are not empty."""

    stations: int


class HybridBroadcast(Broadcast):
    """Each uncached file once; then in each group, one step for each place in the longest queue."""

    def __init__(self, design: Design) -> None:
        self.sent = 0.0
        sizes = design.members.sum(axis=1)
        loads = map(multicast.step_load, sizes.tolist(), design.parameters.tolist())
        flat = np.concatenate([np.empty(0), *loads])
        self._tables = _Tables(routes(design), offsets_of(sizes + 1), flat, design.members.shape[1])

    def add(self, batch: Batch, outcome: Outcome) -> None:
        self.sent += float(self.by_round(batch)[1].sum())

    def by_round(self, batch: Batch) -> tuple[Ints, Floats]:
        """Where each round starts and the last ends, and their loads. No round is ever split."""
        edges = np.r_[0, np.flatnonzero(np.diff(batch.times)) + 1, len(batch.times)]
        return edges, _loads(self._tables, edges, batch.nearest(), batch.files)


class RoundsLink(MacroLink):
    """A round's broadcast is one transmission, and its requests end together."""

    def __init__(self, design: Design, links: Links, rng: np.random.Generator) -> None:
        self._broadcast, self._links, self._rng = HybridBroadcast(design), links, rng
        self._rate = links.macro_rate or np.inf
        self._free = self._work = self._sojourn = 0.0

    def carry(self, batch: Batch, outcome: Outcome, ready: Floats) -> Floats:
        edges, loads = self._broadcast.by_round(batch)
        services = (
            loads / self._rate * service_factors(self._rng, self._links.service_cv, len(loads))
        )
        times, done = batch.times[edges[:-1]], services.cumsum()
        ends = done + np.maximum(np.maximum.accumulate(times - (done - services)), self._free)
        self._free, self._work = float(ends[-1]), self._work + float(done[-1])
        self._sojourn += float((ends - times) @ (loads > 0))
        waits = np.repeat(ends - times + self._links.uplink_delay, np.diff(edges))
        return np.maximum(ready, waits * (outcome.missing > 0))

    def work(self) -> Work:
        return Work(self._work, self._sojourn)

    def queue(self, now: float) -> float:
        return (self._free - now) * self._rate if self._free > now else 0.0


@kernel
def _loads(tables: _Tables, edges: Ints, stations: Ints, files: Ints) -> Floats:
    library, loads = tables.routes.shape[1], np.zeros(len(edges) - 1)
    for number in range(len(loads)):
        # Sorted, these keys put the uncached files first and then each group's queues in turn.
        keys, count = np.empty(edges[number + 1] - edges[number], np.int64), 0
        for request in range(edges[number], edges[number + 1]):
            station, file = stations[request], files[request]
            route = (
                UNCACHED
                if station < 0
                else tables.routes[min(station, len(tables.routes) - 1), file]
            )
            queue = 0 if route == UNCACHED else (route + 1) * tables.stations + station
            keys[count] = queue * library + file
            count += route != WHOLE
        queues = np.unique(keys[:count]) // library
        busy, place = np.zeros(len(queues) + 1, np.int64), 0
        for index, queue in enumerate(queues):
            if queue == 0:
                loads[number] += 1
                continue
            group = queue // tables.stations - 1
            same_group = index > 0 and queues[index - 1] // tables.stations - 1 == group
            place = place + 1 if index > 0 and queues[index - 1] == queue else 0
            if not same_group:
                busy[:] = 0
            entry = tables.starts[group] + busy[place]
            loads[number] += tables.loads[entry + 1] - tables.loads[entry]
            busy[place] += 1
    return loads
