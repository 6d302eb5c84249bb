"""Bringing slow caches to their steady state while the model's clock stands still.

The requests here have no time, no user and no link, and none is out of range, so they cost
little. Only a policy that ignores the clock can take them.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.demand.library import Library
from geocache.network.warmup.convergence import (
    BATCHES,
    OCCUPANCY_TOLERANCE,
    Drift,
    Tolerances,
    level,
)
from geocache.network.warmup.covered_requests import CoveredRequests
from geocache.policies.interface.caches import HELD, MOMENT, WRITTEN, Batch, Caches, Deployment
from geocache.policies.interface.policy import Policy
from geocache.policies.replacement.base import Replacement
from geocache.world.streams import Stream

MOST_REQUESTS = 3e7
_MOST_TO_FILL, _MOST_TO_FILL_FOR_ALL = 1.2e7, 6e7
_MOST_SHARED_PLACES = 2e6
_FEWEST_IN_ROUND = 8_000
_MOST_IN_BATCH = 1 << 15
_USES_OF_A_POINT = 4
_EAGER = ("nearest", "all")


class Settled(NamedTuple):
    caches: Caches
    requests: int
    drift: Drift
    steady: bool


class _Round(NamedTuple):
    """As shares of all requests, those out of range included."""

    misses: Floats
    drift: Drift


class HeadStart:
    def __init__(
        self,
        policy: Replacement,
        deployment: Deployment,
        places: CoveredRequests,
        rng: np.random.Generator,
        report: Callable[[float], None],
    ) -> None:
        """`report` is told the share that is done of the most work that this can take."""
        self._policy, self._deployment, self._places = policy, deployment, places
        self._rng, self._report = rng, report
        self._tolerances = Tolerances(policy.world, places.covered)
        few = policy.total_capacity <= _MOST_SHARED_PLACES
        self._shared = places.alike and few and forgets_quickly(policy)
        least = policy.settling().seconds * policy.world.rate
        self._first_round = max(least / 2, _FEWEST_IN_ROUND)
        most = _MOST_TO_FILL_FOR_ALL if self._shared else _MOST_TO_FILL
        self._most_to_fill = max(most, 2 * least)
        self._requests, self._work = 0, 0.0

    def settle(self, caches: Caches, now: float) -> Settled:
        """The caches, filled and then run until their miss probability is level."""
        before = caches.ledger.copy()
        caches, growth = self._filled(caches)
        self._work, size = self._most_to_fill, max(self._first_round, self._tolerances.telling)
        self._round(
            caches, max(size / 2, 2 * self._first_round), self._rng
        )  # undoes the rough filling
        last = self._round(caches, size, self._rng)
        while True:
            earlier, last = last, self._round(caches, size, self._rng)
            miss, misses = float(last.misses.mean()), np.r_[earlier.misses, last.misses]
            steady = level(misses, self._tolerances.miss(miss))
            size *= 2
            if steady or self._work + self._cost(size) > self._most_to_fill + MOST_REQUESTS:
                break
        # The accounts go on as if the contents had changed by themselves, at this moment.
        caches.ledger[:, WRITTEN] = before[:, WRITTEN]
        caches.ledger[:, MOMENT] = before[:, MOMENT] + (caches.ledger - before)[:, HELD] * now
        drift = Drift(last.drift.filling, growth, miss - float(earlier.misses.mean()))
        return Settled(caches, self._requests, drift, steady)

    def _filled(self, caches: Caches) -> tuple[Caches, float]:
        """Replications with the same stations and places fill one set of caches between them,
        unless they would then all keep its accidents."""
        if not self._shared:
            return caches, self._fill(caches, self._rng)
        if self._policy.filled is None:
            rng = Stream.SHARED_FILLING.rng(self._policy.scenario.seed, 0)
            empty = self._policy.start(replace(self._deployment, rng=rng))
            self._policy.filled = (empty, self._fill(empty, rng), self._requests)
        filled, growth, self._requests = self._policy.filled
        filled = copy.deepcopy(filled)
        filled.rng = caches.rng
        return filled, growth

    def _fill(self, caches: Caches, rng: np.random.Generator) -> float:
        """Serve until hardly a request finds free room, and return the last round's growth."""
        self._policy.age(caches, rng)
        library, kept = _flattened(self._policy)
        size = self._first_round
        while True:
            misses, drift = self._round(caches, size, rng, library)
            # A hit on a popular file that was left out would have counted as a request.
            miss = 1 - self._places.covered + kept * (misses.mean() - 1 + self._places.covered)
            full = drift.filling * kept <= self._tolerances.filling(miss)
            size = self._requests
            spent = self._work + self._cost(size) > self._most_to_fill
            if spent or (full and (drift.growth <= OCCUPANCY_TOLERANCE or not self._shared)):
                return drift.growth

    def _round(
        self, caches: Caches, size: float, rng: np.random.Generator, rough: Library | None = None
    ) -> _Round:
        """With a `rough` library, each point is used several times, as finding one costs most."""
        before, misses, served = caches.ledger.sum(axis=0), np.zeros(BATCHES), np.zeros(BATCHES)
        library, uses = (self._policy.library, 1) if rough is None else (rough, _USES_OF_A_POINT)
        wanted = size / BATCHES / uses / self._places.kept
        draws = math.ceil(wanted / _MOST_IN_BATCH)
        for part in np.repeat(np.arange(BATCHES), draws):
            in_range = self._places.draw(math.ceil(wanted / draws), rng)
            if self._policy.nearest_only:
                in_range = in_range.only_nearest()
            count = len(in_range.offsets) - 1
            for _ in range(uses):
                files = _files(library, in_range.nearest, rng.random(count))
                users, sizes = np.zeros(count, np.int32), library.uneven_sizes
                batch = Batch.of(np.zeros(count), files, users, in_range, sizes)
                misses[part] += np.count_nonzero(caches.serve(batch).missing)
            served[part] += count * uses
            self._work += self._cost(size) / BATCHES / draws
            self._report(min(self._work / (self._most_to_fill + MOST_REQUESTS), 1.0))
        self._requests += int(served.sum())
        after, covered = caches.ledger.sum(axis=0), self._places.covered
        # Caches that have a limit to reach write nothing once they are there.
        column = WRITTEN if self._policy.ages else HELD
        stored = (
            (after - before)[column] / (self._policy.admitted or 1) / self._policy.world.mean_size
        )
        growth = 1 - before[HELD] / after[HELD] if after[HELD] else 0.0
        drift = Drift(float(covered * stored / max(served.sum(), 1)), float(growth))
        return _Round(1 - covered + covered * misses / np.maximum(served, 1), drift)

    def _cost(self, requests: float) -> float:
        """A point that is thrown away costs about a quarter of a request."""
        return requests * (1 + (1 / self._places.kept - 1) / 4)


def forgets_quickly(policy: Policy) -> bool:
    """Whether a full cache has no trace of its past once it has been rewritten."""
    plain = policy.name in ("lru", "lru-all", "fifo", "random")
    return plain and getattr(policy, "admitted", 1) == 1 and getattr(policy, "store", "") in _EAGER


def _files(library: Library, nearest: Callable[[], Ints], uniforms: Floats) -> Ints:
    if library.rows is None:
        return library.sampler.pick(uniforms)
    return library.pick_by_station(nearest(), uniforms)


def _flattened(policy: Replacement) -> tuple[Library, float]:
    """The library without most requests for the files that every cache keeps anyway, which hit
    and change next to nothing; and the share of the requests that is left."""
    library = policy.library
    rank = int(min(policy.world.places.min(), np.count_nonzero(library.popularity)) // 2)
    if library.rows is not None or not policy.admitted:
        return library, 1.0
    popularity = np.minimum(library.popularity, library.popularity[library.ranking[rank]])
    return replace(library, popularity=popularity / popularity.sum()), float(popularity.sum())
