"""Maps of a result: where requests miss, and what each site stores."""

from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator
from shapely.plotting import patch_from_polygon

from geocache.arrays import Floats
from geocache.maps.pictures import signals
from geocache.maps.pictures import stations as picture
from geocache.outputs import style
from geocache.reach.lists import Regions
from geocache.reports import words
from geocache.reports.pictures.links import busiest
from geocache.reports.scene import Scene

MISSES = ListedColormap(colormaps["YlOrRd"](np.linspace(0.06, 0.74, 256)))
NO_REQUESTS = "#D9DEE3"
_STORAGE = ListedColormap(colormaps["YlGnBu"](np.linspace(0.3, 1, 256)))
_TRAFFIC = ListedColormap(colormaps["Purples"](np.linspace(0.35, 1, 256)))
_GRIDS = (160, 128, 96, 80, 64, 48, 40, 32, 24, 16)
_MOST_LEGS, _NAMED_SITES = 40_000, 5


def draw_sampled_misses(axes: Axes, scene: Scene, requests: np.ndarray, per_square: int) -> None:
    """In the smallest squares that have `per_square` of the requests, for half of them."""
    (low, high), points = scene.world.layout.area.bounds, requests[:, :2]
    places = len(np.unique(points[:20_000], axis=0))  # users who stand still are few places
    for squares in (each for each in _GRIDS if each <= max(3 * places**0.5, _GRIDS[-1])):
        side = (high - low).max() / squares
        shape = np.ceil((high - low) / side - 1e-9).astype(int)
        column, row = ((points - low) // side).astype(int).clip(0, shape - 1).T
        cells = row * shape[0] + column
        if np.median(np.bincount(cells)[cells]) >= per_square:
            break
    asked, missed = (
        np.bincount(cells, weights, shape.prod()).reshape(shape[::-1])
        for weights in (requests[:, 2], requests[:, 2] * requests[:, 3])
    )
    shares = np.ma.divide(missed, asked)
    (west, south), (east, north) = low, low + side * shape
    scale = _miss_scale(shares.compressed())
    image = axes.imshow(
        shares,
        MISSES,
        scale,
        interpolation="nearest",
        origin="lower",
        extent=(west, east, south, north),
    )
    centres = low + side * (np.argwhere(asked == 0)[:, ::-1] + 0.5)
    _finish_misses(axes, scene, image, bool(scene.world.layout.area.contains(centres).any()))


def draw_regional_misses(axes: Axes, scene: Scene, regions: Regions, values: Floats) -> None:
    assert regions.shapes is not None
    shares = np.where(regions.shares > 0, values, np.nan)
    patches = picture.draw_regions(axes, regions.shapes, shares)
    patches.set_cmap(MISSES.with_extremes(bad=NO_REQUESTS))
    patches.set_norm(_miss_scale(values[regions.shares > 0]))
    _finish_misses(axes, scene, patches, bool((regions.shares == 0).any()))


def _miss_scale(values: Floats) -> Normalize:
    """From no misses up to a whole tenth."""
    return Normalize(0, np.clip(np.ceil(10 * values.max(initial=0)) / 10, 0.1, 1))


def _finish_misses(axes: Axes, scene: Scene, layer: ScalarMappable, empty_places: bool) -> None:
    layout, sites = scene.world.layout, scene.sites
    outline = picture.draw_ground(axes, layout, scene.backdrop)
    layer.set_clip_path(outline)  # type: ignore[attr-defined]
    area = shapely.orient_polygons(layout.area.outline)
    axes.add_patch(patch_from_polygon(area, fc=NO_REQUESTS, lw=0, zorder=-0.5))
    size = 0.5 * picture.marker_size(len(sites))
    if len(full := sites[sites.stored > 0]):
        axes.scatter(full.x, full.y, size, style.INK, lw=0, label="site with a cache", zorder=2)
    _draw_empty_sites(axes, scene, size, style.INK)
    if empty_places:
        axes.scatter([], [], color=NO_REQUESTS, marker="s", label="no requests")
    bar = picture.add_colour_bar(axes, layer, "Data left to the macro station")
    style.in_percent(bar.ax.xaxis)
    picture.add_legend(axes)


def storage_differs(scene: Scene) -> bool:
    """Among caches that fill as they go, a few that are not yet full do not count."""
    stored = scene.sites.stored[scene.sites.stored > 0]
    few = 0.1 if scene.plan is None and len(scene.world.capacities) == 1 else 0
    return bool(stored.quantile(few) < 0.9 * stored.max())


def draw_storage(axes: Axes, scene: Scene) -> None:
    """A site's area is its storage. So is its colour, unless all store alike: then its traffic."""
    world, sites = scene.world, scene.sites
    picture.draw_ground(axes, world.layout, scene.backdrop)
    draw_tracks(axes, scene)
    full = sites[sites.stored > 0].sort_values("stored", ascending=False)
    largest = float(np.clip(9000 / max(len(full), 1), 3, 150))
    _draw_empty_sites(axes, scene, picture.marker_size(len(sites)) * 0.7, style.RED)
    if len(full):
        most, differs = full.stored.max(), storage_differs(scene)
        unit, size = words.data_unit(world, most)
        values = full.stored / size if differs else scene.traffic[full.index]
        dots = axes.scatter(
            *(
                full.x,
                full.y,
                largest * (1.8 if differs else 1) * np.maximum(full.stored / most, 0.08),
            ),
            c=values,
            cmap=_STORAGE if differs else _TRAFFIC,
            norm=Normalize(0, values.max() or 1),
            edgecolors=style.INK,
            lw=0.4 if largest > 20 else 0.15,
            zorder=3,
        )
        label = f"Stored at the site ({unit})" if differs else words.TRAFFIC[str(values.name)]
        bar = picture.add_colour_bar(axes, dots, label)
        bar.locator = MaxNLocator(5, steps=[1, 2, 5, 10], integer=differs and most / size >= 3)
        if not differs:
            style.in_percent(bar.ax.xaxis)
        each = (
            f"up to {words.data(world, most)}" if np.ptp(full.stored) else words.data(world, most)
        )
        name = f"{words.counted(len(full), 'site')} with {each}"
        axes.scatter([], [], color=dots.get_cmap()(0.6), ec=style.INK, lw=0.4, label=name)
    _name_busiest(axes, scene)
    picture.add_legend(axes)


def _draw_empty_sites(axes: Axes, scene: Scene, size: float, colour: str) -> None:
    if len(empty := scene.sites[scene.sites.stored <= 0]):
        unplanned = scene.plan is None and empty.capacity.any()
        label = f"{len(empty):,} with {'an empty' if unplanned else 'no'} cache"
        width = 0.9 if size > 8 else 0.6
        axes.scatter(
            empty.x, empty.y, size + 4, colour, marker="x", lw=width, label=label, zorder=2
        )


def _name_busiest(axes: Axes, scene: Scene) -> None:
    """Leaves out a number that would run into another."""
    halo, named = [patheffects.withStroke(linewidth=2.5, foreground="white")], list[Floats]()
    for station in busiest(scene).index[:_NAMED_SITES]:
        place = scene.sites.loc[station, ["x", "y"]].to_numpy(float)
        if all(
            np.hypot(*(place - other)) > scene.world.layout.area.diameter / 25 for other in named
        ):
            named.append(place)
            offset: dict[str, Any] = {"xytext": (10, 12), "textcoords": "offset points"}
            offset["arrowprops"] = {"arrowstyle": "-", "lw": 0.7, "shrinkA": 0, "shrinkB": 1}
            axes.annotate(
                f"site {station}",
                tuple(place),
                **offset,
                size="small",
                path_effects=halo,
                zorder=5,
                weight="bold",
            )


def draw_tracks(axes: Axes, scene: Scene) -> None:
    """Of a long recording, stretches from all over it."""
    if (tracks := scene.world.tracks) is None:
        return
    _, begins, ends, starts, velocities = tracks.paths
    shown = np.arange(len(begins)) // 50 % -(-len(begins) // _MOST_LEGS) == 0
    starts, moves = starts[shown], velocities[shown] * (ends - begins)[shown, None]
    alpha = float(np.clip(15 / np.sqrt(len(starts) + 1), 0.07, 0.7))
    legs = np.stack([starts, starts + moves], axis=1)
    lines = LineCollection(list(legs), colors=style.ORANGE, lw=0.5, alpha=alpha, zorder=1.7)
    axes.add_collection(lines, autolim=False)
    axes.plot([], [], color=style.ORANGE, lw=1, label="tracks")


def draw_reach(axes: Axes, scene: Scene) -> None:
    world = scene.world
    draw_tracks(axes, scene)
    picture.draw_map(axes, world.reach, world.sites(0), None, backdrop=scene.backdrop)


def draw_signal(axes: Axes, scene: Scene, quantity: str) -> None:
    layer, sites = signals.draw_signal(axes, scene.signal, quantity), scene.sites
    picture.draw_ground(axes, scene.world.layout, scene.backdrop)
    size = picture.marker_size(len(sites))
    look: dict[str, Any] = {"marker": "^", "lw": 0.4, "edgecolors": style.INK, "zorder": 2}
    axes.scatter(sites.x, sites.y, size, "white", label="station", **look)
    if (scene.signal.inside & (scene.signal.count == 0)).any():
        axes.scatter([], [], color=layer.get_cmap().get_under(), marker="s", label="not served")
    bar = picture.add_colour_bar(axes, layer, signals.LABELS[quantity])
    bar.set_ticks(MaxNLocator(6, integer=True, min_n_ticks=1))
    bar.minorticks_off()
    picture.add_legend(axes)
