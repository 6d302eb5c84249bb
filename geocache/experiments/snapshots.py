"""The tables that a result keeps of its first replications."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geocache.arrays import Floats
from geocache.experiments.sightings import Sightings

if TYPE_CHECKING:
    from geocache.network.model import CachingModel

REPLICATIONS_WITH_STEPS = 20
_STATION_COLUMNS = ("guard", "range", "capacity", "occupancy", "requests_served", "data_sent")


class Snapshots:
    def __init__(self) -> None:
        self.steps: list[pd.DataFrame] = []
        self.stations = self.users = pd.DataFrame()
        self.sightings = Sightings()
        self._delays = np.zeros((1, 2))

    def watch(self, model: "CachingModel") -> None:
        """Call with each model before it runs."""
        if model.world.fixed or not self.steps:
            self.sightings.watch(model)

    def take(self, model: "CachingModel") -> None:
        """Call with each finished model in turn."""
        if not self.steps:
            self.stations = _positions(model, "station", model.sites.positions)
            for name in _STATION_COLUMNS:
                self.stations[name] = [getattr(station, name) for station in model.stations]
            self.users = _positions(model, "user", model.user_positions.copy())
            lasts = (user.last_request for user in model.users)
            self.users["last_outcome"] = [last and last.outcome for last in lasts]
            self.sightings.read_caches(model)
        if model.world.fixed or not self.steps:
            self.sightings.read_traffic(model)
        if model.links is not None and (model.world.fixed or not self.steps):
            self._delays = self._delays + _delay_sums(model)
            requests, seconds = self._delays.T
            self.stations["delay_requests"] = requests.astype(int)
            self.stations["delay"] = seconds / np.where(requests > 0, requests, np.nan)
        if len(self.steps) < REPLICATIONS_WITH_STEPS:
            table = model.datacollector.get_model_vars_dataframe()
            table.insert(0, "replication", len(self.steps))
            self.steps.append(table)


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
