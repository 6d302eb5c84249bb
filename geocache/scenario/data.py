"""Amounts and rates of data: bare numbers of files, or strings with a unit of bytes or bits."""

import re
from collections.abc import Callable
from typing import Any

from geocache.errors import shorten
from geocache.scenario.values import LARGEST, PER_SECOND

_PREFIXES = "kmgtp"
_DATA = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?P<prefix>[kmgtp]i?)?"
    r"(?P<unit>bytes?|bits?|b)(?P<per>ps|/.+)?",
    re.IGNORECASE,
)


class Bytes(float):
    """A value that was given in bytes, or in bytes per second.

    As a number it counts in the model's unit of data, which `in_units_of` sets. That is a byte,
    or a file where all files have one size.
    """

    bytes: float
    per_second: bool

    def __new__(cls, amount: float, per_second: bool = False, unit: float = 1.0) -> "Bytes":
        value = super().__new__(cls, amount / unit)
        value.bytes, value.per_second = amount, per_second
        return value

    def in_units_of(self, unit: float) -> "Bytes":
        return Bytes(self.bytes, self.per_second, unit)

    def __str__(self) -> str:
        """With the largest prefix that loses no digit."""
        amount, unit = (8 * self.bytes, "bit/s") if self.per_second else (self.bytes, "B")
        for power in range(len(_PREFIXES), 0, -1):
            short = f"{amount / 1000**power:.6g}"
            if amount >= 1000**power and float(short) * 1000**power == amount:
                return f"{short} {_prefix(power)}{unit}"
        return f"{amount:.17g} {unit}"

    __repr__ = __str__


def _prefix(power: int) -> str:
    return "k" if power == 1 else _PREFIXES[power - 1].upper()


def in_bytes(value: Any) -> bool:
    return isinstance(value[0] if isinstance(value, tuple) else value, Bytes)


def or_bytes(bare: Callable[[Any], Any], per_second: bool = False) -> Callable[[Any], Any]:
    """Extend a conversion of bare numbers, whose limits also hold for the bytes."""

    def convert(value: Any) -> Any:
        value = str(value) if isinstance(value, Bytes) else value
        match = _DATA.fullmatch("".join(value.split())) if isinstance(value, str) else None
        if match is None:
            try:
                return bare(value)
            except ValueError as error:
                example = "100 Mbit/s" if per_second else "500 MB"
                hint = f'. A unit of data is written as in "{example}"' * isinstance(value, str)
                raise ValueError(f"{str(error).rstrip('.')}{hint}") from None
        amount = float(match["number"]) * _bytes_in(match) * _per_second(match, per_second)
        if amount > LARGEST:
            raise ValueError(f"must be at most {Bytes(LARGEST, per_second)}, not {shorten(value)}")
        return Bytes(bare(amount), per_second)

    return convert


def _bytes_in(match: re.Match[str]) -> float:
    prefix, unit = (match["prefix"] or "").lower(), match["unit"]
    if unit == "b" and (match["per"] or "").lower() != "ps":
        start = f"{match['number']} {match['prefix'] or ''}"
        per = match["per"] or ""
        raise ValueError(f'b could be bytes or bits. Write "{start}B{per}" or "{start}bit{per}"')
    power = _PREFIXES.index(prefix[0]) + 1 if prefix else 0
    bits = unit == "b" or unit.lower().startswith("bit")
    return (1024 if prefix.endswith("i") else 1000) ** power / (8 if bits else 1)


def _per_second(match: re.Match[str], wanted: bool) -> float:
    per = (match["per"] or "").lower().replace("ps", "/s")
    if wanted and per not in PER_SECOND:
        raise ValueError(f'{shorten(match[0])} is no rate. Write one as in "100 Mbit/s"')
    if per and not wanted:
        raise ValueError(f'{shorten(match[0])} is a rate. Write an amount as in "500 MB"')
    return PER_SECOND.get(per, 1.0)


def alike(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Refuse a list that has a unit on only some of its values."""

    def check(value: Any) -> Any:
        values = convert(value)
        if isinstance(values, tuple) and len({isinstance(each, Bytes) for each in values}) > 1:
            raise ValueError("only some of the values have a unit of data. Give one on all")
        return values

    return check
