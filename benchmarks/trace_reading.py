"""Reading traces: time against length, and against parsing the same rows and no more."""

from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from harness import Finding, timed
from pyarrow import csv

from geocache.demand.library import zipf
from geocache.demand.trace import load_trace
from geocache.scenario.tables import Demand

SHORT, LONG = 100_000, 1_000_000
AGENT = '"-" "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"'
FORMS = {
    "Combined Log Format": (
        " ",
        lambda r: (
            f'{r.ip} - - [{r.date} +0000] "GET /v/{r.item}.mp4 HTTP/1.1" 200 {r.bytes} {AGENT}'
        ),
    ),
    "Squid's log": (
        r"\s+",
        lambda r: (
            f"{r.time}.250 {r.user:6} {r.ip} TCP_MISS/200 {r.bytes} GET "
            f"http://example.org/{r.item} - DIRECT/198.51.100.1 video/mp4"
        ),
    ),
    "MovieLens": ("\t", lambda r: f"{r.user}\t{r.item}\t4\t{r.time}"),
}


def requests(count: int) -> pd.DataFrame:
    """Two a second, from 5,000 users, for 50,000 items."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"item": rng.choice(50_000, count, p=zipf(50_000, 0.8))})
    table["time"] = 1_600_000_000 + rng.exponential(0.5, count).cumsum().astype(int)
    table["user"] = rng.integers(5000, size=count)
    table["ip"] = [f"10.0.{user // 256}.{user % 256}" for user in table.user]
    table["date"] = pd.to_datetime(table.time, unit="s").dt.strftime("%d/%b/%Y:%H:%M:%S")
    return table.assign(bytes=1000 + 7 * table["item"])


def compare(name: str, separator: str, lines: list[str], path: Path) -> Iterator[Finding]:
    def seconds(work: Callable[[], object]) -> float:
        return timed(work)[0]

    times = []
    for count in (SHORT, LONG):
        path.write_text("\n".join(lines[:count]) + "\n")
        times.append(seconds(lambda: load_trace(Demand(process="trace", file=path), [])))
    detail = f"{times[1]:.2f} s for {LONG:,} lines"
    yield Finding(f"{name}, ten times as long", times[1] / times[0], detail, at_most=12)
    parsing = seconds(lambda: pd.read_csv(path, sep=separator, header=None))
    yield Finding(f"{name}, over pandas", times[1] / parsing, f"{parsing:.2f} s", at_most=3)
    if len(separator) == 1:
        options = csv.ReadOptions(use_threads=False, autogenerate_column_names=True)
        parsing = seconds(
            lambda: csv.read_csv(path, options, csv.ParseOptions(delimiter=separator))
        )
        detail = f"{parsing:.2f} s, on one thread"
        yield Finding(f"{name}, over PyArrow", times[1] / parsing, detail, at_most=3)


def measure() -> Iterator[Finding]:
    table = requests(LONG)
    with TemporaryDirectory() as folder:
        for name, (separator, line) in FORMS.items():
            lines = list(map(line, table.itertuples()))
            yield from compare(name, separator, lines, Path(folder, "trace"))


if __name__ == "__main__":
    for finding in measure():
        print(finding, flush=True)
