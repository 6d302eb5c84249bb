"""The sheets of a workbook: .xlsx, .xls or .ods."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from geocache.errors import InputError
from geocache.inputs.cells import to_cell
from geocache.inputs.packing import ZIP, check_bytes, first_bytes, library_errors
from geocache.inputs.sheet import Row, Sheet

XLS = b"\xd0\xcf\x11\xe0"
MOST_BYTES = 200_000_000
MOST_CELLS = 30_000_000
_PARTS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_WIDEST = 16_384

Records = Iterator[tuple[str, int, Sequence[Any]]]
"""The sheet's name, the row's number and its values."""


def is_workbook(path: Path) -> bool:
    return _kind(path) is not None


def read_sheets(path: Path, check_rows: Callable[[int], None] | None = None) -> dict[str, Sheet]:
    """The sheets that are not empty, by name. `check_rows` raises if there are too many rows."""
    read = {"xlsx": _xlsx, "xls": _xls, "ods": _ods}.get(_kind(path) or "")
    if read is None:
        raise InputError(f"{path} is an .xlsb workbook. Save it as .xlsx or CSV.")
    sheets: dict[str, list[Row]] = {}
    count, previous = 0, None
    with library_errors(path, "workbook"), warnings.catch_warnings(action="ignore"):
        for title, line, values in read(path):
            count += len(values) + 10  # a row takes as much memory as ten cells
            if count > MOST_CELLS:
                raise InputError(
                    f"{path} is larger than the limit of {MOST_CELLS:,} cells. Save it as CSV."
                )
            if values is not previous:  # repeated rows share their cells
                cells, previous = [to_cell(value) for value in values], values
            if any(cells):
                sheets.setdefault(title, []).append(Row(line, cells))
                if check_rows:
                    check_rows(len(sheets[title]) - 1)
    return {title: Sheet(path, "", rows, [], "row") for title, rows in sheets.items()}


def _kind(path: Path) -> str | None:
    if (start := first_bytes(path, 4)) != ZIP:
        return "xls" if start == XLS else None
    with library_errors(path, "zip archive"), zipfile.ZipFile(path) as archive:
        return next((_PARTS[name] for name in archive.namelist() if name in _PARTS), None)


def _check_parts(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        check_bytes(path, sum(part.file_size for part in archive.infolist()), MOST_BYTES)
        for name in archive.namelist():
            with archive.open(name) as part:
                if name.endswith(".xml") and b"<!ENTITY" in part.read(100_000):
                    raise InputError(f"{path} defines XML entities. Save it again, or as CSV.")


def _xlsx(path: Path) -> Records:
    import openpyxl

    _check_parts(path)
    with path.open("rb") as stream:
        for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                yield sheet.title, line, values


def _xls(path: Path) -> Records:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    check_bytes(path, path.stat().st_size, MOST_BYTES)
    try:
        book = xlrd.open_workbook(
            file_contents=path.read_bytes(), logfile=io.StringIO(), on_demand=True, ragged_rows=True
        )
    except Exception:  # xlrd raises errors of every class
        raise InputError(
            f"{path} is encrypted, damaged or no workbook. Save it as .xlsx or CSV."
        ) from None
    for sheet in book:
        for line, cells in enumerate(sheet.get_rows(), 1):
            yield sheet.name, line, list(map(value, cells))


def _ods(path: Path) -> Records:
    """Read as a stream, since a few bytes can repeat a cell a billion times."""
    _check_parts(path)
    title, line = "", 1
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as stream:
        for event, element in ElementTree.iterparse(stream, ("start", "end")):
            if (event, element.tag) == ("start", f"{_TABLE}table"):
                title, line = element.get(f"{_TABLE}name", ""), 1
            elif (event, element.tag) == ("end", f"{_TABLE}table-row"):
                values = _ods_values(element)
                repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
                for repeat in range(repeats if values else 0):
                    yield title, line + repeat, values
                line += repeats
                element.clear()


def _ods_values(row: ElementTree.Element) -> list[Any]:
    values: list[Any] = []
    column = 0
    for cell in row:
        repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        if (value := _ods_value(cell)) != "":
            if column + repeats > _WIDEST:
                raise ValueError(f"a row has over {_WIDEST:,} columns")
            values += [""] * (column - len(values)) + [value] * repeats
        column += repeats
    return values


def _ods_value(cell: ElementTree.Element) -> Any:
    kind = cell.get(f"{_OFFICE}value-type")
    if kind in ("float", "percentage", "currency"):
        return float(cell.attrib[f"{_OFFICE}value"])
    if kind in ("date", "boolean"):
        return cell.get(f"{_OFFICE}{kind}-value")
    for space in cell.iter(f"{_TEXT}s"):
        space.text = " " * min(int(space.get(f"{_TEXT}c", 1)), 100)
    return "\n".join("".join(part.itertext()) for part in cell.findall(f"{_TEXT}p"))
