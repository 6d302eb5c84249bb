"""A table of any format as rows of text, with the ways to find its header and its columns."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple, Self

from geocache.errors import InputError, shorten, some
from geocache.inputs.bad_rows import BadRows
from geocache.inputs.cells import is_missing, matching_columns, simplify, to_cell, to_number

SAMPLE_ROWS = 200
TOTAL = ("with a total", "the row is a total of the others. Remove it.")
_TOTAL_WORD = re.compile(
    r"((grand |sub)?totals?|totale|totaal|sum|summe|suma|(ins)?gesamt|razem|итого|合计|合計)\W*",
    re.IGNORECASE,
)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def is_total(self) -> bool:
        return any(_TOTAL_WORD.fullmatch(cell) for cell in self.cells)


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank, with each cell trimmed. `line` counts in `place_name`s."""

    path: Path
    separator: str
    rows: list[Row]
    names: list[str] = field(default_factory=list)
    """Set by `below`, after which `rows` holds only data. Blank where there is no header."""

    place_name: str = "line"
    header_line: int | None = field(default=None, kw_only=True)
    bad_rows: BadRows = field(default_factory=BadRows, kw_only=True)

    def at(self, row: Row) -> str:
        return f"{self.path}, {self.place_name} {row.line}"

    def title(self, column: int) -> str:
        return shorten(self.names[column]) if self.names[column] else f"column {column + 1}"

    def sample(self, column: int) -> list[str]:
        """A column's first values that are not missing."""
        cells = (row.cell(column) for row in self.rows[: 10 * SAMPLE_ROWS])
        return [cell for cell in cells if not is_missing(cell)][:SAMPLE_ROWS]

    def find(self, wanted: str | int, key: str) -> int:
        """The index of the column that `key` gives by name, or by position from 1."""
        found = matching_columns(self.names, wanted)
        if len(found) > 1:
            raise InputError(
                f"{self.path}: several columns are called {shorten(wanted)}. "
                f"Set {key} to a position: {some([column + 1 for column in found])}."
            )
        if not found:
            names = [name or place for place, name in enumerate(self.names, 1)]
            raise InputError(
                f"{self.path} has no column {shorten(wanted)}. "
                f"Set {key} to one of: {some(names, 20)}."
            )
        return found[0]

    def column(self, usual: Sequence[str]) -> int | None:
        """The column that has the earliest of these names."""
        simple = [simplify(name) for name in self.names]
        name = next((name for name in usual if name in simple), None)
        if name is not None and simple.count(name) > 1:
            title = self.title(simple.index(name))
            raise InputError(
                f"{self.path}: several columns are called {title}. Rename all but one."
            )
        return None if name is None else simple.index(name)

    def first(self, test: Callable[[Row], object], most: int = SAMPLE_ROWS) -> int | None:
        """The index of the first row that passes, if it is near the top."""
        return next((index for index, row in enumerate(self.rows[:most]) if test(row)), None)

    def below(self, header: int | None, start: int = 0) -> Self:
        """With the names in row `header` and the rows below it; without one, from `start` on."""
        if header is None:
            rows = self.rows[start:]
            width = max((len(row.cells) for row in rows[:SAMPLE_ROWS]), default=0)
            return replace(self, rows=rows, names=[""] * width)
        line, names = self.rows[header]
        rows = [row for row in self.rows[header + 1 :] if row.cells != names]
        if not self.separator:
            names = names + [""] * (max(len(row.cells) for row in self.rows) - len(names))
        return replace(self, rows=rows, names=names, header_line=line)

    def with_rows(self, rows: Iterable[Row]) -> Self:
        """With these rows of data, less repeats of the header. None may be wider than it."""
        kept, width = [], len(self.names)
        for row in rows:
            if any(row.cells[width:]):
                cure = f"Put quotes around a value that contains {self.separator!r}."
                room = f"under {width} column names" if self.header_line else f"in {width} columns"
                problem = f"{len(row.cells)} values {room}. {cure}"
                self.refuse(row, "with too many values", problem)
            elif row.cells != self.names:
                kept.append(row)
        return replace(self, rows=kept)

    def is_comment(self, row: Row) -> bool:
        """A full row whose first cell is a value such as #12 or #N/A is no comment."""
        if not row.cells[0].startswith("#") or len(self.names) == 1:
            return False
        labelled = row.cells[0].split(" ")[0].endswith(":") or row.cells[-1] == self.names[-1] != ""
        spaced = not row.cells[0][1:2].strip("# ")
        uneven = len(row.cells) != len(self.names) or not any(row.cells[1:])
        return labelled or len(row.cells) == 1 or (spaced and uneven)

    def refuse(self, row: Row, reason: str, problem: str) -> None:
        """Hand a row to `bad_rows`. If it is a total or a cut line, that is blamed instead."""
        if row.is_total:
            reason, problem = TOTAL
        elif self.separator and len(row.cells) < self._usual_width:
            reason = "cut short"
            problem = (
                f"the line is cut short, with {len(row.cells)} of {self._usual_width} values. "
                "Complete or remove it."
            )
        self.bad_rows.add(f"{self.path}, {self.place_name}", [row.line], reason, problem)

    @cached_property
    def _usual_width(self) -> int:
        widths = sorted(len(row.cells) for row in self.rows[:SAMPLE_ROWS]) or [len(self.names)]
        return min(widths[len(widths) // 2], len(self.names))

    def preview(self, rows: int = 3, columns: int = 12) -> str:
        """The first rows under their column numbers, as lines for a message."""
        shown = [self.names] * any(self.names) + [row.cells for row in self.rows[:rows]]
        width = max(map(len, shown), default=0)
        lines = [list(map(str, range(1, width + 1))), *shown]
        cells = [[_clipped(cell) for cell in line[:columns]] for line in lines]
        widths = [max(map(len, column)) for column in zip_longest(*cells, fillvalue="")]
        text = ["  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
        return "\n".join(text) + f"\n  and {width - columns} more columns" * (width > columns)

    def has_decimal_commas(self) -> bool:
        """Whether the file looks written where a comma is the decimal mark."""
        cells = (cell for row in self.rows[:SAMPLE_ROWS] for cell in row.cells if "," in cell)
        return self.separator == ";" or any(
            to_number(cell) is not None and not _THOUSANDS.fullmatch(cell) for cell in cells
        )

    def refuse_thousands(self, rows: Sequence[Row], column: int, name: str) -> None:
        """Raise if a column's "1,234" could be a thousand times what it is read as."""
        marked = [row for row in rows if re.search("[.,]", row.cell(column))]
        commas = any("," in row.cell(column) for row in marked)
        doubtful = [row for row in marked if _THOUSANDS.fullmatch(row.cell(column))]
        if doubtful and (commas or self.has_decimal_commas()):
            marks = {"," in row.cell(column) for row in marked}
            if len(doubtful) == len(marked) or len(marks) > 1:
                raise InputError(
                    f"{self.at(doubtful[0])}: the {name} "
                    f"{doubtful[0].cell(column)!r} could have a decimal mark or a thousands "
                    "separator. Save the file with decimal points and no thousands separators."
                )


def numbered(records: Iterable[Iterable[Any]]) -> list[Row]:
    return [Row(line, list(map(to_cell, record))) for line, record in enumerate(records, 1)]


def _clipped(cell: str) -> str:
    cell = "".join(letter if letter.isprintable() else " " for letter in cell[:25])
    return cell if len(cell) < 25 else f"{cell[:21]}..."
