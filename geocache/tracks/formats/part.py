"""What every reader gives: the fixes of one file, before their times are understood."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow
from pyarrow import compute, types

from geocache.arrays import Bools, Floats, Ints
from geocache.errors import shorten
from geocache.inputs.bad_rows import BadRows
from geocache.inputs.cells import is_missing, to_cell
from geocache.inputs.tables import Limits
from geocache.inputs.times import to_numbers
from geocache.scenario.tables import Users
from geocache.space.projection import WGS84

LIMITS = Limits(rows=50_000_000, size=20_000_000_000)
SECONDS = "time (s)"


@dataclass
class Part:
    layout: str
    """How the file was read, in words."""

    lines: Ints
    names: Sequence[str]
    users: Ints
    """For each fix, an index into `names`."""

    times: pyarrow.ChunkedArray
    points: Floats
    """East first."""

    crs: str | None
    """That of the points, unless the format leaves it open."""

    time_title: str = SECONDS
    unbroken: bool = False
    """Whether the format says where users are at all times, so that there are no gaps."""

    place: str = ""
    """What stands before a row's number, as in "cabs/a.txt, line"."""


@dataclass
class Source:
    """One file to read, and the accounts that all the files of a recording share."""

    path: Path
    """Unpacked from any archive."""

    original: Path
    name: str
    """Of the user, if the file is one."""

    users: Users
    bad_rows: BadRows
    notes: list[str] = field(default_factory=list)

    def part(
        self,
        layout: str,
        lines: Ints,
        values: dict[str, pyarrow.ChunkedArray],
        time_title: str = SECONDS,
        place_name: str = "line",
    ) -> Part:
        """From the columns `time`, `lon` and `lat` or `x` and `y`, and perhaps `user`."""
        place, sound = f"{self.original}, {place_name}", np.ones(len(lines), bool)
        values = {role: plain(column) for role, column in values.items()}

        def refuse(bad: Bools, role: str, problem: str) -> None:
            refuse_rows(self.bad_rows, place, lines, values[role], bad & sound, role, problem)
            sound[bad] = False

        degrees = "lat" in values
        axes = {"lon": 360, "lat": 90} if degrees else {"x": 1e9, "y": 1e9}
        points = np.column_stack([_numbers(values[role]) for role in axes]).astype(float)
        swapped = degrees and len(lines) and (np.abs(points[:, 0]) <= 90).all()
        for column, (role, most) in zip(points.T, axes.items(), strict=True):
            refuse(np.isnan(column), role, "is not a number")
            hint = "; latitude and longitude may be swapped" * bool(swapped)
            refuse(np.abs(column) > most, role, f"is not on Earth{hint}")
        names, users = [self.name], np.zeros(len(lines), np.int32)
        if "user" in values:
            text = values["user"].cast(pyarrow.string()).fill_null("")
            coded = compute.dictionary_encode(text).combine_chunks()
            names, users = coded.dictionary.to_pylist(), coded.indices.to_numpy()
            refuse(np.array(list(map(is_missing, names)), bool)[users], "user", "is no name")
        times = values["time"] if sound.all() else values["time"].filter(sound)
        found = lines[sound], names, users[sound], times, points[sound]
        return Part(layout, *found, WGS84 if degrees else None, time_title, place=place)


def refuse_rows(
    bad_rows: BadRows,
    place: str,
    lines: Ints,
    values: pyarrow.ChunkedArray,
    bad: Bools,
    role: str,
    problem: str,
) -> None:
    if bad.any():
        value = to_cell(values[int(bad.argmax())].as_py())
        what = f"{shorten(value)} {problem}" if value else "is missing"
        fault = f"the {role} {what}. Correct or remove the row, or check users.columns."
        reason = f"whose {role} is missing or cannot be read"
        bad_rows.add(place, lines[bad].tolist(), reason, fault)


def plain(values: pyarrow.ChunkedArray) -> pyarrow.ChunkedArray:
    """As text, numbers or times."""
    if types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    kinds = (types.is_integer, types.is_floating, types.is_temporal)
    if any(is_kind(values.type) for is_kind in kinds):
        return values
    try:
        return values.cast(pyarrow.string())
    except pyarrow.ArrowException:
        return texts([to_cell(value) for value in values.to_pylist()])


def texts(cells: Sequence[str]) -> pyarrow.ChunkedArray:
    return pyarrow.chunked_array([cells], pyarrow.string())


def _numbers(values: pyarrow.ChunkedArray) -> np.ndarray:
    return to_numbers(values.cast(pyarrow.string()) if types.is_temporal(values.type) else values)
