"""The colours and finish that all pictures share."""

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, SKY, GREEN, ORANGE, RED, PINK = (
    "#0072B2",
    "#56B4E9",
    "#009E73",
    "#E69F00",
    "#D55E00",
    "#CC79A7",
)
INK, GREY, PALE = "#222222", "#888888", "#EEEEEE"
SERIES = (BLUE, RED, GREEN, ORANGE, PINK, SKY, INK, GREY)

OUTCOMES = {"hit": (GREEN, "o"), "partial": (ORANGE, "s"), "miss": (RED, "X")}
"""The colour and marker for each outcome of a request."""

LABELS = {
    "miss_probability": "Miss probability",
    "macro_fraction": "Share from the macro station",
    "neighbour_fraction": "Share from neighbours",
    "stations_met": "Stations met",
    "stations_used": "Stations used",
    "network_load": "Network load",
    "occupancy": "Files per cache",
    "load_per_round": "Files sent per round",
    "macro_utilization": "Macro link load",
    "small_utilization": "Small link load",
    "delay": "Mean delay (s)",
}


def label(metric: str, deadline: bool = False) -> str:
    """With a deadline, the delay is the time that a download takes."""
    return (
        "Mean time to complete (s)"
        if deadline and metric == "delay"
        else LABELS.get(metric, metric)
    )


def finish(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color=PALE)


def in_percent(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")


def shared_legend(figure: Figure, columns: int = 5) -> None:
    """One legend under all the panels, with each label once."""
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    handles = {label: handle for panel in pairs for handle, label in panel}
    if handles:
        legend = figure.legend(
            handles.values(), handles, loc="outside lower center", ncols=columns, frameon=False
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
