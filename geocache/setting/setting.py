"""A scenario with its files read and its geometry worked out."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.demand import shot_noise
from geocache.errors import InputError
from geocache.scenario.model import Scenario
from geocache.setting import memory
from geocache.setting.streams import Stream
from geocache.setting.workload import read_workload
from geocache.space.areas import Area, Cells
from geocache.space.build import build_layout
from geocache.space.coverage import (
    Coverage,
    PointSource,
    Regions,
    disc_shares,
    fixed_coverage,
    separate_coverage,
)
from geocache.space.density import WeightedArea
from geocache.space.gaps import range_covering
from geocache.space.index import StationIndex
from geocache.space.layouts import FixedLayout, Sites
from geocache.space.mobility import uneven_users

_ATTACHMENT_POINTS = 1 << 19
FEW_COVERED, WELL_COVERED = 0.5, 0.9

Value = TypeVar("Value")


def _shared(compute: Callable[["Setting"], Value]) -> Callable[["Setting"], Value]:
    @wraps(compute)
    def remembered(setting: "Setting") -> Value:
        if compute.__name__ not in setting._geometry:
            setting._geometry[compute.__name__] = compute(setting)
        return setting._geometry[compute.__name__]

    return remembered


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 1e-3 else f"{100 * share:.1g}%"


class Setting:
    """Stations with the same capacity and popularity are of one kind."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.notes: list[str] = []
        """What the user should be told about the inputs."""
        self._geometry: dict[str, Any] = {}
        """What is slow to work out and is shared with the copies that `under` makes."""
        self.layout = build_layout(scenario.stations, scenario.area, self.notes)
        self.user_area = self._read_density() if scenario.users.density else self.layout.area
        """The area, as users are spread over it."""
        work = read_workload(scenario, self.layout, self.notes)
        self.library, self.shapes, self.fit = work.library, work.shapes, work.fit
        self.trace, self.trace_positions = work.trace, work.positions
        if self.trace is not None:
            self.scenario = scenario._completed(self.fit["rate"], self.trace.span)
        elif scenario.demand.process == "rounds":
            self.scenario = scenario._completed(self.user_count / scenario.run.step)
        if self.library.rows is not None:
            self.per_station("library.popularity")
            if scenario.stations.layout == "separate":
                mix = self.attached_shares @ self.library.rows
                self.library = replace(self.library, popularity=mix)
        own = self.layout.sites.own_capacities if isinstance(self.layout, FixedLayout) else None
        self.sort_into_kinds(self.per_station("stations.capacity") if own is None else own)
        self.small_rates = self.per_station("links.small_rate")
        """One for all stations or one for each; NaN if small links have no queue."""
        self._note_poor_coverage()

    def under(self, scenario: Scenario) -> "Setting":
        """A copy for a scenario with the same stations, users and demand."""
        other = copy.copy(self)
        other.scenario, other.notes = scenario, list(self.notes)
        return other

    def share_geometry(self, other: "Setting") -> None:
        """Take over the coverage of a setting with the same stations, area and users."""
        self._geometry = other._geometry

    @property
    def description(self) -> str:
        stations, count = self.scenario.stations, round(self.layout.inside)
        layout = stations.file.name if stations.file else f"a {stations.layout} layout"
        about = "about " if self.layout.count is None else ""
        reach = "by station" if stations.columns.range else f"{stations.range:g} m"
        return (
            f"{layout}: {about}{count:,} station{'' if count == 1 else 's'} in "
            f"{self.layout.area.size / 1e6:.4g} km², range {reach}"
        )

    # Demand

    @property
    def rate(self) -> float:
        return self.scenario.request_rate

    @property
    def rates(self) -> Floats:
        """Each file's requests per second in the whole area."""
        return self.rate * self.library.popularity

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
        if self.trace is not None and self.trace.user_places is not None:
            return len(self.trace.user_places)
        if self.scenario.users.per_station is None:
            return self.scenario.users.count
        return max(1, round(self.per_station("users.per_station").mean() * self.layout.inside))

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

    # Geometry

    @property
    @_shared
    def coverage(self) -> Coverage:
        area = self.layout.area
        if not isinstance(area, Cells):
            return self.layout.coverage(self.user_area, self._uneven_users)
        homes = np.arange(area.count) if self.homes is None else self.homes
        if self.trace is not None and self.trace.users is not None:
            homes = homes[self.trace.users]
        return separate_coverage(np.bincount(homes, minlength=area.count) / len(homes))

    @property
    @_shared
    def request_shares(self) -> Floats:
        """The share of all requests that are in range of each station in the area.

        For a random layout, of each of a sample of places where a station could stand.
        """
        area, regions = self.layout.area, self.coverage.regions
        if regions is None:
            return disc_shares(area, self.layout.reach, area.even_points)
        offsets, stations = regions.in_range
        guard = self.sites(0).guard
        shares = np.repeat(regions.shares, np.diff(offsets))
        return np.bincount(stations, shares, len(guard))[~guard].astype(float)

    @property
    @_shared
    def attached_shares(self) -> Floats:
        """`attached_shares_of` the first replication's stations."""
        return self.attached_shares_of(self.sites(0))

    def attached_shares_of(self, sites: Sites) -> Floats:
        """The share of all requests for which each station is the nearest in range."""
        regions = self.coverage.regions
        if regions is not None and not self.coverage.overlapping:
            nearest, shares = regions.in_range.nearest(), regions.shares
        else:
            index = StationIndex(sites.positions, self.layout.ranges(sites), self.layout.area)
            count = min(_ATTACHMENT_POINTS, 32 * _ATTACHMENT_POINTS // (index.most_in_range + 1))
            points = (self._uneven_users or self.user_area.even_points)(count)
            nearest, shares = index.query(points).nearest(), np.full(len(points), 1 / len(points))
        return np.bincount(nearest + 1, shares, len(sites) + 1)[1:].astype(float)

    def range_covering(self, share: float) -> float | None:
        """The metres of range that give this share of the requests a station, if any would."""
        return range_covering(share, self.layout, self.user_area, self._uneven_users)

    def _note_poor_coverage(self) -> None:
        """On a map, or at the default range. A synthetic layout's own range is taken as meant."""
        stations = self.scenario.stations
        chosen = stations.layout != "map" and self.scenario.gives("stations.range")
        if chosen or stations.layout == "separate":
            return
        if not stations.columns.range and stations.range > 1.1 * (
            self.range_covering(FEW_COVERED) or 0
        ):
            return  # this spares the exact coverage, which is slow where cells overlap much
        covered = self.coverage.covered
        if covered < FEW_COVERED and (metres := self.range_covering(WELL_COVERED)):
            instead = " in place of stations.columns.range" * bool(stations.columns.range)
            self.notes.append(
                f"Only {_percent(covered)} of requests have a station in range, so caching can "
                f"change little. Set stations.range={metres:.10g}{instead} to cover about "
                f"{WELL_COVERED:.0%}"
                + (", or study a smaller area with area.center." if stations.file else ".")
            )

    def regions_of(self, sites: Sites) -> Regions:
        coverage, ranges = self.coverage, self.layout.ranges(sites)
        if not self.fixed:
            coverage = fixed_coverage(sites.positions, ranges, self.user_area, self._uneven_users)
        assert coverage.regions is not None
        return coverage.regions

    def sites(self, replication: int) -> Sites:
        return self.layout.draw(Stream.LAYOUT.rng(self.scenario.seed, replication))

    @property
    def fixed(self) -> bool:
        """Whether every replication has the same stations."""
        return isinstance(self.layout, FixedLayout)

    # Stations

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

    @property
    def _uneven_users(self) -> PointSource | None:
        positions = self.trace_positions
        if positions is not None:
            return lambda count: positions[:: -(-len(positions) // count)]
        return uneven_users(self.user_area, self.scenario.users)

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

    def _read_density(self) -> Area:
        from geocache.space.maps import load_density  # slow to import

        path = self.scenario.users.density
        assert path is not None
        area = WeightedArea(self.layout.area, *load_density(path, self.layout, self.notes))
        if not area.share_inside:
            raise InputError(f"{path} has no weight inside the area. Check its coordinates.")
        if area.share_inside < 0.9995:
            self.notes.append(
                f"{path}: {1 - area.share_inside:.1%} of the weight is outside the area: left out."
            )
        return area
