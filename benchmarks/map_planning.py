"""Planning for real maps. Needs ../shared."""

from collections.abc import Iterator
from pathlib import Path

from harness import RUNS, Finding, in_new_process, timed

import geocache
from geocache.policies.preparation import prepare
from geocache.theory.regional import fractional

MAPS = RUNS.parents[1] / "shared" / "maps"


def on(path: Path, reach: float, files: int) -> geocache.Scenario:
    overrides = {"stations.range": reach, "library.files": files, "policy.name": "map-aware"}
    return geocache.load_scenario(map=path, overrides=overrides)


def plan(path: Path, reach: float, files: int, repeats: int) -> tuple[float, str]:
    seconds, found = timed(lambda: geocache.analyze(on(path, reach, files)), repeats)
    return seconds, f"miss {found.theory['miss_probability']:.4f}, bound {found.plan['bound']:.4f}"


def measure() -> Iterator[Finding]:
    if not MAPS.is_dir():
        print("Skipped map planning: the third-party maps are not in ../shared.")
        return
    ours, detail = plan(MAPS / "melbourne.csv", 100, 2000, 2)
    problem = prepare(on(MAPS / "melbourne.csv", 100, 2000)).inputs.problem
    top = problem._replace(popularity=problem.popularity[:150])
    theirs, exact = timed(lambda: fractional.on_highs(top), 1)
    detail = f"{ours:.2f} s ({detail}) against {theirs:.1f} s for the top 150 files"
    detail += f" (bound {1 - exact.bound:.5f})"
    yield Finding("Melbourne, HiGHS's time over plan and bound", theirs / ours, detail, at_least=10)
    (seconds, detail), gigabytes = in_new_process(plan, MAPS / "san-francisco.csv", 200, 10_000, 1)
    yield Finding("San Francisco, minutes", seconds / 60, f"{seconds:.0f} s; {detail}", at_most=1)
    yield Finding("San Francisco, GB", gigabytes, "peak of the process", at_most=2)
