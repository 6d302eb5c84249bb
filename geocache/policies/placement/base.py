"""From one function, `place`, to a placement's caches, theory, table and bound."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from geocache.arrays import Floats, Ints
from geocache.policies.interface import bounds
from geocache.policies.interface.caches import Caches, Deployment
from geocache.policies.interface.cell_theory import cells_prediction
from geocache.policies.interface.policy import (
    CellHits,
    NoTheoryError,
    Plan,
    Policy,
    Prediction,
    Settling,
)
from geocache.policies.placement.fixed_caches import FixedCaches
from geocache.reach.lists import Regions
from geocache.space.layouts import Sites
from geocache.theory import probabilistic
from geocache.theory.regional import fractional
from geocache.theory.regional.problem import Problem, Service, pose, service
from geocache.world import memory
from geocache.world.world import World

Planned = TypeVar("Planned")
_BOUND_GAP = 2e-3


class PerLayout(Policy, Generic[Planned]):
    """Caches that are filled before the first request, by a plan for each replication's sites."""

    knows_popularity = True
    _last: tuple[Sites, Planned] | None = None

    @abstractmethod
    def plan_for(self, sites: Sites) -> Planned: ...

    @cached_property
    def first(self) -> Planned:
        return self.plan_for(self.world.sites(0))

    def planned(self, sites: Sites) -> Planned:
        if self.world.fixed or np.array_equal(sites.positions, self.world.sites(0).positions):
            return self.first
        if self._last is None or not np.array_equal(sites.positions, self._last[0].positions):
            self._last = sites, self.plan_for(sites)
        return self._last[1]

    def settling(self) -> Settling:
        return Settling(0.0, certain=True)

    def memory(self) -> dict[str, float]:
        return {key: 2 * size for key, size in super().memory().items()}


class PlanInputs:
    """`capacities` has an entry for each cache to fill: each station, or each kind of station."""

    def __init__(self, world: World, sites: Sites, by_kind: bool) -> None:
        self.world, self.sites, self.library = world, sites, world.library
        kinds = world.kinds_of(sites)
        self.capacities = world.capacities if by_kind else world.capacities[kinds]
        self.rows = kinds if by_kind else np.arange(len(sites))
        """Each station's entry."""

    @cached_property
    def regions(self) -> Regions:
        regions = self.world.regions_of(self.sites).merged()
        memory.require({"stations.range or the number of stations": 600.0 * len(regions.shares)})
        return regions

    @cached_property
    def problem(self) -> Problem:
        """For the solvers of `theory.regional`, which number the files by rank."""
        return pose(self.library.popularity[self.library.ranking], self.capacities, self.regions)

    def by_file(self, by_rank: sparse.csr_array) -> sparse.csr_array:
        files = self.library.ranking[by_rank.indices]
        return sparse.csr_array((by_rank.data, files, by_rank.indptr), by_rank.shape)


class Placed(NamedTuple):
    """Station `s` holds the share `shares[rows[s], f]` of file `f`."""

    shares: sparse.csr_array
    rows: Ints
    bound: float | None = None
    """On the share that small stations can serve, if planning gave one."""


class Placement(PerLayout[Placed]):
    family = "Placement"
    bound_on = "macro_fraction"
    by_kind: ClassVar[bool] = False

    @abstractmethod
    def place(self, inputs: PlanInputs) -> Floats | sparse.csr_array | Placed:
        """The share of each file to hold: a row for each capacity, and a column for each file."""

    @cached_property
    def inputs(self) -> PlanInputs:
        return PlanInputs(self.world, self.world.sites(0), self.by_kind)

    def plan_for(self, sites: Sites) -> Placed:
        same = np.array_equal(sites.positions, self.inputs.sites.positions)
        inputs = self.inputs if same else PlanInputs(self.world, sites, self.by_kind)
        found = self.place(inputs)
        return found if isinstance(found, Placed) else Placed(sparse.csr_array(found), inputs.rows)

    def start(self, deployment: Deployment) -> Caches:
        return FixedCaches(deployment, *self.planned(deployment.sites)[:2])

    def predict(self) -> Prediction:
        occupancy = self.mean_occupancy(self.first.shares)
        served, ranks = self._service, np.argsort(self.library.ranking)
        hits, shares = served.hits[ranks], served.shares[ranks]
        return Prediction("the plan, summed over the regions", True, hits, shares, occupancy)

    def plan(self) -> Plan:
        """For a random layout, the plan of the first replication, and no bound."""
        table, served = self.by_station_table("fraction"), self._service
        figures: dict[str, float] = {"cached_files": table["file"].nunique()}
        if self.world.fixed:
            figures |= self.bound_figures(1 - self._served)
        parts = {"miss_probability": served.region_hits, "macro_fraction": served.region_shares}
        by_region = {metric: np.maximum(1 - part, 0) for metric, part in parts.items()}
        return Plan(figures, table, (self.inputs.regions, by_region))

    def least(self, metric: str) -> float:
        """Over all placements, coded or not."""
        implied = not math.isnan(bounds.from_macro_fraction(0, metric, self.world))
        if not (self.bound_on and self.world.fixed and implied):
            return math.nan
        return bounds.from_macro_fraction(round(1 - self._most_served, 12), metric, self.world)

    def mean_occupancy(self, stored: sparse.csr_array) -> float:
        if not self.world.fixed:
            raise NoTheoryError("Each random layout gets a plan of its own, so no formula applies.")
        held = stored.sum(axis=1)[self.first.rows][~self.inputs.sites.guard]
        return float(held.mean()) if len(held) else np.nan

    def by_station_table(self, column: str) -> pd.DataFrame:
        """A row for each station and each file that it holds, most popular first."""
        entries = self._by_rank.tocoo()
        files = self.library.describe(self.library.ranking[entries.col])
        return pd.DataFrame({"station": entries.row, **files, column: entries.data})

    @cached_property
    def _by_rank(self) -> sparse.csr_array:
        return self.first.shares[:, self.library.ranking][self.first.rows].sorted_indices()

    @cached_property
    def _service(self) -> Service:
        return service(self.inputs.problem, self._by_rank)

    @cached_property
    def _served(self) -> float:
        popularity = bounds.measured_popularity(self.world)[self.library.ranking]
        return float(popularity @ self._service.shares)

    @cached_property
    def _most_served(self) -> float:
        problem, bound = self.inputs.problem, self.first.bound
        if self.world.trace is not None:
            popularity = -np.sort(-bounds.measured_popularity(self.world))
            problem, bound = pose(popularity, problem.capacities, self.inputs.regions), None
        if bound is None:
            bound = fractional.relax(problem, _BOUND_GAP).bound
        return max(bound, self._served)


class ByKind(Placement):
    """One plan serves every layout, as it asks only how many stations are in range."""

    by_kind = True
    bound_on = "miss_probability"

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        size = 32 * len(world.capacities) * len(self.library)
        memory.require({"library.files or the number of different capacities": size})
        self.stations_alike = len(world.capacities) == 1 and self.library.rows is None

    def planned(self, sites: Sites) -> Placed:
        return self.first._replace(rows=self.world.kinds_of(sites))

    @cached_property
    def shares(self) -> Floats:
        return self.first.shares.toarray()

    def plan(self) -> Plan:
        """A row for each kind of station and each file that it may hold, most popular first."""
        values = self.shares
        kinds, ranks = np.nonzero(values[:, self.library.ranking])
        files = self.library.ranking[ranks]
        table = self.library.describe(files)
        if self.library.rows is not None:
            stations, files = np.nonzero(values[self.world.kinds])
            kinds, table = self.world.kinds[stations], {"station": stations}
            table |= {"file": files, "popularity": self.library.rows[stations, files]}
        elif len(values) > 1:
            table = {"capacity": self.world.capacities[kinds]} | table
        figures = {"cached_files": len(np.unique(files))} | self.bound_figures()
        return Plan(figures, pd.DataFrame(table | self.columns(values[kinds, files])))

    def columns(self, shares: Floats) -> dict[str, Any]:
        return {"fraction": shares}

    def whole_files(self, method: str, occupancy: float) -> Prediction:
        """Theory for stations that hold each file whole with these probabilities, by kind."""
        world, shares, certain = self.world, self.shares, bool((self.shares % 1 == 0).all())
        cells = CellHits(world.kinds, shares, certain)
        if world.fixed and not world.coverage.overlapping:
            return cells_prediction(world, cells, method, True, occupancy)
        hits = probabilistic.hit_probabilities(shares, *self.coverage_by_kind())
        nearest = cells if certain and len(shares) == 1 else None
        return Prediction(method, True, hits, hits, occupancy, cells=nearest)
