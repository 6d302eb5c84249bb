"""Plans for the San Francisco taxis, confirmed by simulation. Needs ../shared."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

from harness import RUNS, Finding, in_new_process

import geocache

SHARED = RUNS.parents[1] / "shared"
TAXIS = {
    "area.center": [37.785, -122.41],
    "area.radius": 2000,
    "stations.range": 100,
    "users.mobility": "tracks",
    "users.file": str(SHARED / "tracks" / "cabs"),
    "delivery.deadline": "2 min",
    "run.replications": 4,
}
WHOLE = {"policy.name": "map-aware"}
CODED = {"policy.name": "map-aware-coded", "library.chunks": 6, "delivery.rate": "1/min"}


def run(keys: dict[str, Any]) -> tuple[float, float, float]:
    """The seconds of CPU for the plan, its bound and the simulation; the load; and the bound."""
    warnings.simplefilter("ignore", geocache.GeocacheWarning)
    began, stations = time.process_time(), SHARED / "maps" / "san-francisco.csv"
    result = geocache.run(geocache.load_scenario(map=stations, overrides=TAXIS | keys))
    load = result.simulated["macro_fraction"].mean
    return time.process_time() - began, load, result.plan["bound_estimate"]


def measure() -> Iterator[Finding]:
    if not (SHARED / "tracks" / "cabs").is_dir():
        print("Skipped track planning: the third-party tracks are not in ../shared.")
        return
    for name, keys, most in (("whole files", WHOLE, 0.460), ("6 chunks", CODED, 0.465)):
        (seconds, load, bound), gigabytes = in_new_process(run, keys)
        detail = f"{load:.4f} simulated, estimated bound {bound:.4f}; {seconds:.0f} s"
        yield Finding(f"Taxis, {name}, macro fraction", load, detail, at_most=most)
    offloaded = (1 - load) / (1 - bound)
    yield Finding(
        "Taxis, 6 chunks, offloaded over its bound", offloaded, f"{offloaded:.4f}", at_least=0.98
    )
    yield Finding("Taxis, 6 chunks, minutes", seconds / 60, "with the simulation", at_most=1)
    yield Finding("Taxis, 6 chunks, GB", gigabytes, "peak of the process", at_most=2)
