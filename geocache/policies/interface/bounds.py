"""What no plan of a kind can beat, and whether that is proven for what is simulated.

A bound is on a metric's expected value, so a simulated mean falls below it only by chance.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from geocache.arrays import Floats
from geocache.space.areas import Cells
from geocache.world.world import World

ESTIMATES = {"bound": "bound_estimate", "gap": "gap_estimate"}
"""The name that each figure takes where it is not proven."""

SAMPLED = "the coverage comes from a sample of places"


def doubt_about(world: World) -> str:
    """Why a bound from the popularity and the coverage is only an estimate here, if it is."""
    scenario, trace, area = world.scenario, world.trace, world.layout.area
    if trace is not None and (trace.users is not None or trace.degrees is not None):
        return "the trace's users or places have tastes of their own"
    if scenario.demand.process == "weibull":
        shape = world.shapes.min()
        burst = special.gamma(1 + 2 / shape) / special.gamma(1 + 1 / shape) ** 2 - 1
        if burst > world.rate * scenario.run.duration:  # the gaps' squared variation
            return "the run is too short for such bursty demand to average out"
    if scenario.run.replications == 1 and not world.fixed:
        return "one replication has only one of the random layouts"
    if isinstance(area, Cells):
        return ""
    regions = world.coverage.regions
    if regions is None:
        sampled = scenario.stations.layout == "uniform" and area.period is None
        sampled |= not world.coverage.exact
    elif scenario.users.mobility == "static":
        return "users who stand still are only a sample of the area"
    else:
        sampled = regions.shapes is None
    return SAMPLED if sampled else ""


def measured_popularity(world: World) -> Floats:
    """Each file's share of the measured requests. A trace's own counts are not the fitted law."""
    trace, run = world.trace, world.scenario.run
    if trace is None:
        return world.library.popularity
    start = 0.0 if run.warmup == "auto" else run.warmup
    files = trace.files[slice(*trace.times.searchsorted([start, start + run.duration]))]
    if not len(files):
        return world.library.popularity
    return np.bincount(files, minlength=len(world.library)) / len(files)


def measured(world: World, metric: str) -> Floats:
    """Each file's weight in a metric: its share of the measured requests, or of their data."""
    popularity, library = measured_popularity(world), world.library
    if metric == "miss_probability" or not library.sized:
        return popularity
    return popularity * library.sizes / (popularity @ library.sizes)


def implied(missed: float, metric: str, world: World) -> float:
    """A metric's bound, where at least this share of `measured` is missed; NaN if it has none."""
    return missed if metric == "miss_probability" else from_macro_fraction(missed, metric, world)


def unproven(figures: Mapping[str, float]) -> dict[str, float]:
    """A plan's figures, with `bound` and `gap` undefined and their values given as estimates."""
    names = [name for name in ESTIMATES if not math.isnan(figures.get(name, math.nan))]
    return {**figures, **dict.fromkeys(names, math.nan)} | {ESTIMATES[n]: figures[n] for n in names}


def from_macro_fraction(least: float, metric: str, world: World) -> float:
    """What a bound on `macro_fraction` implies for another metric; NaN if nothing."""
    cost = world.scenario.cost
    if metric == "network_load" and cost.macro >= cost.small:
        return cost.load(least, 0.0)
    if metric == "macro_fraction" or (metric == "miss_probability" and not world.library.sized):
        return least
    return math.nan
