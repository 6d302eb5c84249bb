"""Avrachenkov, Bai and Goseling (2017): placement and LRU in the plane."""

from collections.abc import Callable

import pandas as pd

from geocache.experiments.estimates import estimate
from geocache.papers.exhibits import Exhibit, Panel, Paper, Part, curves
from geocache.papers.points import Point, columns
from geocache.policies.interface.policy import Policy
from geocache.policies.preparation import prepare

_RANGE, _MISS = "stations.range", "miss_probability"
_AXES = ("Range (m)", "Miss probability")
_CONSTRAINTS = {"most-popular": "Capacity at each station", "probabilistic": "Capacity on average"}
_DYNAMIC = {
    "lru": "Distributed LRU",
    "probabilistic": "Optimal placement",
    "lru-pooled": "One pooled LRU cache",
}


def _holdings(policy: Policy) -> dict[str, float]:
    """The plan for each file, by its rank from 1: a probability, or a number of chunks."""
    table = policy.plan().table
    assert table is not None
    held = table.set_index("file")["chunks" if "chunks" in table else "probability"]
    held = held.reindex(range(len(policy.world.library)), fill_value=0)
    return {str(file + 1): float(value) for file, value in held.items()}


def _by_rank(points: list[Point], series: Callable[[Point], str]) -> pd.DataFrame:
    nothing = estimate([])
    return pd.DataFrame(
        {"series": series(point), "x": int(rank)} | columns(value, nothing)
        for point in points
        for rank, value in point.theory.items()
    )


def _probabilities(points: list[Point]) -> list[Panel]:
    table = _by_rank(points, lambda p: f"Range {p[_RANGE]:g} m")
    return [Panel(table, "File, by rank", "Probability of being stored", axes={"xscale": "log"})]


def _chunks(points: list[Point]) -> list[Panel]:
    table = _by_rank(points, lambda p: f"{p['stations.density']:,g} stations per km²")
    axes = {"xticks": [1, 5, 10, 15, 20], "ylim": (-0.5, None)}
    return [Panel(table, "File, by rank", "Chunks at each station, of 50", axes=axes)]


def _miss(points: list[Point], series: Callable[[Point], str]) -> list[Panel]:
    return [Panel(curves(points, _RANGE, _MISS, series), *_AXES, axes={"ylim": (0, 1.02)})]


def _constraints(points: list[Point]) -> list[Panel]:
    return _miss(
        points, lambda p: f"{_CONSTRAINTS[p['policy.name']]}, C = {p['stations.capacity']:g}"
    )


def _stations(points: list[Point]) -> list[Panel]:
    sites = prepare(points[0].scenario).world.sites(0)
    x, y = (sites.positions - sites.positions.min(axis=0)).T
    table = pd.DataFrame({"series": "Station", "x": x, "y": y})
    return [Panel(table, "East (m)", "North (m)", kind="map", axes={"aspect": "equal"})]


def _map_and_poisson(mapped: list[Point], poisson: list[Point]) -> list[Panel]:
    def series(point: Point) -> str:
        layout = "map" if point["stations.layout"] == "map" else "Poisson"
        return f"{_CONSTRAINTS[point['policy.name']]}, {layout}"

    return _miss(poisson + mapped, series)


def _dynamic(points: list[Point]) -> list[Panel]:
    return _miss(points, lambda p: _DYNAMIC[p["policy.name"]])


def _plan(name: str, title: str, build: Callable[[list[Point]], list[Panel]]) -> Exhibit:
    parts = (Part(name, formulas=_holdings, probe=None),)
    return Exhibit(name, title, parts, build, note="This is the plan itself: nothing is simulated.")


def _lru(name: str, title: str) -> Exhibit:
    parts = (Part(name, _RANGE, 3, quick={"area.width": 150, "run.warmup": 1000}),)
    note = "The paper gives no formula for LRU. Its line is an approximation, where that holds."
    return Exhibit(name, title, parts, _dynamic, note=note)


PAPER = Paper(
    "avrachenkov",
    "avrachenkov-2017-geometric",
    "Avrachenkov et al.",
    (
        _plan("fig1", "Figure 1: optimal probabilities, capacity 5", _probabilities),
        _plan("fig2", "Figure 2: optimal probabilities, capacity 10", _probabilities),
        Exhibit(
            "fig3",
            "Figure 3: two kinds of capacity limit",
            (Part("fig3", _RANGE, 3, quick={"area.width": 320}),),
            _constraints,
        ),
        _plan("fig4", "Figure 4: coded placement at nearby densities", _chunks),
        _plan("fig5", "Figure 5: coded placement at distant densities", _chunks),
        Exhibit("fig6", "Figure 6: the stations", (Part("fig6", probe=None),), _stations, "map"),
        Exhibit(
            "fig7",
            "Figure 7: a map against a Poisson layout",
            (Part("fig7-map", _RANGE, 1), Part("fig7-poisson", _RANGE, 1)),
            _map_and_poisson,
            "map",
        ),
        _lru("fig8", "Figure 8: LRU, capacity 10"),
        _lru("fig9", "Figure 9: LRU, capacity 50"),
    ),
)
