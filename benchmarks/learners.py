"""What the learners reach at two ages, and their time against lru's.

python benchmarks/learners.py [MAP]
"""

import sys
import time
from collections.abc import Iterator

from harness import RUNS, Finding, simulate

import geocache

SHOWN = ("macro_fraction", "miss_probability", "update_fraction")


def measure(path: str = str(RUNS.parent / "maps" / "synthetic-town.csv")) -> Iterator[Finding]:
    keys = {"stations.range": 100, "demand.rate": 1e4, "run.step": 5, "run.duration": 20}
    base, baseline = geocache.load_scenario(map=path, overrides=keys), {}
    for name in ("lru", "oga", "thompson"):
        simulate(base.updated({"policy.name": name, "run.warmup": 0, "run.duration": 1}))
        for warmup in (20, 200):
            began = time.process_time()
            metrics = simulate(base.updated({"policy.name": name, "run.warmup": warmup}))
            seconds = time.process_time() - began
            yield Finding(
                f"{name} after {warmup * 10_000:,} requests, time over lru's",
                seconds / baseline.setdefault(warmup, seconds),
                ", ".join(f"{metric} {metrics[metric]:.3f}" for metric in SHOWN),
            )


if __name__ == "__main__":
    print(*measure(*sys.argv[1:2]), sep="\n")
