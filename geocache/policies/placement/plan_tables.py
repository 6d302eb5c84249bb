"""Reading a placement from a table: rows of station, file and fraction, or a bare matrix."""

import unicodedata
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from geocache.arrays import Floats, Ints
from geocache.errors import InputError, shorten
from geocache.inputs.cells import is_missing, simplify, to_number
from geocache.inputs.grouped import read_numbers
from geocache.inputs.sheet import Row, Sheet, numbered
from geocache.inputs.tables import Limits, read_sheet, table_file
from geocache.policies.placement import supplied
from geocache.policies.placement.inputs import Placed
from geocache.world.world import World

LIMITS = Limits(rows=20_000_000, size=1_000_000_000)
_STATIONS = ("station", "stationid", "cache", "bs", "sbs")
_FILES = ("file", "fileid", "content")
_NAMES = ("name", "item")
_FRACTIONS = ("fraction", "share")
_OURS = ("popularity", "size", "capacity", "chunks", "group")
_NO_PLACEMENT = {
    "probability": "the chances with which probabilistic draws each cache, not what a cache holds",
    "served": "the chances with which min-delay serves a file, not shares of files",
    "slot0": "a timer's shares, which change with the time since a request",
    "servicerate": "the rates of a coded multicast link, not what a cache holds",
}
_FROM_1 = "If the plan is numbered from 1, as in MATLAB, set policy.numbered_from = 1."
_SIMPLE = np.unique([part / whole for whole in range(2, 13) for part in range(1, whole)])


def read_plan(
    source: Path | pd.DataFrame, world: World, numbered_from: int | None, notes: list[str]
) -> tuple[Placed, bool]:
    """The placement, and whether it is by station. If not, its rows are the kinds of station."""
    if isinstance(source, pd.DataFrame):
        rows = numbered(source.astype(object).where(source.notna(), None).to_numpy())
        sheet = Sheet(Path("The plan"), "", [Row(0, list(map(str, source))), *rows], [], "row")
    elif source.suffix.lower() in (".mat", ".npy", ".npz"):
        raise InputError(
            f"{source} is not a table. Write the plan with MATLAB's writematrix or writetable, or "
            "with numpy.savetxt."
        )
    else:
        with table_file(source, LIMITS, ["plan.csv"]) as (file, _):
            sheet = read_sheet(file, LIMITS, lambda each: _header(each) is not None)
        sheet = replace(sheet, path=source)
    if (header := _header(sheet)) is None:
        table = _Table(_from_matrix(sheet, world), world, 0, notes)
    else:
        sheet = sheet.below(header)
        data = sheet.with_rows(row for row in sheet.rows if not sheet.is_comment(row))
        table = _Table(data, world, numbered_from, notes)
    return table.placed(), table.station is not None


def _header(sheet: Sheet) -> int | None:
    known = {*_FILES, *_NAMES, *_NO_PLACEMENT}
    several = sheet.first(lambda row: any(row.cells[1:]) and known & set(map(simplify, row.cells)))
    return sheet.first(lambda row: simplify(row.cell(0)) in known) if several is None else several


def _from_matrix(sheet: Sheet, world: World) -> Sheet:
    """A row for each station and a column for each file, as rows of the usual table."""
    shape = len(world.sites(0)), len(world.library)
    rows = [row for row in sheet.rows if not row.cell(0).startswith(("#", "%"))]
    numbers = bool(rows) and all(to_number(cell) is not None for cell in rows[0].cells if cell)
    if not numbers or (len(rows), len(np.trim_zeros(list(map(len, rows[0].cells)), "b"))) != shape:
        found = f"; this is {len(rows):,} by {len(rows[0].cells):,}" if numbers else ""
        raise InputError(
            f"{sheet.path}: found no column called file. Add the header station,file,fraction. "
            "Without a header, a plan is a matrix with a row for each station and a column for "
            f"each file, here {shape[0]:,} by {shape[1]:,}{found}. It starts:\n{sheet.preview()}"
        )
    entries = [
        Row(row.line, [str(station), str(file), row.cell(file)])
        for station, row in enumerate(sheet.below(None).with_rows(rows).rows)
        for file in range(shape[1] + any(row.cells[shape[1] :]))
        if row.cell(file) != "0"
    ]
    return replace(sheet, rows=entries, names=["station", "file", "fraction"])


class _Table:
    def __init__(self, sheet: Sheet, world: World, first: int | None, notes: list[str]) -> None:
        self.sheet, self.world, self.first, self.notes = sheet, world, first, notes
        self.station, self.file = sheet.column(_STATIONS), sheet.column(_FILES)
        self.name, self.fraction = sheet.column(_NAMES), sheet.column(_FRACTIONS)
        self._ours = sheet.column(["popularity"]) is not None
        self._lowest: dict[str, float] = {}
        self._check_columns()

    def placed(self) -> Placed:
        world, stations = self.world, len(self.world.sites(0))
        files, shares = self._files(), self._shares()
        if self.station is None:
            entries, rows = self._kinds()
            capacities, owners = world.capacities, world.kinds_of(world.sites(0))
        else:
            entries, rows = np.arange(len(files)), self._numbers(self.station, "station", stations)
            capacities, owners = (
                world.capacities[world.kinds_of(world.sites(0))],
                np.arange(stations),
            )
        files, shares = files[entries], shares[entries]
        for place in np.flatnonzero(pd.MultiIndex.from_arrays([rows, files]).duplicated()):
            cure = "Keep one row for it." if self.station is not None else "Add a station column."
            raise self._error(entries[place], f"the cache has this file already. {cure}")
        self._check_room(entries, rows, shares * world.library.sizes[files], capacities)
        if self.first is None and self._lowest and self.sheet.rows and not self._ours:
            self._doubt_numbering()
        matrix = sparse.csr_array((shares, (rows, files)), (len(capacities), len(world.library)))
        return Placed(supplied.trimmed(matrix, world.library.sizes, capacities), owners)

    def _check_columns(self) -> None:
        sheet, used = self.sheet, (self.station, self.file, self.name, self.fraction)
        for name, what in _NO_PLACEMENT.items():
            if self.fraction is None and (column := sheet.column([name])) is not None:
                raise InputError(
                    f"{sheet.path}: {sheet.title(column)} holds {what}. Run that policy itself, "
                    "or give shares of files in a column called fraction."
                )
        group = sheet.column(["group"])
        if self._ours and group is not None and any(row.cell(group) for row in sheet.rows):
            raise InputError(
                f"{sheet.path} is a plan for coded broadcasts to groups, which a placement does "
                "not send. Run that policy itself, or remove the column group."
            )
        others = [
            sheet.title(column)
            for column, name in enumerate(sheet.names)
            if column not in used and simplify(name) not in _OURS
            if any(row.cell(column) for row in sheet.rows)
        ]
        whole = self.fraction is None and sheet.column(["chunks"]) is None
        if self.file is None and self.name is None:
            raise InputError(f"{sheet.path}: found no column called file. Add one.")
        if others and (whole or self.station is None):
            lacking = "station" if self.station is None else "fraction"
            meaning = "all stations hold the same" if self.station is None else "files are whole"
            raise InputError(
                f"{sheet.path} has no column called {lacking}, but has {', '.join(others)}. Rename "
                f"the right one. If {meaning}, remove the columns that are not used."
            )

    def _files(self) -> Ints:
        """By name where both the plan and the library have names, since numbers can shift."""
        names, file = self.world.library.names, self.file
        if names is None and file is None:
            raise InputError(
                f"{self.sheet.path} gives files by name, but the library has no names. Give their "
                "numbers in a column called file."
            )
        if names is not None and self.name is not None:
            return self._named(self.name)
        assert file is not None
        cells = [row.cell(file) for row in self.sheet.rows]
        named = [_composed(cell) in self._by_name for cell in cells]
        if any(named) and any(to_number(cell) is None for cell in cells):
            return self._named(file)
        if any(named) and self.first is None:
            raise self._error(
                named.index(True),
                f"{cells[named.index(True)]} could be a file's name or its number. For names, call "
                "the column name. For numbers, set policy.numbered_from to 0 or 1.",
            )
        return self._numbers(file, "file", len(self.world.library))

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for file, name in enumerate(self.world.library.names or ()):
            found.setdefault(_composed(name), []).append(file)
        return found

    def _named(self, column: int) -> Ints:
        files = []
        for index, row in enumerate(self.sheet.rows):
            name = _composed(row.cell(column))  # plan.csv puts an apostrophe before a formula
            found = self._by_name.get(name, []) + (
                self._by_name.get(name[1:].strip(), []) if name.startswith("'") else []
            )
            if len(found) > 1 and self.file is not None:
                number = (to_number(row.cell(self.file)) or 0) - (self.first or 0)
                found = [file for file in found if file == number] or found
            if len(found) != 1:
                fault = "several files are" if found else "no file is"
                cure = "Add its number as file." if found else "Correct or remove the row."
                raise self._error(index, f"{fault} called {shorten(name)}. {cure}")
            files += found
        return np.array(files, np.int64)

    def _numbers(self, column: int, name: str, count: int) -> Ints:
        values, first = self._values(column, name, whole=True), self.first or 0
        self._lowest[name] = values.min(initial=np.inf)
        wrong = (values != np.floor(values)) | (values < first) | (values >= count + first)
        for index in np.flatnonzero(wrong):
            from_1 = not first and values.min() >= 1 and values.max() == count
            raise self._error(
                index,
                f"there is no {name} {values[index]:.12g}: the {count:,} {name}s are numbered from "
                f"{first}. {_FROM_1 if from_1 else 'Correct or remove the row.'}",
            )
        return values.astype(np.int64) - first

    def _shares(self) -> Floats:
        chunks, counted = self.world.scenario.library.chunks, self.sheet.column(["chunks"])
        if self.fraction is not None:
            shares = self._values(self.fraction, "fraction")
        elif counted is not None:
            shares = self._values(counted, "number of chunks", whole=True) / chunks
        else:
            return np.ones(len(self.sheet.rows))
        if fault := supplied.first_fault(shares, chunks):
            raise self._error(fault[0], f"the fraction {fault[1]}. Correct it or library.chunks.")
        if chunks == 1 and not self._ours:
            self._doubt_digits(shares)
        return supplied.rounded(shares, chunks)

    def _doubt_digits(self, shares: Floats) -> None:
        lacking = _SIMPLE[_SIMPLE.searchsorted(shares).clip(max=len(_SIMPLE) - 1)] - shares
        for index in np.flatnonzero((lacking > 1e-10) & (lacking < 1e-4))[:1]:
            self.notes.append(
                f"{self.sheet.at(self.sheet.rows[index])}: the fraction {shares[index]:.10g} looks "
                "rounded down, and a request that lacks even that little counts in "
                "miss_probability. Write more digits, or set library.chunks."
            )

    def _kinds(self) -> tuple[Ints, Ints]:
        """Pairs of a row and a kind of station: every kind, or those with the row's capacity."""
        capacities, column = self.world.capacities, self.sheet.column(["capacity"])
        if column is None:
            applies = np.ones((len(self.sheet.rows), len(capacities)), bool)
        else:
            applies = np.isclose(self._values(column, "capacity")[:, None], capacities, 1e-12, 0)
        for index in np.flatnonzero(~applies.any(axis=1)):
            raise self._error(index, "no station has this capacity. Correct or remove the row.")
        entries, kinds = np.nonzero(applies)
        return entries, kinds

    def _check_room(self, entries: Ints, rows: Ints, data: Floats, capacities: Floats) -> None:
        held = pd.Series(data, dtype=float).groupby(rows).cumsum().to_numpy()
        for place in np.flatnonzero(held > capacities[rows] * (1 + supplied.TOLERANCE)):
            total, room = data[rows == rows[place]].sum(), capacities[rows[place]]
            number = rows[place] + (self.first or 0)
            who = "a station" if self.station is None else f"station {number}"
            slight = " If that is rounding, write more digits." * bool(total < 1.001 * room)
            raise self._error(
                entries[place],
                f"this row takes {who} over its capacity of {room:.8g}; the plan gives it "
                f"{total:.8g} in all. Hold less, or raise stations.capacity.{slight}",
            )

    def _doubt_numbering(self) -> None:
        if all(self._lowest.values()):
            self.notes.append(
                f"{self.sheet.path} has no number 0, but is read as numbered from 0. {_FROM_1} "
                "If it is not, set that key to 0."
            )
        elif self._lowest.get("file"):
            self.notes.append(
                f"{self.sheet.path} has a station 0 but no file 0, the first of the library. If "
                "its files are numbered from 1, subtract 1. If not, set policy.numbered_from = 0."
            )

    def _values(self, column: int, name: str, whole: bool = False) -> Floats:
        cells = [row.cell(column) for row in self.sheet.rows]
        if name == "fraction":  # 1,000 is 1 here, as no share has thousands
            values = list(map(_share, cells))
        else:
            values = read_numbers(self.sheet, column, name, whole, self.notes)
        for row, cell, value in zip(self.sheet.rows, cells, values, strict=True):
            if value is None:
                fault = "is missing" if is_missing(cell) else f"{shorten(cell)} is not a number"
                self.sheet.refuse(row, name, f"the {name} {fault}. Correct or remove the row.")
        return np.array(values, float)

    def _error(self, index: int | np.integer, problem: str) -> InputError:
        return InputError(f"{self.sheet.at(self.sheet.rows[index])}: {problem}")


def _composed(name: str) -> str:
    """macOS stores accents apart from their letters."""
    return unicodedata.normalize("NFC", name.strip())


def _share(cell: str) -> float | None:
    value = to_number(cell.removesuffix("%").strip())
    return value / 100 if value and cell.endswith("%") else value
