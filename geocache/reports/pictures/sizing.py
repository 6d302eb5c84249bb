"""Miss probability, link load and delay against capacity."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geocache.experiments.sizing import Sizing
from geocache.outputs import style

_PANELS: dict[str, dict[str, str | None]] = {
    "Miss probability": {"miss_probability": None},
    "Link load": {"macro_load": "macro link", "small_load": "busiest small link"},
    "Mean delay (s)": {"delay": None},
}


def plot_sizing(sizing: Sizing) -> Figure:
    curve, answer = sizing.curve, sizing.capacity or sizing.stable_capacity
    if answer and not sizing.limited_by:
        curve = curve[curve.capacity <= 3 * answer + 8]
    panels = {label: lines for label, lines in _PANELS.items() if set(lines) & set(curve)}
    limits = dict(zip(_PANELS, (sizing.max_miss, 1, sizing.max_delay), strict=True))
    figure = Figure(figsize=(2.5 + 3.8 * len(panels), 4.4), layout="constrained")
    for axes, label in zip(
        figure.subplots(1, len(panels), squeeze=False, sharex=True)[0], panels, strict=True
    ):
        marker = "." if sizing.method == "simulation" else ""
        for (column, name), colour in zip(panels[label].items(), style.SERIES, strict=False):
            if column in curve:
                values = curve[column].replace(np.inf, np.nan)
                axes.plot(curve.capacity, values, color=colour, marker=marker, label=name)
        if limits[label] is not None:
            axes.axhline(limits[label] or 0, color=style.GREY, ls="--", label="limit")
        marks = {"stable": sizing.stable_capacity, "meets the targets": sizing.capacity}
        for (name, capacity), colour in zip(
            marks.items(), (style.ORANGE, style.GREEN), strict=True
        ):
            if capacity is not None:
                axes.axvline(capacity, color=colour, ls=":", label=f"{name}: {capacity:,}")
        if "delay" in panels[label] and np.isfinite(curve.delay).any():
            axes.set_ylim(top=4 * max(sizing.max_delay or 0, curve.delay.min()) or None)
        elif "delay" in panels[label] and np.isinf(curve.delay).all():
            axes.text(
                0.5, 0.5, "unbounded at every capacity", ha="center", transform=axes.transAxes
            )
            axes.set_yticks([])
        axes.set_ylim(bottom=0)
        style.finish(axes, "Capacity (files)", label)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    style.shared_legend(figure)
    figure.suptitle(f"{sizing.scenario.policy.name}, by {sizing.method}", parse_math=False)
    return figure
