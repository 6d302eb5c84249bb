"""The area, its stations and its users, seen from above."""

import io
from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from shapely.plotting import patch_from_polygon

from geocache.arrays import Floats
from geocache.outputs import style
from geocache.reach.discs.geometry import with_wrapped_copies
from geocache.reach.interface import Reach
from geocache.space.layouts import Sites

_MOST_USERS = 2000
_MOST_DISCS = 50_000


def draw_regions(axes: Axes, shapes: np.ndarray, values: Floats, label: str) -> None:
    """Colour each region by its value. Small ones go last, so that they show in holes."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    order = np.argsort(-shapely.area(shapely.envelope(parts)))
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_exterior_ring(parts[order])]
    patches = PolyCollection(
        rings, array=values[owners[order]], cmap="cividis", antialiased=False, lw=0
    )
    axes.add_collection(patches, autolim=False)
    axes.figure.colorbar(patches, ax=axes, label=label, shrink=0.6)


def draw_map(
    axes: Axes, reach: Reach, sites: Sites, users: pd.DataFrame | None, discs_shown: bool = True
) -> None:
    """One replication's stations, the macro station, and each user's last outcome."""
    draw_stations(axes, reach, sites, reach.coverage.mean if discs_shown else None)
    x, y = reach.layout.macro_position(sites)
    axes.scatter(x, y, 220, style.INK, marker="*", lw=0, label="macro", zorder=4)
    if users is not None:
        for outcome, shown in users[:_MOST_USERS].groupby("last_outcome"):
            colour, marker = style.OUTCOMES[str(outcome)]
            label = f"user: {outcome}"
            axes.scatter(shown.x, shown.y, 24, colour, marker=marker, lw=0, label=label, zorder=3)
    add_legend(axes)


def map_png(reach: Reach, sites: Sites, users: Floats, outcomes: Sequence[object]) -> bytes:
    table = pd.DataFrame({"x": users[:, 0], "y": users[:, 1], "last_outcome": outcomes})
    figure, stream = Figure((6.5, 6), layout="constrained"), io.BytesIO()
    draw_map(figure.add_subplot(), reach, sites, table)
    figure.savefig(stream, format="png")
    return stream.getvalue()


def draw_stations(axes: Axes, reach: Reach, sites: Sites, in_range: float | None) -> None:
    """The area and its stations, with discs that are paler the more are `in_range`, or none."""
    layout, area = reach.layout, reach.layout.area
    outline: PathPatch = patch_from_polygon(
        shapely.orient_polygons(area.outline), facecolor="none", edgecolor=style.INK, linewidth=1
    )
    axes.add_patch(outline)
    if in_range is not None and len(sites) <= _MOST_DISCS:
        centres, radii = with_wrapped_copies(sites.positions, reach.ranges(sites), area)
        discs = EllipseCollection(
            *(2 * radii, 2 * radii, 0),
            units="xy",
            offsets=centres,
            offset_transform=axes.transData,
            facecolors=style.SKY,
            alpha=float(np.clip(0.5 / max(in_range, 1e-9), 0.005, 0.25)),
        )
        axes.add_collection(discs, autolim=False)
        if area.period is not None:
            discs.set_clip_path(outline)

    for guard, colour, label in (
        (False, style.RED if in_range is None else style.BLUE, "small station"),
        (True, style.GREY, "guard"),
    ):
        if len(points := sites.positions[sites.guard == guard]):
            size = marker_size(len(sites))
            axes.scatter(points[:, 0], points[:, 1], size, colour, marker="^", lw=0, label=label)

    margin = 0.02 * area.diameter + (
        min(layout.margin, area.diameter) if area.period is None else 0
    )
    low, high = area.bounds[0] - margin, area.bounds[1] + margin
    unit = "km" if area.diameter > 5000 else "m"
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set(xlabel=f"East ({unit})", ylabel=f"North ({unit})")
    for axis in (axes.xaxis, axes.yaxis) if unit == "km" else ():
        axis.set_major_formatter(lambda metres, _: f"{metres / 1000:g}")


def marker_size(stations: int) -> float:
    return float(np.clip(4000 / max(stations, 1), 1.5, 30))


def add_legend(axes: Axes) -> None:
    legend = axes.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=6,
        frameon=False,
        columnspacing=0.8,
        handletextpad=0.1,
        fontsize="small",
    )
    for handle in legend.legend_handles:
        handle.set_sizes([50])  # type: ignore[union-attr]
