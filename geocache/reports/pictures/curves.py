"""Charts of a result: metrics over time, the plan, and the coverage."""

from collections.abc import Container

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from geocache.arrays import Floats
from geocache.experiments.results import Analysis, Result
from geocache.outputs import style

_MOST_POINTS = 200
_PLAN_LABELS = {
    "probability": "Probability of being cached",
    "served": "Share of requests served",
    "fraction": "Fraction cached",
}
_YARDSTICKS = {
    "pooled_miss": ("pooled LRU (theory)", style.ORANGE),
    "probabilistic_miss": ("best probabilistic placement (theory)", style.GREEN),
}


def metrics_to_draw(available: Container[str]) -> list[str]:
    load = "load_per_round" if "load_per_round" in available else "network_load"
    links = [name for name in ("macro_utilization", "small_utilization") if name in available]
    return ["miss_probability", *(links[:1] or [load]), *(["delay"] * ("delay" in available))]


def draw_over_time(axes: Axes, result: Result, metric: str) -> None:
    """The first replication's steps, against the estimate from all replications and theory."""
    steps = result.steps[result.steps.replication == 0]
    group = np.arange(len(steps)) // -(-len(steps) // _MOST_POINTS)
    weights = steps.steps if metric.endswith("utilization") else steps.requests
    weights = weights * steps[metric].notna()
    values = (steps[metric] * weights).groupby(group).sum() / weights.groupby(group).sum()
    unit, seconds = time_unit(steps.time.iloc[-1])
    end, warmup = steps.time.iloc[-1] / seconds, result.replications.warmup[0] / seconds
    if warmup:
        axes.axvspan(0, warmup, color=style.PALE, label="warm-up", zorder=0)
    times = steps.time.groupby(group).max() / seconds
    marker = "." if len(times) < 30 else ""
    axes.plot(times, values, color=style.SKY, lw=1, marker=marker, label="first replication")
    value = result.simulated[metric]
    if np.isfinite(value.mean):
        axes.plot([warmup, end], [value.mean] * 2, color=style.BLUE, label="mean, 95% interval")
        axes.fill_between([warmup, end], *value.ci95, color=style.BLUE, alpha=0.25, lw=0, zorder=3)
    if np.isfinite(result.theory.get(metric, np.nan)):
        axes.axhline(result.theory[metric], color=style.RED, ls="--", label="theory", zorder=4)
    for name, (label, colour) in _YARDSTICKS.items():
        if metric == "miss_probability" and name in result.plan:
            axes.axhline(result.plan[name], color=colour, ls=":", label=label)
    axes.set_xlim(0, end)
    style.finish(axes, f"Time ({unit})", style.LABELS[metric])


def time_unit(seconds: float) -> tuple[str, float]:
    """A unit in which this span is a handy number, and its length in seconds."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 5 * length:
            return unit, length
    return "s", 1


def draw_coverage(axes: Axes, analysis: Analysis) -> None:
    likely = np.flatnonzero(analysis.coverage > 1e-4)
    shown = analysis.coverage.iloc[max(likely[0] - 1, 0) : likely[-1] + 2]
    axes.bar(shown.index, shown, color=style.BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    style.finish(axes, "Stations in range", "Share of requests")


def draw_plan(axes: Axes, table: pd.DataFrame) -> None:
    """What a station holds of each file: for each timer slot, or for each capacity."""
    slots = table.filter(regex=r"^slot_\d+$")
    if not slots.empty:
        _draw_grid(axes, slots.to_numpy(), "Periods since the last request", "Fraction cached")
        return
    if "round" in table:
        axes.loglog(table["round"], table.expected_range, color=style.BLUE, marker="o")
        style.finish(axes, "Round", "First to last request (s)")
        return
    column = next(name for name in _PLAN_LABELS if name in table)
    if "station" in table:
        _draw_by_station(axes, table, column)
        return
    kinds = table.groupby("capacity") if "capacity" in table else [(None, table)]
    for (capacity, rows), colour in zip(kinds, style.SERIES, strict=False):
        label = None if capacity is None else f"capacity {capacity:g}"
        edges = np.arange(len(rows) + 1) + 0.5
        axes.stairs(rows[column], edges, color=colour, lw=2, fill=label is None, label=label)
    if "capacity" in table:
        axes.legend(frameon=False, fontsize="small")
    axes.set_ylim(0, 1.05)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    style.finish(axes, "File, by popularity", _PLAN_LABELS[column])


def _draw_by_station(axes: Axes, table: pd.DataFrame, column: str) -> None:
    files = table.groupby("file").popularity.mean().nlargest(2000).index
    table = table[table.file.isin(files) & (table.station < 2000)]
    grid = table.pivot_table(column, "file", "station", "sum", fill_value=0)
    grid = grid.reindex(files, columns=range(table.station.max() + 1), fill_value=0)
    _draw_grid(axes, grid.to_numpy(float), "Station", _PLAN_LABELS[column])


def _draw_grid(axes: Axes, fractions: Floats, rows: str, meaning: str) -> None:
    files, slots = fractions.shape
    image = axes.imshow(
        fractions[:: -(-files // 2000)].T,
        extent=(0.5, files + 0.5, -0.5, slots - 0.5),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        cmap="Blues",
        vmin=0,
        vmax=1,
    )
    axes.figure.colorbar(image, ax=axes, label=meaning)
    axes.set(xlabel="File, by popularity", ylabel=rows)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
