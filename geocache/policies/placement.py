"""The placements of Avrachenkov et al. (2017), chosen once from the files' popularity."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Generic, Literal, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from geocache.arrays import Floats, Ints
from geocache.coding.parameters import Code
from geocache.policies import bounds
from geocache.policies.base import (
    CellHits,
    CodingCheck,
    Plan,
    Policy,
    PolicyOptions,
    Prediction,
    Settling,
)
from geocache.policies.caches import Caches, Deployment
from geocache.policies.cells import cells_prediction
from geocache.policies.holdings import FixedCaches
from geocache.policies.needs import NeedError, one_whole_capacity
from geocache.policies.payloads import PayloadCheck
from geocache.policies.registry import register_policy
from geocache.policies.sampling import draw_exact, draw_independent
from geocache.setting import memory
from geocache.setting.setting import Setting
from geocache.space.layouts import Sites
from geocache.theory import coded, probabilistic
from geocache.theory.ttl import pricing

MOST_TABLE_BYTES = 4e9

Planned = TypeVar("Planned")


class Placement(Policy):
    """Caches that are filled before the first request and never change."""

    family = "Placement"
    knows_popularity = True

    def settling(self) -> Settling:
        return Settling(0.0, certain=True)

    def memory(self) -> dict[str, float]:
        return {key: 2 * size for key, size in super().memory().items()}

    @property
    def stations_alike(self) -> bool:
        return len(self.setting.capacities) == 1 and self.library.rows is None

    def by_kind_table(self, column: str, values: Floats | Ints) -> pd.DataFrame:
        """A row for each kind of station and each file that it may hold, most popular first."""
        kinds, ranks = np.nonzero(values[:, self.library.ranking])
        files = self.library.ranking[ranks]
        table = self.library.describe(files)
        if self.library.rows is not None:
            stations, files = np.nonzero(values[self.setting.kinds])
            kinds, table = self.setting.kinds[stations], {"station": stations}
            table |= {"file": files, "popularity": self.library.rows[stations, files]}
        elif len(values) > 1:
            table = {"capacity": self.setting.capacities[kinds]} | table
        return pd.DataFrame(table | {column: values[kinds, files]})

    def whole_files(self, shares: Floats, method: str, occupancy: float) -> Prediction:
        """Theory for stations that hold each file whole with these probabilities, by kind."""
        setting, certain = self.setting, bool((shares % 1 == 0).all())
        cells = CellHits(setting.kinds, shares, certain)
        if setting.fixed and not setting.coverage.overlapping:
            return cells_prediction(setting, cells, method, True, occupancy)
        hits = probabilistic.hit_probabilities(shares, *self.coverage_by_kind())
        nearest_serves = certain and len(shares) == 1
        return Prediction(
            method, True, hits, hits, occupancy, cells=cells if nearest_serves else None
        )

    def require_room_for_kinds(self) -> None:
        size = 32 * len(self.setting.capacities) * len(self.library)
        memory.require({"library.files or the number of different capacities": size})


class PerLayout(Placement, Generic[Planned]):
    """A placement that is planned for the very stations of each replication."""

    _last: tuple[Sites, Planned] | None = None

    @abstractmethod
    def plan_for(self, sites: Sites) -> Planned: ...

    @cached_property
    def first(self) -> Planned:
        return self.plan_for(self.setting.sites(0))

    def planned(self, sites: Sites) -> Planned:
        if self.setting.fixed or np.array_equal(sites.positions, self.setting.sites(0).positions):
            return self.first
        if self._last is None or not np.array_equal(sites.positions, self._last[0].positions):
            self._last = sites, self.plan_for(sites)
        return self._last[1]


@register_policy("coded")
class Coded(Placement):
    """Every station holds the same number of coded chunks of a file, by dynamic programming.

    With unequal capacities, each is planned as if all stations had it.
    """

    supports: ClassVar[frozenset[str]] = frozenset({"chunks", "fractional capacity"})
    bound_on = "miss_probability"

    def __init__(self, setting: Setting, options: Any) -> None:
        super().__init__(setting, options)
        self.require_room_for_kinds()
        self.chunks = self.scenario.library.chunks
        rooms = np.minimum(setting.capacities, len(self.library)) * self.chunks
        for room in rooms[np.abs(rooms - rooms.round()) > 1e-4]:
            low, high = np.floor(room) / self.chunks, np.ceil(room) / self.chunks
            raise NeedError(
                f"stations.capacity is {room / self.chunks:g} files, which is not a whole number "
                f"of chunks (library.chunks is {self.chunks}). Use {low:.10g} or {high:.10g}.",
                one_whole_capacity(setting),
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

    @cached_property
    def stored(self) -> Ints:
        """The chunks of each file, for each kind of station."""
        kinds = zip(self.setting.popularities, self._rooms, strict=True)
        coverage = self.setting.coverage.distribution
        return np.array([coded.optimal_chunks(p, coverage, self.chunks, room) for p, room in kinds])

    def start(self, deployment: Deployment) -> Caches:
        return FixedCaches(
            deployment, sparse.csr_array(self.stored / self.chunks), deployment.kinds
        )

    def predict(self) -> Prediction:
        setting, method = self.setting, "equation (4) of Avrachenkov et al."
        occupancy = setting.mean_over_stations(self.stored.sum(axis=1) / self.chunks)
        if self.chunks == 1:
            return self.whole_files(self.stored.astype(float), method, occupancy)
        hits, shares = coded.retrieval(self.stored, self.chunks, *self.coverage_by_kind())
        return Prediction(method, True, hits, shares, occupancy)

    def plan(self) -> Plan:
        table = self.by_kind_table("chunks", self.stored)
        table["fraction"] = table["chunks"] / self.chunks
        return Plan({"cached_files": table["file"].nunique()} | self.bound_figures(), table)

    def least(self, metric: str) -> float:
        """Over the plans in which all stations hold the same number of chunks of a file."""
        if not self.stations_alike:
            return math.nan
        setting, coverage = self.setting, self.setting.coverage.distribution
        popularity, stored = bounds.measured_popularity(setting), self.stored[0]
        if metric != "miss_probability" and self.chunks > 1:
            macro = pricing.least_static(popularity, coverage, self._rooms[0] / self.chunks)
            return bounds.from_macro_fraction(macro, metric, setting)
        if setting.trace is not None:
            stored = coded.optimal_chunks(popularity, coverage, self.chunks, self._rooms[0])
        misses = float(popularity @ coded.miss_by_chunks(coverage, self.chunks)[stored])
        return bounds.from_macro_fraction(misses, metric, setting)

    def coding_check(self, model: Any) -> CodingCheck:
        return PayloadCheck(model, self._code_of)

    def _code_of(self, file: int) -> Code:
        return Code(self.chunks, (int(self.stored[:, file].max()),), exact=True)

    def memory(self) -> dict[str, float]:
        return {"stations.capacity": 80.0 * sum(self._rooms)}


@register_policy("most-popular")
class MostPopular(Coded):
    """Every station holds the most popular files, whole."""

    supports = frozenset()


@register_policy("probabilistic")
class Probabilistic(Placement):
    """Each station holds a file with the probability of Theorem 3, so neighbours differ.

    With unequal capacities, each is planned as if all stations had it.
    """

    class Options(PolicyOptions):
        sampler: Literal["independent", "exact"] = "independent"
        tuned_for: Literal["auto", "poisson", "layout"] = "auto"

    supports = frozenset({"fractional capacity"})
    bound_on = "miss_probability"

    def __init__(self, setting: Setting, options: Any) -> None:
        super().__init__(setting, options)
        self.require_room_for_kinds()
        if options.sampler == "exact":
            self.require_whole_capacity('policy.sampler "exact" fills each cache with whole files')

    @property
    def average_capacity(self) -> bool:
        return self.options.sampler == "independent" and bool((self.shares % 1).any())

    @property
    def bound_doubt(self) -> str:
        if self.scenario.run.replications == 1 and (self.shares % 1).any():
            return "one replication has only one draw of the caches"
        return super().bound_doubt

    @cached_property
    def shares(self) -> Floats:
        """The probability of holding each file, for each kind of station."""
        tuning = self.options.tuned_for
        if tuning == "auto":  # the paper tunes for Poisson on its real map too (Section 7.3)
            tuning = "poisson" if self.scenario.stations.layout in ("poisson", "map") else "layout"
        if tuning == "layout":
            return self._optimal_shares()
        mean = self.setting.layout.poisson_mean
        return np.array([probabilistic.poisson_optimum(*kind, mean) for kind in self._kinds()])

    def start(self, deployment: Deployment) -> Caches:
        draw = draw_exact if self.options.sampler == "exact" else draw_independent
        holdings = draw(self.shares, deployment.kinds, deployment.rng)
        return FixedCaches(deployment, holdings, np.arange(len(deployment.kinds)))

    def predict(self) -> Prediction:
        occupancy = self.setting.mean_over_stations(self.shares.sum(axis=1))
        return self.whole_files(self.shares, "equation (12) of Avrachenkov et al.", occupancy)

    def plan(self) -> Plan:
        table = self.by_kind_table("probability", self.shares)
        return Plan({"cached_files": table["file"].nunique()} | self.bound_figures(), table)

    def least(self, metric: str) -> float:
        """Over the plans in which all stations draw their files with the same probabilities."""
        if not self.stations_alike:
            return math.nan
        setting, popularity = self.setting, bounds.measured_popularity(self.setting)
        best = probabilistic.optimum(
            popularity, setting.capacities[0], setting.coverage.distribution
        )
        misses = min(
            float(
                popularity @ (1 - probabilistic.hit_probabilities(shares, *self.coverage_by_kind()))
            )
            for shares in (self.shares, best[None])
        )
        return bounds.from_macro_fraction(misses, metric, setting)

    def _optimal_shares(self) -> Floats:
        coverage = self.setting.coverage.distribution
        return np.array([probabilistic.optimum(*kind, coverage) for kind in self._kinds()])

    def _kinds(self) -> list[tuple[Floats, float]]:
        return list(zip(self.setting.popularities, self.setting.capacities, strict=True))
