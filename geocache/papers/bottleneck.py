"""Rezaei and Khalaj (2016): queues on one shared link, PCCS, WPCS and CDLS."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from geocache.papers import link_probes
from geocache.papers.exhibits import Exhibit, Panel, Paper, Part, curves, where
from geocache.papers.points import Point, formulas_and_plan

_RATE, _LOAD, _LIMIT = "demand.rate", "macro_utilization", "max_stable_rate"
_RATE_LABEL, _LIMIT_LABEL = "Requests per second", "Saturating rate (requests per second)"
_PRINTED = {
    ("lru", "small_fraction"): 0.752,
    ("lfu", "small_fraction"): 0.825,
    ("lru", _LIMIT): 4.02,
    ("lfu", _LIMIT): 5.64,
    ("wpcs", _LIMIT): 1.5,
}
_PRINTED_CDLS = 7.8
_QUANTITIES = {
    "small_fraction": "hit probability",
    _LOAD: "link load",
    "delay": "delay (s)",
    _LIMIT: "saturating rate",
}
_CODED = (
    "The line for WPCS is Corollary 7, which counts the wait for a window as service; that for "
    "CDLS is the best case of Proposition 5, two files in every packet. Their points are the share "
    "of the time that the link is busy."
)


def _scheme(point: Point) -> str:
    name = point["policy.name"]
    if window := point.scenario.policy.options.get("window"):
        return f"WPCS, {window:g} s"
    return {"random": "RAND", "q-lru": "q-LRU"}.get(name, name.upper())


def _network(point: Point) -> str:
    return f"N = {point['stations.count']}, C = {point['stations.capacity']:g}"


def _loads(points: list[Point], series: Callable[[Point], str], title: str = "") -> Panel:
    table = curves(points, _RATE, _LOAD, series)
    return Panel(
        table, _RATE_LABEL, "Link load", title, axes={"ylim": (0, 1.05), "xlim": (0, None)}
    )


def _limits(points: list[Point], name: Callable[[Point], str], title: str) -> Panel:
    return Panel(curves(points, name, _LIMIT, name), "", _LIMIT_LABEL, title, "bars")


def _hits(points: list[Point]) -> list[Panel]:
    return [
        Panel(
            curves(
                where(points, "library.zipf", zipf), "stations.capacity", "small_fraction", _scheme
            ),
            "Capacity (files)",
            "Hit probability",
            title,
        )
        for zipf, title in ((1, "Zipf popularity"), (0, "Uniform popularity"))
    ]


def _load_and_delay(*parts: list[Point]) -> list[Panel]:
    points = [point for part in parts for point in part]
    delays = curves(points, _RATE, "delay", _scheme)
    axes = {"ylim": (0, 8), "xlim": (0, 8)}
    return [
        _loads(points, _scheme, "(a)"),
        Panel(delays, _RATE_LABEL, "Mean delay (s)", "(b)", axes=axes),
    ]


def _by_network(points: list[Point], overloaded: list[Point]) -> list[Panel]:
    names = dict.fromkeys(point["policy.name"] for point in points)
    panels = [_loads(where(points, "policy.name", name), _network, name.upper()) for name in names]
    return [*panels, _limits(overloaded, _network, "Where CDLS saturates")]


def _on_trace(uncoded: list[Point], coded: list[Point], overloaded: list[Point]) -> list[Panel]:
    """But for CDLS, the load is so nearly proportional to the rate that one run gives the limit."""
    fastest = {_scheme(point): point for point in where(coded, "policy.name", "wpcs") + uncoded}
    limits = []
    for point in fastest.values():
        rates = point[_RATE] / point.replications[_LOAD]
        limits.append(Point(point.scenario, point.theory, pd.DataFrame({_LIMIT: rates})))
    return [_loads(uncoded + coded, _scheme, "(a)"), _limits(limits + overloaded, _scheme, "(b)")]


def _numbers(uncoded: list[Point], wpcs: list[Point]) -> pd.DataFrame:
    return pd.DataFrame(
        {"policy": _scheme(point), "rate": point[_RATE], "quantity": quantity}
        | {"paper": _PRINTED.get((point["policy.name"], metric), math.nan)}
        | point.values(metric)
        for point in uncoded + wpcs
        for metric, quantity in _QUANTITIES.items()
    )


def _cdls(points: list[Point], uniform: list[Point]) -> pd.DataFrame:
    rows = []
    for point in points + uniform:
        case = tuple(map(point.scenario.get, ("library.zipf", "stations.count", "policy.group")))
        printed = _PRINTED_CDLS if case == (1, 10, 2) else math.nan
        row = dict(zip(("zipf", "stations", "group"), case, strict=True))
        row |= {"files_per_packet": point.simulated("files_per_packet").mean, "paper": printed}
        rows.append(row | point.values(_LIMIT))
    return pd.DataFrame(rows)


def _pccs(points: list[Point]) -> list[Panel]:
    table = curves(points, "run.warmup", "delay", _scheme)
    axes = {"xscale": "log", "yscale": "log"}
    return [Panel(table, "Time since the start (s)", "Mean delay (s)", axes=axes)]


def _approximations(merging: list[Point], renewal: list[Point]) -> pd.DataFrame:
    cases = [(point, "Poisson", metric) for point in merging for metric in (_LOAD, "delay")]
    cases += [(point, f"Weibull {point['demand.shape']:g}", _LOAD) for point in renewal]
    return pd.DataFrame(
        {"policy": point["policy.name"], "demand": demand, "slot": point["links.slot"]}
        | {"quantity": _QUANTITIES[metric]}
        | point.values(metric)
        for point, demand, metric in cases
    )


def _rates(file: str, between: int = 0, **keys: Any) -> Part:
    return Part(file, _RATE, between, formulas=link_probes.link_formulas, **keys)


def _overloaded(file: str, **keys: Any) -> Part:
    return Part(file, formulas=link_probes.link_formulas, probe=link_probes.overloaded_cdls, **keys)


def _saturated(file: str) -> Part:
    return Part(file, formulas=formulas_and_plan, probe=link_probes.with_saturation)


_SMALLER = {"library.files": 7890, "stations.capacity": 100}
_SETTLED = _SMALLER | {"run.warmup": 40_000, "run.replications": 2}
_ALL_STATIONS = {"stations.count": 360}

PAPER = Paper(
    "bottleneck",
    "rezaei-2016-bottleneck",
    "Rezaei and Khalaj",
    (
        Exhibit(
            "fig3",
            "Figure 3: hit probability",
            (Part("fig3", "stations.capacity", 1, quick={"run.warmup": 10_000}),),
            _hits,
            note="CDLS has the caches of LRU, and WPCS those of PCCS.",
        ),
        Exhibit(
            "fig4",
            "Figure 4: link load and delay",
            (
                _rates("fig4-uncoded", 9),
                _rates("fig4-q-lru", 9, quick={"run.warmup": 50_000}),
                _rates("fig4-wpcs", 1),
                _rates("fig4-cdls", 1),
            ),
            _load_and_delay,
            note=f"{_CODED} Neither has a formula for the delay.",
        ),
        Exhibit(
            "fig5",
            "Figure 5: stations N and capacity C",
            (_rates("fig5", 1, quick={"run.warmup": 5000}), _overloaded("fig5-limit")),
            _by_network,
            note=_CODED,
        ),
        Exhibit(
            "fig6",
            "Figure 6: video requests",
            (
                _rates(
                    "fig6-uncoded", quick=_SMALLER | {"run.warmup": 100_000}, traced=_ALL_STATIONS
                ),
                _rates("fig6-coded", quick=_SETTLED, traced=_ALL_STATIONS),
                _overloaded("fig6-limit", quick=_SETTLED, traced=_ALL_STATIONS),
            ),
            _on_trace,
            "trace",
            _CODED,
        ),
        Exhibit(
            "numbers",
            "the numbers in Section IV",
            (_saturated("numbers-uncoded"), _saturated("numbers-wpcs")),
            _numbers,
            note="Load and delay are at the given rate, in requests per second.",
        ),
        Exhibit(
            "cdls",
            "the rate at which CDLS saturates",
            (_overloaded("cdls"), _overloaded("cdls-uniform")),
            _cdls,
            note="Requests per second. Theory is the best case: every packet carries a full group.",
        ),
        Exhibit(
            "pccs",
            "Theorem 2: the delay of PCCS has no limit",
            (
                Part(
                    "pccs",
                    "run.warmup",
                    formulas=link_probes.half_range,
                    probe=link_probes.passing_delay,
                    quick={"run.duration": 1000},
                ),
            ),
            _pccs,
            note="The line is half the range of Lemma 2, and grows like the square root of time.",
        ),
        Exhibit(
            "approximations",
            "merged requests and renewal demand",
            (Part("merging"), Part("renewal")),
            _approximations,
        ),
    ),
)
