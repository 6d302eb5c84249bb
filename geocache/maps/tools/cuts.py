"""Choosing rows of a map: by where they lie, and by what their columns say."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import shapely

from geocache.arrays import Bools, Floats
from geocache.errors import InputError, shorten
from geocache.inputs.cells import to_number
from geocache.scenario import values

Cut = Callable[[Floats], Bools]
"""Tells which points, as longitude and latitude, are inside."""

_SHORTEST_DEGREE = 110_000.0
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def corners(name: str, value: Any, form: str) -> list[float]:
    """Latitudes and longitudes in turn, from a sequence or from text with commas."""
    items = value.strip("[]() ").split(",") if isinstance(value, str) else values.as_list(value)
    try:
        numbers = [values.number(least=-180, most=180)(item) for item in items or []]
    except ValueError:
        numbers = []
    if len(numbers) != len(form.split(",")) or any(abs(north) > 90 for north in numbers[::2]):
        raise InputError(f"{name}: must be {form} in decimal degrees, not {shorten(value)}.")
    return numbers


def disc(latitude: float, longitude: float, radius: float) -> Cut:
    """By geodesic distance."""
    earth = pyproj.Geod(ellps="WGS84")

    def inside(points: Floats) -> Bools:
        near = np.abs(points[:, 1] - latitude) <= radius / _SHORTEST_DEGREE
        east, north = points[near].T.tolist()
        distances = earth.inv(east, north, [longitude] * len(east), [latitude] * len(east))[2]
        near[near] = np.array(distances) <= radius
        return near

    return inside


def box(south: float, west: float, north: float, east: float) -> Cut:
    """It crosses the antimeridian if `west` is greater than `east`."""
    if south > north:
        raise InputError(f"box: south ({south:g}) is above north ({north:g}). Swap them.")
    width = east - west if west <= east else (east - west) % 360
    return lambda points: (
        (south <= points[:, 1]) & (points[:, 1] <= north) & ((points[:, 0] - west) % 360 <= width)
    )


def polygon(outline: shapely.Geometry, in_degrees: bool) -> Cut:
    shapely.prepare(outline)
    turns = (0, 360, -360) if in_degrees else (0,)
    return lambda points: np.logical_or.reduce(
        [shapely.intersects_xy(outline, points[:, 0] + turn, points[:, 1]) for turn in turns]
    )


@dataclass(frozen=True)
class Condition:
    """Such as `radio=LTE,NR`, `net!=5` or `samples>=10`."""

    column: str | int
    relation: str
    value: str

    @classmethod
    def parse(cls, text: str) -> "Condition":
        match = re.fullmatch(r"([^=<>]*[^=<>!\s])\s*(!=|<=|>=|==?|<|>)(.*)", text.strip())
        if match is None or (match[2] in _ORDERS and to_number(match[3].strip()) is None):
            raise InputError(
                f"where: {shorten(text)} is not a condition. Write it as radio=LTE,NR or net!=5 "
                "or samples>=10."
            )
        return cls(to_column(match[1]), match[2], match[3].strip())

    def holds(self, cell: str) -> bool:
        """Numbers compare as numbers, and text in any letter case."""
        if self.relation in _ORDERS:
            number, limit = to_number(cell), to_number(self.value)
            assert limit is not None
            return number is not None and _ORDERS[self.relation](number, limit)
        choices = {_comparable(choice) for choice in self.value.split(",")}
        equal = _comparable(cell) in choices or cell.casefold() == self.value.casefold()
        return equal != (self.relation == "!=")


def to_column(text: str) -> str | int:
    """A position if the text is one, or else a name."""
    return int(text) if re.fullmatch("[1-9][0-9]{0,5}", text) else text


def _comparable(text: str) -> float | int | str:
    text = text.strip()
    if re.fullmatch("[0-9]{1,100}", text):  # long ids differ in digits that a float drops
        return int(text)
    number = to_number(text)
    return text.casefold() if number is None else number
