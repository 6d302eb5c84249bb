"""The error of theory for replacement policies where cells overlap, against simulation.

    python benchmarks/overlap_theory.py [MAP ...]

Each map is added to the synthetic layouts at ranges of 100 and 200 m.
"""

import itertools
import math
import sys
import time
from collections.abc import Iterator
from typing import Any

import pandas as pd
from harness import RUNS

import geocache
from geocache.policies.interface import overlap_theory
from geocache.policies.preparation import prepare

RULES = {
    "lru": ("lru", "nearest", 1.0),
    "q-lru": ("lru", "nearest", 0.1),
    "lru-all": ("lru", "all", 1.0),
    "lru-lazy": ("lru", "lazy", 0.01),
    "lru-delta": ("lru", "delta", 0.01),
    "fifo": ("fifo", "nearest", 1.0),
    "random": ("random", "nearest", 1.0),
}
LIBRARIES = [(2000, 1.0, 10), (1000, 0.8, 20), (200, 0.8, 20), (2000, 1.4, 3)]
"""Files, Zipf exponent and capacity."""


def layouts(maps: list[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    for mean in (1, 3, 8):
        metres = 1000 * math.sqrt(mean / math.pi / 400)
        yield f"Poisson, {mean} in range", {"layout": "poisson", "density": 400, "range": metres}
    yield "four stations", {"layout": "hexagonal", "count": 4, "range": 300}
    town = RUNS.parent / "maps" / "synthetic-town.csv"
    for path, metres in [(town, 120), *itertools.product(maps, (100, 200))]:
        yield f"{path}, {metres} m", {"layout": "map", "file": path, "range": metres}


def measure(scenario: geocache.Scenario, rule: tuple[str, str, float]) -> dict[str, Any]:
    """Over 200,000 requests, after each place in a cache has met 20 / q^0.75 of them."""
    policy = prepare(scenario)
    requests = max(20 * policy.total_capacity / rule[2] ** 0.75, 50_000)
    count = 1 if policy.world.fixed else 4
    run = {"warmup": requests / 1e4, "duration": 20 / count, "step": 5}
    policy = prepare(scenario.updated({"demand.rate": 1e4, "run": run}))
    world, misses = policy.world, []
    for replication in range(count):
        model = geocache.CachingModel(policy, replication=replication)
        model.run_model()
        misses.append(model.metrics()["miss_probability"])
        model.release()
    doubted, began = bool(overlap_theory.doubt_about(world, *rule)), time.perf_counter()
    theory = 1 - world.library.popularity @ overlap_theory.predict(world, *rule).hits
    seconds = time.perf_counter() - began
    return {"doubted": doubted, "error": theory - sum(misses) / count, "seconds": seconds}


def main(maps: list[str]) -> None:
    rows = []
    for (place, stations), (files, zipf, capacity), name in itertools.product(
        layouts(maps), LIBRARIES, RULES
    ):
        scenario = geocache.Scenario(
            stations=stations | {"capacity": capacity},
            library={"files": files, "zipf": zipf},
            policy={"name": name},
        )
        rows.append({"policy": name} | measure(scenario, RULES[name]))
        print(f"{place}; {files}, {zipf}, {capacity}; {name}: {rows[-1]['error']:+.4f}", flush=True)
    table = pd.DataFrame(rows).assign(error=lambda table: table.error.abs())
    summary = {"error": ["count", "mean", "max"], "seconds": "median"}
    print(table.groupby(["doubted", "policy"]).agg(summary).round(3))


if __name__ == "__main__":
    main(sys.argv[1:])
