"""A map as a layout: its rows checked, merged into sites, projected, and given an area."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from geocache.arrays import Bools, Floats, Ints
from geocache.errors import InputError
from geocache.maps import attributes, outliers
from geocache.maps.antennas import antennas_of, read_antennas
from geocache.maps.columns import Wanted, locate
from geocache.maps.formats.detection import read_table
from geocache.maps.formats.table import Table
from geocache.maps.layers import project, read_outline
from geocache.maps.rows import Dropped, Rows, choose_crs
from geocache.maps.stretch import stretch_notes
from geocache.reach.radio import edges
from geocache.scenario import tables
from geocache.scenario.radio import Radio
from geocache.space.areas import Area, Disc, Polygon
from geocache.space.layouts import FixedLayout, Sites
from geocache.space.projection import FURTHEST, LOCAL, Projection, on_earth, to_degrees

_THINNEST_HULL = 1e-3
"""A hull whose width is a smaller share of its length counts as a line."""


class MapLayout(FixedLayout):
    def __init__(
        self,
        area: Area,
        reach: float,
        sites: Sites,
        projection: Projection | None,
        crs: str | None = None,
    ) -> None:
        super().__init__(area, reach, sites)
        self.projection, self.crs = projection, crs


@dataclass(frozen=True)
class Survey:
    """All that reading a map found."""

    rows: int
    dropped: Dropped
    merged: int
    """Rows at the position of an earlier one."""

    sites: Sites
    projection: Projection | None
    crs: str
    layout: MapLayout | None
    too_wide: str | None = None
    """Why there is no layout, and the cure."""

    interferers: int = 0
    """Under a radio, the sites outside the area that only interfere."""


def load_map(
    stations: tables.Stations, area: tables.Area, notes: list[str], radio: Radio | None = None
) -> MapLayout:
    """The layout of `stations.file`. What is left out or looks wrong is added to `notes`."""
    survey = survey_map(stations, area, notes, radio)
    if survey.layout is None:
        raise InputError(survey.too_wide)
    return survey.layout


def survey_map(
    stations: tables.Stations, area: tables.Area, notes: list[str], radio: Radio | None = None
) -> Survey:
    """Like `load_map`, with the count of every row, and no error for a map that is too wide."""
    assert stations.file is not None
    wanted = Wanted.of(stations)
    table = read_table(stations.file, wanted)
    locator = locate(table, wanted, notes)
    rows = Rows(table, locator)
    rows.settle()
    crs = choose_crs(table, locator, rows.points, stations.crs, notes)
    rows.drop(np.asarray(np.isnan(rows.points).any(axis=1)), "no_position")
    later = attributes.unused_columns(table, stations.columns, radio is not None)
    projection, region = _to_plane(rows, crs, area, later)

    ranges, capacities, macro = _own_values(table, stations, rows, later)
    own = None if radio is None else read_antennas(rows, stations.columns, radio, later)
    if region is None:
        far, stretching = outliers.far_out(rows.points)
        rows.drop(far, "outlier")
        projection = projection and _fitted(projection, rows)
        later += stretch_notes(rows, stretching[~far], ~macro[rows.indices], projection)
    else:
        reach = stations.range if ranges is None else ranges[rows.indices]
        reach = reach if radio is None else edges.HORIZON
        rows.drop(~region.within(rows.points, reach) & ~macro[rows.indices], "outside_area")
    sites, site_of = _sites(rows, ranges, capacities, macro, region)
    merged = len(rows.points) - len(sites) - (0 if sites.macros is None else len(sites.macros))
    reach = stations.range if sites.own_ranges is None else float(sites.own_ranges.max())
    if radio is not None and own is not None:
        antennas = antennas_of(rows, own, sites, site_of, radio, later)
        sites, reach = replace(sites, antennas=antennas), edges.lone_range(radio)

    interferers = 0
    too_wide = _too_wide(rows) if region is None and projection is not None else None
    layout = None
    if too_wide is None:
        region = region or _hull(sites.positions, reach, rows, later)
        if radio is not None:
            heard = len(sites)
            sites, reach = edges.with_guards(sites, region, radio)
            interferers = heard - len(sites)
        layout = MapLayout(region, reach, sites, projection, crs)
    notes += rows.dropped.notes() + later
    return Survey(
        rows.count, rows.dropped, merged, sites, projection, crs, layout, too_wide, interferers
    )


def _to_plane(
    rows: Rows, crs: str, area: tables.Area, notes: list[str]
) -> tuple[Projection | None, Area | None]:
    """Turn the points into metres. Gives the projection, and the area if the user chose one."""
    outline = read_outline(area.file, crs, notes) if area.file else None
    if crs == LOCAL:
        _check_local(rows, area)
        return None, None if outline is None else Polygon(outline)
    rows.drop(np.asarray((rows.points == 0).all(axis=1)), "zero")
    rows.points = to_degrees(rows.points, crs)
    swapped = outliers.swapped(rows.points)
    chosen = area.center is not None or outline is not None
    rows.drop(swapped & ~on_earth(rows.points) if chosen else swapped, "swapped")
    rows.refuse(~on_earth(rows.points), "not_on_earth", _off_earth)

    region: Area | None = None
    if area.center is not None:
        projection, region = Projection(area.center[1], area.center[0]), Disc(area.radius)
        _check_extent(area.radius, "area.radius")
    elif outline is not None:
        corners = shapely.get_coordinates(outline)
        projection = Projection.around(corners).recentred(corners)
        _check_extent(np.hypot(*projection.to_metres(corners).T).max(), str(area.file))
        region = Polygon(project(np.array([outline]), projection)[0])
    else:
        projection = Projection.around(np.unique(rows.points, axis=0))
    rows.points = projection.to_metres(rows.points)
    return projection, region


def _check_extent(distance: float, name: str) -> None:
    if distance > FURTHEST:
        raise InputError(
            f"{name}: the area reaches over {FURTHEST / 1e3:g} km from its centre, too wide for "
            "one projection. Shrink it."
        )


def _check_local(rows: Rows, area: tables.Area) -> None:
    if area.center is not None:
        raise InputError(
            f'area.center is in degrees, but stations.crs is "{LOCAL}". Use area.file.'
        )
    huge = np.asarray((np.abs(rows.points) > 1e8).any(axis=1))
    rows.refuse(huge, "unreadable", lambda _: "too far out to be a position in metres. Correct it.")


def _off_earth(point: Floats) -> str:
    return (
        f"latitude {point[1]:.10g}, longitude {point[0]:.10g} is not on Earth. Correct it. If the "
        "columns are the other way round, name them with stations.columns (--lat, --lon, or "
        "--order); for projected coordinates, check stations.crs (--crs)."
    )


def _own_values(
    table: Table, stations: tables.Stations, rows: Rows, notes: list[str]
) -> tuple[Floats | None, Floats | None, Bools]:
    """For each row of the table: its range, its capacity, and whether it is a macro site."""
    columns, macro = stations.columns, np.zeros(len(table.rows), bool)
    if columns.macro is not None:
        macro = attributes.read_macros(table, columns.macro)

    def filled(values: Floats, key: str, default: float) -> Floats:
        rows.settle()
        if (blank := (np.isnan(values) & ~macro)[rows.indices]).any():
            notes.append(f"{rows.where(blank)}: no {key}, so stations.{key} ({default:g}) applies.")
        elif default != getattr(tables.Stations(), key):
            notes.append(f"stations.{key} ({default:g}) is not used: every row has its own {key}.")
        return np.where(np.isnan(values), default, values)

    ranges = capacities = None
    if columns.range is not None:
        given = attributes.read_ranges(table, columns.range)
        ranges = filled(given, "range", stations.range)
    if columns.capacity is not None:
        if isinstance(stations.capacity, tuple):
            raise InputError(
                "stations.capacity is a list, but stations.columns.capacity takes its place. "
                "Give one capacity, for the rows that have none."
            )
        column = table.find(columns.capacity, "stations.columns.capacity")
        given = attributes.read_amounts(table, column, "capacity")
        capacities = filled(given, "capacity", stations.capacity)
    rows.settle()
    return ranges, capacities, macro


def _fitted(projection: Projection, rows: Rows) -> Projection:
    """Move the centre, and the points with it, if only that lets a lopsided map fit."""
    if np.hypot(*rows.points.T).max() <= FURTHEST:
        return projection
    degrees = projection.to_degrees(rows.points)
    centred = projection.recentred(degrees)
    points = centred.to_metres(degrees)
    if not np.hypot(*points.T).max() <= FURTHEST:
        return projection
    rows.points = points
    return centred


def _too_wide(rows: Rows) -> str | None:
    far = np.hypot(*rows.points.T) > FURTHEST
    if not far.any():
        return None
    return (
        f"{rows.where(far)}: more than {FURTHEST / 1e3:g} km from the middle of the map, which is "
        "too wide for one projection. Cut out a part with area.center and area.radius, or with "
        "geocache map extract."
    )


def _sites(
    rows: Rows, ranges: Floats | None, capacities: Floats | None, macro: Bools, region: Area | None
) -> tuple[Sites, Ints]:
    """Also gives each row's site, or -1 for a macro site."""
    is_macro = macro[rows.indices]
    if is_macro.all():
        raise InputError(
            f"{rows.path} has only macro sites to use. Mark some rows as small, or remove "
            "stations.columns.macro to give every site a cache."
        )
    positions, site_of = _merge(rows.points[~is_macro])

    def largest(values: Floats | None) -> Floats | None:
        if values is None:
            return None
        per_site = np.zeros(len(positions))
        np.maximum.at(per_site, site_of, values[rows.indices[~is_macro]])
        return per_site

    guard = np.zeros(len(positions), bool) if region is None else ~region.contains(positions)
    macros = _merge(rows.points[is_macro])[0] if is_macro.any() else None
    of_rows = np.full(len(is_macro), -1)
    of_rows[~is_macro] = site_of
    return Sites(positions, guard, largest(ranges), largest(capacities), macros), of_rows


def _merge(points: Floats) -> tuple[Floats, Ints]:
    """One site for each position, to the millimetre, in order of appearance; each point's site."""
    _, first, group = np.unique(
        points.round(3) + 0.0, axis=0, return_index=True, return_inverse=True
    )
    return points[np.sort(first)], np.argsort(np.argsort(first))[group.ravel()]


def _hull(sites: Floats, reach: float, rows: Rows, notes: list[str]) -> Area:
    hull = shapely.multipoints(sites).convex_hull
    if hull.area > _THINNEST_HULL * (hull.length / 2) ** 2:
        return Polygon(hull)
    notes.append(
        f"{rows.path}: the stations enclose no area, so users are placed within range of the "
        "point or line that they form. Set area.center and area.radius to choose another area."
    )
    return Polygon(hull.buffer(max(reach, 1e-3) * (1 - 1e-9), quad_segs=64))
