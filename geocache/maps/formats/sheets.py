"""Delimited text and workbooks: finding the header among title rows, or that there is none."""

from dataclasses import replace
from pathlib import Path

from geocache.errors import InputError
from geocache.inputs.cells import matching_columns, to_number
from geocache.inputs.sheet import SAMPLE_ROWS, Row, Sheet
from geocache.inputs.workbooks import read_sheets
from geocache.maps import names
from geocache.maps.columns import Wanted, by_names, has_positions, holds_position
from geocache.maps.faults import Faults
from geocache.maps.formats.table import Table, check_size, choose_layer

_MOST_TITLE_ROWS = 50


def sheet_table(sheet: Sheet, wanted: Wanted) -> Table:
    """The rows below the header, less comments and repeats of the header."""
    sheet = sheet.below(*_find_header(sheet, wanted))
    if sheet.header_line is None and sheet.rows and _is_opencellid(sheet.rows[0]):
        sheet = replace(sheet, names=list(names.OPENCELLID))
    opencellid = {"mcc", "cell", "range"} <= {title.lower() for title in sheet.names}
    table = Table(**vars(replace(sheet, bad_rows=wanted.faults)), opencellid=opencellid)
    return with_rows(table, sheet.rows)


def with_rows(table: Table, rows: list[Row]) -> Table:
    """The table with these rows, less comments and repeats of the header."""
    return table.with_rows(row for row in rows if not _is_comment(row))


def read_workbook(path: Path, wanted: Wanted) -> Table:
    """The sheet that is asked for, or the only one that has coordinates."""
    sheets = read_sheets(path, lambda rows: check_size(path, rows=rows))
    titles = list(sheets)
    if wanted.layer is None and len(sheets) > 1:
        titles = [name for name in sheets if _has_positions(sheets[name], wanted)] or titles
    return sheet_table(sheets[choose_layer(path, titles, wanted.layer, "sheet")], wanted)


def _has_positions(sheet: Sheet, wanted: Wanted) -> bool:
    trial = replace(wanted, faults=Faults(skip=True))
    return has_positions(sheet_table(sheet, trial), trial)


def _find_header(sheet: Sheet, wanted: Wanted) -> tuple[int | None, int]:
    """The index of the header, if there is one, and of the first row of data."""
    top = sheet.rows[:_MOST_TITLE_ROWS]
    named = [column for column in wanted.coordinates.values() if isinstance(column, str)]
    for index, row in enumerate(top):
        if named:
            found = all(matching_columns(row.cells, name) for name in named)
        else:
            below = sheet.rows[index + 1 : index + 1 + SAMPLE_ROWS]
            found = _names_positions(Table(sheet.path, sheet.separator, below, row.cells), wanted)
        if found:
            return index, index + 1
    data = [index for index, row in enumerate(top) if _is_data(row)]
    start = data[0] if data else 1
    width = len(top[start].cells) if data else 0
    for index in range(start - 1, -1, -1):
        cells = top[index].cells
        if len(cells) >= width and 2 * sum(map(bool, cells)) > width:
            return index, index + 1
    return None, start


def _names_positions(table: Table, wanted: Wanted) -> bool:
    if any(map(holds_position, table.names)):
        return False
    try:
        return by_names(table, wanted) is not None
    except InputError:  # the names are there, and `locate` will say what is unclear about them
        return True


def _is_data(row: Row) -> bool:
    numbers = sum(to_number(cell) is not None for cell in row.cells)
    return not _is_comment(row) and (numbers > 1 or any(map(holds_position, row.cells)))


def _is_comment(row: Row) -> bool:
    """A row whose first cell is an id such as #12, or the error #N/A, is no comment."""
    if not row.cells[0].startswith("#") or row.cells[0].upper().startswith("#N/A"):
        return False
    return not any(to_number(cell) is not None or holds_position(cell) for cell in row.cells)


def _is_opencellid(row: Row) -> bool:
    width = len(names.OPENCELLID)
    fits = len(row.cells) >= width and not any(row.cells[width:])
    return fits and row.cells[0].upper() in names.OPENCELLID_RADIOS
