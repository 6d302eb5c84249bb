"""A map's stations beside Ripley's test of their clustering."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geocache.maps.pictures.backdrop import Backdrop
from geocache.maps.pictures.stations import add_legend, draw_stations, marker_size
from geocache.maps.tools.info import MapInfo
from geocache.outputs import style
from geocache.reach.interface import Reach
from geocache.space.layouts import Sites


def plot_map_info(info: MapInfo) -> Figure:
    """The map, and Ripley's K and L with the Poisson envelope if there are enough stations."""
    figure = Figure(figsize=(8 if info.ripley is None else 13, 6.5), layout="constrained")
    if info.ripley is None:
        axes = figure.subplots()
    else:
        left, right = figure.subfigures(1, 2, squeeze=False)[0]
        axes = left.subplots()
        upper, lower = right.subplots(2, sharex=True)
        _draw_ripley(upper, lower, info.ripley)
        upper.set_title(info.clustering_in_words, fontsize="medium")
    title = f"{info.file.name}: {info.stations:,} station{'s' * (info.stations != 1)}"
    if info._reach is None:
        _draw_degrees(axes, info.sites)
        title += ", too wide for one projection"
    else:
        _draw_layout(axes, info._reach, info._survey.sites, info._backdrop)
        title += f" on {info.area_km2:,.2f} km², {info.covered:.1%} covered {info.reach_in_words}"
    figure.suptitle("".join(filter(str.isprintable, title)), parse_math=False)
    return figure


def _draw_degrees(axes: Axes, sites: pd.DataFrame) -> None:
    east = min(sites.lon, sites.lon % 360, key=np.ptp)
    axes.scatter(east, sites.lat, marker_size(len(sites)), style.BLUE, marker="^", lw=0)
    axes.set_aspect("equal", adjustable="datalim")
    style.finish(axes, "Longitude (° east)", "Latitude (° north)")


def _draw_layout(axes: Axes, reach: Reach, sites: Sites, backdrop: Backdrop | None) -> None:
    draw_stations(axes, reach, sites, reach.poisson_mean, backdrop)
    if sites.macros is not None:
        x, y = sites.macros.T
        size = 4 * marker_size(len(sites))
        axes.scatter(x, y, size, style.INK, marker="*", lw=0, label="macro site")
    add_legend(axes)


def _draw_ripley(upper: Axes, lower: Axes, table: pd.DataFrame) -> None:
    radius, curves = table.radius, table[["L", "L_low", "L_high", "radius"]]
    for axes, shown in ((upper, np.pi * curves**2 / 1e6), (lower, curves.sub(radius, axis=0))):
        band = "Poisson, 95% global envelope"
        axes.fill_between(radius, shown.L_low, shown.L_high, color="#DDDDDD", label=band)
        axes.plot(radius, shown.radius, "--", color=style.GREY, label="Poisson, unbounded")
        axes.plot(radius, shown.L, color=style.BLUE, label="this map")
    style.finish(upper, "", "Ripley's K(r) (km²)")
    style.finish(lower, "Distance r (m)", "L(r) \N{MINUS SIGN} r (m)")
    upper.legend(frameon=False, fontsize="small", loc="upper left")
