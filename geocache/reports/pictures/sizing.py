"""Misses, load and delay against the storage or the number of sites."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geocache.experiments.sizing import Sizing
from geocache.outputs import style
from geocache.reports import words
from geocache.reports.answers import varied

_LINKS = {"macro_load": "macro link", "small_load": "busiest small link"}
_BOUNDS = {"bound": "bound", "bound_estimate": "estimated bound"}


def plot_sizing(sizing: Sizing) -> Figure:
    panels = _panels(sizing)
    figure = Figure(figsize=(2.5 + 3.8 * len(panels), 4.4), layout="constrained")
    for axes, name in zip(
        figure.subplots(1, len(panels), squeeze=False, sharex=True)[0], panels, strict=True
    ):
        _draw(axes, sizing, name)
    style.shared_legend(figure)
    figure.suptitle(f"{sizing.scenario.policy.name}, by {sizing.method}", parse_math=False)
    return figure


def sizing_panels(sizing: Sizing) -> dict[str, Figure]:
    """The panels of `plot_sizing`, each on its own."""
    figures = {}
    for name in _panels(sizing):
        figures[_label(sizing, name)] = figure = Figure(figsize=(4.8, 4), layout="constrained")
        _draw(figure.subplots(), sizing, name)
        style.shared_legend(figure, 2)
    return figures


def columns_of(sizing: Sizing) -> dict[str, str]:
    """The columns of the curve that are drawn, each with a title."""
    titles = {}
    for panel in _panels(sizing):
        for column, name in _lines(sizing, panel).items():
            title = f"Load of the {name}" if column in _LINKS else name.capitalize()
            titles[column] = title or _label(sizing, panel)
    return titles


def _panels(sizing: Sizing) -> list[str]:
    """A load that only repeats the miss probability gets no panel, unless it is the target."""
    curve = sizing.curve
    names = [
        name for name in ("miss_probability", "macro_fraction", "network_load") if name in curve
    ]
    wanted = {"miss_probability": sizing.max_miss, "network_load": sizing.max_load}
    shown = [
        name
        for name in names
        if wanted.get(name) is not None or (name == sizing.metric and set(_BOUNDS) & set(curve))
    ]
    for name in names:
        if curve[name].notna().any() and not any(
            np.allclose(curve[name], curve[other], equal_nan=True) for other in shown
        ):
            shown.append(name)
    return (
        (shown or names[:1])
        + ["links"] * bool(set(_LINKS) & set(curve))
        + ["delay"] * bool("delay" in curve and curve.delay.notna().any())
    )


def _lines(sizing: Sizing, panel: str) -> dict[str, str]:
    lines = (
        _LINKS if panel == "links" else {panel: ""} | (_BOUNDS if panel == sizing.metric else {})
    )
    return {column: name for column, name in lines.items() if column in sizing.curve}


def _label(sizing: Sizing, panel: str) -> str:
    return (
        "Link load"
        if panel == "links"
        else style.label(panel, bool(sizing.scenario.delivery.deadline))
    )


def _draw(axes: Axes, sizing: Sizing, panel: str) -> None:
    curve, answer = sizing.curve, sizing.capacity or sizing.stable_capacity
    if answer and not sizing.limited_by:
        curve = curve[curve[sizing.varied] <= 3 * answer + 8]
    unit, size = words.data_unit(sizing._world, curve[sizing.varied].max())
    along = {
        "capacity": f"Storage at each site ({unit})",
        "budget": f"Storage in all ({unit})",
        "sites": "Sites with a cache",
    }[sizing.varied]
    size = 1 if sizing.varied == "sites" else size
    marker = "." if sizing.method == "simulation" else ""
    for (column, name), colour in zip(_lines(sizing, panel).items(), style.SERIES, strict=False):
        look: dict[str, Any] = {"marker": marker}
        rows = curve.dropna(subset=column)
        if column in _BOUNDS:
            look = {"ls": "-.", "lw": 1, "marker": "." * (len(rows) < len(curve))}
        values = rows[column].replace(np.inf, np.nan)
        axes.plot(rows[sizing.varied] / size, values, color=colour, label=name or None, **look)
    limits = {
        "miss_probability": sizing.max_miss,
        "network_load": sizing.max_load,
        "links": 1,
        "delay": sizing.max_delay,
    }
    if (limit := limits.get(panel)) is not None:
        axes.axhline(limit, color=style.GREY, ls="--", label="limit")
    stable = sizing.stable_capacity if sizing.scenario.links.queued else None
    for name, amount, colour in (
        ("stable", stable, style.ORANGE),
        ("meets the targets", sizing.capacity, style.GREEN),
    ):
        if amount is not None:
            axes.axvline(
                amount / size, color=colour, ls=":", label=f"{name}: {varied(sizing, amount)}"
            )
    if panel == "delay" and np.isfinite(curve.delay).any():
        highest = 1.1 * max(limit or 0, curve.delay[np.isfinite(curve.delay)].max())
        axes.set_ylim(top=min(4 * max(limit or 0, curve.delay.min()), highest) or None)
    elif panel == "delay" and np.isinf(curve.delay).all():
        axes.text(0.5, 0.5, "unbounded throughout", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
    axes.set_ylim(bottom=0)
    style.finish(axes, along, _label(sizing, panel))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=size == 1))
