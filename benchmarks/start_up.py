"""The first run after an install, which compiles kernels, and the commands once it has."""

import compileall
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import Finding, timed

ROOT = Path(__file__).resolve().parents[1]
BASELINE = "e449a75"
COMMANDS = {
    "geocache run": ("run",),
    "geocache analyze": ("analyze",),
    "geocache --help": ("--help",),
}


def installed(folder: Path) -> list[Path]:
    """This code, and the baseline's if git has it, as pip leaves them: with bytecode only."""
    trees = [folder / "now"]
    shutil.copytree(
        ROOT / "geocache", trees[0] / "geocache", ignore=shutil.ignore_patterns("__pycache__")
    )
    try:
        archive = subprocess.check_output(["git", "archive", BASELINE, "geocache"], cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        print(f"Left out the comparison with commit {BASELINE}, which git cannot find here.")
    else:
        trees.append(folder / BASELINE)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(trees[1], filter="data")
    compileall.compile_dir(folder, quiet=1)
    return trees


def seconds(tree: Path, *arguments: str) -> float:
    command = [sys.executable, *arguments]
    keys = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(tree / "kernels")}
    return timed(lambda: subprocess.check_output(command, cwd=tree, env=keys), 1)[0]


def shortest(trees: list[Path], arguments: tuple[str, ...], repeats: int) -> list[float]:
    """The trees take turns, to meet the same machine."""
    turns = [
        [seconds(tree, "-m", "geocache", *arguments) for tree in trees] for _ in range(repeats)
    ]
    return [min(times) for times in zip(*turns, strict=True)]


def measure() -> Iterator[Finding]:
    with tempfile.TemporaryDirectory() as folder:
        trees = installed(Path(folder))
        mesa = min(seconds(trees[0], "-c", "import mesa") for _ in range(3))
        times = {"The first geocache run": shortest(trees, ("run",), 1)}
        times |= {name: shortest(trees, arguments, 2) for name, arguments in COMMANDS.items()}
    for name, (now, *before) in times.items():
        detail = f"{now:.2f} s against {mesa:.2f} s" + "".join(
            f"; {now / then:.2f} of the {then:.2f} s at commit {BASELINE}" for then in before
        )
        yield Finding(f"{name}, over importing Mesa", now / mesa, detail)
