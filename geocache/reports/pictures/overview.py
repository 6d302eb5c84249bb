"""One picture of a whole result, and the panels that it consists of."""

import textwrap
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geocache.errors import warn
from geocache.experiments.comparison import Comparison
from geocache.experiments.results import Analysis
from geocache.experiments.sizing import Sizing
from geocache.reports import words
from geocache.reports.pictures import curves, links, places
from geocache.reports.pictures.comparison import plot_comparison
from geocache.reports.pictures.sizing import plot_sizing
from geocache.reports.scene import Scene
from geocache.space.areas import Cells

SIGNALS = {"sinr": "SINR", "rate": "Rate", "count": "Stations that can serve"}
_COUNTED_PER_SQUARE, _EXPECTED_PER_SQUARE = 120, 6


class Panel(NamedTuple):
    title: str
    caption: str
    draw: Callable[[Axes], None]

    def alone(self, width: float, height: float) -> Figure:
        figure = Figure(figsize=(width, height), layout="constrained")
        self.draw(figure.subplots())
        return figure


def plot(result: Analysis | Comparison | Sizing) -> Figure:
    """A picture of what `run`, `analyze`, `compare` or `size` returned."""
    if isinstance(result, Comparison):
        return plot_comparison(result)
    if isinstance(result, Sizing):
        return plot_sizing(result)
    scene = Scene(result._world, result)
    warn(scene.notes)
    return overview(scene, result.title)


def overview(scene: Scene, title: str) -> Figure:
    """The maps in a row, above a row of charts."""
    shapes = (list(maps_of(scene)), map_height(scene) + 0.9), (list(charts_of(scene)), 3.5)
    rows, heights = zip(*((panels, height) for panels, height in shapes if panels), strict=True)
    figure = Figure(figsize=(12, sum(heights) + 0.3), layout="constrained")
    parts = figure.subfigures(len(rows), 1, height_ratios=heights, squeeze=False)[:, 0]
    for panels, part in zip(rows, parts, strict=True):
        widths, used = (
            ([1, 2, 1], slice(1, 2)) if len(panels) == 1 else ([1] * len(panels), slice(None))
        )
        cells = part.subfigures(1, len(widths), width_ratios=widths, squeeze=False)[0, used]
        for panel, cell in zip(panels, cells, strict=True):
            panel.draw(cell.subplots())
            cell.suptitle(panel.title, weight="bold", size="medium")
    figure.suptitle(textwrap.fill("".join(filter(str.isprintable, title)), 120), parse_math=False)
    return figure


def map_height(scene: Scene) -> float:
    """Inches, for a map with its legend and colour bar on a panel of the usual width."""
    (west, south), (east, north) = scene.world.layout.area.bounds
    return 1.4 + 4.5 * min(max((north - south) / (east - west), 0.3), 1.1)


def maps_of(scene: Scene) -> Iterator[Panel]:
    world, area = scene.world, scene.world.layout.area
    if not scene.drawable or (isinstance(area, Cells) and area.count == 1):
        return
    first = "" if world.fixed else " The stations are those of the first random layout."
    if misses := _misses(scene):
        yield misses._replace(caption=misses.caption + first)
    elif scene.radio is not None:
        yield signal_panel(scene, "count")
    elif not isinstance(area, Cells):
        caption = "A request that finds no station always misses."
        yield Panel(
            "Where the stations reach", caption + first, partial(places.draw_reach, scene=scene)
        )
    if scene.result is not None and len(scene.sites) and scene.knows_storage:
        if scene.plan is not None:
            title, caption = "What each site stores", "As planned."
        elif scene.run is not None:
            title, caption = "What each site stores", "At the end of the first replication."
        else:
            title, caption = "What each site can store", "Each site's capacity."
        if places.storage_differs(scene):
            caption += " A larger and darker dot stores more."
        caption += " The numbers mark the busiest sites."
        yield Panel(title, caption, partial(places.draw_storage, scene=scene))


def signal_panel(scene: Scene, quantity: str) -> Panel:
    caption = "One draw of a statistical model, before fading. It is no coverage survey."
    draw = partial(places.draw_signal, scene=scene, quantity=quantity)
    return Panel(SIGNALS[quantity], caption, draw)


def _misses(scene: Scene) -> Panel | None:
    """From the simulated requests if there are any, and else from the plan."""
    regions, values = (scene.result and scene.result._by_region) or (None, {})
    draw: Callable[..., None]
    if len(requests := scene.counted_requests):
        caption = f"Counted from {words.counted(len(requests), 'simulated request')}."
        draw = partial(
            places.draw_sampled_misses, requests=requests, per_square=_COUNTED_PER_SQUARE
        )
    elif (
        regions is not None
        and regions.shapes is not None
        and scene.world.scenario.users.density is None
    ):
        caption = "Worked out from the plan, for each region that the same stations cover."
        draw = partial(
            places.draw_regional_misses, regions=regions, values=values["macro_fraction"]
        )
    elif len(requests := scene.expected_requests):
        caption = f"Worked out from the plan, at {len(requests):,} places where users are."
        draw = partial(
            places.draw_sampled_misses, requests=requests, per_square=_EXPECTED_PER_SQUARE
        )
    else:
        return None
    return Panel("Where requests miss", caption, partial(draw, scene=scene))


def charts_of(scene: Scene) -> Iterator[Panel]:
    if (result := scene.result) is None:
        return
    table = result.plan_table
    if table is not None and len(table) and "station" not in table:
        caption = "The plan is the same for all stations of one capacity."
        yield Panel("What the plan holds", caption, partial(curves.draw_plan, table=table))
    elif (held := scene.held) is not None:
        caption = "As planned." if held.table is table else "At the end of the first replication."
        if held.stations < len(scene.sites):
            caption += f" Read from {held.stations:,} of the sites, chosen at random."
        yield Panel("Which files are held", caption, partial(curves.draw_held, scene=scene))
    if scene.drawable and scene.knows_storage and len(links.busiest(scene)):
        caption = {
            "utilization": "A link with a load of 100% or more cannot keep up.",
            "share_sent": "Counted from the simulated requests, warm-up included.",
            "first_choice": "By where the users are. A simulation shows what each site sends.",
        }[str(scene.traffic.name)]
        yield Panel("The busiest links", caption, partial(links.draw_links, scene=scene))
    if scene.run is not None and (scene.plan is None or result.scenario.timed):
        caption = "The first replication, against the mean of all."
        yield Panel("The run over time", caption, partial(curves.draw_over_time, result=scene.run))
    else:
        draw = partial(curves.draw_coverage, analysis=result)
        yield Panel("Stations within reach", words.coverage(result), draw)
