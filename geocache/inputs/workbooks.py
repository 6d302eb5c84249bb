"""The sheets of a workbook."""

import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path

from geocache.errors import InputError
from geocache.inputs.cells import to_cell
from geocache.inputs.sheet import Row, Sheet

_PARTS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}


def is_workbook(path: Path) -> bool:
    return _kind(path) is not None


def _kind(path: Path) -> str | None:
    with path.open("rb") as stream:
        start = stream.read(4)
    if start != b"PK\x03\x04":
        return "xls" if start == b"\xd0\xcf\x11\xe0" else None
    with zipfile.ZipFile(path) as archive:
        return next((_PARTS[name] for name in archive.namelist() if name in _PARTS), None)


def read_sheets(path: Path, check_rows: Callable[[int], None]) -> dict[str, Sheet]:
    """The sheets that are not empty, by name. `check_rows` raises if there are too many rows."""
    import openpyxl

    if (kind := _kind(path)) != "xlsx":
        raise InputError(f"{path} is an .{kind} or encrypted workbook. Save it as .xlsx or CSV.")
    sheets: dict[str, list[Row]] = {}
    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            sheets[sheet.title] = []
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                if any(cells := [to_cell(value) for value in values]):
                    sheets[sheet.title].append(Row(line, cells))
                    check_rows(len(sheets[sheet.title]) - 1)
    return {name: Sheet(path, "", rows, [], "row") for name, rows in sheets.items() if rows}
