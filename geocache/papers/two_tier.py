"""Rezaei, Khalaj, Xiao and Skoglund: delay and cache size with queues at the small stations."""

import math

import pandas as pd

from geocache.experiments.estimates import estimate
from geocache.experiments.sizing import size
from geocache.papers.exhibits import Exhibit, Panel, Paper, Part, curves
from geocache.papers.points import Point, columns
from geocache.policies.interface.policy import Policy

_CAPACITY, _CAPACITY_LABEL = "stations.capacity", "Capacity (files)"
_LINKS = {"macro_utilization": "Macro link load", "small_utilization": "Small link load"}
_DELAY_LABEL, _DELAY_AXES = "Mean delay (s)", {"ylim": (0, 40)}
_LFU = "Unless a trace is given, LFU is simulated in its limit: it holds the most popular files."
_STABLE = f"Vertical: the smallest stable capacity, by theory. {_LFU}"


def _policy(point: Point) -> str:
    return "LRU" if point["policy.name"] == "lru" else "LFU"


def _case(point: Point) -> str:
    return f"{_policy(point)}, {point['demand.rate']:g} requests per second"


def _stable_capacity(policy: Policy) -> dict[str, float]:
    stable = size(policy.scenario, method="theory", workers=1).stable_capacity
    return {} if stable is None else {"stable_capacity": stable}


def _with_stable(
    points: list[Point], sized: list[Point], metric: str
) -> tuple[pd.DataFrame, dict[str, float]]:
    """The curves against capacity, and where each becomes stable."""
    marks = {_case(point): point.theory["stable_capacity"] for point in sized if point.theory}
    table = curves(points, _CAPACITY, metric, _case)
    return table.assign(stable_capacity=table.series.map(marks)), marks


def _loads(points: list[Point], sized: list[Point]) -> list[Panel]:
    panels = []
    for metric, label in _LINKS.items():
        table, marks = _with_stable(points, sized, metric)
        panels.append(Panel(table, _CAPACITY_LABEL, label, axes={"ylim": (0, None)}, marks=marks))
    return panels


def _slowest_link(points: list[Point]) -> list[Panel]:
    """A capacity is just stable when sending a file takes the mean time between the macro jobs."""
    rows = []
    for point in points:
        seconds = 1 / point["links.macro_rate"]
        loads = point.replications.get("macro_utilization", [])
        simulated = estimate(seconds / load if load else math.inf for load in loads)
        theory = seconds / point.theory["macro_utilization"]
        rows.append({"series": _policy(point), "x": point[_CAPACITY]} | columns(theory, simulated))
    labels = ("Smallest stable capacity (files)", "File size over the macro link's rate (s)")
    return [Panel(pd.DataFrame(rows), *labels, kind="sideways", axes={"xlim": (0, None)})]


def _delay_by_load(points: list[Point]) -> list[Panel]:
    """Theory and simulation each stand at their own load."""
    panels, nothing = [], estimate([])
    for metric, label in _LINKS.items():
        rows = []
        for point in points:
            line = columns(point.theory["delay"], nothing)
            rows.append({"series": _case(point), "x": point.theory[metric]} | line)
            if len(point.replications):
                mark = columns(math.nan, point.simulated("delay"))
                rows.append({"series": _case(point), "x": point.simulated(metric).mean} | mark)
        axes = _DELAY_AXES | {"xlim": (0, 1 if metric == "macro_utilization" else None)}
        panels.append(Panel(pd.DataFrame(rows), label, _DELAY_LABEL, axes=axes))
    return panels


def _delay(points: list[Point], sized: list[Point]) -> list[Panel]:
    table, marks = _with_stable(points, sized, "delay")
    return [Panel(table, _CAPACITY_LABEL, _DELAY_LABEL, axes=_DELAY_AXES, marks=marks)]


def _capacities(file: str) -> Part:
    return Part(file, _CAPACITY, 4, quick={"stations.count": 3, "run.replications": 2})


def _sized(file: str) -> Part:
    return Part(file, formulas=_stable_capacity, probe=None, without=_CAPACITY)


PAPER = Paper(
    "two-tier",
    "rezaei-hccn-delay",
    "Rezaei et al.",
    (
        Exhibit(
            "fig2",
            "Figure 2: link loads under LFU",
            (_capacities("fig2"), _sized("fig2")),
            _loads,
            "trace",
            _STABLE,
        ),
        Exhibit(
            "fig3",
            "Figure 3: the smallest stable cache",
            (_capacities("fig3"),),
            _slowest_link,
            "trace",
            f"At 0.3 requests per second. Left of the curves, no cache is needed. {_LFU}",
        ),
        Exhibit(
            "fig4",
            "Figure 4: delay against link load",
            (_capacities("fig5"),),
            _delay_by_load,
            "trace",
            f"Along each curve, a larger capacity moves load to the small links. {_LFU}",
        ),
        Exhibit(
            "fig5",
            "Figure 5: delay against capacity",
            (_capacities("fig5"), _sized("fig5")),
            _delay,
            "trace",
            _STABLE,
        ),
    ),
)
