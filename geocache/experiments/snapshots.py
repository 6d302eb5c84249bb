"""The tables that a result keeps of its first replications."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geocache.arrays import Floats
from geocache.experiments.sightings import Sightings
from geocache.policies.preparation import has_ceiling

if TYPE_CHECKING:
    from geocache.network.model import CachingModel

REPLICATIONS_WITH_STEPS = 20
_STATION_COLUMNS = ("guard", "range", "capacity", "occupancy", "requests_served", "data_sent")


class Snapshots:
    """Of one replication, or of all once they are `joined`."""

    def __init__(self, replication: int) -> None:
        self.steps: list[pd.DataFrame] = []
        self.stations = self.users = pd.DataFrame()
        self.sightings = Sightings()
        self._replication = replication
        self._delays: Floats | None = None

    def watch(self, model: "CachingModel") -> None:
        """Call before the model runs."""
        if self._has_first_stations(model):
            self.sightings.watch(model)

    def take(self, model: "CachingModel") -> None:
        """Call with the finished model."""
        if self._replication == 0:
            self.stations = _positions(model, "station", model.sites.positions)
            for name in _STATION_COLUMNS:
                self.stations[name] = [getattr(station, name) for station in model.stations]
            if not has_ceiling(model.scenario):
                self.stations["capacity"] = np.nan
            self.users = _positions(model, "user", model.user_positions.copy())
            lasts = (user.last_request for user in model.users)
            self.users["last_outcome"] = [last and last.outcome for last in lasts]
            self.sightings.read_caches(model)
        if self._has_first_stations(model):
            self.sightings.read_traffic(model)
            self._delays = None if model.links is None else _delay_sums(model)
        if self._replication < REPLICATIONS_WITH_STEPS:
            table = model.datacollector.get_model_vars_dataframe()
            table.insert(0, "replication", self._replication)
            self.steps.append(table)

    @staticmethod
    def joined(parts: "list[Snapshots]") -> "Snapshots":
        first = parts[0]
        first.steps = [table for part in parts for table in part.steps]
        first.sightings = Sightings.joined([part.sightings for part in parts])
        if delays := [part._delays for part in parts if part._delays is not None]:
            requests, seconds = sum(delays, np.zeros((1, 2))).T
            first.stations["delay_requests"] = requests.astype(int)
            first.stations["delay"] = seconds / np.where(requests > 0, requests, np.nan)
        return first

    def _has_first_stations(self, model: "CachingModel") -> bool:
        return model.world.fixed or self._replication == 0


def _delay_sums(model: "CachingModel") -> Floats:
    """By station, the requests and their total delay, which has no limit behind an overloaded link.

    Where cells overlap, users may also depend on a neighbour's link. If any of those is
    overloaded, the other stations' delays are undefined.
    """
    assert model.links is not None
    sums = model.links.by_station[:-1].copy()
    if (full := np.flatnonzero(model.links.small_loads(model.now) >= 1)).size:
        if model.world.coverage.overlapping:
            sums[:, 1] = np.nan
        sums[full, 1] = np.inf
    if any(link.is_macro for link in model.overloaded()):
        sums[:, 1] = np.inf
    return sums


def _positions(model: "CachingModel", kind: str, points: Floats) -> pd.DataFrame:
    table = pd.DataFrame({kind: range(len(points)), "x": points[:, 0], "y": points[:, 1]})
    if (projection := model.world.layout.projection) is not None:
        table[["lon", "lat"]] = projection.to_degrees(points).round(7)
    return table
