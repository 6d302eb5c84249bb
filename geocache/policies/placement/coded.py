"""The same coded chunks at every station: Avrachenkov et al. (2017), Section 4."""

import math
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.coding.parameters import Code
from geocache.policies.interface import bounds
from geocache.policies.interface.coding_check import PayloadCheck
from geocache.policies.interface.policy import CodingCheck, Prediction
from geocache.policies.interface.requirements import NeedError, one_whole_capacity
from geocache.policies.placement.base import ByKind, PlanInputs
from geocache.policies.registry import register_policy
from geocache.theory import coded
from geocache.theory.ttl import pricing
from geocache.world import memory
from geocache.world.world import World

MOST_TABLE_BYTES = 4e9


@register_policy("coded")
class Coded(ByKind):
    """Every station holds the same number of coded chunks of a file, by dynamic programming.

    With unequal capacities, each is planned as if all stations had it.
    """

    supports: ClassVar[frozenset[str]] = frozenset({"chunks", "fractional capacity"})

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        self.chunks = self.scenario.library.chunks
        rooms = np.minimum(world.capacities, len(self.library)) * self.chunks
        for room in rooms[np.abs(rooms - rooms.round()) > 1e-4]:
            low, high = np.floor(room) / self.chunks, np.ceil(room) / self.chunks
            raise NeedError(
                f"stations.capacity is {room / self.chunks:g} files, which is not a whole number "
                f"of chunks (library.chunks is {self.chunks}). Use {low:.10g} or {high:.10g}.",
                one_whole_capacity(world),
            )
        self._rooms = rooms.round().astype(int).tolist()
        size = coded.table_bytes(len(self.library), self.chunks, max(self._rooms))
        if size > MOST_TABLE_BYTES:
            raise NeedError(
                f"The dynamic programme needs {size / 1e9:,.1f} GB of memory; the limit is "
                f"{MOST_TABLE_BYTES / 1e9:g} GB. Lower library.chunks or stations.capacity.",
                {"library.chunks": None},
            )
        memory.require({"library.chunks or stations.capacity": size})

    def place(self, inputs: PlanInputs) -> Floats:
        kinds = zip(inputs.world.popularities, self._rooms, strict=True)
        coverage = inputs.world.coverage.distribution
        stored = [coded.optimal_chunks(p, coverage, self.chunks, room) for p, room in kinds]
        return np.array(stored) / self.chunks

    @cached_property
    def stored(self) -> Ints:
        """The chunks of each file, for each kind of station."""
        return (self.shares * self.chunks).round().astype(np.int64)

    def predict(self) -> Prediction:
        world, method = self.world, "equation (4) of Avrachenkov et al."
        occupancy = world.mean_over_stations(self.stored.sum(axis=1) / self.chunks)
        if self.chunks == 1:
            return self.whole_files(method, occupancy)
        hits, shares = coded.retrieval(self.stored, self.chunks, *self.coverage_by_kind())
        return Prediction(method, True, hits, shares, occupancy)

    def columns(self, shares: Floats) -> dict[str, Any]:
        return {"chunks": (shares * self.chunks).round().astype(np.int64), "fraction": shares}

    def least(self, metric: str) -> float:
        """Over the plans in which all stations hold the same number of chunks of a file."""
        if not self.stations_alike:
            return math.nan
        world, coverage = self.world, self.world.coverage.distribution
        popularity, stored = bounds.measured_popularity(world), self.stored[0]
        if metric != "miss_probability" and self.chunks > 1:
            macro = pricing.least_static(popularity, coverage, self._rooms[0] / self.chunks)
            return bounds.from_macro_fraction(macro, metric, world)
        if world.trace is not None:
            stored = coded.optimal_chunks(popularity, coverage, self.chunks, self._rooms[0])
        misses = float(popularity @ coded.miss_by_chunks(coverage, self.chunks)[stored])
        return bounds.from_macro_fraction(misses, metric, world)

    def coding_check(self, model: Any) -> CodingCheck:
        most = self.stored.max(axis=0)
        return PayloadCheck(model, lambda file: Code(self.chunks, (int(most[file]),), exact=True))

    def memory(self) -> dict[str, float]:
        return {"stations.capacity": 80.0 * sum(self._rooms)}


@register_policy("most-popular")
class MostPopular(Coded):
    """Every station holds the most popular files, whole."""

    supports = frozenset()
