"""`map-aware` and its bound where cells overlap much, against an older commit. Needs ../shared."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import RUNS, Finding

ROOT, BASELINE = RUNS.parent, "e449a75"
MAPS = ROOT.parent / "shared" / "maps"
TIMED = """
import json, sys, time, warnings
import geocache

warnings.simplefilter("ignore")
keys = {"stations.range": 300, "policy.name": "map-aware"}
for path, files in zip(sys.argv[1:], (20, 2000)):  # the first map is there to compile the kernels
    began = time.process_time()
    scenario = geocache.load_scenario(map=path, overrides=keys | {"library.files": files})
    found = geocache.analyze(scenario)
seconds = time.process_time() - began
print(json.dumps([seconds, found.theory["miss_probability"], found.plan["bound"]]))
"""


def planned(tree: Path) -> list[float]:
    """The seconds of CPU, the miss probability and the bound, from the code in this folder."""
    command = [sys.executable, "-c", TIMED, MAPS / "melbourne.csv", MAPS / "san-francisco.csv"]
    keys = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, cwd=tree, env=keys))


def measure() -> Iterator[Finding]:
    archive = subprocess.run(
        ["git", "archive", BASELINE, "geocache"], cwd=ROOT, capture_output=True
    )
    if archive.returncode or not MAPS.is_dir():
        print(f"Skipped dense planning: it needs commit {BASELINE} and the maps in ../shared.")
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
        then, now = planned(Path(folder)), planned(ROOT)
    what, detail = "San Francisco at range 300", f"{now[0]:.1f} s against {then[0]:.1f} s"
    yield Finding(f"{what}, speed over {BASELINE}'s", then[0] / now[0], detail, at_least=4)
    details = [f"{now[each]:.5f} against {then[each]:.5f}" for each in (1, 2)]
    yield Finding(f"{what}, misses over {BASELINE}'s", now[1] / then[1], details[0], at_most=1)
    yield Finding(f"{what}, bound over {BASELINE}'s", now[2] / then[2], details[1], at_least=1)
