"""A map as blocks of rows that can be written out again. Delimited text of any size streams."""

import csv
import io
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow
from pyarrow import csv as arrow_csv

from geocache.arrays import Floats, Ints
from geocache.errors import InputError
from geocache.inputs.delimited import Row, Sheet, find_separator, to_number, trim
from geocache.inputs.text import open_verbatim
from geocache.maps.columns import Wanted, locate
from geocache.maps.coordinates import Locator, TwoAxes, read_points
from geocache.maps.formats.sheets import sheet_table, with_rows
from geocache.maps.formats.table import Table

BLOCK_CHARACTERS = 2_000_000
LONGEST_LINE = 1_000_000

Cells = tuple[Sequence[str], Ints]
"""The distinct values of a column, and each point's index into them."""


@dataclass(frozen=True)
class Block:
    points: Floats
    places: Ints
    cells: Callable[[int], Cells]
    text: Callable[[Ints], str]
    """The rows of these points, as they are to be written."""


def table_block(table: Table, locator: Locator, text: Callable[[Row], str]) -> Block:
    points, indices = read_points(table, locator)
    rows = [table.rows[index] for index in indices]

    def cells(column: int) -> Cells:
        seen: dict[str, int] = {}
        codes = [seen.setdefault(row.cell(column), len(seen)) for row in rows]
        return list(seen), np.array(codes, int)

    places = np.array([row.line for row in rows], int)
    return Block(points, places, cells, lambda chosen: "".join(text(rows[i]) for i in chosen))


class TextBlocks:
    """The blocks of a delimited file. Its first block decides the header and the columns."""

    def __init__(
        self, stream: io.TextIOWrapper, path: Path, wanted: Wanted, notes: list[str]
    ) -> None:
        self.encoding = stream.encoding
        self._stream, self._path, self._lines_read = stream, path, 0
        start = self._next_text()
        self._separator = find_separator(io.StringIO(start[:200_000], newline=None).read())
        rows, self._first_texts = self._split(start)
        if not rows:
            raise InputError(f"{path} is empty. It needs a header and at least one row.")
        self.table = sheet_table(Sheet(path, self._separator, rows), wanted)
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
        while text := self._next_text():
            yield self._plain_block(text) or self._general_block(text)

    def _next_text(self) -> str:
        return self._stream.read(BLOCK_CHARACTERS) + self._next_line()

    def _next_line(self) -> str:
        line = self._stream.readline(LONGEST_LINE)
        if len(line) == LONGEST_LINE:
            raise InputError(
                f"{self._path} has a line of over {LONGEST_LINE:,} characters. "
                "Give a file with one station on each line."
            )
        return line

    def _split(self, text: str) -> tuple[list[Row], dict[int, str]]:
        """The rows, and the text of each by its line. Reads on to end an open quotation."""
        lines, taken = io.StringIO(text, newline="").readlines(), []

        def feed() -> Iterator[str]:
            for line in itertools.chain(lines, iter(self._next_line, "")):
                taken.append(line)
                yield line.replace("\x1a", "")
            raise csv.Error("a quotation never ends")

        reader = csv.reader(feed(), delimiter=self._separator, skipinitialspace=True)
        rows, texts = [], {}
        while reader.line_num < len(lines):
            number = self._lines_read + 1
            try:
                cells = trim(next(reader))
            except csv.Error as error:
                raise InputError(
                    f"{self._path}, line {number}: {error}. Check its quotation marks."
                ) from None
            if any(cells) and not cells[0].startswith("sep="):
                rows.append(Row(number, cells))
            texts[number] = "".join(taken)
            self._lines_read += len(taken)
            taken.clear()
        return rows, texts

    def _general_block(self, text: str) -> Block:
        rows, texts = self._split(text)
        return table_block(with_rows(self.table, rows), self.locator, lambda row: texts[row.line])

    def _plain_columns(self) -> tuple[int, ...] | None:
        """The coordinate columns, if they are two of plain numbers."""
        axes = self.locator
        if not isinstance(axes, TwoAxes) or any(axes.hemispheres) or self._separator == " ":
            return None
        columns = (*axes.east, *axes.north)
        cells = [cell for column in columns for cell in self.table.sample(column)]
        plain = all(to_number(cell) is not None and "E" not in cell for cell in cells)
        return columns if plain and len(columns) == 2 and self._separator.isascii() else None

    def _plain_block(self, text: str) -> Block | None:
        """Arrow reads a block many times faster, if each line is a full row with a position."""
        if self._plain is None or "\x1a" in text or text.count('"') % 2:
            return None
        data = text.encode(errors="replace")
        try:
            numbers = self._read(data, self._plain, pyarrow.float64())
        except pyarrow.ArrowInvalid:
            return None
        points = np.column_stack([column.to_numpy() for column in numbers.columns])
        lines = text.count("\n") + (not text.endswith("\n"))
        lone_returns = "\r" in text and text.count("\r") != text.count("\r\n")
        if len(points) != lines or lone_returns or not np.isfinite(points).all():
            return None

        def cells(column: int) -> Cells:
            values = self._read(data, [column], pyarrow.string())[0]
            coded = values.combine_chunks().dictionary_encode()
            return trim(coded.dictionary.to_pylist()), coded.indices.to_numpy()

        def chosen_text(chosen: Ints) -> str:
            rows = io.StringIO(text, newline="").readlines()
            return "".join(rows[index] for index in chosen)

        self._lines_read += lines
        return Block(points, np.arange(-lines, 0) + self._lines_read + 1, cells, chosen_text)

    def _read(self, data: bytes, columns: Iterable[int], kind: pyarrow.DataType) -> pyarrow.Table:
        names = [str(column) for column in columns]
        every = [str(column) for column in range(len(self.table.names))]
        return arrow_csv.read_csv(
            pyarrow.BufferReader(data),
            arrow_csv.ReadOptions(column_names=every, use_threads=False, block_size=len(data) + 1),
            arrow_csv.ParseOptions(delimiter=self._separator),
            arrow_csv.ConvertOptions(
                include_columns=names, column_types=dict.fromkeys(names, kind)
            ),
        )


@contextmanager
def open_blocks(path: Path, wanted: Wanted, notes: list[str]) -> Iterator[TextBlocks]:
    with open_verbatim(path) as stream:
        yield TextBlocks(stream, path, wanted, notes)
