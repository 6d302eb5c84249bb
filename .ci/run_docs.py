"""Run the `sh` and `python` blocks of the docs, in a scratch copy of the examples.

Usage: python .ci/run_docs.py, with the `geocache` command on PATH. Blocks marked `console` or `py`
need a cluster, a browser or the checkout, and are left alone.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = (
    "README.md",
    "docs/tutorial.md",
    "docs/python.md",
    "docs/own-algorithms.md",
    "docs/batches.md",
)


def run_page(page: str, folder: str) -> None:
    """A page's Python blocks build on each other, and come after its shell blocks."""
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)
    for command, kind in (
        (["bash", "-euo", "pipefail", "-c"], "sh"),
        ([sys.executable, "-c"], "python"),
    ):
        code = "\n".join(text for language, text in blocks if language == kind)
        subprocess.run([*command, code], cwd=folder, check=True)


for page in PAGES:
    print(f"-- {page}", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("runs", "maps"):
            shutil.copytree(ROOT / name, Path(scratch, name), ignore=shutil.ignore_patterns("out"))
        run_page(page, scratch)
