"""What the pictures and tables of a result draw on: its sites, their contents, and its misses."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geocache.arrays import Floats
from geocache.errors import InputError
from geocache.experiments.results import Analysis, Result
from geocache.experiments.sightings import Sightings
from geocache.maps.pictures.backdrop import Backdrop, read_backdrop
from geocache.reach.interface import Wrapper
from geocache.reach.lists import InRange, Regions
from geocache.reach.paths.travelling import Travelling
from geocache.reach.radio.radio import Radio
from geocache.reach.radio.survey import SignalGrid
from geocache.theory.regional.problem import pose, service
from geocache.world.world import World

MOST_STATIONS_DRAWN = 300_000
_PLACES, _TRIPS, _MOST_PAIRS = 150_000, 60_000, 1 << 23


class Held(NamedTuple):
    """The `fraction` of each `file` at each `station`, for this many stations."""

    table: pd.DataFrame
    stations: int


class Scene:
    """For a random layout, that of the first replication."""

    def __init__(self, world: World, result: Analysis | None = None) -> None:
        self.world, self.result = world, result
        self.run = result if isinstance(result, Result) else None
        self._seen = self.run._sightings if self.run else Sightings()
        self.drawable = world.layout.most_drawn <= MOST_STATIONS_DRAWN
        standing = world.reach.standing
        self.radio = standing if self.drawable and isinstance(standing, Radio) else None
        self.notes: list[str] = []
        self.backdrop: Backdrop | None = None
        if (path := world.scenario.area.backdrop) is not None:
            try:
                self.backdrop = read_backdrop(path, world.layout)
            except InputError as error:  # a finished result is worth more than its backdrop
                self.notes.append(f"The maps have no backdrop. {error}")

    @cached_property
    def plan(self) -> pd.DataFrame | None:
        """The plan's table, if it was made for each station."""
        return None if self.result is None or not self.result._by_region else self.result.plan_table

    @property
    def knows_storage(self) -> bool:
        """With a budget or few sites, the capacities do not say what a site will store."""
        rationed = {"budget", "sites"} & set(self.world.scenario.policy.options)
        return self.plan is not None or self.run is not None or not rationed

    @cached_property
    def sites(self) -> pd.DataFrame:
        """A row for each station. `stored` is its capacity, unless a plan or a run says more."""
        world, sites = self.world, self.world.sites(0)
        table = pd.DataFrame(sites.positions, columns=["x", "y"]).rename_axis("station")
        if (projection := world.layout.projection) is not None:
            table[["lon", "lat"]] = projection.to_degrees(sites.positions).round(7)
        table = table.assign(guard=sites.guard, capacity=world.capacities[world.kinds_of(sites)])
        if (plan := self.plan) is not None:
            room = plan.fraction * world.library.sizes[plan.file]
            table["stored"] = np.bincount(plan.station, room, len(sites)).round(9)
            table["files"] = np.bincount(plan.station, minlength=len(sites))
        else:
            table["stored"] = table.capacity if self.run is None else self.run.stations.occupancy
        return table if self._seen.traffic is None else table.join(self._seen.traffic)

    @cached_property
    def traffic(self) -> pd.Series:
        """By station, the best measure that there is of how busy it is. Its name says which."""
        for name in ("utilization", "share_sent"):
            if name in self.sites:
                return self.sites[name]
        return pd.Series(self.world.attached_shares * (self.sites.stored > 0), name="first_choice")

    @cached_property
    def signal(self) -> SignalGrid:
        assert self.radio is not None
        return self.radio.survey(self.world.sites(0))

    @cached_property
    def held(self) -> Held | None:
        if self.plan is not None:
            return Held(self.plan, len(self.sites)) if len(self.plan) else None
        held = self._seen.held
        return None if held is None or held.empty else Held(held, self._seen.stations_read)

    @cached_property
    def counted_requests(self) -> np.ndarray:
        """See `Sightings.requests`."""
        return self._seen.requests

    @cached_property
    def expected_requests(self) -> np.ndarray:
        """The same columns, from what the plan holds within reach of a sample of requests."""
        world, plan = self.world, self.plan
        if plan is None or world.library.rows is not None:
            return np.empty((0, 4))
        points, lists = _requests_of(world)
        ones, library = np.ones(len(points)), world.library
        regions = Regions(ones / len(points), lists)
        sizes = library.sizes if library.sized else None
        problem = pose(library.traffic, self.sites.capacity.to_numpy(), regions, sizes)
        shape = len(self.sites), len(library)
        shares = sparse.csr_array((plan.fraction, (plan.station, plan.file)), shape)
        return np.c_[points, ones, 1 - service(problem, problem.by_rank(shares)).region_shares]


def _requests_of(world: World) -> tuple[Floats, InRange]:
    """Where requests start, and their stations."""
    inner, finder = world.reach, world.reach.finder(world.sites(0))
    count = min(_PLACES, _MOST_PAIRS // (finder.most_in_range + 1))
    while isinstance(inner, Wrapper) and not isinstance(inner, Travelling):
        inner = inner.inner
    if not isinstance(inner, Travelling):
        points = world.reach.user_points(count)
        return points, finder.query(points)
    count = min(count, _TRIPS)
    paths, users, times = inner.travel.trips(count, np.random.default_rng(0), False)
    lists = world.reach.draw(finder, count, np.random.default_rng(0), False)  # the same trips
    assert lists is not None
    return world.layout.area.wrap(paths.at(users, times)), lists
