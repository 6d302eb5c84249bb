"""What all placements share."""

from abc import abstractmethod
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from geocache.arrays import Floats, Ints
from geocache.policies.interface.cell_theory import cells_prediction
from geocache.policies.interface.policy import (
    CellHits,
    Policy,
    Prediction,
    Settling,
)
from geocache.space.layouts import Sites
from geocache.theory import probabilistic
from geocache.world import memory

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
        return len(self.world.capacities) == 1 and self.library.rows is None

    def by_kind_table(self, column: str, values: Floats | Ints) -> pd.DataFrame:
        """A row for each kind of station and each file that it may hold, most popular first."""
        kinds, ranks = np.nonzero(values[:, self.library.ranking])
        files = self.library.ranking[ranks]
        table = self.library.describe(files)
        if self.library.rows is not None:
            stations, files = np.nonzero(values[self.world.kinds])
            kinds, table = self.world.kinds[stations], {"station": stations}
            table |= {"file": files, "popularity": self.library.rows[stations, files]}
        elif len(values) > 1:
            table = {"capacity": self.world.capacities[kinds]} | table
        return pd.DataFrame(table | {column: values[kinds, files]})

    def whole_files(self, shares: Floats, method: str, occupancy: float) -> Prediction:
        """Theory for stations that hold each file whole with these probabilities, by kind."""
        world, certain = self.world, bool((shares % 1 == 0).all())
        cells = CellHits(world.kinds, shares, certain)
        if world.fixed and not world.coverage.overlapping:
            return cells_prediction(world, cells, method, True, occupancy)
        hits = probabilistic.hit_probabilities(shares, *self.coverage_by_kind())
        nearest_serves = certain and len(shares) == 1
        return Prediction(
            method, True, hits, hits, occupancy, cells=cells if nearest_serves else None
        )

    def require_room_for_kinds(self) -> None:
        size = 32 * len(self.world.capacities) * len(self.library)
        memory.require({"library.files or the number of different capacities": size})


class PerLayout(Placement, Generic[Planned]):
    """A placement that is planned for the very stations of each replication."""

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
