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
from geocache.policies.placement.by_kind import ByKind
from geocache.policies.placement.inputs import PlanInputs
from geocache.policies.registry import register_policy
from geocache.theory import coded
from geocache.theory.knapsack import SLACK
from geocache.theory.ttl import pricing
from geocache.world import memory
from geocache.world.world import World

MOST_TABLE_BYTES = 4e9


@register_policy("coded")
class Coded(ByKind):
    """Every station holds the same number of coded chunks of a file, by dynamic programming.

    With unequal capacities, each is planned as if all stations had it.
    """

    supports: ClassVar[frozenset[str]] = frozenset({"chunks", "fractional capacity", "sizes"})

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        self.chunks = self.scenario.library.chunks
        if not self.library.sized:
            self._require_whole_chunks()

    def _require_whole_chunks(self) -> None:
        world = self.world
        rooms = np.minimum(world.capacities, world.most_files) * self.chunks
        for room in rooms[np.abs(rooms - rooms.round()) > 1e-4]:
            low, high = np.floor(room) / self.chunks, np.ceil(room) / self.chunks
            raise NeedError(
                f"stations.capacity is {room / self.chunks:g} files, which is not a whole number "
                f"of chunks (library.chunks is {self.chunks}). Use {low:.10g} or {high:.10g}.",
                one_whole_capacity(world),
            )
        size = coded.table_bytes(world.most_files, self.chunks, round(rooms.max()))
        if size > MOST_TABLE_BYTES:
            raise NeedError(
                f"The dynamic programme needs {size / 1e9:,.1f} GB of memory; the limit is "
                f"{MOST_TABLE_BYTES / 1e9:g} GB. Lower library.chunks or stations.capacity.",
                {"library.chunks": None},
            )
        memory.require({"library.chunks or stations.capacity": size})

    @property
    def heeds_reach(self) -> bool:
        return self.chunks > 1

    def place(self, inputs: PlanInputs) -> Floats:
        library, stored = inputs.library, []
        coverage = inputs.origins.coverage if self.heeds_reach else np.array([0.0, 1.0])
        for popularity, capacity in zip(inputs.world.popularities, inputs.capacities, strict=True):
            if self.library.sized:
                sizes, values = library.sizes, popularity * library.sizes
                stored.append(coded.sized_chunks(values, sizes, coverage, self.chunks, capacity))
            else:
                room = round(min(capacity, len(library)) * self.chunks)
                stored.append(coded.optimal_chunks(popularity, coverage, self.chunks, room))
        return np.array(stored) / self.chunks

    @cached_property
    def stored(self) -> Ints:
        """The chunks of each file, for each kind of station."""
        return (self.shares * self.chunks).round().astype(np.int64)

    def _predict(self) -> Prediction:
        world, method = self.world, "equation (4) of Avrachenkov et al."
        occupancy = world.mean_over_stations(
            (self.stored * self.library.sizes).sum(axis=1) / self.chunks
        )
        if self.chunks == 1:
            return self.whole_files(method, occupancy)
        hits, shares = coded.retrieval(self.stored, self.chunks, *self.coverage_by_kind())
        return Prediction(method, True, hits, shares, occupancy)

    def columns(self, shares: Floats) -> dict[str, Any]:
        return {"chunks": (shares * self.chunks).round().astype(np.int64), "fraction": shares}

    def _least(self, metric: str) -> float:
        """Over the plans in which all stations hold the same number of chunks of a file.

        It leaves out limits, which can only add to the misses.
        """
        if not self.stations_alike:
            return math.nan
        world, coverage, sizes = self.world, self.world.coverage.distribution, self.library.sizes
        values, stored, capacity = (
            bounds.measured(world, metric),
            self.stored[0],
            world.capacities[0],
        )
        if self.library.sized:
            if self.chunks == 1:  # a second copy adds nothing, and a file must fit whole
                coverage = np.array([coverage[0], coverage[1:].sum()])
                values = values * (sizes <= capacity * SLACK)
            return pricing.least_static(values, sizes, coverage, capacity)
        room = round(min(capacity, len(values)) * self.chunks)
        if metric != "miss_probability" and self.chunks > 1:
            return pricing.least_static(values, sizes, coverage, room / self.chunks)
        if world.trace is not None or (
            self.heeds_reach and self.inputs.origins.coverage is not coverage
        ):
            stored = coded.optimal_chunks(values, coverage, self.chunks, room)
        return float(values @ coded.miss_by_chunks(coverage, self.chunks)[stored])

    def coding_check(self, model: Any) -> CodingCheck:
        if self.options.replan:
            return self.chunk_check(model, self.chunks)
        most = self.stored.max(axis=0)
        return PayloadCheck(model, lambda file: Code(self.chunks, (int(most[file]),), exact=True))

    def memory(self) -> dict[str, float]:
        if self.options.replan:
            return super().memory()
        return {"stations.capacity": 80.0 * self.chunks * float(self.world.places.sum())}


@register_policy("most-popular")
class MostPopular(Coded):
    """Every station holds the most popular files, whole."""

    supports = frozenset({"sizes"})
