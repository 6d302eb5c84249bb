"""What the learners reach at two ages, and their time against lru's.

python benchmarks/learners.py [MAP]
"""

import sys
import time

from harness import RUNS, simulate

import geocache


def main(path: str) -> None:
    keys = {"stations.range": 100, "demand.rate": 1e4, "run.step": 5, "run.duration": 20}
    base, baseline = geocache.load_scenario(map=path, overrides=keys), {}
    for name in ("lru", "oga", "thompson"):
        simulate(base.updated({"policy.name": name, "run.warmup": 0, "run.duration": 1}))
        for warmup in (20, 200):
            began = time.process_time()
            metrics = simulate(base.updated({"policy.name": name, "run.warmup": warmup}))
            seconds = time.process_time() - began
            print(
                f"{name} after {warmup * 10_000:,} requests: macro_fraction "
                f"{metrics['macro_fraction']:.3f}, miss_probability "
                f"{metrics['miss_probability']:.3f}, update_fraction "
                f"{metrics['update_fraction']:.3f}, "
                f"{seconds / baseline.setdefault(warmup, seconds):.1f} times lru's time"
            )


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else str(RUNS.parent / "maps" / "synthetic-town.csv"))
