"""A map as blocks of rows that can be written out again. Delimited text of any size streams."""

import io
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow

from geocache.arrays import Floats, Ints
from geocache.inputs.cells import to_number, trim
from geocache.inputs.delimited import RowReader
from geocache.inputs.sheet import Row
from geocache.inputs.text import open_verbatim
from geocache.maps.columns import Wanted, locate
from geocache.maps.coordinates import Locator, TwoAxes, read_points
from geocache.maps.formats.sheets import sheet_table, with_rows
from geocache.maps.formats.table import Table

Cells = tuple[Sequence[str], Ints]
"""The distinct values of a column, and each point's index into them."""


@dataclass(frozen=True)
class Block:
    points: Floats
    places: Ints
    cells: Callable[[int], Cells]
    text: Callable[[Ints], str]
    """The rows of these points, as they are to be written."""

    bad: dict[str, list[int]] = field(default_factory=dict)
    """The places of the points to leave out, by reason."""

    broken: dict[str, list[int]] = field(default_factory=dict)
    """The lines that made no row, by reason."""


def table_block(table: Table, locator: Locator, text: Callable[[Row], str]) -> Block:
    points, indices = read_points(table, locator)
    among, beside = table.bad_rows.settle(table.rows)
    rows = [table.rows[index] for index in indices]

    def cells(column: int) -> Cells:
        seen: dict[str, int] = {}
        codes = [seen.setdefault(row.cell(column), len(seen)) for row in rows]
        return list(seen), np.array(codes, int)

    places = np.array([row.line for row in rows], int)
    return Block(
        points, places, cells, lambda chosen: "".join(text(rows[i]) for i in chosen), among, beside
    )


class TextBlocks:
    """The blocks of a delimited file. Its first block decides the header and the columns."""

    def __init__(
        self, stream: io.TextIOWrapper, path: Path, wanted: Wanted, notes: list[str]
    ) -> None:
        self.encoding = stream.encoding
        self._stream, self._reader = stream, RowReader(stream, path, bad_rows=wanted.faults)
        self._first_texts: dict[int, str] = {}
        self.table = sheet_table(self._reader.sheet(self._reader.start, self._first_texts), wanted)
        self.locator = locate(self.table, wanted, notes)
        last = self.table.header_line or self.table.rows[0].line - 1
        self.heading = "".join(text for line, text in self._first_texts.items() if line <= last)
        """Everything above the first row of data."""
        self._plain = self._plain_columns()

    @property
    def share_read(self) -> float:
        descriptor = self._stream.fileno()
        return os.lseek(descriptor, 0, os.SEEK_CUR) / os.fstat(descriptor).st_size

    def __iter__(self) -> Iterator[Block]:
        yield table_block(self.table, self.locator, lambda row: self._first_texts[row.line])
        while text := self._reader.next_piece():
            yield self._plain_block(text) or self._general_block(text)

    def _general_block(self, text: str) -> Block:
        texts: dict[int, str] = {}
        rows = list(self._reader.split(text, texts))
        return table_block(with_rows(self.table, rows), self.locator, lambda row: texts[row.line])

    def _plain_columns(self) -> tuple[int, ...] | None:
        """The coordinate columns, if they are two of plain numbers."""
        axes = self.locator
        if not isinstance(axes, TwoAxes) or any(axes.hemispheres) or self.table.separator == " ":
            return None
        columns = (*axes.east, *axes.north)
        cells = [cell for column in columns for cell in self.table.sample(column)]
        plain = all(to_number(cell) is not None and "E" not in cell for cell in cells)
        return columns if plain and len(columns) == 2 else None

    def _plain_block(self, text: str) -> Block | None:
        """The block, if each line is a full row with a position."""
        read = partial(self._reader.plain_columns, text, len(self.table.names))
        if self._plain is None or (numbers := read(self._plain, pyarrow.float64())) is None:
            return None
        points = np.column_stack([column.to_numpy() for column in numbers.columns])
        if not np.isfinite(points).all():
            return None

        def cells(column: int) -> Cells:
            values = read([column], pyarrow.string())
            assert values is not None
            coded = values[0].combine_chunks().dictionary_encode()
            return trim(coded.dictionary.to_pylist()), coded.indices.to_numpy()

        def chosen_text(chosen: Ints) -> str:
            rows = io.StringIO(text, newline="").readlines()
            return "".join(rows[index] for index in chosen)

        places = np.arange(len(points)) + self._reader.lines_read + 1
        self._reader.lines_read += len(points)
        self.table.bad_rows.rows += len(points)
        return Block(points, places, cells, chosen_text)


@contextmanager
def open_blocks(path: Path, wanted: Wanted, notes: list[str]) -> Iterator[TextBlocks]:
    with open_verbatim(path) as stream:
        yield TextBlocks(stream, path, wanted, notes)
