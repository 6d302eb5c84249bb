"""Traces that are no ordinary tables: web servers' logs, and libCacheSim's oracleGeneral."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow
from pyarrow import compute

from geocache.arrays import Ints
from geocache.inputs.bad_rows import BadRows
from geocache.inputs.delimited import first_rows
from geocache.inputs.packing import first_bytes, open_bytes, unpacked_size
from geocache.inputs.sheet import Row, Sheet, numbered
from geocache.inputs.tables import Limits, LongTable, Piece, TextTable

# Positions count as if the line were split at spaces. The URL is part of the request.
_LOG_NAMES = (
    *("client", "ident", "login", "time", "zone", "request", "status", "bytes"),
    *("referrer", "agent", "url"),
)
_TIME, _ZONE, _REQUEST, _STATUS, _REFERRER, _AGENT, _URL = 3, 4, 5, 6, 8, 9, 10
_LOG_LINE = re.compile(
    r'(\S+) (\S+) ([^\[]{1,200}) \[([^\] ]+) ?([^\] ]*)\] "(.*?)" '
    r'(\d{3}|-) (\d+|-)(?!\S)(?: "((?:[^"\\]|\\.)*+)" "((?:[^"\\]|\\.)*+))?'
)
_VIRTUAL_HOST = re.compile(  # with a port, or before the client's address
    r"([\w.-]+(?=:\d+ \S+ \S+ [^\[])|[\w.-]*[a-z](?= \d+\.\d+\.\d+\.\d+ \S+ [^\[]))\S* "
)
_PROTOCOL = re.compile(r" HTTP/\S*$")
_RECORDS_AT_ONCE = 1 << 14
"""So few stay in the processor's cache while their fields are copied out."""
_RECORD = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])


class ServerLog(LongTable):
    """The Common or Combined Log Format of Apache, nginx and others, with any further fields."""

    def __init__(self, table: TextTable, rows: list[Row]) -> None:
        self._table = table
        self.combined = any(row.cells[_AGENT] for row in rows)
        names = [
            "" if column in (_REFERRER, _AGENT) and not self.combined else name
            for column, name in enumerate(_LOG_NAMES)
        ]
        self.top = Sheet(table.top.path, "", rows, names, bad_rows=table.top.bad_rows)
        self.without_url = BadRows(skip=True)
        """Connections that asked for nothing are no fault of the log."""

    @classmethod
    def recognise(cls, table: LongTable) -> "ServerLog | None":
        if not isinstance(table, TextTable):
            return None
        lines = [line for line in table.reader.start.split("\n", 50)[:50] if line.strip()]
        rows = [Row(0, cells) for cells in map(_log_cells, lines) if cells]
        return cls(table, rows) if 2 * len(rows) >= len(lines) > 0 else None

    def read(self, sheet: Sheet, columns: Sequence[int]) -> Iterator[Piece]:
        for text in self._table.texts(1):
            lines, fields = self._plain(text, columns) or self._any(text)
            if _TIME in columns:
                fields[_TIME] = compute.binary_join_element_wise(fields[_TIME], fields[_ZONE], " ")
                fields[_TIME] = compute.ascii_trim(fields[_TIME], "[] ")
            urls = _urls(fields[_REQUEST])
            asked = compute.not_equal(urls, "").to_numpy()
            hosts = fields.get(_URL)
            fields[_URL] = (
                urls if hosts is None else compute.binary_join_element_wise(hosts, urls, "")
            )
            values = [fields[column] for column in columns]
            if not asked.all():
                place, reason = f"{sheet.path}, line", "that asked for no URL"
                self.without_url.add(place, lines[~asked].tolist(), reason, "")
                lines, values = lines[asked], [column.filter(asked) for column in values]
            yield lines, values

    def _plain(
        self, text: str, columns: Sequence[int]
    ) -> tuple[Ints, dict[int, pyarrow.ChunkedArray]] | None:
        """Arrow splits the lines at spaces, if they are all alike."""
        reader, wanted = self._table.reader, {*columns, _TIME, _ZONE, _REQUEST, _STATUS} - {_URL}
        reader.separator, first = " ", first_rows(text[:20_000], " ", 1)
        if not first or max(wanted) >= len(first[0].cells):
            return None
        table = reader.plain_columns(text, len(first[0].cells), wanted, pyarrow.string())
        if table is None:
            return None
        fields = {column: table[str(column)] for column in wanted}
        sound = (
            compute.starts_with(fields[_TIME], "["),
            compute.ends_with(fields[_ZONE], "]"),
            compute.ascii_is_decimal(fields[_STATUS]),
        )
        if not all(compute.all(test).as_py() for test in sound):
            return None
        return self._table.passed(len(table)), fields

    def _any(self, text: str) -> tuple[Ints, dict[int, pyarrow.ChunkedArray]]:
        lines, numbers, rows = text.removesuffix("\n").split("\n"), [], []
        for number, line in zip(self._table.passed(len(lines)).tolist(), lines, strict=True):
            if cells := _log_fields(line.lstrip("\ufeff ")):
                numbers.append(number)
                rows.append(cells)
            elif line.strip(" \t\x1a") and line[0] != "#":
                problem = "the line is cut short, or is no line of the log. Correct or remove it."
                reason = "cut short or not in the log's format"
                self.top.bad_rows.add(f"{self.top.path}, line", [number], reason, problem)
        fields = zip(*rows, strict=True) if rows else [()] * len(_LOG_NAMES)
        arrays = (pyarrow.chunked_array([field], pyarrow.string()) for field in fields)
        return np.array(numbers, int), dict(enumerate(arrays))


def _log_fields(line: str) -> tuple[str, ...] | None:
    """In the URL's place stands its start: the virtual host, if the line opens with one."""
    host = _VIRTUAL_HOST.match(line)
    match = _LOG_LINE.match(line, host.end() if host else 0)
    return (*match.groups(""), host[1] if host else "") if match else None


def _log_cells(line: str) -> list[str] | None:
    fields = _log_fields(line)
    return [*fields[:_URL], fields[_URL] + _url(fields[_REQUEST])] if fields else None


def _url(request: str) -> str:
    method, _, rest = request.partition(" ")
    return _PROTOCOL.sub("", f" {rest}").strip() if method.isalpha() else ""


def _urls(requests: pyarrow.ChunkedArray) -> pyarrow.ChunkedArray:
    """As `_url` gives them. It is called only where a request is not three plain words."""
    requests = requests.combine_chunks()
    words = compute.split_pattern(
        compute.binary_join_element_wise(requests, "", "", " "), " ", max_splits=2
    )
    method, urls, rest = (compute.list_element(words, index) for index in range(3))
    plain = compute.and_(compute.ascii_is_alpha(method), compute.starts_with(rest, "HTTP/"))
    odd = compute.invert(plain)
    mended = pyarrow.array(map(_url, requests.filter(odd).to_pylist()), pyarrow.string())
    return pyarrow.chunked_array([compute.replace_with_mask(urls, odd, mended)])


class OracleGeneral(LongTable):
    """Records of 24 bytes: the time, the item, its size, and the number of its next request."""

    def __init__(self, path: Path, limits: Limits, bad_rows: BadRows) -> None:
        self._limits = limits
        rows = numbered(_records(first_bytes(path, 100 * _RECORD.itemsize)).tolist())
        names = ["time", "id", "size", "next request"]
        self.top = Sheet(path, "", rows, names, "record", bad_rows=bad_rows)

    @staticmethod
    def fits(path: Path) -> bool:
        """The format has no mark. Its last field is -1, the largest number, or a small one."""
        start = first_bytes(path, 1000 * _RECORD.itemsize)
        records = _records(start)
        later = records["next"]
        sound = ((later >= -2) & (later < 2**40)) | (later == 2**63 - 1)
        return bool(records["id"].any() and sound.all() and start[:4] != b"PAR1")

    def read(self, sheet: Sheet, columns: Sequence[int]) -> Iterator[Piece]:
        size = unpacked_size(sheet.path, self._limits.rows * _RECORD.itemsize + _RECORD.itemsize)
        count, rest = divmod(size, _RECORD.itemsize)
        self._limits.check(sheet.path, count)
        if rest:
            problem = "the file ends within this record. Copy it again."
            sheet.bad_rows.add(f"{sheet.path}, record", [count + 1], "cut short", problem)
        names = _RECORD.names or ()
        fields = {names[column]: np.empty(count, _RECORD[column]) for column in columns}
        with open_bytes(sheet.path) as stream:
            for start in range(0, count, _RECORDS_AT_ONCE):
                records = _records(stream.read(_RECORD.itemsize * _RECORDS_AT_ONCE))
                for name, field in fields.items():
                    field[start : start + _RECORDS_AT_ONCE] = records[name]
        values = [pyarrow.chunked_array([fields[names[column]]]) for column in columns]
        yield np.arange(1, count + 1, dtype=np.int32), values


def _records(data: bytes) -> np.ndarray:
    return np.frombuffer(data, _RECORD, len(data) // _RECORD.itemsize)
