"""Policies in order of merit, beside what they pay."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import CARETRIGHT
from matplotlib.ticker import EngFormatter

from geocache.arrays import Ints
from geocache.experiments.comparison import Comparison
from geocache.outputs import style

_COST_LABELS = {
    "update_fraction": "Files written per request",
    "peak_occupancy": "Peak files in a cache",
}
_SIZED_LABELS = {
    "miss_probability": "Request miss ratio",
    "macro_fraction": "Byte miss ratio",
    "update_fraction": "Data written / asked",
    "peak_occupancy": "Peak data in a cache",
}
_ROW_INCHES, _LINE_INCHES, _LETTERS_PER_INCH = 0.3, 0.19, 13


def plot_comparison(comparison: Comparison, notes: bool = True) -> Figure:
    """Without `notes`, it leaves its title and the meaning of its letters to a page."""
    ranking, costs = comparison.ranking, comparison._costs
    width = (9 if notes else 7) + 1.5 * len(costs)
    caveats = [f"{letter}: {caveat}" for caveat, letter in comparison._letters.items()]
    lines = [
        line
        for note in (caveats + comparison._bound_notes) * notes
        for line in textwrap.wrap(note, int(width * _LETTERS_PER_INCH))
    ]
    heights = (
        1 + notes + _ROW_INCHES * (_places(comparison)[-1] + 1),
        _LINE_INCHES * (len(lines) + 0.5),
    )
    figure = Figure(figsize=(width, sum(heights)), layout="constrained")
    charts, foot = figure.subfigures(2, 1, height_ratios=heights, squeeze=False)[:, 0]
    widths = [3, *[1] * len(costs)]
    main, *others = charts.subplots(
        1, len(widths), width_ratios=widths, sharey=True, squeeze=False
    )[0]
    _draw_ranking(main, comparison)
    for axes, cost in zip(others, costs, strict=True):
        bars = axes.barh(_places(comparison), ranking[cost], 0.6, color=style.SKY)
        axes.bar_label(bars, fmt=_short, padding=3, fontsize="small")
        axes.xaxis.set_major_formatter(lambda value, _: _short(value))
        axes.margins(x=0.35)
        axes.tick_params(left=False)
        style.finish(axes, (_SIZED_LABELS if comparison._sized else _COST_LABELS)[cost], "")
    charts.legend(loc="outside lower center", ncols=4, frameon=False)
    foot.text(0.02, 1, "\n".join(lines), va="top", linespacing=1.3, parse_math=False)
    if notes:
        figure.suptitle(f"Policies on {comparison.title}", parse_math=False)
    return figure


def _short(value: float) -> str:
    """To three digits, with a prefix such as M for amounts of data."""
    value = float(f"{value:.3g}")
    return EngFormatter(sep="")(value) if 1e4 <= value < np.inf else f"{value:g}"


def _places(comparison: Comparison) -> Ints:
    """Each policy's row, with one left free for the heading of those that know the future."""
    return np.arange(len(comparison.ranking)) + comparison.ranking.knows_future.to_numpy()


def _draw_ranking(axes: Axes, comparison: Comparison) -> None:
    ranking = comparison.ranking
    finite, places = ranking.replace(np.inf, np.nan), _places(comparison)
    errors = np.abs([finite["mean"] - finite.ci95_low, finite.ci95_high - finite["mean"]])
    label = "simulated, 95% interval"
    axes.errorbar(finite["mean"], places, xerr=errors, fmt="o", color=style.BLUE, label=label)
    for values, marker, colour, label in (
        (finite.theory, "|", style.RED, "theory"),
        (finite.bound, CARETRIGHT, style.GREEN, "bound"),
        (finite.bound_estimate, "x", style.GREY, "estimate"),
    ):
        if values.notna().any():
            axes.plot(
                values, places, ls="", marker=marker, color=colour, ms=11, label=label, zorder=1.9
            )
    for place in places[np.isinf(ranking["mean"])]:
        axes.text(
            0.99, place, "unbounded", ha="right", va="center", transform=axes.get_yaxis_transform()
        )
    names = [
        f"{name} ({marks})" if marks else name
        for name, marks in zip(ranking.policy, comparison._marks, strict=True)
    ]
    axes.set_yticks(places, names, parse_math=False)
    for place, heading in comparison._headings.items():
        if place:
            axes.axhline(place - 0.45, color=style.GREY, lw=0.8)
        axes.text(
            0.01, place, heading, va="center", weight="bold", transform=axes.get_yaxis_transform()
        )
    axes.set_ylim(places[-1] + 0.6, -0.6)
    label = style.label(comparison.metric, bool(comparison.scenario.delivery.deadline))
    style.finish(axes, _COST_LABELS.get(comparison.metric, label), "")
