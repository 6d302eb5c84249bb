"""One picture of a whole result."""

from matplotlib.figure import Figure

from geocache.experiments.comparison import Comparison
from geocache.experiments.results import Analysis, Result
from geocache.experiments.sizing import Sizing
from geocache.maps.backdrop import read_backdrop
from geocache.maps.picture import draw_map, draw_regions
from geocache.outputs import style
from geocache.reports.pictures import curves
from geocache.reports.pictures.comparison import plot_comparison
from geocache.reports.pictures.sizing import plot_sizing

_MOST_STATIONS_DRAWN = 300_000


def plot(result: Analysis | Comparison | Sizing) -> Figure:
    """A picture of what `run`, `analyze`, `compare` or `size` returned."""
    if isinstance(result, Comparison):
        return plot_comparison(result)
    return plot_sizing(result) if isinstance(result, Sizing) else _overview(result)


def _overview(result: Analysis) -> Figure:
    """The map beside the curves of a simulation, or beside the plan of an analysis."""
    figure = Figure(figsize=(13, 6.5), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False)[0]
    world = result._world
    if world.layout.most_drawn <= _MOST_STATIONS_DRAWN:
        users = result.users if isinstance(result, Result) else None
        axes, (regions, values) = left.subplots(), result._by_region or (None, {})
        shapes = None if regions is None or users is not None else regions.shapes
        if shapes is not None:
            draw_regions(axes, shapes, values["macro_fraction"], style.LABELS["macro_fraction"])
        path = result.scenario.area.backdrop
        backdrop = None if path is None else read_backdrop(path, world.layout)
        draw_map(axes, world.reach, world.sites(0), users, shapes is None, backdrop)
    else:
        left.text(0.5, 0.5, "Too many stations to draw", ha="center")

    if isinstance(result, Result):
        metrics = curves.metrics_to_draw(result.steps)
        charts = right.subplots(len(metrics))
        for axes, metric in zip(charts, metrics, strict=True):
            curves.draw_over_time(axes, result, metric)
        charts[0].legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small"
        )
    elif result.plan_table is not None and len(result.plan_table):
        upper, lower = right.subplots(2)
        curves.draw_plan(upper, result.plan_table)
        curves.draw_coverage(lower, result)
    else:
        curves.draw_coverage(right.subplots(), result)
    figure.suptitle(result.title, parse_math=False)
    return figure
