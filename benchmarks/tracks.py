"""Tracks: loading against the number of fixes, and a run against the time with nobody present."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from harness import Finding, simulate, timed

import geocache
from geocache.world.world import World

USERS, SIDE, START = 50, 2000, 1_600_000_000
SHORT, LONG = 50_000, 500_000
HOUR, MONTH = 3600, 30 * 86_400


def fixes(count: int) -> pd.DataFrame:
    """Random walks that leave the area now and then, with a fix every 10 s."""
    rng, each = np.random.default_rng(1), count // USERS
    walks = rng.uniform(0, SIDE, (USERS, 2)) + rng.normal(0, 50, (each, USERS, 2)).cumsum(axis=0)
    x, y = (np.abs(walks % (2.4 * SIDE) - 1.2 * SIDE) - 0.1 * SIDE).round(1).reshape(-1, 2).T
    times, users = np.divmod(np.arange(count), USERS)
    return pd.DataFrame({"user": users, "time": START + 10 * times, "x": x, "y": y})


def as_sumo(table: pd.DataFrame) -> str:
    vehicles = [f'<vehicle id="{r.user}" x="{r.x}" y="{r.y}"/>\n' for r in table.itertuples()]
    steps = (
        f'<timestep time="{10 * step}">{"".join(vehicles[row : row + USERS])}</timestep>'
        for step, row in enumerate(range(0, len(table), USERS))
    )
    return f"<fcd-export>{''.join(steps)}</fcd-export>"


def study(path: Path, **demand: object) -> geocache.Scenario:
    return geocache.Scenario(
        area={"shape": "rectangle", "width": SIDE},
        stations={"layout": "hexagonal", "count": 200, "range": 100},
        users={"mobility": "tracks", "file": path},
        demand=demand,
        run={"warmup": 0},
    )


def loading(path: Path) -> Iterator[Finding]:
    for name, write in {"A table": lambda t: t.to_csv(index=False), "SUMO": as_sumo}.items():
        seconds = []
        for count in (SHORT, LONG):
            path.write_text(write(fixes(count)))
            seconds.append(timed(lambda: World(study(path)))[0])
        detail = f"{seconds[1]:.2f} s to load {LONG:,} fixes"
        yield Finding(f"{name}, ten times the fixes", seconds[1] / seconds[0], detail, at_most=12)


def idling(path: Path) -> Iterator[Finding]:
    """The same two hours, with and without a month of nobody between them."""
    table = fixes(USERS * 2 * HOUR // 10)
    later = table.time >= START + HOUR
    for process in ("poisson", "weibull", "shot-noise"):
        seconds = []
        for pause in (0, MONTH):
            table.assign(time=table.time + pause * later).to_csv(path, index=False)
            seconds.append(timed(lambda: simulate(study(path, process=process)))[0])  # noqa: B023
        detail = f"{seconds[1]:.2f} s with it, {seconds[0]:.2f} s without"
        what = f"An empty month between two hours, {process} demand"
        yield Finding(what, seconds[1] / seconds[0], detail, at_most=1.5)


def measure() -> Iterator[Finding]:
    with TemporaryDirectory() as folder:
        yield from loading(Path(folder, "tracks"))
        yield from idling(Path(folder, "tracks"))


if __name__ == "__main__":
    for finding in measure():
        print(finding, flush=True)
