"""Dates and times of day in any usual spelling, by the million.

Values that differ only in their digits have the same shape, such as "00/Sep/0000:00:00:00".
A shape is parsed once, and tells where the digits of each field stand in all its values.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow
from pyarrow import compute

from geocache.arrays import Bools, Floats, Ints
from geocache.errors import InputError, shorten

_MONTHS = (
    *("jan|ene|gen", "feb|fev|fév", "mar|mär|mrz", "apr|avr|abr", "may|mai|mag|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott|out", "nov"),
    "dec|dez|déc|dic",
)
_ZONES = {
    "": 0,
    "z": 0,
    "ut": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "aest": 10,
    "aedt": 11,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? +)?"
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[^\W\d]*\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_ZONE = (
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>z|ut|[a-z]{3,4})? ?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?"
    r"(?: ?\(.*\)|\[.*\]| [a-z]{3,4})?"
)
_FRACTION = r"(?:[.,:](?P<fraction>0{1,9})0*)?"
_CLOCK = rf"(?P<hour>00?)(?:[:.h-](?P<minute>00?)(?:[:.-](?P<second>00?){_FRACTION})?)?"
_PACKED_CLOCK = r"(?P<hour>00)(?P<minute>00)(?:(?P<second>00)[.,]?(?P<fraction>0{1,9})?)?"
_DATES = (
    r"(?P<year>0000) ?[-/.年] ?(?P<month>00?) ?[-/.月] ?(?P<day>00?)[.日]?",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    r"(?P<first>00?)[-/.] ?(?P<next>00?)[-/.] ?(?P<year>0000|00)\.?",
    rf"{_DAY}[-/ ]?(?:de |of )?{_NAME}[-/, ]*(?:de )?(?P<year>0000|00)",
    rf"{_NAME}[-/ ]?{_DAY}[-/, ]+(?P<year>0000|00)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
)
_SPELLINGS = (
    *(rf"{date}(?:(?:[t_:-]|,? +(?:at |- )?){_CLOCK}{_ZONE}|z)?" for date in _DATES),
    *(rf"{date}[t_ -]?{_PACKED_CLOCK}{_ZONE}" for date in _DATES[:2]),
    rf"{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>0000)",
    rf"(?<=\[)(?P<day>00):(?=00:00:00\]){_CLOCK}{_ZONE}",  # the Internet Traffic Archive's logs
    rf"(?=00?:00){_CLOCK}{_ZONE}",
)
_FIELDS = ("year", "month", "day", "first", "next", "hour", "minute", "second", "fraction")
_LONGEST = 80


@dataclass(frozen=True)
class Moments:
    whole: Ints
    """Seconds since 1970, or since midnight where there is no date."""

    nanoseconds: Ints
    valid: Bools
    dated: Bools

    def since_first(self) -> Floats:
        """Seconds since the earliest, and NaN where there is no valid time."""
        start = self.whole[self.valid].min() if self.valid.any() else 0
        nanoseconds = np.where(self.valid, (self.whole - start) * 1e9 + self.nanoseconds, np.nan)
        return (nanoseconds - np.fmin.reduce(nanoseconds)) / 1e9


def spelling(text: str) -> re.Match[str] | None:
    """Where the fields of a date or a time of day stand, if the text has the shape of one."""
    if len(text) > _LONGEST:
        return None
    shape = re.sub("[0-9]", "0", text).replace("\u202f", " ").replace("\xa0", " ")
    found = (re.fullmatch(rf"[\[']?{_WEEKDAY}{each}\]?", shape, re.I) for each in _SPELLINGS)
    return next(filter(None, found), None)


def read_dates(
    values: pyarrow.Array, order: str | None, at: Callable[[int], str], key: str
) -> Moments:
    """`order` is "day-first" or "month-first". If it is needed and None, the error names `key`."""
    values = values.cast(pyarrow.large_string()).fill_null("")
    _, offsets, data = values.buffers()
    starts = np.frombuffer(offsets, np.int64)[values.offset :]
    letters = np.frombuffer(data or b"", np.uint8)
    blanked = letters.tobytes().translate(bytes.maketrans(b"123456789", b"0" * 9))
    buffers = [None, offsets, pyarrow.py_buffer(blanked)]
    shapes = compute.dictionary_encode(
        pyarrow.Array.from_buffers(values.type, len(values), buffers, offset=values.offset)
    )
    codes = shapes.indices.to_numpy()
    groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    fields = {name: np.zeros(len(values), np.int32) for name in (*_FIELDS, "offset")}
    valid, dated, unordered, short_year = np.zeros((4, len(values)), bool)
    zones: dict[str, list[Ints]] = {}
    for shape, rows in zip(shapes.dictionary.to_pylist(), groups, strict=False):
        if match := spelling(shape):
            if re.fullmatch("00?:00:00:00", shape):
                raise InputError(
                    f"{at(rows[0])}: {shorten(values[rows[0]].as_py())} could start with a day or "
                    "end with hundredths. Write it like [29:08:30:00] or like 08:30:00.25."
                )
            parts = match.groupdict()
            for name, numbers in _read_fields(match, shape, letters, starts[rows]).items():
                fields[name][rows] = numbers
            valid[rows], dated[rows], unordered[rows] = True, "year" in parts, "first" in parts
            short_year[rows] = "first" in parts and len(parts["year"]) == 2
            zones.setdefault((parts["zone"] or "").lower(), []).append(rows)
    for zone in zones.keys() - _ZONES.keys() if len(zones) > 1 else ():
        valid[np.concatenate(zones[zone])] = False  # one zone throughout may be any zone
    if unordered.any():
        row = int(unordered.argmax())
        sample = f"{at(row)}: {shorten(values[row].as_py())}"
        first, following = fields["first"][unordered], fields["next"][unordered]
        if order is None and len(set(fields["year"][short_year])) > len(set(first)):
            raise InputError(
                f"{sample} could have the year first or last. If first, write it with four digits. "
                f'If last, set {key} to "day-first" or "month-first".'
            )
        order = order or _order(first, following, bool(unordered[valid].all()), sample, key)
        day, month = (first, following) if order == "day-first" else (following, first)
        fields["day"][unordered], fields["month"][unordered] = day, month
    return _moments(fields, valid, dated)


def _read_fields(
    match: re.Match[str], shape: str, letters: np.ndarray, starts: Ints
) -> dict[str, Ints | int]:
    parts = match.groupdict()

    def digits(name: str) -> Ints | int:
        number: Ints | int = 0
        start = len(shape[: match.start(name)].encode()) if parts.get(name) else 0
        for place in range(start, start + len(parts.get(name) or "")):
            number = number * 10 + (letters[place:][starts].astype(np.int32) - ord("0"))
        return number

    fields = {name: digits(name) for name in _FIELDS if parts.get(name)}
    if name := parts.get("name"):
        fields["month"] = 1 + [bool(re.match(m, name, re.I)) for m in _MONTHS].index(True)
    if len(parts.get("year") or "") == 2:
        fields["year"] = 1969 + (fields["year"] - 69) % 100
    if parts["fraction"]:
        fields["fraction"] *= 10 ** (9 - len(parts["fraction"]))
    if parts["half"]:
        hour, noon = fields["hour"], 12 * (parts["half"][0] in "pP")
        fields["hour"] = np.where(hour > 12, hour, hour % 12 + noon)
    offset = 3600 * digits("zone_hour") + 60 * digits("zone_minute")
    named = 3600 * _ZONES.get((parts["zone"] or "").lower(), 0)
    return fields | {"offset": {"+": offset, "-": -offset}.get(parts["sign"], named)}


def _order(first: Ints, following: Ints, alone: bool, sample: str, key: str) -> str:
    """As the values above 12 tell. Within a single day, the order makes no difference."""
    days_first, days_next = int((first > 12).sum()), int((following > 12).sum())
    one_day = alone and not np.ptp(first) and not np.ptp(following)
    if days_first == days_next and not one_day and (first != following).any():
        raise InputError(
            f"{sample} could have the day or the month first. "
            f'Set {key} to "day-first" or "month-first".'
        )
    return "day-first" if days_first >= days_next else "month-first"


def _moments(fields: dict[str, np.ndarray], valid: Bools, dated: Bools) -> Moments:
    year, month, day = fields["year"], fields["month"], fields["day"]
    hour, minute, second = fields["hour"], fields["minute"], fields["second"]
    calendar = np.arange("0000-01", "10010-01", dtype="M8[M]").astype("M8[D]").astype(np.int64)
    months = np.maximum(12 * year + month - 1, 0)
    days = calendar[months] + day - 1
    exists = (year > 0) & (month > 0) & (month < 13) & (day > 0) & (days < calendar[months + 1])
    clock = 3600 * hour + 60 * minute + second
    valid &= np.where(dated, exists & (clock <= 86_400), True) & (minute < 60) & (second < 61)
    whole = 86_400 * np.where(dated, days, day) + clock - fields["offset"]
    return Moments(whole, fields["fraction"], valid, dated)
