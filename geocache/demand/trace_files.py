"""Reading the columns of a request trace, in any format, and saying how they were read."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow

from geocache.arrays import Bools, Ints
from geocache.demand.trace_columns import Columns, Given, find_columns, has_requests
from geocache.demand.trace_formats import OracleGeneral, ServerLog
from geocache.errors import InputError, shorten, some
from geocache.inputs.bad_rows import BadRows
from geocache.inputs.cells import simplify, to_cell
from geocache.inputs.sheet import TOTAL, Row, Sheet
from geocache.inputs.tables import Limits, LongTable, TextTable, open_table, table_file
from geocache.inputs.text import guessed_encoding
from geocache.scenario.tables import Demand

LIMITS = Limits(rows=200_000_000, size=20_000_000_000)
_MOST_TOTALS = 1000
_STATUSES = ("status", "scstatus", "statuscode", "httpstatus", "result")
_USUAL_MEMBERS = ("ratings.csv", "ratings.dat", "u.data", "*.inter")


@dataclass
class TraceTable:
    """A column for each role that the file has, and which of its rows are sound."""

    path: Path
    found: Columns
    layout: str
    lines: Ints
    values: dict[str, pyarrow.ChunkedArray]
    sound: Bools
    encoding: str | None
    """The code page, if it had to be guessed."""

    @property
    def sheet(self) -> Sheet:
        return self.found.sheet

    def name(self, role: str) -> str:
        return self.sheet.names[self.found.places[role]]

    def at(self, index: int) -> str:
        return f"{self.path}, {self.sheet.place_name} {self.lines[index]}"

    def cell(self, role: str, index: int) -> str:
        return to_cell(self.values[role][index].as_py())

    def refuse(self, bad: Bools, role: str, problem: str) -> None:
        """Raise InputError for the first bad row, or count them all and leave them out."""
        if not bad.any():
            return
        indices = np.flatnonzero(bad & self.sound)
        self.sound[indices] = False
        place, totals = f"{self.path}, {self.sheet.place_name}", []
        for index in indices[: _MOST_TOTALS if self.sheet.bad_rows.skip else 1].tolist():
            if Row(0, [self.cell(each, index) for each in self.values]).is_total:
                self.sheet.bad_rows.add(place, [int(self.lines[index])], *TOTAL)
                totals.append(index)
        if len(indices := np.setdiff1d(indices, totals)):
            value = self.cell(role, int(indices[0]))
            what = f"{shorten(value)} {problem}" if value else "is missing"
            fault = (
                f"the {role} {what}. Correct or remove the row, or name the right column in "
                "demand.columns."
            )
            reason = f"whose {role} is missing or cannot be read"
            self.sheet.bad_rows.add(place, self.lines[indices].tolist(), reason, fault)

    def reading(self, remarks: dict[str, str]) -> str:
        """The layout and the use of each column, with a remark on some roles."""
        places = self.found.places | (_status(self.found) if "status" in remarks else {})
        title = self.sheet.title
        used = [
            f"{role} from {title(place)}{remarks.get(role, '')}" for role, place in places.items()
        ]
        unused = [
            title(column)
            for column, name in enumerate(self.sheet.names)
            if column not in places.values()
            and (name or self.sheet.sample(column))
            and not (self.layout.endswith("Log Format") and name in ("zone", "request"))
        ]
        ending = f" Not used: {some(unused, 12)}." if unused else ""
        return f"Read as {self.layout}: {'; '.join(used)}.{ending}"


@contextmanager
def open_trace(demand: Demand, notes: list[str]) -> Iterator[TraceTable]:
    """The rows that were left out, by the end of the block, are counted in `notes`."""
    path, given = demand.file, demand.columns.model_dump(exclude_none=True)
    assert path is not None
    bad_rows = BadRows("demand.skip_bad_rows = true", bool(demand.skip_bad_rows))
    with table_file(path, LIMITS, _USUAL_MEMBERS) as (file, member):
        with _open(file, given, bad_rows) as (table, layout):
            found = find_columns(table.top, given)
            places = found.places | _status(found)
            pieces = list(table.read(found.sheet, list(places.values())))
            is_text = isinstance(table, TextTable | ServerLog)
        values = {
            role: pyarrow.chunked_array(
                [chunk for _, columns in pieces for chunk in columns[index].chunks],
                pieces[0][1][index].type,
            )
            for index, role in enumerate(places)
        }
        lines = np.concatenate([lines for lines, _ in pieces]) if pieces[1:] else pieces[0][0]
        del pieces
        accounts = [bad_rows, *([table.without_url] if isinstance(table, ServerLog) else [])]
        if not len(lines):
            raise no_requests(path, *accounts)
        layout = layout or found.layout
        layout = f"{member}, {layout}" if member else layout
        encoding = guessed_encoding(file) if is_text else None
        yield TraceTable(path, found, layout, lines, values, np.ones(len(lines), bool), encoding)
        notes += [note.replace(str(file), str(path)) for each in accounts for note in each.notes()]


def _status(found: Columns) -> dict[str, int]:
    """The column of HTTP statuses, where a log's sizes depend on it."""
    for column, name in enumerate(found.sheet.names if "size" in found.places else ()):
        if simplify(name) in _STATUSES and column not in found.places.values():
            cells = found.sheet.sample(column)
            if cells and re.fullmatch(r"(\w+/)?\d{3}", cells[0]):
                return {"status": column}
    return {}


def no_requests(path: Path, *accounts: BadRows) -> InputError:
    left_out = [note for account in accounts for note in account.notes()]
    return InputError(" ".join([f"{path} has no requests. It needs at least one row.", *left_out]))


@contextmanager
def _open(path: Path, given: Given, bad_rows: BadRows) -> Iterator[tuple[LongTable, str | None]]:
    """The table, and the name of its layout if the format tells."""
    if OracleGeneral.fits(path):
        yield OracleGeneral(path, LIMITS, bad_rows), "libCacheSim's oracleGeneral"
        return
    with open_table(path, LIMITS, bad_rows, lambda sheet: has_requests(sheet, given)) as table:
        if log := ServerLog.recognise(table):
            yield log, f"{'Combined' if log.combined else 'Common'} Log Format"
        elif not table.top.names and table.top.rows[0].cells[0].startswith(('{"', '[{"', "<?xml")):
            raise InputError(f"{path} is JSON or XML, not a table. Convert it to CSV or Parquet.")
        else:
            yield table, None
