"""Thompson sampling, with each file an arm that a station pulls by holding it.

A station counts the requests that reach it, but learns which file was wanted only if it has it.
"""

import heapq
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints, offsets_of
from geocache.compiling import inline, kernel
from geocache.policies.interface.caches import (
    HELD,
    WRITTEN,
    Batch,
    Caches,
    Deployment,
    Outcome,
    all_missed,
    book,
    fetch,
)
from geocache.policies.interface.policy import PolicyOptions
from geocache.policies.interface.stores import Stores
from geocache.policies.learners.base import Learner
from geocache.policies.registry import register_policy
from geocache.world.world import World

_REQUESTS_PER_PLACE = 4
_MOST_DRAWS_PER_REQUEST = 20
_HITS, _TRIALS = range(2)
_FIRST, _COUNT, _SEEN, _PERIOD = range(4)
_NONE = -1


@register_policy("thompson")
class Thompson(Learner):
    """A bandit that sees only the requests for what it holds, and tries files by their promise."""

    supports: ClassVar[frozenset[str]] = frozenset({"sizes", "fractional capacity"})

    class Options(PolicyOptions):
        counts: Literal["shared", "station"] = "shared"

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        self.note_free_updates()

    @property
    def caveat(self) -> str:
        shared = self.options.counts == "shared" and self.world.layout.count != 1
        caveats = {
            "shares its counts among all stations": shared,
            "knows in advance which files the trace has": self.world.trace is not None,
        }
        return "; ".join(caveat for caveat, holds in caveats.items() if holds)

    def start(self, deployment: Deployment) -> Caches:
        sizes, capacities = np.array(self.library.sizes, float), deployment.capacities
        slots = _most_files(sizes, capacities)
        places = np.minimum(capacities / sizes.mean(), len(sizes))
        periods = np.maximum(_REQUESTS_PER_PLACE * places, len(sizes) / _MOST_DRAWS_PER_REQUEST)
        stations = np.zeros((len(slots), 4), np.int64)
        stations[:, _FIRST] = offsets_of(slots)[:-1]
        stations[:, _PERIOD] = np.ceil(periods) * (slots > 0)
        stations[:, _SEEN] = stations[:, _PERIOD] - 1  # the first request ends an empty period
        counts = np.zeros((self._tables(len(slots)), len(sizes), 2), np.int64)
        files, hits = np.zeros(slots.sum(), np.int32), np.zeros(slots.sum(), np.int64)
        bandits = _Bandits(
            stations, files, hits, counts, capacities.astype(float), sizes, sizes.min()
        )
        return _ThompsonCaches(deployment, bandits)

    def memory(self) -> dict[str, float]:
        world, stations = self.world, self.world.layout.most_drawn
        slots = _most_files(self.library.sizes, world.capacities)[world.kinds].mean() * stations
        advice = ', or set policy.counts = "shared"' * (self.options.counts != "shared")
        return {
            "stations.capacity or the number of stations": 12 * float(slots),
            f"library.files{advice}": 16.0 * (self._tables(stations) + 2) * len(self.library),
        }

    def _tables(self, stations: float) -> int:
        return 1 if self.options.counts == "shared" else round(stations)


def _most_files(sizes: Floats, capacities: Floats) -> Ints:
    """With room for the rounding of sums that are taken in another order."""
    return np.sort(sizes).cumsum().searchsorted(capacities * (1 + 1e-9), "right")


class _Bandits(NamedTuple):
    stations: Ints
    """Each has _COUNT slots in use from _FIRST on, and has _SEEN requests of its _PERIOD."""

    files: Ints
    """By slot, in rising order at each station."""

    hits: Ints
    """By slot, in this period."""

    counts: Ints
    """By table and file, over past periods: its _HITS, and the requests while it was held."""

    capacities: Floats
    sizes: Floats
    smallest: float


class _ThompsonCaches(Caches):
    def __init__(self, deployment: Deployment, bandits: _Bandits) -> None:
        super().__init__(deployment)
        self._bandits = bandits

    def serve(self, batch: Batch) -> Outcome:
        outcome = all_missed(batch)
        _serve(self._bandits, self.ledger, batch, outcome, self.rng)
        return outcome

    def stores(self, batch: Batch, outcome: Outcome, misses: Ints) -> Stores:
        """No miss is stored. Files come as updates, which take no link time."""
        return super().stores(batch, outcome, misses[:0])

    def contents(self, station: int) -> Mapping[int, float]:
        first, count = self._bandits.stations[station, [_FIRST, _COUNT]]
        return dict.fromkeys(self._bandits.files[first : first + count].tolist(), 1.0)


@kernel
def _serve(
    bandits: _Bandits, ledger: Floats, batch: Batch, outcome: Outcome, rng: np.random.Generator
) -> None:
    stations = bandits.stations
    for request, file in enumerate(batch.files):
        for entry in range(batch.offsets[request], batch.offsets[request + 1]):
            station = batch.stations[entry]
            if not stations[station, _PERIOD]:
                continue
            slot = _find(bandits, station, file)
            stations[station, _SEEN] += 1
            done = slot != _NONE and fetch(batch, outcome, request, entry, 1.0)
            if slot != _NONE:
                bandits.hits[slot] += 1
            if stations[station, _SEEN] == stations[station, _PERIOD]:
                _choose(bandits, ledger, station, batch.times[request], rng)
            if done:
                break


@kernel
def _choose(
    bandits: _Bandits, ledger: Floats, station: int, time: float, rng: np.random.Generator
) -> None:
    """End a period: draw each file's popularity from its posterior, and hold the best that fit."""
    counts = bandits.counts[min(station, len(bandits.counts) - 1)]
    first, sizes = bandits.stations[station, _FIRST], bandits.sizes
    for slot in range(first, first + bandits.stations[station, _COUNT]):
        counts[bandits.files[slot], _HITS] += bandits.hits[slot]
        counts[bandits.files[slot], _TRIALS] += bandits.stations[station, _SEEN]
        bandits.hits[slot] = 0
    draws = np.empty(len(sizes))
    for file in range(len(sizes)):
        draws[file] = rng.standard_gamma(1.0 + counts[file, _HITS]) / (1 + counts[file, _TRIALS])
    # Few files beat the weakest that is held, and the rest seldom need to be put in order.
    weakest, chosen, held = np.inf, [0][:0], 0.0
    for slot in range(first, first + bandits.stations[station, _COUNT]):
        weakest = min(weakest, draws[bandits.files[slot]])
    room = bandits.capacities[station] * (1 + 1e-12)
    for strong in (True, False):
        queue = [
            (-draws[file], file)
            for file in range(len(sizes))
            if (draws[file] >= weakest) == strong and held + sizes[file] <= room
        ]
        heapq.heapify(queue)
        while queue and held + bandits.smallest <= room:
            file = heapq.heappop(queue)[1]
            if held + sizes[file] <= room:
                heapq.heappush(chosen, file)
                held += sizes[file]
                ledger[station, WRITTEN] += sizes[file] * (_find(bandits, station, file) == _NONE)
    bandits.stations[station, _COUNT], bandits.stations[station, _SEEN] = len(chosen), 0
    for slot in range(first, first + len(chosen)):
        bandits.files[slot] = heapq.heappop(chosen)
    book(ledger, station, min(held, bandits.capacities[station]) - ledger[station, HELD], time)


@inline
def _find(bandits: _Bandits, station: int, file: int) -> int:
    low = bandits.stations[station, _FIRST]
    high = low + bandits.stations[station, _COUNT]
    while low < high:
        middle = (low + high) // 2
        if bandits.files[middle] == file:
            return middle
        low, high = (middle + 1, high) if bandits.files[middle] < file else (low, middle)
    return _NONE
