"""Delimited text as spreadsheets save it: any usual separator, quotations over several lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow
from pyarrow import csv as arrow_csv

from geocache.errors import InputError
from geocache.inputs.bad_rows import BadRows
from geocache.inputs.cells import trim
from geocache.inputs.sheet import SAMPLE_ROWS, Row, Sheet

PIECE_CHARACTERS = 2_000_000
LONGEST_LINE = 1_000_000
_MOST_LONG_CELLS = 50  # in one row, that run over several lines
_OPEN = ("with an open quotation", "a quotation never ends. Check its quotation marks.")
_LONG = ("with too long a value", "a value has over 131,072 characters. Shorten it.")
_SEPARATORS = ("\t", ";", "|", ",", " ")
_DATED = re.compile(r"^[\d./-]+ [\d:.]+([\t;|,])\S+$", re.MULTILINE)
_SHAPE = re.compile(r"(POINT|POLYGON) ?Z? ?\(", re.IGNORECASE)


class RowReader:
    """Splits text of any size into rows, piece by piece. `start` is the first piece."""

    def __init__(
        self,
        stream: IO[str],
        path: Path,
        separator: str | None = None,
        bad_rows: BadRows | None = None,
    ) -> None:
        self._stream, self.path, self.lines_read = stream, path, 0
        self.bad_rows = bad_rows or BadRows()
        self.start = self.next_piece()
        sample = io.StringIO(self.start[:200_000], newline=None)
        self.separator = separator or find_separator(sample.read())

    def next_piece(self) -> str:
        return self._stream.read(PIECE_CHARACTERS) + self._next_line()

    def _next_line(self) -> str:
        line = self._stream.readline(LONGEST_LINE)
        if len(line) == LONGEST_LINE:
            raise InputError(
                f"{self.path} has a line of over {LONGEST_LINE:,} characters. "
                "Give a file with one row on each line."
            )
        return line

    def split(self, text: str, texts: dict[int, str] | None = None) -> Iterator[Row]:
        """The rows that are not blank. `texts` gets the text of every row, by its line."""
        lines = io.StringIO(text, newline="").readlines()
        done = skipped = width = 0

        def feed() -> Iterator[str]:
            reopened = 0
            for index in count(done):
                if index == len(lines):
                    lines.extend(filter(None, [self._next_line()]))
                if index == len(lines) or (index > done and reopened > _MOST_LONG_CELLS):
                    raise csv.Error
                reopened = (
                    0 if index == done else reopened + ('"' in lines[index].replace('""', ""))
                )
                yield lines[index].replace("\x1a", "")

        parse = partial(csv.reader, delimiter=self.separator, skipinitialspace=True)
        reader = parse(feed())
        while done < len(lines):
            self.lines_read += 1
            number = self.lines_read
            try:
                cells = trim(next(reader))
                taken = lines[done : skipped + reader.line_num]
                if len(taken) > 1 and self._swallows_rows(taken, width):
                    raise csv.Error
            except csv.Error:
                fault = _LONG if len(lines[done]) > csv.field_size_limit() else _OPEN
                self.bad_rows.add(f"{self.path}, line", [number], *fault)
                done = skipped = done + 1
                reader = parse(feed())
                continue
            if texts is not None:
                texts[number] = "".join(taken)
            done += len(taken)
            self.lines_read += len(taken) - 1
            if any(cells) and not cells[0].startswith("sep="):
                width = len(cells)
                yield Row(number, cells)

    def _swallows_rows(self, lines: list[str], width: int) -> bool:
        """Whether a quotation over these lines was left open, and ends at another row's mark."""
        ends = re.match(rf'(?:[^"]|"")*+"\s*({re.escape(self.separator)}|$)', lines[-1])
        full = all(line.count(self.separator) == width - 1 for line in lines)
        return not ends or (full and width > 1 and width + len(lines) > 4)

    def sheet(self, text: str, texts: dict[int, str] | None = None) -> Sheet:
        if rows := list(self.split(text, texts)):
            return Sheet(self.path, self.separator, rows, bad_rows=self.bad_rows)
        raise InputError(f"{self.path} is empty. It needs a header and at least one row.")

    def plain_columns(
        self, text: str, width: int, columns: Iterable[int], kind: pyarrow.DataType
    ) -> pyarrow.Table | None:
        """Arrow reads a piece many times faster than `split`, if each line is a full row."""
        data, names = text.encode(errors="replace"), list(map(str, columns))
        letters = np.frombuffer(data, np.uint8)  # NumPy counts several times faster than str
        quotes, ends = (np.count_nonzero(letters == ord(mark)) for mark in '"\n')
        lone_returns = "\r" in text and text.count("\r") != text.count("\r\n")
        if lone_returns or "\x1a" in text or quotes % 2 or not self.separator.isascii():
            return None
        every = list(map(str, range(width)))
        with suppress(pyarrow.ArrowInvalid):
            table = arrow_csv.read_csv(
                pyarrow.BufferReader(data),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=every
                ),
                arrow_csv.ParseOptions(delimiter=self.separator),
                arrow_csv.ConvertOptions(
                    include_columns=names, column_types=dict.fromkeys(names, kind)
                ),
            )
            return table if len(table) == ends + (text[-1] != "\n") else None
        return None


def parse_sheet(text: str, path: Path, bad_rows: BadRows | None = None) -> Sheet:
    """Split the text of the file at `path` into rows and cells."""
    return RowReader(io.StringIO(), path, find_separator(text), bad_rows).sheet(text)


def find_separator(text: str) -> str:
    """The separator that the file declares, or the first that cuts most rows equally."""
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text):
        return declared[1]
    best, best_share = ",", 0.0
    for separator in (each for each in _SEPARATORS if each in text[:100_000] and best_share < 1):
        rows = first_rows(text[:100_000], separator)
        widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
        share = max(widths.values(), default=0) / max(len(rows), 1)
        if share > best_share + (0.3 if separator == " " else 0):
            best, best_share = separator, share
    if best == " " and (dated := _DATED.search(text[:100_000])) and text.count("\n", 0, 1000) < 3:
        return dated[1]  # a title above a single row, whose only space is in its date
    if best == " " and _SHAPE.search(text[:100_000]):
        return "\t"  # one column of well-known text, whose spaces separate nothing
    return best


def first_rows(text: str, separator: str, most: int = SAMPLE_ROWS) -> list[Row]:
    """A sample of rows from the start of a file, whose faults are left for later."""
    reader = RowReader(io.StringIO(), Path(), separator, BadRows(skip=True))
    return list(islice(reader.split(text), most))
