"""Coordinates as people write them: decimal, in degrees, minutes and seconds, or two in a cell."""

import re
from typing import NamedTuple

from geocache.inputs.cells import to_number

EAST, NORTH = 0, 1
"""The axes, as indices into a point."""

_LONGEST = 80
_HEMISPHERES = {"N": (NORTH, 1), "S": (NORTH, -1), "E": (EAST, 1), "W": (EAST, -1)}
_MARKS = str.maketrans(
    dict.fromkeys("°º˚'\"`:\u2032\u2033\u2018\u2019\u201c\u201d\u00b4", " ") | {"\u2212": "-"}
)
_WORDS = re.compile(r"NORTH|SOUTH|EAST|WEST")
_LETTERED = re.compile(r"(\d) ?D(?:EG)? ?(\d[\d.,]*) ?M(?:IN)?(?: ?(\d[\d.,]*) ?S(?:EC)?)?")
_HYPHENS = re.compile(r"(\d)-(\d\d?)-(\d)")
_LETTER_INSIDE = re.compile(r"(\d{1,3})([NSEW])(\d\d)(\d\d)?")
_PACKED = re.compile(r"(\d{2,3})(\d\d)(\d\d(?:[.,]\d+)?)")
_PARTS = re.compile(r"([-+]?) *((?:\d+ +){0,2}\d+(?:[.,]\d+)?)", re.ASCII)
_GAPS = (r"\s*[;/|]\s*", r",\s+", r"\s+", ",", r"(?<=[NS])[\s,]*", r"[\s,]*(?=[EW])")


class Angle(NamedTuple):
    degrees: float
    axis: int | None = None
    """Known if a letter gives the hemisphere."""


def to_angle(text: str) -> Angle | None:
    """The value of `-33.87`, `33,87 S`, `52°31'12"N`, `21E00'12"` and the like; else None."""
    if inside := _LETTER_INSIDE.fullmatch(text):  # 21E01 is not 210
        text = " ".join(inside.groups(""))
    elif (number := to_number(text)) is not None:
        return Angle(number)
    if len(text) > _LONGEST:
        return None
    text = _WORDS.sub(lambda word: word[0][0], " ".join(text.translate(_MARKS).upper().split()))
    text = _HYPHENS.sub(r"\1 \2 \3", _LETTERED.sub(r"\1 \2 \3 ", text)).replace("DEG", " ")
    letters = re.findall("[NSEW]", text)
    digits = re.sub("[NSEW]", " ", text).strip()
    if letters and (packed := _PACKED.fullmatch(digits)):
        digits = " ".join(packed.groups())
    match = _PARTS.fullmatch(digits)
    if match is None or len(letters) > 1:
        return None
    parts = [float(part.replace(",", ".")) for part in match[2].split()]
    axis, sign = _HEMISPHERES[letters[0]] if letters else (None, -1 if match[1] == "-" else 1)
    if any(part > 60 for part in parts[1:]) or (match[1] == "-" and sign > 0):
        return None
    return Angle(sign * sum(part / 60**place for place, part in enumerate(parts)), axis)


def to_pair(text: str) -> tuple[Angle, Angle] | None:
    """The two coordinates in a cell such as `48.2, 16.37`, in the order written; else None."""
    text = text.strip("()[] ").removeprefix("geo:")
    if len(text) > 2 * _LONGEST or to_number(text) is not None:
        return None
    for gap in _GAPS:
        halves = re.split(gap, text)
        if len(halves) == 2:
            first, second = (to_angle(half.strip()) for half in halves)
            if first and second and {first.axis, second.axis} in ({None}, {EAST, NORTH}):
                return first, second
    return None
