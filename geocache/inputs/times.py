"""A column of times as seconds: dates, counts since 1970, a spreadsheet's days, plain numbers."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import compute, types

from geocache.arrays import Floats
from geocache.errors import InputError, shorten
from geocache.inputs.cells import to_number, words_of
from geocache.inputs.dates import read_dates, spelling
from geocache.inputs.sheet import SAMPLE_ROWS

DAY = 86_400
_UNITS = {
    "nanoseconds": (1e-9, "ns|nsecs?|nanos?|nanosec(ond)?s?"),
    "microseconds": (1e-6, "[uμ]s|[uμ]secs?|micros?|microsec(ond)?s?"),
    "milliseconds": (1e-3, "ms|msecs?|millis?|millisec(ond)?s?"),
    "seconds": (1.0, "s|sec(ond)?s?"),
    "minutes": (60.0, "min(ute)?s?"),
    "hours": (3600.0, "h|hrs?|hours?"),
    "days": (DAY, "d|days?"),
}
_EPOCH_SECONDS = (7e8, 4.1e9)  # the years 1992 to 2099
_WINDOWS_TICKS = (1.2e17, 1.6e17)
_SERIAL_DAYS = (32_874, 54_789)  # the years 1990 to 2049, as spreadsheets count
_PACKED_DATE = re.compile(
    r"(19[7-9]|20\d)\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([0-2]\d([0-5]\d){1,2}(\d{3})?)?(\.0)?"
)
_THOUSANDS = r"^[1-9]\d{0,2}(,\d{3})+$"


@dataclass(frozen=True)
class Times:
    seconds: Floats
    """From an arbitrary start. NaN where a value cannot be read."""

    form: str
    """How the values were read, such as "milliseconds since 1970"."""

    doubt: str | None = None


@dataclass(frozen=True)
class TimeReader:
    at: Callable[[int], str]
    """Names the file and the line of a row, for errors."""

    table: str
    """The scenario's table that has the settings below."""

    date_order: str | None = None
    time_scale: float = 1.0
    """Other than 1, it is the unit of plain numbers, and stretches dates."""

    def read(self, values: pyarrow.ChunkedArray, title: str) -> Times:
        if types.is_timestamp(values.type) or types.is_duration(values.type):
            per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[values.type.unit]
            counts = _from_first(to_numbers(values.cast(pyarrow.int64())))
            return Times(counts / per_second * self.time_scale, "dates")
        if _is_spelled(values):
            return self._spelled(values)
        self._refuse_thousands(values)
        numbers, unit = as_stored(values), unit_of(title)
        if unit in (None, "days") and _are_packed_dates(numbers):
            whole = np.nan_to_num(numbers).astype(np.int64)
            return self._spelled(pyarrow.chunked_array([whole]))
        size, form, doubt = self._unit(numbers, title)
        counts = _from_first(numbers)
        if self.time_scale != 1:
            if size not in (1, self.time_scale):
                doubt = (
                    f"the times look like {form}, but {self.table}.time_scale makes their unit "
                    f"{self.time_scale:g} s. For their own speed, remove it."
                )
            form = f"units of {self.time_scale:g} s"
            return Times(counts * self.time_scale, form, doubt if size != 1 else None)
        if size == DAY and _on_whole_seconds(numbers):
            return Times(np.round(counts * DAY), form)
        if size != 1:
            counts = counts * size if size > 1 else counts / round(1 / size)
        return Times(counts, form, doubt)

    def read_days(self, values: pyarrow.ChunkedArray) -> Floats:
        """The seconds of a column of dates or numbered days, for `read_within`."""
        return replace(self, time_scale=1).read(values, "days").seconds

    def read_within(self, days: Floats, clock: pyarrow.ChunkedArray, title: str) -> Times:
        """With the times of day from a column of their own, which is called `title`."""
        plain = replace(self, time_scale=1)
        if _is_spelled(clock):
            within = plain._spelled(clock).seconds
        elif unit := unit_of(title):
            within = to_numbers(clock) * _UNITS[unit][0]
        elif np.fmax.reduce(numbers := to_numbers(clock)) < 1:
            within = np.round(numbers * DAY, 3)
        elif all(re.fullmatch(r"([01]\d|2[0-3])([0-5]\d){1,2}", cell) for cell in _sample(clock)):
            text = compute.binary_join_element_wise("19700101", clock.cast(pyarrow.string()), "T")
            within = plain._spelled(text).seconds
        else:
            raise InputError(
                f"{self.at(0)}: the time of day {shorten(_sample(clock)[0])} has no clear unit. "
                'Write it like 08:30:00, or give its unit in the header, as in "time (s)". '
                f"If it counts on from day to day, set {self.table}.columns.date = false."
            )
        return Times((days + within) * self.time_scale, "times of day")

    def _spelled(self, values: pyarrow.ChunkedArray) -> Times:
        runs = compute.run_end_encode(values.cast(pyarrow.large_string()).combine_chunks())
        bounds = np.append(0, runs.run_ends.to_numpy())
        moments = read_dates(
            runs.values,
            self.date_order,
            lambda run: self.at(bounds[run]),
            f"{self.table}.date_order",
        )
        dated = 2 * moments.dated.sum() >= moments.valid.sum()
        moments.valid[moments.dated != dated] = False
        seconds, doubt = np.repeat(moments.since_first(), np.diff(bounds)), None
        if not dated and (np.diff(seconds) < -DAY / 2).any():
            doubt = (
                "the times have no date, and are taken as one day's, but seem to pass midnight. "
                f"Name a column of dates in {self.table}.columns.date."
            )
        return Times(seconds * self.time_scale, "dates" if dated else "times of day", doubt)

    def _unit(self, numbers: np.ndarray, title: str) -> tuple[float, str, str | None]:
        """The seconds in one unit, as the header or the size of the values tells."""
        known = numbers[np.isfinite(numbers)] if numbers.dtype.kind == "f" else numbers
        sample = known[:: len(known) // 1000 + 1] if len(known) else np.zeros(1)
        low, middle, high = np.quantile(sample.astype(float), (0, 0.5, 1))
        if (unit := unit_of(title)) and (_UNITS[unit][0] <= 1 or middle < _EPOCH_SECONDS[0]):
            return _UNITS[unit][0], unit, None
        for name, (size, _) in list(_UNITS.items())[:4]:
            if _EPOCH_SECONDS[0] < middle * size < _EPOCH_SECONDS[1]:
                return size, f"{name} since 1970", self._far_too_early(numbers, middle)
        if _WINDOWS_TICKS[0] < middle < _WINDOWS_TICKS[1]:
            return 1e-7, "Windows file times", None
        doubt, key = None, f"{self.table}.time_scale"
        if _SERIAL_DAYS[0] < low and high < _SERIAL_DAYS[1]:
            fine = len(set(sample[np.abs(sample - sample.round(4)) > 1e-8])) > 2
            if re.search("dat[eu]|serial", title, re.I) or (fine and _on_whole_seconds(sample)):
                return DAY, "a spreadsheet's days", None
            if high - low < 3660:
                doubt = f"a spreadsheet's dates. For those, set {key} = 86400"
        elif low > 1e11:
            doubt = f"a finer unit. For milliseconds, set {key} = 0.001"
        if doubt:
            doubt = (
                f"the times are read as seconds, but look like {doubt}. For seconds, head the "
                'column "time (s)".'
            )
        return 1.0, "seconds", doubt

    def _far_too_early(self, counts: np.ndarray, middle: float) -> str | None:
        """A count since 1970 that lost a digit, as on a cut line, stretches a trace by decades."""
        if not (early := counts < middle / 5).any():
            return None
        row = int(early.argmax())
        return (
            f"{self.at(row)} has the time {counts[row]:.0f}, decades before the others. "
            "If it is cut short or stands for no time, correct or remove the row."
        )

    def _refuse_thousands(self, values: pyarrow.ChunkedArray) -> None:
        if not _is_text(values) or not compute.any(compute.match_substring(values, ",")).as_py():
            return
        marked = values.filter(compute.match_substring(values, ","))
        if compute.all(compute.match_substring_regex(marked, _THOUSANDS)).as_py():
            where = self.at(compute.index(values, marked[0]).as_py())
            raise InputError(
                f"{where}: the time {shorten(marked[0].as_py())} could have a decimal comma "
                "or a thousands separator. Save the file with neither."
            )


def unit_of(title: str) -> str | None:
    """The unit in a header such as "time_ms" or "Time (s)". A format, "h:m:s", names none."""
    words = words_of(re.sub(r"(?i)^time(stamp)?(?=[mun]s$)", "", title))
    units = [name for name, (_, spelt) in _UNITS.items() for w in words if re.fullmatch(spelt, w)]
    return units[0] if len(units) == 1 and "of" not in words else None


def is_time(cell: str) -> bool:
    return to_number(cell) is not None or spelling(cell) is not None


def is_moment(cell: str) -> bool:
    """Whether a cell tells its day by itself, as a date or a count since 1970."""
    if (number := to_number(cell)) is not None:
        counts = (number * size for size in (1, 1e-3, 1e-6, 1e-9))
        if any(_EPOCH_SECONDS[0] < count < _EPOCH_SECONDS[1] for count in counts):
            return True
        return _are_packed_dates(np.array([number]))
    return (match := spelling(cell)) is not None and "year" in match.groupdict()


def to_numbers(values: pyarrow.ChunkedArray) -> np.ndarray:
    """Integers if all are, which keeps nanoseconds exact. Otherwise NaN for what is no number."""
    if _is_text(values) or types.is_integer(values.type):
        for kind in (pyarrow.int64(), pyarrow.float64()):
            with suppress(pyarrow.ArrowInvalid):
                values[:SAMPLE_ROWS].cast(kind)  # a cast that fails is slow
                values = values.cast(kind)
                break
    if _is_text(values):
        values = compute.replace_substring(values, "\N{MINUS SIGN}", "-")
        text = compute.replace_substring(values, ",", ".").to_pandas()
        numbers = pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan)
    elif values.type == pyarrow.int64() and not values.null_count:
        return values.to_numpy()
    else:
        numbers = values.cast(pyarrow.float64(), safe=False).to_numpy()
    return np.where(np.abs(numbers) < 1e100, numbers, np.nan)


def as_stored(values: pyarrow.ChunkedArray) -> np.ndarray:
    """Like `to_numbers`, but it spares the copy that widens 32-bit integers."""
    narrow = values.type in (pyarrow.int32(), pyarrow.uint32()) and not values.null_count
    return values.to_numpy() if narrow else to_numbers(values)


def _is_text(values: pyarrow.ChunkedArray) -> bool:
    return types.is_string(values.type) or types.is_large_string(values.type)


def _sample(values: pyarrow.ChunkedArray) -> list[str]:
    return [cell for cell in values[:SAMPLE_ROWS].cast(pyarrow.string()).to_pylist() if cell] or [
        ""
    ]


def _is_spelled(values: pyarrow.ChunkedArray) -> bool:
    if not _is_text(values):
        return types.is_temporal(values.type)
    cells = _sample(values)
    numbers = sum(to_number(cell) is not None for cell in cells)
    return sum(map(is_time, cells)) > 2 * numbers


def _from_first(numbers: np.ndarray) -> Floats:
    first = np.fmin.reduce(numbers) if numbers.dtype.kind == "f" else numbers.min()
    kind = float if first < 0 else None  # the difference might not fit an integer
    return np.subtract(numbers, first, out=np.empty(len(numbers)), dtype=kind)


def _are_packed_dates(numbers: np.ndarray) -> bool:
    """Whether nearly all are like 20240517, perhaps with the time to minutes or finer."""
    sample = numbers[:: len(numbers) // SAMPLE_ROWS + 1]
    return sum(bool(_PACKED_DATE.fullmatch(str(number))) for number in sample) > 0.8 * len(sample)


def _on_whole_seconds(days: np.ndarray) -> bool:
    """To within the rounding of six decimals."""
    seconds = days[np.isfinite(days)] * float(DAY)
    return bool((np.abs(seconds - seconds.round()) < 0.05).all())
