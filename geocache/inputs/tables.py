"""A table in any format: delimited text, a workbook or Parquet, packed or not.

A short one is read whole, as rows. Of a long one, the top is read as rows, to find the header and
the columns, and then only those columns are read.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow
from pyarrow import compute, parquet, types

from geocache.arrays import Ints
from geocache.errors import InputError, some
from geocache.inputs.bad_rows import BadRows
from geocache.inputs.delimited import RowReader, first_rows, parse_sheet
from geocache.inputs.packing import (
    ZIP,
    check_bytes,
    first_bytes,
    library_errors,
    open_bytes,
    unpacked,
    unzipped,
)
from geocache.inputs.sheet import Row, Sheet, numbered
from geocache.inputs.text import open_text, read_text
from geocache.inputs.workbooks import MOST_BYTES, XLS, is_workbook, read_sheets

_COLONS = re.compile(r"\d+::\w+::\S")  # as in MovieLens
_TOP_ROWS, _TOP_CHARACTERS = 1000, 200_000
_LINES_BEFORE_COUNTING, _CHARACTERS_BEFORE_COUNTING = 2_000_000, 300_000_000
_MEAN_LINE, _CHARACTERS_BEFORE_MEAN = 20_000, 5_000_000

Piece = tuple[Ints, list[pyarrow.ChunkedArray]]
"""The numbers of some rows, and their values in each of the columns that were asked for."""


@dataclass(frozen=True)
class Limits:
    rows: int
    size: int
    """In bytes, once unpacked."""

    def check(self, path: Path, rows: int = 0, size: int = 0) -> None:
        check_bytes(path, size, self.size)
        if rows > self.rows:
            raise InputError(f"{path} is larger than the limit of {self.rows:,} rows. Cut it down.")


class LongTable:
    """`top` has the first rows. It has `names` already if the format itself gives them."""

    def __init__(self, sheet: Sheet) -> None:
        self._rows = sheet.rows
        self.top = replace(sheet, rows=sheet.rows[:_TOP_ROWS])

    def read(self, sheet: Sheet, columns: Sequence[int]) -> Iterator[Piece]:
        """From the first row of `sheet`, the data in `top`, on. The first column is never blank."""
        yield _picked(sheet, (row for row in self._rows if row.line >= sheet.rows[0].line), columns)


class TextTable(LongTable):
    def __init__(self, reader: RowReader, limits: Limits) -> None:
        self.reader, self._limits = reader, limits
        start = reader.start
        top = start[: start.find("\n", _TOP_CHARACTERS) + 1 or None]
        lines = [line for line in top.split("\n", 50)[:50] if line]
        self._colons = 2 * sum(bool(_COLONS.match(line)) for line in lines) > len(lines)
        if self._colons:
            reader.separator = "\t"
        rows = first_rows(self._tidy(top), reader.separator, _TOP_ROWS)
        rows = rows or reader.sheet(start).rows
        self.top = Sheet(reader.path, reader.separator, rows, bad_rows=reader.bad_rows)

    def texts(self, line: int) -> Iterator[str]:
        """The text from this line on, in pieces. The caller moves `reader.lines_read` on."""
        reader, size, counted = self.reader, 0, False
        reader.lines_read, text = line - 1, reader.start.split("\n", line - 1)[-1]
        while text:
            size += len(text)
            long = reader.lines_read > _LINES_BEFORE_COUNTING
            if not counted and (long or size > _CHARACTERS_BEFORE_COUNTING):
                counted = True
                self._count_ahead()
            self._limits.check(reader.path, reader.lines_read, size)
            self._check_lines(reader.lines_read, size - len(text))
            yield text
            text = reader.next_piece()

    def read(self, sheet: Sheet, columns: Sequence[int]) -> Iterator[Piece]:
        for text in map(self._tidy, self.texts(sheet.rows[0].line)):
            if (plain := self._plain(text, sheet, columns)) is None:
                yield _picked(sheet, self.reader.split(text), columns)
            else:
                yield self.passed(len(plain[0])), plain

    def passed(self, lines: int) -> Ints:
        """The numbers of the next lines, which count as read."""
        self.reader.lines_read += lines
        return np.arange(1 - lines, 1) + self.reader.lines_read

    def _count_ahead(self) -> None:
        """Refuse a file that is too long before it fills the memory."""
        lines = size = 0
        with open_bytes(self.reader.path) as stream:
            while block := stream.read(1 << 20):
                lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
                size += len(block)
                self._limits.check(self.reader.path, lines - 1, size)
                self._check_lines(lines, size * bool(lines))  # lines may end in returns alone

    def _check_lines(self, lines: int, size: int) -> None:
        if size > max(_CHARACTERS_BEFORE_MEAN, lines * _MEAN_LINE):
            raise InputError(
                f"{self.reader.path} has lines of over {_MEAN_LINE:,} characters on average. "
                "Keep only the columns that are needed, with one row on each line."
            )

    def _tidy(self, text: str) -> str:
        """With one character between values."""
        if self._colons:
            return text.replace("\t", " ").replace("::", "\t")
        if self.reader.separator == " " and '"' not in text:
            letters = np.frombuffer(("\n" + text.replace("\t", " ")).encode(), np.uint8)
            spaces = letters == ord(" ")
            spare = spaces[1:] & (spaces[:-1] | (letters[:-1] == ord("\n")))
            return letters[1:][~spare].tobytes().decode()
        return text

    def _plain(
        self, text: str, sheet: Sheet, columns: Sequence[int]
    ) -> list[pyarrow.ChunkedArray] | None:
        """The columns, if every line is a full row of data."""
        separator = self.reader.separator
        padded = '"' in text and any(
            f'{before} "' in text or f"{before}  " in text for before in (separator, "\n")
        )
        odd = "#" in text and (text[0] == "#" or "\n#" in text)
        if (
            padded
            or odd
            or "\ufeff" in text
            or not (first := first_rows(text[:20_000], separator, 1))
        ):
            return None
        width = len(first[0].cells)
        spare = range(len(sheet.names), width)
        if max(columns) >= width:
            return None
        table = self.reader.plain_columns(text, width, {*columns, *spare}, pyarrow.string())
        if table is None:
            return None
        cells = {int(name): table[name] for name in table.schema.names}
        if not text.isascii() or any(mark in text for mark in {" ", "\t", '"'} - {separator}):
            cells = {column: compute.utf8_trim_whitespace(cells[column]) for column in cells}
        suspects = pyarrow.array(["", sheet.names[columns[0]]])
        faults = [compute.is_in(cells[columns[0]], suspects)]
        faults += [compute.not_equal(cells[column], "") for column in spare]
        if any(compute.any(fault).as_py() for fault in faults):
            return None
        return [cells[column] for column in columns]


class ParquetTable(LongTable):
    def __init__(self, path: Path, bad_rows: BadRows, limits: Limits, stack: ExitStack) -> None:
        stream = stack.enter_context(path.open("rb"))
        with library_errors(path, "Parquet file"):
            about = parquet.read_metadata(stream)
            groups = map(about.row_group, range(about.num_row_groups))
            limits.check(path, about.num_rows, sum(group.total_byte_size for group in groups))
            every = range(about.num_columns)  # a dictionary keeps repeated text from swelling
            self._file = parquet.ParquetFile(stream, read_dictionary=every)
            names = self._file.schema_arrow.names
            batch = next(self._file.iter_batches(_TOP_ROWS // 10), None)
            rows = [] if batch is None else _batch_rows(batch)
        self.top = Sheet(path, "", rows, names, "row", bad_rows=bad_rows)

    def read(self, sheet: Sheet, columns: Sequence[int]) -> Iterator[Piece]:
        names = [self.top.names[column] for column in columns]
        with library_errors(sheet.path, "Parquet file"):
            table = self._file.read(list(set(names)))
            values = [table[name] for name in names]
        if any(types.is_nested(kind) for kind in table.schema.types):
            raise InputError(
                f"{sheet.path}: a column of lists or records cannot be used. Flatten it."
            )
        yield np.arange(1, len(table) + 1), values

    def whole(self) -> Sheet:
        """With the names as its first row, like any other sheet."""
        with library_errors(self.top.path, "Parquet file"):
            rows = [Row(0, self.top.names), *_batch_rows(self._file.read())]
        return replace(self.top, rows=rows, names=[])


@contextmanager
def table_file(path: Path, limits: Limits, usual: Sequence[str] = ()) -> Iterator[tuple[Path, str]]:
    """The file to open for a table, and its name in an archive, where `usual` ones come first."""
    with ExitStack() as stack:
        member = ""
        for _ in range(2):
            start = first_bytes(path, 262)
            if start[257:] == b"ustar":
                raise InputError(f"{path} is a tar archive. Unpack it, and give the right file.")
            if start.startswith((ZIP, XLS, b"PAR1")):
                most = MOST_BYTES if start.startswith(XLS) else limits.size
                path = stack.enter_context(unpacked(path, most))
            if not start.startswith(ZIP) or is_workbook(path):
                break
            if member:
                raise InputError(f"{path} holds another archive. Unpack it.")
            path, member = stack.enter_context(unzipped(path, limits.size, usual))
        limits.check(path, size=path.stat().st_size)
        try:
            yield path, member
        except MemoryError:
            raise InputError(f"{path} does not fit in memory. Cut it down.") from None


@contextmanager
def open_table(
    path: Path, limits: Limits, bad_rows: BadRows, fits: Callable[[Sheet], bool]
) -> Iterator[LongTable]:
    """`path` comes from `table_file`. Of a workbook's sheets, exactly one must fit."""
    with ExitStack() as stack:
        if first_bytes(path, 4) == b"PAR1":
            yield ParquetTable(path, bad_rows, limits, stack)
        elif is_workbook(path):
            yield LongTable(replace(_one_sheet(path, limits, fits), bad_rows=bad_rows))
        else:
            yield TextTable(
                RowReader(stack.enter_context(open_text(path)), path, None, bad_rows), limits
            )


def read_sheet(path: Path, limits: Limits, fits: Callable[[Sheet], bool]) -> Sheet:
    """The whole of a short table. `path` comes from `table_file`."""
    if first_bytes(path, 4) == b"PAR1":
        with ExitStack() as stack:
            return ParquetTable(path, BadRows(), limits, stack).whole()
    if is_workbook(path):
        return _one_sheet(path, limits, fits)
    text = read_text(path, limits.size)
    limits.check(path, text.count("\n") - 1)
    return parse_sheet(text, path)


def _one_sheet(path: Path, limits: Limits, fits: Callable[[Sheet], bool]) -> Sheet:
    sheets = read_sheets(path, lambda rows: limits.check(path, rows))
    if not sheets:
        raise InputError(f"{path} is empty. It needs a header and at least one row.")
    titles = [title for title in sheets if fits(sheets[title])] or list(sheets)
    if len(titles) > 1:
        raise InputError(
            f"{path} has several sheets: {some(titles, 8)}. Save the right one by itself."
        )
    return sheets[titles[0]]


def _batch_rows(batch: pyarrow.RecordBatch) -> list[Row]:
    return numbered(zip(*(column.to_pylist() for column in batch.columns), strict=True))


def _uncommented(sheet: Sheet, rows: Iterable[Row]) -> Iterator[Row]:
    """A W3C log names its columns anew whenever the server starts, and they may change."""
    for row in rows:
        if not sheet.is_comment(row):
            yield row
            continue
        label, _, names = " ".join(row.cells).partition(":")
        known = " ".join(sheet.names).split()
        if label.lower() == "#fields" and known and names.split() != known:
            raise InputError(f"{sheet.at(row)}: the columns change. Split the file at this line.")


def _picked(sheet: Sheet, rows: Iterable[Row], columns: Sequence[int]) -> Piece:
    """Comments are passed over, and rows with nothing in the first column are refused."""
    kept, last = [], max(columns)
    for row in sheet.with_rows(_uncommented(sheet, rows)).rows:
        if row.cell(columns[0]) and (last < len(row.cells) or not row.is_total):
            kept.append(row)
        else:
            problem = f"{sheet.title(columns[0])} is empty. Fill it in or remove the row."
            sheet.refuse(row, f"with nothing in {sheet.title(columns[0])}", problem)
    cells = ([row.cell(column) for row in kept] for column in columns)
    lines = np.array([row.line for row in kept], int)
    return lines, [pyarrow.chunked_array([each], pyarrow.string()) for each in cells]
