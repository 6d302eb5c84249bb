"""Pictures of panels and tables: theory as lines, simulation as points with intervals."""

import math
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from geocache.outputs import style
from geocache.papers.exhibits import Panel

_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", "-.", ":")
_KEY = "Lines: theory. Points: simulation, with 95% intervals."
_LINE_INCHES = 0.17
_LETTERS_PER_INCH = 15


def plot_panels(panels: list[Panel], title: str, notes: list[str]) -> Figure:
    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    drawn = [panel for panel in panels if panel.kind in ("curves", "sideways")]
    names = list(dict.fromkeys(name for panel in drawn for name in panel.table.series))
    if any(panel.table.simulated.notna().any() for panel in drawn):
        notes = [_KEY, *notes]
    if hidden := sum(map(_hidden, drawn)):
        notes = [*notes, f"Simulated points that are unbounded or above the axis: {hidden}."]
    figure, legend_at = _page(3.6 + 4.2 * across, 1.6 + 3.6 * down, title, notes, len(names))
    for place, panel in enumerate(panels, 1):
        axes = figure.add_subplot(down, across, place)
        if panel.kind == "map":
            axes.scatter(panel.table.x, panel.table.y, color=style.BLUE, marker="^")
        elif panel.kind == "bars":
            _draw_bars(axes, panel.table)
        else:
            for name, rows in panel.table.groupby("series", sort=False):
                _draw_series(axes, rows, _look(names.index(name)), panel.kind == "sideways")
        for name, x in panel.marks.items():
            axes.axvline(x, color=_look(names.index(name))["color"], ls=":", lw=1)
        labels = (panel.x_label, panel.y_label)
        style.finish(axes, *(labels[::-1] if panel.kind == "sideways" else labels))
        axes.set(title=panel.title, **panel.axes)
    if names:
        rows = pd.concat(panel.table for panel in drawn)
        handles = [_handle(index, rows[rows.series == name]) for index, name in enumerate(names)]
        where: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, legend_at)}
        figure.legend(handles, names, ncols=_legend_columns(len(names)), frameon=False, **where)
    return figure


def plot_table(table: pd.DataFrame, title: str, notes: list[str]) -> Figure:
    shown = table.drop(columns=["ci95_low", "ci95_high"]).map(_text)
    margins = (table.ci95_high - table.ci95_low) / 2
    shown["simulated"] += [f" ± {each:.2g}" if each > 1e-9 else "" for each in margins]
    rows = [[name.replace("_", " ") for name in shown], *shown.to_numpy().tolist()]
    widths = np.array([max(map(len, column)) + 3 for column in zip(*rows, strict=True)])
    if margins.notna().any():
        notes = ["± gives the 95% interval.", *notes]
    figure, _ = _page(max(0.088 * widths.sum(), 8), 0.7 + 0.27 * len(rows), title, notes)
    axes = figure.add_subplot(xlim=(0, widths.sum()), ylim=(len(rows), 0))
    axes.set_axis_off()
    axes.axhline(1, color=style.INK, lw=0.8)
    for line, row in enumerate(rows):
        for left, text in zip(widths.cumsum() - widths, row, strict=True):
            axes.text(left, line + 0.5, text, va="center", weight="normal" if line else "bold")
    return figure


def _hidden(panel: Panel) -> int:
    top = panel.axes.get("ylim", (None, None))[1] or math.inf
    return int((panel.table.simulated >= top).sum())


def _page(
    width: float, height: float, title: str, notes: list[str], series: int = 0
) -> tuple[Figure, float]:
    """A figure with its title, its notes and room for a legend; and the height of that room."""
    lines = [line for note in notes for line in textwrap.wrap(note, int(width * _LETTERS_PER_INCH))]
    footer = _LINE_INCHES * len(lines) + 0.1
    legend = 0.23 * math.ceil(series / _legend_columns(series)) + 0.15 if series else 0
    height += footer
    figure, below = Figure(figsize=(width, height)), (footer + legend) / height
    figure.set_layout_engine("constrained", rect=(0, below, 1, 1 - below))
    figure.suptitle(title)
    figure.text(0.01, 0.08 / height, "\n".join(lines), size=8.5, va="bottom", parse_math=False)
    return figure, footer / height


def _legend_columns(series: int) -> int:
    return 2 if series == 4 else 3


def _look(index: int) -> dict[str, Any]:
    return {
        "color": style.SERIES[index % len(style.SERIES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[(index + index // len(style.SERIES)) % len(_DASHES)],
    }


def _handle(index: int, rows: pd.DataFrame) -> Line2D:
    look = _look(index)
    if rows.theory.isna().all():
        look["linestyle"] = "none"
    if rows.simulated.isna().all():
        look["marker"] = ""
    return Line2D([], [], mfc="none", **look)


def _draw_series(axes: Axes, rows: pd.DataFrame, look: dict[str, Any], sideways: bool) -> None:
    rows = rows.replace(np.inf, np.nan).sort_values("x")
    line, points = rows.dropna(subset="theory"), rows.dropna(subset="simulated")
    order, errors = (-1, "xerr") if sideways else (1, "yerr")
    axes.plot(*(line.x, line.theory)[::order], color=look["color"], ls=look["linestyle"])
    if len(points):
        marks: dict[str, Any] = look | {"linestyle": "none", "mfc": "none", errors: _errors(points)}
        axes.errorbar(*(points.x, points.simulated)[::order], capsize=2, ms=5, **marks)


def _draw_bars(axes: Axes, table: pd.DataFrame) -> None:
    """A short line and a point for each category."""
    places = np.arange(len(table))
    axes.hlines(table.theory, places - 0.35, places + 0.35, color=style.GREY)
    axes.errorbar(places, table.simulated, _errors(table), fmt="o", color=style.INK, capsize=2)
    axes.set_xticks(places, table.x, rotation=20, ha="right")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])


def _errors(rows: pd.DataFrame) -> np.ndarray:
    return np.abs(np.nan_to_num([rows.simulated - rows.ci95_low, rows.ci95_high - rows.simulated]))


def _text(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.5g}"
    return str(value)
