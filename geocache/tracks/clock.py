"""Times that keep their origin, so that several files, and a trace, can share one clock."""

from typing import NamedTuple

import numpy as np
import pyarrow
from pyarrow import types

from geocache.arrays import Floats
from geocache.inputs.dates import read_dates
from geocache.inputs.times import DAY, TimeReader, Times, to_numbers

_ORIGINS = {"a spreadsheet's days": -25_569 * DAY, "Windows file times": -11_644_473_600}
_UNIX_TIMES = (7e8, 4.1e9)


class Origin(NamedTuple):
    seconds: float
    """Of the earliest time: since 1970 if it is `dated`, and otherwise as the file counts."""

    dated: bool


def origin_of(values: pyarrow.ChunkedArray, times: Times, reader: TimeReader) -> Origin:
    """The moment at which `times`, which `reader` has made of `values`, are 0."""
    ends = [int(np.nanargmin(times.seconds)), int(np.nanargmax(times.seconds))]
    if types.is_timestamp(values.type) or types.is_duration(values.type):
        per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[values.type.unit]
        return Origin(values[ends[0]].value / per_second, types.is_timestamp(values.type))
    if times.form in ("dates", "times of day"):
        return Origin(_spelled(values, ends[0], times.seconds, reader), times.form == "dates")
    first, last = to_numbers(values.take(ends)).tolist()
    unit = times.seconds[ends[1]] / (last - first) if last > first else 1.0
    seconds = first * float(f"{unit:.4g}") + _ORIGINS.get(times.form, 0)
    return Origin(seconds, _UNIX_TIMES[0] < seconds < _UNIX_TIMES[1])


def _spelled(values: pyarrow.ChunkedArray, row: int, seconds: Floats, reader: TimeReader) -> float:
    """A value from each day goes with the earliest, to tell whether day or month comes first."""
    valid = np.flatnonzero(~np.isnan(seconds))
    days = seconds[valid] // (DAY * reader.time_scale / 2)
    rows = np.r_[row, valid[np.unique(days, return_index=True)[1]]]
    cells = values.take(rows)
    if types.is_floating(cells.type):
        cells = cells.cast(pyarrow.int64(), safe=False)
    key = f"{reader.table}.date_order"
    found = read_dates(
        cells.combine_chunks(), reader.date_order, lambda index: reader.at(rows[index]), key
    )
    return float(found.whole[0] + found.nanoseconds[0] / 1e9)
