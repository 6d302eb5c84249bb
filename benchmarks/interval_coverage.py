"""How often the 95% interval holds the long-run value, or else comes with a warning.

`python benchmarks/interval_coverage.py [SEEDS] [CASE ...]` prints the table of docs/validation.md.
The long-run value comes from exact theory, from a queue simulated apart from geocache, or from
long runs with a plain warm-up that is far longer than the automatic one.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from harness import RUNS, Finding

import geocache

SEEDS = 150
TOWN = geocache.load_scenario(RUNS / "compare.toml").updated(
    {"library.chunks": None, "policy": None}
)
CELL = geocache.Scenario(
    stations={"layout": "separate", "count": 1, "capacity": 0},
    policy={"name": "most-popular"},
    demand={"rate": 0.8},
    links={"macro_rate": 1},
)
TORUS = geocache.Scenario(
    area={"width": 150}, policy={"name": "most-popular"}, run={"duration": 100, "step": 100}
)


def by_theory(scenario: geocache.Scenario, metric: str) -> float:
    return geocache.analyze(scenario).theory[metric]


def by_long_runs(scenario: geocache.Scenario, metric: str) -> float:
    run = {"warmup": 400_000, "duration": 100_000, "step": 5_000, "replications": 4}
    return geocache.run(scenario.updated({"run": run, "seed": 0})).simulated[metric].mean


def by_lindley(scenario: geocache.Scenario, metric: str) -> float:
    """The 99th percentile of the time in an M/D/1 queue, from 20 million arrivals."""
    gaps = np.random.default_rng(0).exponential(1 / scenario.demand.rate, 20_000_000)
    walk = np.cumsum(1 - gaps)
    return float(np.quantile(1 + walk - np.minimum.accumulate(np.minimum(walk, 0)), 0.99))


class Case(NamedTuple):
    base: geocache.Scenario
    keys: dict[str, Any]
    truth: Callable[[geocache.Scenario, str], float]
    metric: str = "miss_probability"


SEPARATE = {"stations": {"layout": "separate", "count": 5, "capacity": 100}}
CASES = {
    "a placement on a Poisson torus": Case(TORUS, {}, by_theory),
    "a rare miss on a small Poisson torus": Case(
        TORUS, {"library.files": 10, "stations.range": 28}, by_theory
    ),
    "lru in the town": Case(TOWN, {}, by_long_runs),
    "lru in the town, 3% covered": Case(TOWN, {"stations.range": 12}, by_long_runs),
    "lru in the town, room for 80% of the files": Case(
        TOWN, {"stations.capacity": 400}, by_long_runs
    ),
    "lru-lazy in the town": Case(TOWN, {"policy.name": "lru-lazy"}, by_long_runs),
    "sieve in the town": Case(TOWN, {"policy.name": "sieve"}, by_long_runs),
    "lfu in the town": Case(TOWN, {"policy.name": "lfu"}, by_long_runs),
    "lfu in the town, counts by station": Case(
        TOWN, {"policy": {"name": "lfu", "counts": "station"}}, by_long_runs
    ),
    "lfu in separate cells": Case(TOWN, SEPARATE | {"policy.name": "lfu"}, by_theory),
    "lfu in separate cells, counts by station": Case(
        TOWN, SEPARATE | {"policy": {"name": "lfu", "counts": "station"}}, by_theory
    ),
    "mean delay, M/D/1 at load 0.8, 2,000 requests": Case(
        CELL, {"run.duration": 2500}, by_theory, "delay"
    ),
    "delay_p99 of the same": Case(CELL, {"run.duration": 2500}, by_lindley, "delay_p99"),
    "delay_p99 of 80,000 requests": Case(
        CELL, {"run.duration": 100_000, "run.step": 10_000}, by_lindley, "delay_p99"
    ),
}


def coverage(case: Case, seeds: int) -> tuple[float, float, float]:
    """The shares of seeds that cover, that warn about the interval, and that do either."""
    scenario = case.base.updated(case.keys)
    scenario = scenario.updated({"run.step": max(scenario.run.step, scenario.run.duration / 2)})
    with warnings.catch_warnings(action="ignore"):
        truth = case.truth(scenario, case.metric)
        results = [geocache.run(scenario.updated({"seed": 1 + seed})) for seed in range(seeds)]
    low, high = np.array([result.simulated[case.metric].ci95 for result in results]).T
    covers = (low <= truth) & (truth <= high)
    warned = np.array([any(_concerns(case, w) for w in result.warnings) for result in results])
    return covers.mean(), warned.mean(), (covers | warned).mean()


def _concerns(case: Case, warning: str) -> bool:
    """Whether a warning is about this metric's interval, and not about something else."""
    if "differ widely" in warning:
        return case.metric in warning.replace(":", " ").replace(".", " ").split()
    return any(words in warning for words in ("settle", "may yet fall", "has no width"))


def measure(seeds: int = SEEDS, only: tuple[str, ...] = ()) -> Iterator[Finding]:
    for name, case in CASES.items():
        if not only or any(part in name for part in only):
            covers, warned, either = coverage(case, seeds)
            detail = f"covers {covers:.0%}, warns {warned:.0%}, over {seeds} seeds"
            yield Finding(f"Covers or warns: {name}", either, detail, at_least=0.92)


if __name__ == "__main__":
    for finding in measure(int(sys.argv[1]) if sys.argv[1:] else SEEDS, tuple(sys.argv[2:])):
        print(finding, flush=True)
