"""`map extract` on generated OpenCelliD exports: time, and memory that does not grow with them.

`python benchmarks/map_extract.py 40000000` runs the size of the world export (1.2 GB on disk).
"""

import gzip
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from harness import Finding, in_new_process, timed

from geocache.maps.names import OPENCELLID
from geocache.maps.tools.extract import extract_map

PIECE = 250_000


def write_export(path: Path, rows: int) -> None:
    """Cells all over the world, one in a hundred in one city. One piece is repeated."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({name: rng.integers(1000, size=PIECE) for name in OPENCELLID})
    table["radio"] = rng.choice(["GSM", "UMTS", "LTE", "NR"], PIECE)
    for name in ("cell", "created", "updated"):
        table[name] = rng.integers(10**9, 2 * 10**9, PIECE)
    points = rng.uniform((-180, -60), (180, 70), (PIECE, 2))
    points[::100] = rng.normal((16.37, 48.2), 0.05, (PIECE // 100, 2))
    table[["lon", "lat"]] = points.round(6)
    piece = gzip.compress(table.to_csv(index=False, header=False).encode(), 6)
    with path.open("wb") as file:
        file.write(gzip.compress(table[:0].to_csv(index=False).encode()))
        file.writelines([piece] * (rows // PIECE))


def extract(path: Path) -> tuple[float, int, int]:
    cut = {"center": (48.2, 16.37), "radius": "10 km", "where": "radio=LTE"}
    seconds, result = timed(lambda: extract_map(path, path.with_name("city.csv"), **cut), 1)
    return seconds, result.rows, result.kept


def measure(rows: int = 4_000_000) -> Iterator[Finding]:
    peaks = []
    for size in (1_000_000, rows):
        with TemporaryDirectory() as folder:
            write_export(Path(folder, "world.csv.gz"), size)
            (seconds, read, kept), peak = in_new_process(extract, Path(folder, "world.csv.gz"))
        peaks.append(peak)
        detail = f"{seconds:.1f} s, {read / seconds:,.0f} rows per second, {kept:,} kept"
        yield Finding(f"Extract from {read:,} gzipped rows, GB", peak, detail, at_most=1)
    what = f"Memory for {rows:,} rows over that for a million"
    yield Finding(what, peaks[1] / peaks[0], "peak of the process", at_most=1.2)


if __name__ == "__main__":
    for finding in measure(*map(int, sys.argv[1:])):
        print(finding, flush=True)
