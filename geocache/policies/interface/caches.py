"""What the model asks of the caches of one replication, whatever policy runs them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from geocache.arrays import Bools, Floats, Ints
from geocache.compiling import inline
from geocache.policies.interface.stores import Stores, stores_in_range
from geocache.reach.lists import NO_AMOUNTS, NO_FLAGS, InRange
from geocache.space.layouts import Sites
from geocache.world.world import World

ROUNDING = 1e-9
"""A share of a file below this is rounding error in a sum of fractions."""

HELD, PEAK, WRITTEN, MOMENT = range(4)
"""Columns of the ledger, all in files. The integral of HELD to time t is HELD x t - MOMENT."""


class Batch(NamedTuple):
    """Requests in order of time. Request `i` has `stations[offsets[i]:offsets[i + 1]]` in range,
    the best first. The last three fields are those of `InRange`, with limits as shares of the file.
    """

    times: Floats
    files: Ints
    users: Ints
    offsets: Ints
    stations: Ints
    limits: Floats = NO_AMOUNTS
    rates: Floats = NO_AMOUNTS
    relayed: Bools = NO_FLAGS

    @classmethod
    def of(
        cls, times: Floats, files: Ints, users: Ints, in_range: InRange, sizes: Floats
    ) -> "Batch":
        """`sizes` is empty if all are 1."""
        if len(in_range.limits) and len(sizes):
            shares = in_range.limits / sizes[files].repeat(in_range.counts)
            in_range = in_range._replace(limits=shares)
        return cls(times, files, users, *in_range)

    @property
    def in_range(self) -> InRange:
        return InRange(*self[3:])

    def nearest(self) -> Ints:
        return InRange(self.offsets, self.stations).nearest()

    def part(self, start: int, end: int) -> "Batch":
        offsets = self.offsets[start : end + 1]
        columns = (self.times[start:end], self.files[start:end], self.users[start:end])
        entries = slice(offsets[0], offsets[-1])
        return Batch._make((*columns, *self.in_range.with_entries(offsets - offsets[0], entries)))


NO_REQUESTS = Batch(
    np.empty(0),
    np.empty(0, np.int32),
    np.empty(0, np.int32),
    np.zeros(1, np.int64),
    np.empty(0, np.int32),
)


class Outcome(NamedTuple):
    fetched: Floats
    """For each entry of `Batch.stations`, the share of the file that the station sent.

    Under limits all stations send at once, so a policy gives what each could send. The network
    then cuts these offers short when the file is whole."""

    missing: Floats
    """For each request, the share that the macro station had to send."""


class Usage(NamedTuple):
    """Totals since time 0, over the stations in the area."""

    file_seconds: float
    """The time integral of the mean occupancy."""

    written: float


@dataclass(frozen=True)
class Deployment:
    """The stations and users that one replication's caches serve."""

    sites: Sites
    kinds: Ints
    capacities: Floats
    ranges: Floats
    most_files: int
    stations: Sequence[Any]
    users: Sequence[Any]
    rng: np.random.Generator

    @classmethod
    def of(
        cls,
        world: World,
        sites: Sites,
        stations: Sequence[Any],
        users: Sequence[Any],
        rng: np.random.Generator,
    ) -> "Deployment":
        kinds, ranges = world.kinds_of(sites), world.reach.ranges(sites)
        return cls(
            sites, kinds, world.capacities[kinds], ranges, world.most_files, stations, users, rng
        )

    @property
    def useful_capacities(self) -> Floats:
        return np.minimum(self.capacities, self.most_files)


class Caches(ABC):
    foresight: float | None = None
    """If they need to `foresee`: how many seconds beyond the end of a warm-up."""

    def __init__(self, deployment: Deployment) -> None:
        self.ledger = np.zeros((len(deployment.sites), 4))
        self.counted = np.flatnonzero(~deployment.sites.guard)
        """The rows of the ledger that count in averages."""
        self.rng = deployment.rng

    @abstractmethod
    def serve(self, batch: Batch) -> Outcome:
        """Serve each request in turn and update the caches."""

    @abstractmethod
    def contents(self, station: int) -> Mapping[int, float]:
        """The share of each file that a station holds."""

    def begin(self) -> None:  # noqa: B027
        """Called once, when the model is complete and the agents can show their caches."""

    def foresee(self, future: Batch) -> None:  # noqa: B027
        """Told the requests that come next, in place of those that were foretold before."""

    def advance(self, now: float) -> None:  # noqa: B027
        """Let time pass without requests."""

    def stores(self, batch: Batch, outcome: Outcome, misses: Ints) -> Stores:
        """Where these misses of the batch that was just served may have put their files."""
        misses = misses if self.ledger[:, WRITTEN].any() else misses[:0]
        return Stores(*stores_in_range(misses, batch.offsets, batch.stations, outcome.fetched))

    def timers(self, station: int) -> Mapping[int, float]:
        """For each file with a running timer at a station, when its present slot ends."""
        return {}

    def occupancy(self, station: int) -> float:
        return float(self.ledger[station, HELD])

    def usage(self, now: float) -> Usage:
        if not len(self.counted):
            return Usage(np.nan, 0.0)
        held, _, written, moment = self.ledger[self.counted].sum(axis=0).tolist()
        return Usage((held * now - moment) / len(self.counted), written)

    def peak(self) -> float:
        """The highest occupancy of any cache since `reset_peak`."""
        return float(self.ledger[self.counted, PEAK].max()) if len(self.counted) else np.nan

    def reset_peak(self) -> None:
        self.ledger[:, PEAK] = self.ledger[:, HELD]


def all_missed(batch: Batch) -> Outcome:
    """The outcome for a kernel to start from."""
    return Outcome(np.zeros(len(batch.stations)), np.ones(len(batch.times)))


@inline
def book(ledger: Floats, station: int, change: float, time: float) -> None:
    """Record that a cache grew or shrank."""
    ledger[station, HELD] += change
    ledger[station, MOMENT] += change * time
    ledger[station, PEAK] = max(ledger[station, PEAK], ledger[station, HELD])


@inline
def fetch(batch: Batch, outcome: Outcome, request: int, entry: int, held: float) -> bool:
    """Take what a request can use from a station with this share. True if it needs no other."""
    limited = len(batch.limits) > 0
    taken = min(held, batch.limits[entry] if limited else outcome.missing[request])
    outcome.fetched[entry] += taken
    left = outcome.missing[request] - taken
    outcome.missing[request] = left if left > ROUNDING else 0.0
    return left <= ROUNDING and not limited
