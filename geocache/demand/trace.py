"""Replaying recorded requests."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import compute, types

from geocache.arrays import Floats, Ints
from geocache.demand import fitting
from geocache.demand.library import Library, zipf
from geocache.demand.processes import BLOCK, Arrivals, Process
from geocache.demand.trace_columns import time_candidates
from geocache.demand.trace_files import TraceTable, no_requests, open_trace
from geocache.errors import InputError, shorten
from geocache.inputs.cells import words_of
from geocache.inputs.times import TimeReader, to_numbers
from geocache.scenario.tables import Demand

_SIZE_UNITS = {"kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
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
    with open_trace(demand, notes) as table:
        remarks: dict[str, str] = {}
        coded = {role: _coded(table, role) for role in ("item", "user") if role in table.values}
        times = _times(table, demand, remarks, notes)
        degrees = _degrees(table) if "lat" in table.values else None
        sizes_named = bool(demand.columns.size)
        sizes = _sizes(table, sizes_named, remarks) if "size" in table.values else None
        order = np.flatnonzero(table.sound)
        if not len(order):
            raise no_requests(table.path, table.sheet.bad_rows)
        if times is None:
            times = np.arange(len(order), dtype=float) * demand.time_scale
        else:
            order = order[np.argsort(times[order], kind="stable")]
            times = times[order] - times[order[0]]
        files, names = _numbered(*coded["item"], order)
        if len(names) == len(files) >= _SURELY_REPEATING:
            notes.append(
                f"{table.path}: no item is requested twice; the first is {shorten(names[0])}. "
                "If that is the wrong column, name the right one in demand.columns."
            )
        users = places = None
        if "user" in coded:
            users, user_names = _numbered(*coded["user"], order)
            places = _hashed(user_names)
        if sizes is not None:
            sizes = _item_sizes(sizes[order], files, remarks)
        degrees = None if degrees is None else degrees[order]
        sizes_named &= sizes is not None
        reading = table.reading(remarks)
        return Trace(times, files, names, users, places, degrees, sizes, sizes_named, reading)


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


def _coded(table: TraceTable, role: str) -> tuple[Ints, pyarrow.Array]:
    """Each row's index into the column's distinct values. Rows without a value are refused."""
    coded = compute.dictionary_encode(table.values[role]).combine_chunks()
    names, codes = coded.dictionary, coded.indices.fill_null(-1).to_numpy()
    blank = names.is_null(nan_is_null=True)
    if names.type == pyarrow.string():
        blank = compute.equal(names, "").fill_null(True)
    table.refuse(np.append(blank.to_numpy(zero_copy_only=False), True)[codes], role, "is missing")
    return codes, names


def _numbered(codes: Ints, values: pyarrow.Array, order: Ints) -> tuple[Ints, list[str]]:
    numbers, firsts = pd.factorize(codes[order])
    names = values.take(firsts).to_pylist()
    if values.type != pyarrow.string():
        names = [name.hex() if isinstance(name, bytes) else str(name) for name in names]
    return numbers.astype(np.int32), names


def _plain(table: TraceTable, role: str) -> pyarrow.ChunkedArray:
    """The column as text, numbers or times."""
    values = table.values[role]
    if types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    kinds = (types.is_integer, types.is_floating, types.is_decimal, types.is_temporal)
    if any(is_kind(values.type) for is_kind in kinds):
        return values
    try:
        return values.cast(pyarrow.string())
    except pyarrow.ArrowException:
        raise InputError(
            f"{table.path}: the {role} column holds neither numbers nor text. Name the right one "
            f"in demand.columns.{role}, or set that to false."
        ) from None


def _times(
    table: TraceTable, demand: Demand, remarks: dict[str, str], notes: list[str]
) -> Floats | None:
    if "time" not in table.values:
        found = time_candidates(table.sheet, list(table.found.places.values()))
        choices = " or ".join(map(table.sheet.title, found[:5]))
        hint = f" By its values, {choices} could be one." if found else ""
        notes.append(
            f"{table.path} has no time column, so requests are {demand.time_scale:g} s apart. "
            f"If it has one, name it in demand.columns.{hint}"
        )
        return None
    reader = TimeReader(table.at, "demand", demand.date_order, demand.time_scale)
    if "date" in table.values:
        days = reader.read_days(_plain(table, "date"))
        table.refuse(np.isnan(days), "date", "is not a date")
        times = reader.read_within(days, _plain(table, "time"), table.name("time"))
    else:
        times = reader.read(_plain(table, "time"), table.name("time"))
    problem = f"cannot be read as the other rows' {times.form}"
    if np.isnan(times.seconds).all():
        problem = "is neither a number nor a date such as 2024-05-17 08:30:00"
    table.refuse(np.isnan(times.seconds), "time", problem)
    remarks["time"] = f", as {times.form}"
    if times.doubt:
        notes.append(f"{table.path}: {times.doubt}")
    return times.seconds


def _sizes(table: TraceTable, named: bool, remarks: dict[str, str]) -> Floats | None:
    """Each request's bytes, or 0 if unknown. Only a column that was named can make a row bad."""
    values = _plain(table, "size")
    if values.type == pyarrow.string():
        unknown = compute.is_in(values, pyarrow.array(["", "-", "NA", "N/A", "NULL", "null", "-1"]))
        values = compute.if_else(unknown, "0", values).fill_null("0")
        if compute.any(compute.match_substring(values, ",")).as_py():
            grouped = compute.match_substring_regex(values, r"^[1-9]\d{0,2}(,\d{3})+(\.\d+)?$")
            values = compute.if_else(grouped, compute.replace_substring(values, ",", ""), values)
    elif types.is_temporal(values.type):
        values = values.cast(pyarrow.string())
    sizes = np.where(values.is_null().to_numpy(), 0.0, to_numbers(values))
    if named:
        table.refuse(~(sizes >= 0), "size", "is not a number of bytes")
    elif (bad := ~(sizes >= 0) & table.sound).any():
        where = f"{table.sheet.place_name} {table.lines[bad.argmax()]}"
        remarks["size"] = (
            f" cannot be used, as {where} has {shorten(table.cell('size', int(bad.argmax())))}"
        )
        return None
    unit = next((word for word in words_of(table.name("size")) if word in _SIZE_UNITS), "")
    return sizes * _SIZE_UNITS.get(unit, 1)


def _item_sizes(sizes: Floats, files: Ints, remarks: dict[str, str]) -> Floats | None:
    """The largest for each item, since logs also record partial and empty responses."""
    largest = np.zeros(files.max() + 1)
    np.maximum.at(largest, files, sizes)
    if not largest.any():
        remarks["size"] = " cannot be used, as none is above 0"
        return None
    changing = np.count_nonzero(np.bincount(files[sizes != largest[files]]))
    counts = {
        "the largest is kept for items whose size changes": changing,
        "1 byte is assumed for items with no size": np.count_nonzero(largest == 0),
    }
    remarks["size"] = "".join(
        f", where {what} ({count:,} of {len(largest):,})" for what, count in counts.items() if count
    ).replace("), where", "), and")
    return np.where(largest > 0, largest, 1.0)


def _hashed(names: Sequence[str]) -> Floats:
    digests = b"".join(hashlib.blake2b(name.encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(digests, ">u4").reshape(-1, 2) / 2**32


def _degrees(table: TraceTable) -> Floats:
    degrees = np.c_[to_numbers(_plain(table, "lon")), to_numbers(_plain(table, "lat"))].astype(
        float
    )
    for column, (role, most) in enumerate((("lon", 360), ("lat", 90))):
        table.refuse(~(np.abs(degrees[:, column]) <= most), role, "is not in degrees")
    return degrees
