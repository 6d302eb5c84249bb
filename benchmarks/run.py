"""Run the benchmarks: all of them, or those named. `python benchmarks/run.py [NAME ...]`."""

import importlib
import sys
from pathlib import Path

OTHERS = {"run", "harness", "overlap_theory"}  # the last is a study with a command of its own
NAMES = sorted({path.stem for path in Path(__file__).parent.glob("*.py")} - OTHERS)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(NAMES)}.")
    for name in names or NAMES:
        for finding in importlib.import_module(name).measure():
            print(finding, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
