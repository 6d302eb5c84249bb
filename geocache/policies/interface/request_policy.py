"""Policies written in plain Python, one request at a time, against the agents."""

import copy
import math
from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np

from geocache.arrays import Ints
from geocache.coding.parameters import Code
from geocache.errors import InputError
from geocache.policies.interface.caches import (
    HELD,
    ROUNDING,
    WRITTEN,
    Batch,
    Caches,
    Deployment,
    Outcome,
    all_missed,
    book,
)
from geocache.policies.interface.coding_check import PayloadCheck
from geocache.policies.interface.contents import Contents
from geocache.policies.interface.policy import CodingCheck
from geocache.policies.interface.stores import Stores
from geocache.policies.registry import PickledByName


class Cache(Mapping[int, float]):
    """One station's cache: the share that it holds of each file, from oldest to newest."""

    def __init__(self, owner: "_PlainCaches", station: int, capacity: float) -> None:
        self.capacity = capacity
        self._owner, self._station = owner, station
        self._shares: OrderedDict[int, float] = OrderedDict()

    def __getitem__(self, file: int) -> float:
        return self._shares[file]

    def __contains__(self, file: object) -> bool:
        return file in self._shares

    def __iter__(self) -> Iterator[int]:
        return iter(self._shares)

    def __len__(self) -> int:
        return len(self._shares)

    @property
    def oldest(self) -> int:
        """The file that was stored or touched longest ago."""
        return _oldest(self._shares)

    def chunks(self, file: int) -> int:
        """The coded chunks that it holds of a file."""
        return round(self.get(file, 0.0) * (self._owner.chunks or 1))

    def fits(self, file: int, share: float = 1.0) -> bool:
        """Whether `store(file, share)` would keep within the capacity."""
        held = self._owner.ledger[self._station, HELD]
        return bool(held + self._growth(file, share) <= self.capacity * (1 + 1e-12) + ROUNDING)

    def store(self, file: int, share: float = 1.0) -> None:
        """Hold this share of a file, as the newest. Raises ValueError if it does not fit."""
        share = self._checked(share)
        if not self.fits(file, share):
            raise ValueError(
                f"File {file} does not fit in the cache of station {self._station}, whose "
                f"capacity is {self.capacity:g}. Evict until cache.fits(file)."
            )
        growth = self._growth(file, share)
        book(self._owner.ledger, self._station, growth, self._owner.now)
        self._owner.ledger[self._station, WRITTEN] += max(growth, 0)
        if growth > 0 and self._owner.stored is not None:
            self._owner.stored.append((self._owner.request, self._station, file, self.get(file, 0)))
        self._shares[file] = share
        self.touch(file)

    def touch(self, file: int) -> None:
        """Make a file the newest."""
        self._shares.move_to_end(file)

    def evict(self, file: int) -> None:
        book(self._owner.ledger, self._station, self._growth(file, 0.0), self._owner.now)
        del self._shares[file]

    def _checked(self, share: float) -> float:
        """With chunks, free of the rounding errors that adding them one by one leaves."""
        if chunks := self._owner.chunks:
            if not abs(share * chunks - np.rint(share * chunks)) < 1e-6:
                raise ValueError(
                    f"A share of {share:g} is not a whole number of chunks (library.chunks is "
                    f"{chunks}). To hold n chunks, store the share n / self.chunks."
                )
            share = round(share * chunks) / chunks
        if not 0 < share <= 1:
            raise ValueError(f"A share of a file is above 0 and at most 1, not {share}.")
        return share

    def _growth(self, file: int, share: float) -> float:
        size = float(self._owner.sizes[file]) if len(self._owner.sizes) else 1.0
        return (share - self._shares.get(file, 0.0)) * size


class _Snapshot(Contents):
    """A cache as all but its policy see it. It follows only the changes made through it."""

    def __init__(self, cache: Cache) -> None:
        super().__init__(cache._shares)
        self.capacity, self.fits, self._cache = cache.capacity, cache.fits, cache

    def chunks(self, file: int) -> int:
        return round(self.get(file, 0.0) * (self._cache._owner.chunks or 1))

    @property
    def oldest(self) -> int:
        return _oldest(self)

    def store(self, file: int, share: float = 1.0) -> None:
        self._cache.store(file, share)
        dict.pop(self, file, None)
        dict.__setitem__(self, file, self._cache[file])

    def touch(self, file: int) -> None:
        self.store(file, self._cache[file])

    def evict(self, file: int) -> None:
        self._cache.evict(file)
        dict.pop(self, file, None)


def _oldest(shares: Mapping[int, float]) -> int:
    for file in shares:
        return file
    raise LookupError("The cache is empty, so no file is the oldest.")


class Request:
    """One request. Whatever is not fetched from small stations comes from the macro station."""

    def __init__(
        self,
        time: float,
        file: int,
        user: Any,
        stations: list[Any],
        limits: list[float] | None = None,
    ) -> None:
        self.time, self.file, self.user = time, file, user
        self.stations = list(stations)
        """The small stations that can serve it, the best first."""
        self.limits = list(limits or [math.inf] * len(stations))
        """For each of them, the largest share of the file that it can send before the deadline."""
        self.missing = 1.0
        """The share of the file that the user still needs."""
        self._in_range, self._limits = stations, limits
        self._fetched: dict[int, float] = {}

    def fetch(self, station: Any) -> float:
        """Take what is still missing from a station's cache, and return the share that it sent.

        Parts at different stations are coded, so they add up. Under limits, all the stations that
        are asked send at once, so asking more of them ends the download sooner.
        """
        if station not in self._in_range:
            raise ValueError("A request can fetch only from the stations in request.stations.")
        place = self._in_range.index(station)
        sent = self._fetched.get(place, 0.0)
        held = station.cache.get(self.file, 0.0)
        offer = max(0.0, (min(held, self._limits[place]) if self._limits else held) - sent)
        share = min(offer, self.missing)
        self._fetched[place] = sent + (offer if self._limits else share)
        self.missing = self.missing - share if self.missing - share > ROUNDING else 0.0
        return share


class RequestPolicy(PickledByName):
    """The base of a policy in plain Python. Override `serve`, and `setup` to keep any state.

    Each replication works on its own copy, which has `options`, `rng`, `stations` and
    `popularity`.
    """

    supports: ClassVar[frozenset[str]] = frozenset(
        {"sizes", "fractional capacity", "new files", "timed"}
    )
    uses_chunks: ClassVar[bool] = False
    """Whether it stores whole numbers of coded chunks, of which any `chunks` rebuild a file."""
    chunks: int
    rng: np.random.Generator
    stations: list[Any]
    popularity: np.ndarray

    def __init_subclass__(cls, **keys: Any) -> None:
        super().__init_subclass__(**keys)
        if "uses_chunks" in vars(cls):
            cls.supports = (
                cls.supports | {"chunks"} if cls.uses_chunks else cls.supports - {"chunks"}
            )
        elif cls.uses_chunks:
            cls.supports |= {"chunks"}

    def setup(self) -> None:
        """Called before a replication's first request. Caches may be filled here."""

    @abstractmethod
    def serve(self, request: Request) -> None:
        """Call `request.fetch` for the stations that serve it, and update their caches."""

    def start(self, deployment: Deployment) -> Caches:
        policy = copy.copy(self)
        policy.rng, policy.stations = deployment.rng, list(deployment.stations)
        policy.popularity = self.library.popularity
        if self.uses_chunks:
            policy.chunks = self.scenario.library.chunks
        return _PlainCaches(deployment, policy)

    def coding_check(self, model: Any) -> CodingCheck:
        if not self.uses_chunks:
            raise InputError(
                f'Policy "{self.name}" stores no chunks, so there is no coding to verify. '
                "Set uses_chunks = True in its class."
            )
        chunks = self.scenario.library.chunks
        return PayloadCheck(model, lambda file: Code(chunks, (chunks,), exact=True))

    def memory(self) -> dict[str, float]:
        return {key: 4 * size for key, size in super().memory().items()}


class _PlainCaches(Caches):
    def __init__(self, deployment: Deployment, policy: RequestPolicy) -> None:
        super().__init__(deployment)
        self.now, self.sizes = 0.0, policy.library.uneven_sizes
        self.chunks = policy.chunks if policy.uses_chunks else None
        self._policy, self._users = policy, deployment.users
        capacities = deployment.capacities.tolist()
        self._caches = [Cache(self, station, size) for station, size in enumerate(capacities)]
        self._policy_acts = False
        self.request = 0
        self.stored: list[tuple[int, int, int, float]] | None = None
        """With links, this batch's stores: the request, station, file and share held before."""

    def begin(self) -> None:
        with self._acting():
            self._policy.setup()
        self.ledger[:, WRITTEN] = 0  # as with the placements, the first filling is free

    def serve(self, batch: Batch) -> Outcome:
        outcome = all_missed(batch)
        agents = [self._policy.stations[station] for station in batch.stations.tolist()]
        columns = (batch.times, batch.files, batch.users, batch.offsets[:-1], batch.offsets[1:])
        rows = zip(*(column.tolist() for column in columns), strict=True)
        limits = batch.limits.tolist()
        self.stored = [] if self._policy.scenario.links.timed else None
        with self._acting():
            for self.request, (self.now, file, user, start, end) in enumerate(rows):
                request = Request(
                    self.now, file, self._users[user], agents[start:end], limits[start:end]
                )
                self._policy.serve(request)
                outcome.missing[self.request] = request.missing
                for place, share in request._fetched.items():
                    outcome.fetched[start + place] = share
        return outcome

    def stores(self, batch: Batch, outcome: Outcome, misses: Ints) -> Stores:
        table = np.reshape(self.stored or [], (-1, 4))
        requests, stations, files = table[:, :3].T.astype(np.int32)
        kept = np.isin(requests, misses) & (files == batch.files[requests])
        return Stores(requests[kept], stations[kept], table[kept, 3].astype(float))

    def advance(self, now: float) -> None:
        self.now = now

    def contents(self, station: int) -> Mapping[int, float]:
        return self._caches[station] if self._policy_acts else _Snapshot(self._caches[station])

    @contextmanager
    def _acting(self) -> Iterator[None]:
        self._policy_acts = True
        try:
            yield
        finally:
            self._policy_acts = False
