"""All the fixes of a recording, by user and then by time."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow

from geocache.arrays import Floats, Ints, offsets_of
from geocache.errors import InputError, some
from geocache.inputs.bad_rows import BadRows
from geocache.inputs.times import TimeReader
from geocache.scenario.tables import Users
from geocache.tracks.clock import Origin, origin_of
from geocache.tracks.files import account, read_files
from geocache.tracks.formats.part import Part, refuse_rows

_MOST_NOTES = 5


@dataclass(frozen=True)
class Rows:
    """The rows of several files, numbered through."""

    places: list[str]
    offsets: Ints
    lines: Ints

    @classmethod
    def of(cls, parts: list[Part]) -> "Rows":
        offsets = offsets_of(np.array([len(part.lines) for part in parts]))
        lines = np.concatenate([part.lines for part in parts])
        return cls([part.place for part in parts], offsets, lines)

    def at(self, row: int) -> str:
        return f"{self.places[self.offsets.searchsorted(row, 'right') - 1]} {self.lines[row]}"


@dataclass(frozen=True)
class Fixes:
    path: Path
    names: list[str]
    users: Ints
    times: Floats
    """Seconds since `origin`."""

    points: Floats
    """East first, in `crs`, which is None if the files do not tell."""

    crs: str | None
    origin: Origin
    unbroken: bool
    reading: str
    rows: Rows
    order: Ints
    """The one of `rows` that each fix comes from."""

    def at(self, fix: int) -> str:
        return self.rows.at(self.order[fix])


def read_fixes(users: Users, notes: list[str]) -> Fixes:
    assert users.file is not None
    said: list[str] = []
    contents = read_files(users, said)
    kinds: dict[object, list[Part]] = defaultdict(list)
    for part in contents.parts:
        kinds[part.time_title, part.times.type].append(part)
    parts = [part for kind in kinds.values() for part in kind]
    _require_alike(parts, [(part.crs, part.unbroken) for part in parts], "kinds of position")
    seconds, origins, forms = zip(*(_times(k, users, said) for k in kinds.values()), strict=True)
    _require_alike([kind[0] for kind in kinds.values()], [o.dated for o in origins], "clocks")
    origin = min(origins)
    shifts = (own.seconds - origin.seconds for own in origins)
    times = np.concatenate([each + shift for each, shift in zip(seconds, shifts, strict=True)])

    numbers: dict[str, int] = {}
    owners = np.concatenate([_numbered(part, numbers) for part in parts])
    order = _by_user_and_time(owners, times)
    used = np.bincount(owners[order], minlength=len(numbers)) > 0
    names = [name for name, kept in zip(numbers, used, strict=True) if kept]
    owners = (used.cumsum() - 1).astype(np.int32)[owners[order]]
    points = np.concatenate([part.points for part in parts]).take(order, axis=0)

    notes += _few(said)
    layouts = some(list(dict.fromkeys(part.layout for part in parts)), 3)
    files = f" from {len(parts):,} files" * (len(parts) > 1)
    reading = f"Tracks read{files} as {layouts}, with times as {some(list(dict.fromkeys(forms)))}."
    if contents.passed_over:
        reading += f" No tracks in {some(contents.passed_over, 3)}."
    about = parts[0].crs, origin, parts[0].unbroken, reading, Rows.of(parts), order
    return Fixes(users.file, names, owners, times[order], points, *about)


def _times(parts: list[Part], users: Users, notes: list[str]) -> tuple[Floats, Origin, str]:
    """The files' times are read together, so that all have one unit and one order of dates."""
    rows, chunks = Rows.of(parts), [chunk for part in parts for chunk in part.times.chunks]
    values = pyarrow.chunked_array(chunks)
    reader = TimeReader(rows.at, "users", users.date_order, users.time_scale)
    times = reader.read(values, parts[0].time_title)
    bad, problem = np.isnan(times.seconds), f"cannot be read as the other rows' {times.form}"
    if hopeless := bad.all():
        problem = "is neither a number nor a date such as 2024-05-17 08:30:00"
    for part, own in zip(parts, np.split(bad, rows.offsets[1:-1]), strict=True):
        bad_rows = BadRows() if hopeless else account(users)
        refuse_rows(bad_rows, part.place, part.lines, part.times, own, "time", problem)
        notes += bad_rows.notes()
    if times.doubt:
        placed = times.doubt.startswith(str(users.file))
        notes.append(times.doubt if placed else f"{users.file}: {times.doubt}")
    return times.seconds, origin_of(values, times, reader), times.form


def _require_alike(parts: list[Part], traits: list[object], what: str) -> None:
    for part, trait in zip(parts, traits, strict=True):
        if trait != traits[0]:
            first, other = (each.place.rpartition(",")[0] for each in (parts[0], part))
            raise InputError(f"{first} and {other} have different {what}. Keep one in the folder.")


def _numbered(part: Part, numbers: dict[str, int]) -> Ints:
    own = [numbers.setdefault(name, len(numbers)) for name in part.names]
    return np.array(own, np.int32)[part.users]


def _by_user_and_time(users: Ints, times: Floats) -> Ints:
    """The rows that have a time. Most files are in order already, which a stable sort finds."""
    order = np.flatnonzero(~np.isnan(times))
    order = order[np.argsort(times[order], kind="stable")]
    keys = users[order]
    return order[np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")]


def _few(notes: list[str]) -> list[str]:
    """A large folder may have bad rows in every file."""
    left_out = [note for note in notes if ": left out " in note][_MOST_NOTES:]
    if not left_out:
        return notes
    count = sum(
        int(note.rpartition(": left out ")[2].split()[0].replace(",", "")) for note in left_out
    )
    hidden = set(left_out)
    return [
        *(note for note in notes if note not in hidden),
        f"Left out {count:,} more rows of the tracks that cannot be read.",
    ]
