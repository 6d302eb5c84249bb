"""A scenario with its files read and its geometry worked out."""

import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.demand import shot_noise
from geocache.errors import InputError
from geocache.reach.discs.discs import SeparateCells
from geocache.reach.interface import Reach
from geocache.reach.lists import Coverage, Regions
from geocache.scenario.rules import ignored_keys
from geocache.scenario.scenario import Scenario
from geocache.space.areas import Area, Cells
from geocache.space.density import WeightedArea
from geocache.space.layouts import FixedLayout, Sites
from geocache.space.mobility import uneven_users
from geocache.tracks.recording import Rush
from geocache.world import memory
from geocache.world.reaches import extended
from geocache.world.standing import standing_reach
from geocache.world.stations import build_layout
from geocache.world.streams import Stream
from geocache.world.units import in_one_unit
from geocache.world.workload import read_workload


class World:
    """What does not depend on the policy or the replication.

    Stations with the same capacity and popularity are of one kind.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.notes: list[str] = []
        """What the user should be told about the inputs."""
        self.speedup = 1.0
        """Runs the demand this many times as fast as the scenario says, under the same plan."""
        self.warmup_end: float | None = None
        """When an automatic warm-up must end, so that several policies meet the same requests."""
        self.layout = build_layout(scenario, self.notes)
        self.user_area = self._read_density() if scenario.users.density else self.layout.area
        """The area, as users are spread over it."""
        work = read_workload(scenario, self.layout, self.notes)
        self.tracks = work.tracks
        """The recording that users follow, if they do."""
        scenario, self.library, self.unit_bytes = in_one_unit(scenario, work.library)
        """The bytes in the unit of sizes, capacities and rates; None if nothing is in bytes."""
        self.scenario, self.shapes, self.fit = scenario, work.shapes, work.fit
        self.trace, self.trace_positions = work.trace, work.positions
        if self.tracks is not None:
            self.scenario = self.tracks.complete(scenario)
        elif self.trace is not None:
            self.scenario = scenario._completed(self.fit["rate"], self.trace.span)
        elif scenario.demand.process == "rounds":
            self.scenario = scenario._completed(self.user_count / scenario.run.step)
        self.reach = extended(self._standing_reach(), self.scenario, self.tracks)
        if self.library.rows is not None:
            self.per_station("library.popularity")
            if scenario.stations.layout == "separate":
                mix = self.attached_shares @ self.library.rows
                self.library = replace(self.library, popularity=mix)
        own = self.layout.sites.own_capacities if isinstance(self.layout, FixedLayout) else None
        self.sort_into_kinds(self.per_station("stations.capacity") if own is None else own)
        by_radio = scenario.links.by_radio
        self.small_rates = (
            self.reach.standing.mean_rates() if by_radio else self.per_station("links.small_rate")
        )
        """One for all stations or one for each; NaN if small links have no queue."""
        self.notes += self.reach.advice(scenario) + self._too_large()

    def under(self, scenario: Scenario) -> "World":
        """A copy for a scenario with the same stations, users and demand."""
        other = copy.copy(self)
        other.scenario, other.notes = scenario, list(self.notes)
        return other

    @property
    def description(self) -> str:
        stations, count = self.scenario.stations, round(self.layout.inside)
        layout = stations.file.name if stations.file else f"a {stations.layout} layout"
        about = "about " if self.layout.count is None else ""
        return (
            f"{layout}: {about}{count:,} station{'' if count == 1 else 's'} in "
            f"{self.layout.area.size / 1e6:.4g} km², {self.reach.description}"
        )

    # Demand

    @property
    def reading(self) -> str:
        """How a trace and tracks were read: the layout, and the columns that were used and left."""
        said = [each.reading for each in (self.trace, self.tracks) if each is not None]
        if self.tracks is not None and self.scenario.run.replications > 1:
            said.append(
                "All replications share these tracks, so an interval covers the chance in the "
                "requests, but not how other users or other days would differ."
            )
        return "\n".join(said)

    @property
    def rate(self) -> float:
        return self.scenario.request_rate

    @property
    def rates(self) -> Floats:
        """Each file's requests per second in the whole area."""
        return self.rate * self.library.popularity

    @property
    def rush(self) -> Rush | None:
        """How the rate follows the number of users who are present, if it does."""
        return None if self.tracks is None or self.trace is not None else self.tracks.rush

    @cached_property
    def mean_size(self) -> float:
        """Of a requested file."""
        return float(self.library.popularity @ self.library.sizes) if self.library.sized else 1.0

    @property
    def independent_requests(self) -> bool:
        return bool((self.shapes == 1).all()) and self.most_files == len(self.library)

    @property
    def forgets_warmup(self) -> bool:
        """Whether demand has no memory, so that the measured requests can start afresh."""
        memoryless = self.scenario.demand.process in ("poisson", "rounds")
        return memoryless and not self.scenario.users.moving

    @property
    def most_files(self) -> int:
        """The number of different files that can be requested."""
        fading = self.scenario.demand.process == "shot-noise"
        return shot_noise.MOST_FILES if fading else len(self.library)

    # Users

    @cached_property
    def user_count(self) -> int:
        if self.tracks is not None:
            return len(self.tracks.names)
        if self.trace is not None and self.trace.user_places is not None:
            return len(self.trace.user_places)
        if self.scenario.users.per_station is None:
            return self.scenario.users.count
        return max(1, round(self.per_station("users.per_station").mean() * self.layout.inside))

    @property
    def mean_users(self) -> int:
        """Those who are present on average, rounded."""
        return self.user_count if self.tracks is None else max(round(self.tracks.mean_present), 1)

    @cached_property
    def homes(self) -> Ints | None:
        """Each user's own cell, where cells are separate and users keep to one."""
        users, demand, area = self.scenario.users, self.scenario.demand, self.layout.area
        if not isinstance(area, Cells):
            return None
        memory.require({"the number of users": 16 * self.user_count})
        if self.trace is not None and self.trace.user_places is not None:
            return (self.trace.user_places[:, 0] * area.count).astype(int)
        if users.per_station is not None:
            crowds = np.broadcast_to(self.per_station("users.per_station"), area.count)
            return np.repeat(np.arange(area.count), crowds.astype(int))
        if users.mobility == "scatter" and demand.streams == "area" and demand.process != "rounds":
            return None
        return np.arange(users.count) * area.count // users.count

    # Reach

    def _standing_reach(self) -> Reach:
        if isinstance(area := self.layout.area, Cells):
            homes = np.arange(area.count) if self.homes is None else self.homes
            users = None if self.trace is None else self.trace.users
            return SeparateCells(self.layout, homes if users is None else homes[users])
        uneven = uneven_users(self.user_area, self.scenario.users)
        if self.tracks is not None:
            uneven = self.tracks.points
        elif self.trace_positions is not None:
            uneven = partial(_some_of, self.trace_positions)
        place = self.layout, self.user_area, uneven
        return standing_reach(self.scenario, *place, self.unit_bytes, self.notes)

    @property
    def coverage(self) -> Coverage:
        return self.reach.coverage

    def regions_of(self, sites: Sites) -> Regions:
        regions = (self.coverage if self.fixed else self.reach.coverage_of(sites)).regions
        assert regions is not None
        return regions

    @property
    def attached_shares(self) -> Floats:
        """`attached_shares_of` the first replication's stations."""
        if self.reach.first_choices is None:
            self.reach.first_choices = self.attached_shares_of(self.sites(0))
        return self.reach.first_choices

    def attached_shares_of(self, sites: Sites) -> Floats:
        """The share of all requests for which each station is the best in range."""
        regions = self.coverage.regions
        if regions is None or self.coverage.overlapping:
            regions = self.reach.sample(sites, most_points=1 << 19)
        best = regions.in_range.nearest()
        return np.bincount(best + 1, regions.shares, len(sites) + 1)[1:].astype(float)

    # Stations

    def sites(self, replication: int) -> Sites:
        return self.layout.draw(Stream.LAYOUT.rng(self.scenario.seed, replication))

    @property
    def fixed(self) -> bool:
        """Whether every replication has the same stations."""
        return isinstance(self.layout, FixedLayout)

    @property
    def places(self) -> Floats:
        """For each kind, about how many files a cache holds."""
        return np.minimum(self.capacities / self.mean_size, self.most_files)

    def kinds_of(self, sites: Sites) -> Ints:
        return np.broadcast_to(self.kinds, len(sites)).copy()

    def mean_over_stations(self, by_kind: Floats) -> float:
        """The mean, over the stations in the area, of a value for each kind."""
        if len(by_kind) == 1:
            return float(by_kind[0]) if self.layout.inside else np.nan
        inside = self.kinds[~self.sites(0).guard]
        return float(by_kind[inside].mean()) if len(inside) else np.nan

    def per_station(self, key: str) -> Floats:
        """The values of a key that has one for all stations, or one for each."""
        value = self.scenario.get(key)
        if isinstance(value, tuple) and len(value) != self.layout.count:
            raise InputError(
                f"{key} has {len(value):,} values, but the layout has {self.layout.count:,} "
                "stations. Give one value, or one for each station."
            )
        return np.array(value, float, ndmin=1)

    def sort_into_kinds(self, capacities: Floats) -> None:
        rows = self.library.rows
        if rows is None:
            self.capacities, self.kinds = np.unique(capacities, return_inverse=True)
            shape = (len(self.capacities), len(self.library))
            self.popularities = np.broadcast_to(self.library.popularity, shape)
        else:
            table = np.c_[np.broadcast_to(capacities, len(rows)), rows]
            table, kinds = np.unique(table, axis=0, return_inverse=True)
            self.capacities, self.popularities, self.kinds = (
                table[:, 0],
                table[:, 1:],
                kinds.ravel(),
            )

    def _too_large(self) -> list[str]:
        if "stations.capacity" in ignored_keys(self.scenario):
            return []
        room = self.capacities.max()
        share = float(self.library.popularity @ (self.library.sizes > room))
        if not self.library.sized or not room or share < 0.5 or self.unit_bytes is not None:
            return []
        return [
            f"{share:.0%} of the requests are for files larger than any cache, which counts in the "
            'unit of the sizes. Raise stations.capacity, or give it a unit as in "500 MB".'
        ]

    def _read_density(self) -> Area:
        from geocache.maps.layers import load_density  # slow to import

        path = self.scenario.users.density
        assert path is not None
        layer = load_density(path, self.layout, self.notes, self.scenario.users)
        area = WeightedArea(self.layout.area, *layer)
        if not area.share_inside:
            raise InputError(f"{path} has no weight inside the area. Check its coordinates.")
        if area.share_inside < 0.9995:
            self.notes.append(
                f"{path}: {1 - area.share_inside:.1%} of the weight is outside the area: left out."
            )
        return area


def _some_of(positions: Floats, count: int) -> Floats:
    return positions[:: -(-len(positions) // count)]
