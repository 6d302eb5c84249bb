"""What a run keeps for its pictures: its requests' places, its traffic and its caches' files."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geocache.arrays import Floats
from geocache.network.metrics import REQUESTED, SENT
from geocache.policies.interface.caches import Batch, Outcome
from geocache.space.areas import Cells

if TYPE_CHECKING:
    from geocache.network.model import CachingModel

_MOST_REQUESTS = 1_000_000
_MOST_STATIONS, _MOST_FILES = 100, 20_000


@dataclass
class Sightings:
    """Of all replications if they have the same stations, and otherwise of the first."""

    parts: list[np.ndarray] = field(default_factory=list)
    traffic: pd.DataFrame | None = None
    """By station, its `share_sent` of the requested data and, with a queue, its `utilization`."""

    held: pd.DataFrame | None = None
    """The `fraction` of each `file` at each `station`, at the end of the first replication."""

    stations_read: int = 0
    """How many stations `held` covers: all, or a random few."""

    @classmethod
    def joined(cls, each: "Sequence[Sightings]") -> "Sightings":
        """From those of each replication, in order."""
        tables = [one.traffic for one in each if one.traffic is not None]
        parts = [part for one in each for part in one.parts]
        return replace(each[0], parts=parts, traffic=sum(tables) / len(tables) if tables else None)

    @property
    def requests(self) -> np.ndarray:
        """An even sample of the measured ones: east, north, size, and the macro station's share."""
        return np.concatenate([np.empty((0, 4), np.float32), *self.parts])

    def watch(self, model: "CachingModel") -> None:
        """Call before the model runs. A place within a separate cell means nothing."""
        world, run = model.world, model.scenario.run
        if isinstance(world.layout.area, Cells):
            return
        expected = world.rate * run.duration * (run.replications if world.fixed else 1)
        every, sizes = max(math.ceil(expected / _MOST_REQUESTS), 1), world.library.uneven_sizes
        starts = np.random.default_rng(0)  # a fixed start would always pick the same users

        def keep(batch: Batch, outcome: Outcome, points: Floats) -> None:
            if model.warmup is not None:
                chosen = slice(starts.integers(every) if every > 1 else 0, None, every)
                part = np.empty((len(points[chosen]), 4), np.float32)
                part[:, :2], part[:, 3] = points[chosen], outcome.missing[chosen]
                part[:, 2] = sizes[batch.files[chosen]] if len(sizes) else 1
                self.parts.append(part)

        model.watchers.append(keep)

    def read_traffic(self, model: "CachingModel") -> None:
        asked = model.meter.totals[REQUESTED] or 1
        self.traffic = pd.DataFrame({"share_sent": model.meter.stations[:, SENT] / asked})
        if model.links is not None and len(loads := model.links.small_loads(model.now)):
            self.traffic["utilization"] = loads

    def read_caches(self, model: "CachingModel") -> None:
        """Files that come and go have no rank to be drawn by, and large caches take too long."""
        world, rows = model.world, list[tuple[int, int, float]]()
        if world.most_files > len(world.library) or world.places.max() > _MOST_FILES:
            return
        for station in np.random.default_rng(0).permutation(len(model.sites))[:_MOST_STATIONS]:
            rows += [(station, *entry) for entry in model.caches.contents(int(station)).items()]
            self.stations_read += 1
            if len(rows) > _MOST_FILES:
                break
        self.held = pd.DataFrame(rows, columns=["station", "file", "fraction"])
