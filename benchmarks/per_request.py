"""The cost of a request under each policy family, against distributed LRU."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from harness import Finding, lru_scenario, timed

import geocache

REQUESTS = 2_000_000
QUEUE = {"links.macro_rate": 20_000}
BURSTY = {"demand.process": "weibull", "policy.period": 0.5}
CASES: dict[str, dict[str, Any]] = {
    **{name: {"policy.name": name} for name in ("lru-all", "lru-lazy", "lfu", "sieve", "random")},
    **{name: {"policy.name": name} for name in ("probabilistic", "map-aware", "map-aware-coded")},
    **{name: {"policy.name": name} for name in ("arc", "s3-fifo", "tiny-lfu", "gdsf")},
    "lru with a timer": {"policy.ttl": 1},
    "coded-lru": {"policy.name": "coded-lru", "library.chunks": 12},
    "coded": {"policy.name": "coded", "library.chunks": 12},
    "sttl": {"policy.name": "sttl", **BURSTY},
    "sttl, asynchronous": {"policy.name": "sttl", "policy.synchronous": False, **BURSTY},
    **{name: {"policy.name": name, **QUEUE} for name in ("min-delay", "pccs", "wpcs", "cdls")},
    "hybrid": {"policy.name": "hybrid", "demand": {"process": "rounds"}, "users.count": 10_000},
    "shot noise": {"demand.process": "shot-noise", "demand.lifetime": 10},
    **{
        name: {"users.mobility": name, "users.count": 1000}
        for name in ("random-waypoint", "gauss-markov")
    },
}


def nanoseconds(scenario: geocache.Scenario) -> float:
    """For each request of a run, without the planning."""
    costs = []
    for _ in range(2):
        model = geocache.CachingModel(scenario)
        costs.append(timed(model.run_model, 1)[0] / model.metrics()["requests"] * 1e9)
        model.release()
    return min(costs)


def steady_nanoseconds(scenarios: list[geocache.Scenario]) -> list[float]:
    """For each request after the first 500 steps. Models take turns, to meet the same machine."""
    models = [geocache.CachingModel(scenario) for scenario in scenarios]

    def cost(model: geocache.CachingModel, steps: int) -> float:
        before = model.metrics()["requests"]
        seconds = timed(lambda: [model.step() for _ in range(steps)], 1)[0]
        return seconds / (model.metrics()["requests"] - before) * 1e9

    for model in models:
        cost(model, 500)
    return np.median([[cost(model, 50) for model in models] for _ in range(15)], axis=0).tolist()


def measure() -> Iterator[Finding]:
    base = lru_scenario(REQUESTS)
    lru = nanoseconds(base)
    costs = {name: nanoseconds(base.updated(keys)) / lru for name, keys in CASES.items()}
    detail = f"lru {lru:.0f} ns; " + ", ".join(f"{name} {cost:.1f}" for name, cost in costs.items())
    yield Finding("The dearest case's cost over lru's", max(costs.values()), detail, at_most=5)

    wide = lru_scenario(10**9).updated({"stations.range": 50, "library.files": 100_000})
    small, large = steady_nanoseconds([wide.updated({"stations.capacity": c}) for c in (10, 1000)])
    detail = f"{large:.0f} ns against {small:.0f} ns, at range 50 over 100,000 files"
    yield Finding("Cost at capacity 1,000 over capacity 10", large / small, detail, at_most=1.25)
