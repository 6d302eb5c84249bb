"""`run`, `compare` and `size` on two cores against one."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from harness import RUNS, Finding, timed

import geocache


def speedup(what: str, study: Callable[..., Any]) -> Finding:
    (one, alone), (two, shared) = (timed(partial(study, workers=count), 1) for count in (1, 2))
    assert alone.to_dict() == shared.to_dict()
    detail = f"{two:.1f} s against {one:.1f} s, with the same numbers"
    return Finding(f"{what}: two cores' speed over one's", one / two, detail, at_least=1.7)


def lasting(seconds: float, study: Callable[..., Any], base: geocache.Scenario) -> Any:
    """The study with runs so long that one core takes about this time."""

    def with_duration(duration: float) -> Any:
        return partial(study, base.updated({"run.duration": round(duration)}))

    probe = base.run.duration
    taken = timed(partial(with_duration(probe), workers=1), 2)[0]
    return with_duration(probe * seconds / taken)


def measure() -> Iterator[Finding]:
    base = geocache.Scenario(run={"duration": 2000, "warmup": 500, "step": 100})
    long_run = lasting(12, geocache.run, base.updated({"run.duration": 10_000}))
    yield speedup("run", long_run)
    names = ["lru", "fifo", "most-popular", "probabilistic", "coded"]
    yield speedup("compare", lasting(24, partial(geocache.compare, policies=names), base))
    sizing = partial(geocache.size, max_miss=0.7, method="simulation")
    yield speedup("size", lasting(36, sizing, base.updated({"run.duration": 500})))

    short = geocache.load_scenario(RUNS / "town.toml").updated({"run.duration": 10})
    one, two = (timed(partial(geocache.run, short, workers=count), 7)[0] for count in (1, 2))
    detail = f"{two:.3f} s against {one:.3f} s"
    yield Finding("A short run: two cores' time over one's", two / one, detail, at_most=1.05)

    keys = [f"--set=run.{key}={value}" for key, value in long_run.args[0].given()["run"].items()]
    command = [sys.executable, "-m", "geocache", "run", *keys, "--workers"]
    call = partial(subprocess.run, check=True, capture_output=True)
    one, two = (timed(partial(call, [*command, count]), 1)[0] for count in "12")
    detail = f"{two:.1f} s against {one:.1f} s, with Python's start and the imports on one core"
    yield Finding("The run as a command: two cores' speed over one's", one / two, detail, 1.7)
