"""Counting what happened to requests."""

import math
import operator
from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.policies.interface.caches import ROUNDING, Batch, Outcome
from geocache.scenario.scenario import Scenario

REQUESTS, MISSES, REQUESTED, MACRO, RELAYED, MET, USED = range(7)
"""Entries of `Meter.totals`: two counts of requests, three amounts of data, two of stations."""

SERVED, SENT = range(2)
"""Columns of `Meter.stations`."""

QUEUEING = ("delay", "delay_p95", "delay_p99")
"""The metrics that have no steady state if any link is overloaded."""


class LinkTotals(NamedTuple):
    """The end of `Totals`."""

    ended: float = 0.0
    waited: float = 0.0
    hit_waits: float = 0.0
    """The delay that waiting for files on their way adds, or would add."""

    forgotten: float = 0.0
    """Files on their way that were too many to follow."""

    collecting: float = 0.0
    """With a deadline, the part of `waited` that is of the requests which hit."""

    macro_work: float = 0.0
    macro_sojourn: float = 0.0
    small_work: float = 0.0
    small_sojourn: float = 0.0


class Totals(NamedTuple):
    """Counters that only grow. The difference of two covers the time between them."""

    seconds: float
    requests: float
    misses: float
    requested: float
    macro: float
    relayed: float
    met: float
    used: float
    file_seconds: float
    written: float
    broadcast: float
    ended: float
    waited: float
    hit_waits: float
    forgotten: float
    collecting: float
    macro_work: float
    macro_sojourn: float
    small_work: float
    small_sojourn: float

    def since(self, earlier: "Totals") -> "Totals":
        return Totals._make(map(operator.sub, self, earlier))

    @property
    def miss_probability(self) -> float:
        return ratio(self.misses, self.requests)

    @property
    def occupancy(self) -> float:
        return round(ratio(self.file_seconds, self.seconds), 9)

    @property
    def delay(self) -> float:
        return ratio(self.waited, self.ended)

    def metrics(self, scenario: Scenario) -> dict[str, float]:
        macro, update = ratio(self.macro, self.requested), ratio(self.written, self.requested)
        relayed = ratio(self.relayed, self.requested)
        metrics = {
            "requests": round(self.requests),
            "misses": round(self.misses),
            "miss_probability": self.miss_probability,
            "macro_fraction": macro,
            "small_fraction": 1 - macro,
            "update_fraction": update,
            "network_load": scenario.cost.load(macro, update, relayed),
            "occupancy": self.occupancy,
        }
        if scenario.stations.neighbour_range is not None:
            metrics["neighbour_fraction"] = relayed
        if scenario.delivery.deadline:
            metrics["stations_met"] = ratio(self.met, self.requests)
            metrics["stations_used"] = ratio(self.used, self.requests)
            metrics["delay_of_hits"] = ratio(self.collecting, self.requests - self.misses)
        if scenario.demand.process == "rounds":
            users = scenario.request_rate * scenario.run.step
            metrics["load_per_round"] = ratio(self.broadcast, self.requests / users)
        if scenario.links.macro_rate is not None:
            metrics["macro_utilization"] = ratio(self.macro_work, self.seconds)
            metrics["macro_backlog"] = ratio(self.macro_sojourn, self.seconds)
        if scenario.links.small_rate is not None:
            metrics["small_utilization"] = ratio(self.small_work, self.seconds)
            metrics["small_backlog"] = ratio(self.small_sojourn, self.seconds)
        if scenario.timed:
            metrics["delay"] = self.delay
        if scenario.links.misses_timed:
            metrics["delayed_hit_wait"] = ratio(self.hit_waits, 0 if self.forgotten else self.ended)
        return metrics


class Meter:
    def __init__(self, stations: int, users: int, uneven_sizes: Floats) -> None:
        self._sizes = uneven_sizes
        self.totals = np.zeros(7)
        self.stations = np.zeros((stations, 2))
        self.users = np.full((users, 3), np.nan)
        """The time, file and macro share of each user's last request."""

    def count(self, batch: Batch, outcome: Outcome) -> None:
        _count_requests(self.totals, self.users, self._sizes, *batch[:3], outcome.missing)
        sent = outcome.fetched
        if len(self._sizes):
            sent = sent * np.repeat(self._sizes[batch.files], np.diff(batch.offsets))
        _count_stations(self.stations, batch.stations, sent)
        if len(batch.relayed):
            self.totals[RELAYED] += sent @ batch.relayed

    def count_downloads(self, met: int, outcome: Outcome) -> None:
        self.totals[MET] += met
        self.totals[USED] += np.count_nonzero(outcome.fetched > ROUNDING)


def ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan


@kernel
def _count_requests(
    totals: Floats,
    users: Floats,
    sizes: Floats,
    times: Floats,
    files: Ints,
    askers: Ints,
    missing: Floats,
) -> None:
    misses, requested, macro = 0, 0.0, 0.0
    for request in range(len(missing)):
        user, file = np.uint64(askers[request]), files[request]  # unsigned is a quicker index
        size = sizes[file] if len(sizes) else 1.0
        misses += missing[request] > 0
        requested += size
        macro += missing[request] * size
        users[user, 0], users[user, 1], users[user, 2] = (
            times[request],
            file,
            missing[request],
        )
    totals[REQUESTS] += len(missing)
    totals[MISSES] += misses
    totals[REQUESTED] += requested
    totals[MACRO] += macro


@kernel
def _count_stations(counters: Floats, stations: Ints, sent: Floats) -> None:
    """A run of entries at one station adds up in registers, which a single cache gains from."""
    served, data = 0, 0.0
    for entry in range(len(stations)):
        served += sent[entry] > 0
        data += sent[entry]
        if entry + 1 == len(stations) or stations[entry + 1] != stations[entry]:
            counters[stations[entry], SERVED] += served
            counters[stations[entry], SENT] += data
            served, data = 0, 0.0
