"""What a placement is planned from: popularity, reach and capacities."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geocache.arrays import Floats, Ints
from geocache.demand.library import Library
from geocache.reach.lists import Coverage, Regions
from geocache.space.layouts import Sites
from geocache.theory.regional.problem import Problem, pose
from geocache.world import memory
from geocache.world.world import World


class Placed(NamedTuple):
    """Station `s` holds the share `shares[rows[s], f]` of file `f`."""

    shares: sparse.csr_array
    rows: Ints
    bound: float | None = None
    """On the share that small stations can serve, if planning gave one."""


class RequestOrigins:
    """Where requests come from: as the world spreads its users, or as was `seen` so far."""

    def __init__(self, world: World, sites: Sites, seen: Regions | None = None) -> None:
        self._world, self.sites, self._seen = world, sites, seen

    @property
    def sampled(self) -> bool:
        """Whether exact regions will not do, as they do not say which station is the nearest."""
        return self._world.library.rows is not None and self._world.coverage.overlapping

    @cached_property
    def regions(self) -> Regions:
        if self._seen is not None:
            return self._seen
        if self.sampled:
            regions = merged_by_first(self._world.reach.sample(self.sites), len(self.sites))
        else:
            regions = self._world.regions_of(self.sites).merged()
        memory.require({"stations.range or the number of stations": 600.0 * len(regions.shares)})
        return regions

    @cached_property
    def coverage(self) -> Floats:
        """The probability of each number of stations in range."""
        found = self._world.coverage if self._seen is None else Coverage.of(self._seen, "")
        return found.distribution

    @cached_property
    def attached_shares(self) -> Floats:
        if self._seen is None:
            return self._world.attached_shares_of(self.sites)
        firsts = self._seen.in_range.nearest()
        return np.bincount(firsts + 1, self._seen.shares, len(self.sites) + 1)[1:].astype(float)


def merged_by_first(regions: Regions, stations: int) -> Regions:
    """With one region for each set of stations and each first station of that set."""
    offsets, marked = regions.in_range.offsets, regions.in_range.stations.copy()
    marked[offsets[:-1][np.diff(offsets) > 0]] += stations
    merged = Regions(regions.shares, regions.in_range._replace(stations=marked)).merged()
    plain = merged.in_range.stations % max(stations, 1)
    return Regions(merged.shares, merged.in_range._replace(stations=plain))


@dataclass(frozen=True)
class PlanInputs:
    """The demand is the true one, or under `replan` an estimate for the files seen so far."""

    world: World
    origins: RequestOrigins
    by_kind: bool
    """Whether the caches to fill are the kinds of station, and not the stations."""

    rate: float
    previous: sparse.csr_array | None = None
    """Under `replan`, what each station holds now."""

    @property
    def library(self) -> Library:
        """Has `popularity` and `sizes` by file, and `rows` if popularity differs by station."""
        return self.world.library

    @property
    def regions(self) -> Regions:
        return self.origins.regions

    @property
    def capacities(self) -> Floats:
        """Of each cache to fill."""
        return self.world.capacities if self.by_kind else self.world.capacities[self._kinds]

    @property
    def rows(self) -> Ints:
        """Each station's entry in `capacities`."""
        return self._kinds if self.by_kind else np.arange(len(self._kinds))

    @cached_property
    def problem(self) -> Problem:
        """To serve the most data, for the solvers of `theory.regional`."""
        library = self.library
        return self.posed(library.traffic if library.sized else library.popularity)

    def posed(self, values: Floats) -> Problem:
        library = self.library
        sizes, tilts = library.sizes if library.sized else None, library.rows
        if tilts is not None:
            tilts = tilts / np.where(library.popularity > 0, library.popularity, np.inf)
        return pose(values, self.capacities, self.regions, sizes, tilts)

    @property
    def _kinds(self) -> Ints:
        return self.world.kinds_of(self.origins.sites)
