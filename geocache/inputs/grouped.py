"""Numbers with thousands separators, whose marks only a whole column can tell apart."""

import re
from collections.abc import Callable

from geocache.errors import InputError
from geocache.inputs.cells import to_number
from geocache.inputs.sheet import Sheet

_SPACED = re.compile(r"[1-9]\d{0,2}([ \xa0\u202f\u2009'\u2019_]\d{3})+([.,]\d*)?")
_GROUPED = {
    ",": re.compile(r"[1-9]\d{0,2}(,\d{3}|,\d\d(?=,))+(\.\d*)?"),  # India has 12,34,567
    ".": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def read_numbers(
    sheet: Sheet, column: int, name: str, whole: bool, notes: list[str]
) -> list[float | None]:
    """None for a cell that is no number. `whole` says that the column counts something."""
    cells = [row.cell(column) for row in sheet.rows]
    return read_cells(
        sheet, cells, lambda index: f"{sheet.at(sheet.rows[index])}: the {name}", whole, notes
    )


def read_cells(
    sheet: Sheet, cells: list[str], at: Callable[[int], str], whole: bool, notes: list[str]
) -> list[float | None]:
    """Like `read_numbers`, for cells of any rows. `at` names a cell's place and kind."""
    if all(cell.endswith("%") for cell in cells):
        cells = [cell[:-1].strip() for cell in cells]
    cells = [re.sub(r"[^\d.,]", "", cell) if _SPACED.fullmatch(cell) else cell for cell in cells]
    for mark, grouped in _GROUPED.items():
        marked = [index for index, cell in enumerate(cells) if mark in cell]
        fitting = [index for index in marked if grouped.fullmatch(cells[index])]
        if not fitting:
            continue
        where = f"{at(fitting[0])} {cells[fitting[0]]!r}"
        verdict = _separates(sheet, cells, mark, whole, len(fitting) == len(marked))
        if verdict is None:
            raise InputError(
                f"{where} could have a decimal mark or a thousands separator. Save the file with "
                "decimal points and no thousands separators."
            )
        separates, sure = verdict
        if not sure:
            meaning = "a thousands separator" if separates else "a decimal point"
            notes.append(f"{where} is read as having {meaning}. If it has not, remove the marks.")
        if separates:
            return [to_number(cell.replace(mark, "")) for cell in cells]
    return [to_number(cell) for cell in cells]


def _separates(
    sheet: Sheet, cells: list[str], mark: str, whole: bool, all_fit: bool
) -> tuple[bool, bool] | None:
    """Whether the mark separates thousands, and whether that is sure. None if nothing tells."""
    marked = [cell for cell in cells if mark in cell]
    other = [cell for cell in cells if mark not in cell and re.search("[.,]", cell)]
    bare = [cell for cell in cells if cell.isdecimal()]
    if not all_fit:
        return None if other else (False, True)
    if other or any(to_number(cell) is None for cell in marked):
        return True, True
    ungrouped = any(len(cell) > 3 for cell in bare)
    if mark == "." and not sheet.has_decimal_commas():
        if ungrouped or not (whole and sheet.separator):
            return False, True
        return bool(bare) and any(cell.endswith("0") for cell in marked), False
    if ungrouped:
        return None
    # Whoever writes 30 without decimals does not write 1.2 as 1,200.
    if whole or (bare and any(cell.endswith("0") for cell in marked)):
        return True, True
    return None if sheet.has_decimal_commas() else (True, False)
