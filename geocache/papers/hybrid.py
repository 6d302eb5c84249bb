"""Sheshjavani, Khonsari, Shariatpanahi and Moradian (2021): coded and uncoded caching together."""

import statistics

import pandas as pd

from geocache.experiments.estimates import estimate
from geocache.papers.exhibits import Exhibit, Panel, Paper, Part, curves, where
from geocache.papers.points import Point, columns, formulas_and_plan

_LOAD, _LOAD_LABEL = "load_per_round", "Files sent per round"
_USERS = "users.per_station"
_SCHEMES = {"hybrid": "Hybrid", "pure-coded": "Pure coded", "most-popular": "Uncoded"}
_PRINTED_SPLITS = (
    *((352, 37), (344, 39), (340, 40), (332, 42), (328, 43), (316, 46)),
    *((240, 40), (240, 40), (233, 43), (219, 49), (172, 52)),
)


def _scheme(point: Point) -> str:
    return _SCHEMES[point["policy.name"]]


def _spread(point: Point) -> float:
    return statistics.stdev(point[_USERS])


def _splits_and_zipf(splits: list[Point], by_zipf: list[Point]) -> list[Panel]:
    def split(point: Point) -> str:
        whole = point["policy.whole_files"]
        return f"Hybrid, M1 = {whole}" if whole else "Pure coded"

    table = curves(where(splits, "policy.name", "hybrid"), "policy.cached_files", _LOAD, split)
    uncoded = curves(
        where(splits, "policy.name", "most-popular"), "stations.capacity", _LOAD, _scheme
    )
    level = uncoded[["series", "theory"]].assign(x=table.x.max())
    return [
        Panel(pd.concat([table, uncoded, level]), "Cached files, N1", _LOAD_LABEL, "(a)"),
        Panel(curves(by_zipf, "library.zipf", _LOAD, _scheme), "Zipf exponent", _LOAD_LABEL, "(b)"),
    ]


def _spread_and_gain(spreads: list[Point], *scales: list[Point]) -> list[Panel]:
    """Both schemes meet the same requests, so the gain is taken replication by replication."""
    rows = []
    for points in scales:
        pairs = (where(points, "policy.name", name) for name in ("hybrid", "pure-coded"))
        for hybrid, coded in zip(*pairs, strict=True):
            keys = map(
                hybrid.scenario.get, ("stations.count", "library.files", "stations.capacity")
            )
            scale = "K = {}, N = {:,}, M = {:g}".format(*keys)
            gains = 100 * (1 - hybrid.replications[_LOAD] / coded.replications[_LOAD])
            theory = 100 * (1 - hybrid.theory[_LOAD] / coded.theory[_LOAD])
            rows.append({"series": scale, "x": hybrid[_USERS]} | columns(theory, estimate(gains)))
    loads = curves(spreads, _spread, _LOAD, _scheme)
    return [
        Panel(loads, "Standard deviation of users per station", _LOAD_LABEL, "(a)"),
        Panel(pd.DataFrame(rows), "Users per station", "Hybrid's gain over pure coded (%)", "(b)"),
    ]


def _table2(points: list[Point]) -> pd.DataFrame:
    return pd.DataFrame(
        {"users": " ".join(f"{count:g}" for count in point[_USERS]), "deviation": _spread(point)}
        | {"paper_N1": cached, "paper_M1": whole}
        | {"N1": point.theory["cached_files"], "M1": point.theory["whole_files"]}
        | point.values(_LOAD)
        for point, (cached, whole) in zip(points, _PRINTED_SPLITS, strict=True)
    )


def _by_station(points: list[Point]) -> pd.DataFrame:
    names = _SCHEMES | {
        "pure-uncoded": "Uncoded, best placement",
        "most-popular": "Uncoded, each station's favourites",
    }
    return curves(points, "stations.capacity", _LOAD, lambda p: names[p.scenario.policy.name])


def _by_capacity(points: list[Point]) -> list[Panel]:
    return [Panel(_by_station(points), "Capacity (files)", _LOAD_LABEL, axes={"xticks": [1, 2, 3]})]


def _table3(points: list[Point]) -> pd.DataFrame:
    return _by_station(points).rename(columns={"series": "scheme", "x": "capacity"})


PAPER = Paper(
    "hybrid",
    "sheshjavani-2021-hybrid",
    "Sheshjavani et al.",
    (
        Exhibit(
            "fig3",
            "Figure 3: the split, and popularity",
            (Part("fig3a"), Part("fig3b", "library.zipf", 3)),
            _splits_and_zipf,
            note="M1 files are held whole, and the next N1 - M1 coded. In (b) both are optimal.",
        ),
        Exhibit(
            "fig4",
            "Figure 4: users per station",
            (
                Part("fig4a", _USERS),
                *(Part(f"fig4b-{scale}", _USERS) for scale in ("small", "medium", "large")),
            ),
            _spread_and_gain,
            note="K stations, N files, capacity M. The three scales are our choice.",
        ),
        Exhibit("fig5", "Figure 5: popularity by station", (Part("fig5"),), _by_capacity),
        Exhibit(
            "table2",
            "Table 2: the optimal split",
            (Part("table2", formulas=formulas_and_plan),),
            _table2,
            note="Theory and simulation give the files sent per round.",
        ),
        Exhibit(
            "table3",
            "Table 3: files sent per round",
            (Part("table3"),),
            _table3,
            note="The paper's table gives the popularities; these are the loads that follow.",
        ),
    ),
)
