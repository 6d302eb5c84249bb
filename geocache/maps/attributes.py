"""The columns that give a station its own range and capacity, or mark it as a macro site."""

import re

import numpy as np

from geocache.arrays import Bools, Floats
from geocache.errors import InputError, shorten
from geocache.inputs.cells import is_missing, simplify, to_number
from geocache.maps.formats.table import Table
from geocache.maps.names import coordinate_words
from geocache.scenario.tables import MapColumns
from geocache.scenario.values import METRES

_LONGEST_RANGE, _LARGEST_AMOUNT = 1e7, 1e15
_YES = {"1", "true", "t", "yes", "y", "x", "macro", "ja", "oui", "si", "tak", "wahr", "vrai"}
_NO = {
    *("0", "false", "f", "no", "n", "nein", "non", "nie", "falsch", "faux"),
    *("small", "micro", "mini", "pico", "femto", "metro", "indoor"),
}
_USUAL = {"range": ("range", "radius", "rangem"), "capacity": ("capacity",), "macro": ("macro",)}


def read_ranges(table: Table, wanted: str | int) -> Floats:
    """Metres, or NaN where blank. A cell may have a unit; a header may say km."""
    column = table.find(wanted, "stations.columns.range")
    words = set(coordinate_words(table.names[column]))
    if words & {"ft", "feet", "mi", "miles"}:
        raise InputError(
            f"{table.path}: {table.title(column)} is not metric. Convert it to metres."
        )
    table.refuse_thousands(table.rows, column, "range")
    ranges = np.full(len(table.rows), np.nan)
    for index, row in enumerate(table.rows):
        if not is_missing(text := row.cell(column)):
            number, unit = re.split(r"(?=(?<!k)m$|km$|$)", text.lower(), maxsplit=1)
            doubtful = unit and re.fullmatch(r"[1-9]\d{0,2},\d{3}", number.strip())
            value = None if doubtful else to_number(number.strip())
            scale = METRES[unit or ("km" if "km" in words else "m")]
            if value is None or not 0 <= value * scale <= _LONGEST_RANGE:
                fault = (
                    f"the range {shorten(text)} is not a distance from 0 to "
                    "10,000 km. Write it as 1500 or 1.5 km, or leave it blank."
                )
                table.refuse(row, "bad_value", fault)
            else:
                ranges[index] = value * scale
    return ranges


def read_amounts(table: Table, column: int, name: str) -> Floats:
    """Numbers that are 0 or more, or NaN where blank."""
    table.refuse_thousands(table.rows, column, name)
    amounts = np.full(len(table.rows), np.nan)
    for index, row in enumerate(table.rows):
        if not is_missing(text := row.cell(column)):
            value = to_number(text)
            if value is None or not 0 <= value <= _LARGEST_AMOUNT:
                fault = (
                    f"the {name} {shorten(text)} must be a plain number from 0 "
                    f"to {_LARGEST_AMOUNT:g}. Correct it."
                )
                table.refuse(row, "bad_value", fault)
            else:
                amounts[index] = value
    return amounts


def read_macros(table: Table, wanted: str | int) -> Bools:
    column = table.find(wanted, "stations.columns.macro")
    macros = np.zeros(len(table.rows), bool)
    for index, row in enumerate(table.rows):
        if not is_missing(text := row.cell(column)):
            number = to_number(text)
            word = (
                f"{number:g}" if number is not None else re.sub("cell$|site$", "", simplify(text))
            )
            if word not in _YES and word not in _NO:
                fault = (
                    f"{shorten(text)} does not say whether this is a macro site. "
                    "Write yes or no, 1 or 0, or macro or small."
                )
                table.refuse(row, "bad_value", fault)
            macros[index] = word in _YES
    return macros


def unused_columns(table: Table, columns: MapColumns, radio: bool = False) -> list[str]:
    """Notes on columns that look meant for use. OpenCelliD's range is a rough estimate."""
    return [
        f"{table.path}: the column {shorten(name)} is not used. To use it, set "
        f"stations.columns.{key} (--{key}-column) to its name."
        for key, usual in _USUAL.items()
        if getattr(columns, key) is None and not table.opencellid and not (radio and key == "range")
        for name in table.names
        if simplify(name) in usual
    ]
