"""A metric over a sweep: simulation as points, theory as lines."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geocache.outputs import style
from geocache.sweeps.tables import StoredResults, swept_text

_MOST_SERIES = 16
_MOST_TICKS = 30
_MARKERS = "os^Dv"


def plot_sweep(stored: StoredResults, metric: str) -> Figure:
    """The numeric key with the most values goes along the axis; the others make the series."""
    summary = stored.summary.replace(np.inf, np.nan)
    summary["unbounded"] = np.isposinf(stored.summary[metric])
    numeric = [key for key in stored.swept if summary[key].dtype.kind in "if"]
    along = max(numeric or stored.swept, key=lambda key: summary[key].nunique(), default=None)
    others = [key for key in stored.swept if key != along]
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    axes = figure.subplots()
    if along in numeric:
        summary["x"] = summary[along]
        if summary.x.min() > 0 and summary.x.max() / summary.x.min() >= 100:
            axes.set_xscale("log")
    else:
        summary["x"], names = pd.factorize(
            summary[along].map(swept_text) if along else summary.index
        )
        ticks = range(0, len(names), -(-len(names) // _MOST_TICKS))
        labels = [_cut(names[tick]) if along else "" for tick in ticks]
        axes.set_xticks(ticks, labels, rotation=30, ha="right", parse_math=False)

    groups = list(summary.groupby(others, sort=False, dropna=False)) if others else [((), summary)]
    looks = zip(itertools.cycle(style.SERIES), itertools.cycle(_MARKERS))
    for (values, rows), (colour, marker) in zip(groups[:_MOST_SERIES], looks, strict=False):
        names = [_cut(value) for value in values if not pd.isna(value)]
        label = " " + (", ".join(names) or "simulated")  # a leading _ would hide it
        if rows.x.isna().all():
            _draw_level(axes, rows.iloc[0], metric, colour, label)
        else:
            look = {"color": colour, "marker": marker, "label": label}
            _draw_series(axes, rows.sort_values("x"), metric, look, joined=along in numeric)
    if f"{metric}_theory" in summary and summary[f"{metric}_theory"].notna().any():
        axes.plot([], [], color=style.GREY, label="theory")
    if summary.unbounded.any():
        axes.plot([], [], "x", color=style.GREY, label="unbounded")
    deadline = "stations_met" in summary
    style.finish(axes, along or "", style.label(metric, deadline))
    cut = f" (the first {_MOST_SERIES} of {len(groups)})" if len(groups) > _MOST_SERIES else ""
    axes.set_title(
        f"By {', '.join(others)}{cut}" if others else "", fontsize="medium", parse_math=False
    )
    style.shared_legend(figure, 3)
    return figure


def _draw_series(
    axes: Axes, rows: pd.DataFrame, metric: str, look: dict[str, Any], joined: bool
) -> None:
    colour = look["color"]
    errors = np.abs([rows[metric] - rows[f"{metric}_low"], rows[f"{metric}_high"] - rows[metric]])
    axes.errorbar(rows.x, rows[metric], errors, ls="", ms=5, **look)
    theory = rows.get(f"{metric}_theory", pd.Series(dtype=float))
    line: dict[str, Any] = {} if joined and len(rows) > 1 else {"ls": "", "marker": "_", "ms": 22}
    if theory.notna().any():
        axes.plot(rows.x, theory, color=colour, **line)
    elif not line:
        axes.plot(rows.x, rows[metric], color=colour, ls=":", lw=0.8)
    if len(beyond := rows.x[rows.unbounded]):
        top: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(beyond, np.ones(len(beyond)), "x", color=colour, **top)


def _draw_level(axes: Axes, row: pd.Series, metric: str, colour: str, label: str) -> None:
    """A policy that does not have the key along the axis, as a band across it."""
    label += " (unbounded)" if row.unbounded else ""
    axes.axhline(row[metric], color=colour, ls=":", label=label)
    if not pd.isna(row[f"{metric}_low"]):
        axes.axhspan(row[f"{metric}_low"], row[f"{metric}_high"], color=colour, alpha=0.2, lw=0)
    if not pd.isna(theory := row.get(f"{metric}_theory")):
        axes.axhline(theory, color=colour)


def _cut(value: object) -> str:
    text = swept_text(value)
    return text if len(text) <= 30 else f"...{text[-27:]}"
