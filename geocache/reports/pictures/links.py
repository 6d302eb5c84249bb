"""The busiest links, as bars."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from geocache.outputs import style
from geocache.reports import words
from geocache.reports.scene import Scene

_MOST_BARS = 8


def busiest(scene: Scene) -> pd.Series:
    return scene.traffic[scene.traffic > 0].nlargest(_MOST_BARS)


def draw_links(axes: Axes, scene: Scene) -> None:
    """The macro link gets a bar where it has a load like the others, and else a line of text."""
    top, kind = busiest(scene), str(scene.traffic.name)
    bars = {f"site {station}": (value, style.BLUE) for station, value in top.items()}
    if len(caching := scene.traffic[scene.sites.stored > 0]) > len(top):
        bars["median cache"] = caching.median(), style.GREY
    load, share = (_value(scene, name) for name in ("macro_utilization", "macro_fraction"))
    if kind == "utilization" and np.isfinite(load):
        bars = {"macro": (load, style.RED)} | bars
    elif np.isfinite(share):
        also = f", load {words.percent(load)}" if np.isfinite(load) else ""
        text = f"Macro: {words.percent(share)} of the data{also}"
        axes.annotate(
            text,
            (0, -0.85),
            xycoords=("axes fraction", "data"),
            xytext=(3, 0),
            textcoords="offset points",
            size="small",
            va="center",
        )
    values, colours = zip(*bars.values(), strict=True)
    drawn = axes.barh(list(bars), values, 0.7, color=colours)
    axes.bar_label(drawn, list(map(words.percent, values)), padding=3, fontsize="small")
    if nearly_full := kind == "utilization" and max(values) > 0.5:
        axes.axvline(1, color=style.INK, ls="--", lw=1, zorder=0.9)
    axes.set_xlim(0, 1.25 * max(*values, nearly_full))
    axes.set_ylim(max(len(bars), 4) - 0.4, -0.6 if "macro" in bars else -1.3)
    style.in_percent(axes.xaxis)
    style.finish(axes, words.TRAFFIC[kind], "")
    axes.grid(False, axis="y")
    axes.tick_params(left=False)


def _value(scene: Scene, metric: str) -> float:
    if scene.run is not None:
        return scene.run.simulated[metric].mean if metric in scene.run.simulated else np.nan
    return scene.result.theory.get(metric, np.nan) if scene.result else np.nan
