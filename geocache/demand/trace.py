"""Replaying recorded requests."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geocache.arrays import Floats, Ints
from geocache.demand import fitting
from geocache.demand.library import Library, zipf
from geocache.demand.processes import BLOCK, Arrivals, Process
from geocache.demand.trace_files import TraceTable, read_trace_table
from geocache.errors import shorten
from geocache.scenario.tables import Demand

_LATEST_EPOCH_SECONDS = 1e11
_SERIAL_DAYS = (36_526, 54_789)  # the years 2000 to 2049, as spreadsheets count
_SURELY_REPEATING = 20


@dataclass(frozen=True)
class Trace:
    """Requests in order of time, from time 0. Items and users are numbered as they first appear."""

    times: Floats
    files: Ints
    names: Sequence[str]
    users: Ints | None
    user_places: Floats | None
    """For each user, a point of the unit square that depends on the user's name alone."""

    degrees: Floats | None
    """The longitude and latitude of each request."""

    sizes: Floats | None = None
    """The bytes of each item, if the trace has a column of sizes."""

    sizes_named: bool = False
    """Whether the user named that column."""

    reading: str = ""
    """The layout that was recognised, and the columns that were used and left."""

    @property
    def span(self) -> float:
        """The seconds that the trace covers: to one mean gap after its last request."""
        last = float(self.times[-1])
        return last * len(self.times) / (len(self.times) - 1) if last else 1.0

    def fit(self) -> tuple[Library, dict[str, float]]:
        """The library that stands for the trace in theory and plans, and the fitted figures."""
        counts = np.bincount(self.files)
        ranking = np.argsort(-counts, kind="stable")
        exponent = fitting.zipf_exponent(counts[ranking])
        popularity = np.empty(len(counts))
        popularity[ranking] = zipf(len(counts), exponent)
        figures = {
            "requests": len(self.times),
            "files": len(counts),
            "rate": len(self.times) / self.span,
            "zipf": exponent,
            "shape": fitting.weibull_shape(self.times, self.files),
        }
        return Library(popularity, np.ones(len(counts)), self.names), figures


def load_trace(demand: Demand, notes: list[str]) -> Trace:
    assert demand.file is not None
    table = read_trace_table(demand.file, demand.columns)
    if "time" in table.columns:
        times, origin = table.times()
        if origin > _LATEST_EPOCH_SECONDS and demand.time_scale == 1:
            notes.append(
                f"{table.path}: the times are read as seconds, but look like a finer unit. "
                "For milliseconds, set demand.time_scale = 0.001."
            )
        days = _SERIAL_DAYS[0] < origin < _SERIAL_DAYS[1] and times.max() < 1000
        if days and demand.time_scale == 1 and (times % 1).any():
            notes.append(
                f"{table.path}: the times are read as seconds, but look like a spreadsheet's "
                "dates. For those, set demand.time_scale = 86400."
            )
    else:
        times = np.arange(len(table.columns), dtype=float)
        notes.append(
            f"{table.path} has no time column, so requests are {demand.time_scale:g} s apart. "
            "If it has one, name it in demand.columns."
        )
    order = np.argsort(times, kind="stable")
    files, names = _numbered(table.columns["item"], order)
    if len(names) == len(files) >= _SURELY_REPEATING:
        notes.append(
            f"{table.path}: no item is requested twice; the first is {shorten(names[0])}. "
            "If that is the wrong column, name the right one in demand.columns."
        )
    users = places = None
    if "user" in table.columns:
        users, user_names = _numbered(table.columns["user"], order)
        places = _hashed(user_names)
    degrees = _degrees(table)[order] if "lat" in table.columns else None
    return Trace(times[order] * demand.time_scale, files, names, users, places, degrees)


class Replay(Process):
    """A trace's requests, once. Without a user column, each comes from a random user."""

    def __init__(
        self, trace: Trace, positions: Floats | None, users: int, rng: np.random.Generator
    ) -> None:
        super().__init__(users, rng)
        self._trace, self._positions, self._next = trace, positions, 0

    def draw(self) -> Arrivals:
        part = slice(self._next, self._next + 4 * BLOCK)
        self._next = part.stop
        times, files = self._trace.times[part], self._trace.files[part]
        if not len(times):
            return Arrivals(np.full(1, np.inf), np.zeros(1, np.int32), np.zeros(1, np.int32))
        known = self._trace.users
        users = self._any_users(len(times)) if known is None else known[part]
        return Arrivals(
            times, files, users, None if self._positions is None else self._positions[part]
        )


def _numbered(values: pd.Series, order: Ints) -> tuple[Ints, list[str]]:
    numbers, names = pd.factorize(values.iloc[order])
    if names.dtype == object:
        names = names.map(lambda name: name.hex() if isinstance(name, bytes) else name)
    return numbers.astype(np.int32), names.astype(str).tolist()


def _hashed(names: Sequence[str]) -> Floats:
    digests = b"".join(hashlib.blake2b(name.encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(digests, ">u4").reshape(-1, 2) / 2**32


def _degrees(table: TraceTable) -> Floats:
    degrees = np.c_[table.numbers("lon"), table.numbers("lat")]
    for column, (role, most) in enumerate((("lon", 360), ("lat", 90))):
        bad = pd.Series(np.abs(degrees[:, column]) > most, table.columns.index)
        table.refuse(bad, role, "is not in degrees")
    return degrees
