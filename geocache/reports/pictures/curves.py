"""Charts of a result: metrics over time, the plan, and the coverage."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from geocache.arrays import Floats
from geocache.experiments.results import Analysis, Result
from geocache.outputs import style
from geocache.reports.scene import Scene
from geocache.reports.words import time_unit

_MOST_POINTS = 60
_MOST_ROWS = 40
_PLAN_LABELS = {
    "probability": "Probability of being cached",
    "served": "Share of requests served",
    "fraction": "Fraction cached",
}
_YARDSTICKS = {
    "pooled_miss": ("pooled LRU", style.ORANGE),
    "probabilistic_miss": ("best probabilistic", style.GREEN),
}


def draw_over_time(axes: Axes, result: Result) -> None:
    """The first replication's steps, against the estimate from all replications and theory."""
    metric = next(
        name for name in ("delay", "load_per_round", "miss_probability") if name in result.steps
    )
    steps = result.steps[result.steps.replication == 0]
    group = np.arange(len(steps)) // -(-len(steps) // _MOST_POINTS)
    weights = steps.requests * steps[metric].notna()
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
    style.finish(
        axes, f"Time ({unit})", style.label(metric, bool(result.scenario.delivery.deadline))
    )
    axes.legend(
        loc="lower center", bbox_to_anchor=(0.45, 1), ncols=2, frameon=False, fontsize="small"
    )


def draw_coverage(axes: Axes, analysis: Analysis) -> None:
    likely = np.flatnonzero(analysis.coverage > 1e-4)
    shown = analysis.coverage.iloc[max(likely[0] - 1, 0) : likely[-1] + 2]
    axes.bar(shown.index, shown, color=style.BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    met = analysis.scenario.delivery.deadline
    style.finish(axes, "Stations met" if met else "Stations in range", "Share of requests")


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
    kinds = table.groupby("capacity") if "capacity" in table else [(None, table)]
    for (capacity, rows), colour in zip(kinds, style.SERIES, strict=False):
        label = None if capacity is None else f"capacity {capacity:g}"
        edges = np.arange(len(rows) + 1) + 0.5
        axes.stairs(rows[column], edges, color=colour, lw=2, fill=label is None, label=label)
    if "capacity" in table:
        axes.legend(frameon=False, fontsize="small")
    axes.set_ylim(0, 1.05)
    axes.set_xlim(0.5, 1.15 * axes.get_xlim()[1])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    style.finish(axes, "File, by popularity", _PLAN_LABELS[column])


def draw_held(axes: Axes, scene: Scene) -> None:
    """A row for each of a few sites; for many, the copies of each file."""
    assert scene.held is not None
    (table, stations), ranking = scene.held, scene.world.library.ranking
    ranks = np.argsort(ranking)[table.file]
    if stations == len(scene.sites) <= _MOST_ROWS and ranks.max() < 300:
        grid = np.zeros((ranks.max() + 1, stations))
        grid[ranks, table.station] = table.fraction
        _draw_grid(axes, grid, "Site", "Fraction cached")
        return
    copies = np.bincount(ranks, table.fraction) * len(scene.sites) / stations
    ends = np.unique(np.geomspace(1, len(copies), 80).round().astype(int))
    edges = np.r_[0, ends]
    axes.stairs(
        np.add.reduceat(copies, edges[:-1]) / np.diff(edges),
        edges + 0.5,
        color=style.BLUE,
        fill=True,
    )
    if len(copies) > 30:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:,.0f}")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlim(left=0.5)
    style.finish(axes, "File, by popularity", "Copies in all caches")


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
