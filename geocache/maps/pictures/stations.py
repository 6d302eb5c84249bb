"""The area, its stations and its users, seen from above."""

import io
from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection, PathCollection, PolyCollection
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from shapely.plotting import patch_from_polygon

from geocache.arrays import Floats
from geocache.maps.pictures.backdrop import Backdrop, view_of
from geocache.outputs import style
from geocache.reach.discs.discs import Discs
from geocache.reach.discs.geometry import with_wrapped_copies
from geocache.reach.interface import Reach
from geocache.space.layouts import Layout, Sites

_MOST_USERS = 2000
_MOST_DISCS = 50_000


def draw_regions(axes: Axes, shapes: np.ndarray, values: Floats) -> PolyCollection:
    """Colour each region by its value. Small ones go last, so that they show in holes."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    order = np.argsort(-shapely.area(shapely.envelope(parts)))
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_exterior_ring(parts[order])]
    patches = PolyCollection(rings, array=values[owners[order]], antialiased=False, lw=0)
    axes.add_collection(patches, autolim=False)
    return patches


def draw_map(
    axes: Axes,
    reach: Reach,
    sites: Sites,
    users: pd.DataFrame | None,
    discs_shown: bool = True,
    backdrop: Backdrop | None = None,
) -> None:
    """One replication's stations, the macro station, and each user's last outcome."""
    draw_stations(
        axes, reach, sites, reach.standing.coverage.mean if discs_shown else None, backdrop
    )
    x, y = reach.layout.macro_position(sites)
    axes.scatter(x, y, 220, style.INK, marker="*", lw=0, label="macro", zorder=4)
    if users is not None:
        for outcome, shown in users[:_MOST_USERS].groupby("last_outcome"):
            colour, marker = style.OUTCOMES[str(outcome)]
            label = f"user: {outcome}"
            axes.scatter(shown.x, shown.y, 24, colour, marker=marker, lw=0, label=label, zorder=3)
    add_legend(axes)


def map_png(
    reach: Reach,
    sites: Sites,
    users: Floats,
    outcomes: Sequence[object],
    backdrop: Backdrop | None = None,
) -> bytes:
    table = pd.DataFrame({"x": users[:, 0], "y": users[:, 1], "last_outcome": outcomes})
    figure, stream = Figure((6.5, 6), layout="constrained"), io.BytesIO()
    draw_map(figure.add_subplot(), reach, sites, table, backdrop=backdrop)
    figure.savefig(stream, format="png")
    return stream.getvalue()


def draw_stations(
    axes: Axes, reach: Reach, sites: Sites, in_range: float | None, backdrop: Backdrop | None = None
) -> None:
    """The area and its stations, with discs that are paler the more are `in_range`, or none.

    A radio's coverage has no such edge, so it never gets discs.
    """
    area, outline = reach.layout.area, draw_ground(axes, reach.layout, backdrop)
    if in_range is not None and len(sites) <= _MOST_DISCS and has_discs(reach):
        centres, radii = with_wrapped_copies(sites.positions, reach.standing.ranges(sites), area)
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
            x, y = points.T
            axes.scatter(x, y, size, colour, marker="^", lw=0, label=label, zorder=2)


def has_discs(reach: Reach) -> bool:
    return isinstance(reach.standing, Discs)


def draw_ground(axes: Axes, layout: Layout, backdrop: Backdrop | None = None) -> PathPatch:
    """What every picture of a map begins with: the axes, the backdrop and the area's outline."""
    outline: PathPatch = patch_from_polygon(
        shapely.orient_polygons(layout.area.outline), fc="none", ec=style.INK, lw=0.8, zorder=1.6
    )
    axes.add_patch(outline)
    if backdrop is not None:
        _draw_backdrop(axes, backdrop)
    low, high = view_of(layout)
    unit = "km" if layout.area.diameter > 5000 else "m"
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set(xlabel=f"East ({unit})", ylabel=f"North ({unit})")
    for axis in (axes.xaxis, axes.yaxis) if unit == "km" else ():
        axis.set_major_formatter(lambda metres, _: f"{metres / 1000:g}")
    return outline


def _draw_backdrop(axes: Axes, backdrop: Backdrop) -> None:
    """Fills go under a layer of colours; lines go over it, and under the stations."""
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(backdrop.polygons)]
    if rings:
        filled = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
        axes.add_artist(PathPatch(filled, fc=style.PALE, lw=0, zorder=-1))
    lines = backdrop.lines + rings
    width = float(np.clip(25 / np.sqrt(len(lines) + 1), 0.25, 0.8))
    dark = any(image.get_cmap().name == "viridis" for image in axes.images)  # a radio's signal
    for colour in ("#555555", "white")[: 1 + dark]:
        streets = LineCollection(lines, colors=colour, lw=width, alpha=0.55, zorder=1.5)
        axes.add_collection(streets, autolim=False)
    if len(backdrop.points):
        x, y = backdrop.points.T
        axes.scatter(x, y, 3, "#555555", lw=0, alpha=0.55, zorder=1.5)


def marker_size(stations: int) -> float:
    return float(np.clip(4000 / max(stations, 1), 1.5, 30))


def add_colour_bar(axes: Axes, layer: ScalarMappable, label: str) -> Colorbar:
    return axes.figure.colorbar(
        layer, ax=axes, label=label, location="bottom", shrink=0.7, aspect=30, pad=0.02
    )


def add_legend(axes: Axes) -> None:
    if not axes.get_legend_handles_labels()[0]:
        return
    legend = axes.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=6,
        frameon=False,
        columnspacing=0.8,
        handlelength=1.4,
        handletextpad=0.3,
        fontsize="small",
    )
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([40])
            handle.set_linewidth(np.where(np.array(handle.get_linewidth()) > 0, 0.9, 0).tolist())
