"""Replaying recorded requests."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow

from geocache.arrays import Bools, Floats, Ints
from geocache.demand import fitting, trace_values
from geocache.demand.library import Library, zipf
from geocache.demand.popularity_files import COUNTS
from geocache.demand.processes import BLOCK, Arrivals, Process
from geocache.demand.trace_files import TraceTable, no_requests, open_trace
from geocache.demand.trace_numbering import Numerals, numbered
from geocache.errors import shorten
from geocache.inputs.cells import simplify, to_number
from geocache.scenario.tables import Demand

_SURELY_REPEATING = 20
_NEARLY_ALL = 0.9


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

    size_notes: Sequence[str] = ()
    """Doubts about the sizes, which matter only to a study that asks for them."""

    @property
    def span(self) -> float:
        """The seconds that the trace covers: to one mean gap after its last request."""
        last = float(self.times[-1])
        return last * len(self.times) / (len(self.times) - 1) if last else 1.0

    def fit(self) -> tuple[Library, dict[str, float]]:
        """The library that stands for the trace in theory and plans, and the fitted figures."""
        counts = fitting.request_counts(self.files)
        ranking = np.sort(np.arange(len(counts)) - (counts << 32)) & 0xFFFFFFFF  # ties keep order
        exponent = fitting.zipf_exponent(counts[ranking])
        popularity = np.empty(len(counts))
        popularity[ranking] = zipf(len(counts), exponent)
        figures = {
            "requests": len(self.times),
            "files": len(counts),
            "rate": len(self.times) / self.span,
            "zipf": exponent,
            "shape": fitting.weibull_shape(self.times, self.files, counts),
        }
        return Library(popularity, np.ones(len(counts)), self.names), figures


def load_trace(demand: Demand, notes: list[str]) -> Trace:
    with open_trace(demand, notes) as table:
        remarks: dict[str, str] = {}
        coded = {
            role: trace_values.read_names(table, role)
            for role in ("item", "user")
            if role in table.values
        }
        times = trace_values.read_times(table, demand, remarks, notes)
        degrees = trace_values.read_degrees(table) if "lat" in table.values else None
        sizes_named, size_notes = bool(demand.columns.size), list[str]()
        sizes = (
            trace_values.read_sizes(table, sizes_named, remarks, size_notes)
            if "size" in table.values
            else None
        )
        if not table.sound.any():
            raise no_requests(table.path, table.sheet.bad_rows)
        order = _in_order(table.sound, times)
        if times is None:
            times = np.arange(np.count_nonzero(table.sound), dtype=float) * demand.time_scale
        else:
            times = times[order]
            times = times - times[0] if times[0] else times
        files, names = _numbered(*coded["item"], order)
        notes += _item_doubts(table, names, len(files))
        users = places = None
        if "user" in coded:
            users, user_names = _numbered(*coded["user"], order)
            places = _hashed(user_names)
            if degrees is None:
                notes += _user_doubts(table, users, user_names)
        if sizes is not None:
            sizes = trace_values.item_sizes(table, sizes[order], files, remarks, size_notes)
        degrees = None if degrees is None else degrees[order]
        sizes_named &= sizes is not None
        reading = table.reading(remarks)
        return Trace(
            times, files, names, users, places, degrees, sizes, sizes_named, reading, size_notes
        )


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


def _item_doubts(table: TraceTable, names: Sequence[str], requests: int) -> Iterator[str]:
    path, sheet = table.path, table.sheet
    if len(names) == requests >= _SURELY_REPEATING:
        yield (
            f"{path}: no item is requested twice; the first is {shorten(names[0])}. "
            "If that is the wrong column, name the right one in demand.columns."
        )
    if table.encoding and not all(map(str.isascii, names)):
        yield f"{path} is not UTF-8. Its names were read as {table.encoding} and may be garbled."
    for column, name in enumerate(sheet.names):
        unused = simplify(name) in COUNTS and column not in table.found.places.values()
        if unused and any((to_number(cell) or 0) > 1 for cell in sheet.sample(column)):
            yield (
                f"{path}: each row is one request, whatever {sheet.title(column)} says. "
                "For a table of counts, use library.popularity in place of a trace."
            )


def _user_doubts(table: TraceTable, users: Ints, names: Sequence[str]) -> Iterator[str]:
    """A server behind a proxy logs the proxy's address for everybody."""
    counts = np.bincount(users)
    if len(users) >= _SURELY_REPEATING and (share := counts.max() / len(users)) >= _NEARLY_ALL:
        yield (
            f"{table.path}: {share:.0%} of the requests are from the user "
            f"{shorten(names[int(counts.argmax())])}, and so from one place at a time. To spread "
            "them over the area, set demand.columns.user = false."
        )


def _in_order(sound: Bools, times: Floats | None) -> Ints | slice:
    """The sound rows by time. Usually that is all rows as they stand, which need no copy."""
    if sound.all() and (times is None or (times[:-1] <= times[1:]).all()):
        return slice(None)
    rows = np.flatnonzero(sound)
    return rows if times is None else rows[np.argsort(times[rows], kind="stable")]


def _numbered(
    codes: Ints, values: pyarrow.Array, order: Ints | slice
) -> tuple[Ints, Sequence[str]]:
    if not isinstance(order, slice):
        codes, firsts = numbered(codes[order])
        values = values.take(firsts)
    codes = np.require(codes, np.int32, "W")
    if pyarrow.types.is_integer(values.type):
        return codes, Numerals(values.to_numpy())
    names = values.to_pylist()
    if values.type != pyarrow.string():
        names = [name.hex() if isinstance(name, bytes) else str(name) for name in names]
    return codes, names


def _hashed(names: Sequence[str]) -> Floats:
    digests = b"".join(hashlib.blake2b(name.encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(digests, ">u4").reshape(-1, 2) / 2**32
