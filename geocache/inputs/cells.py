"""What one cell holds: a number, a column's name, or nothing."""

import json
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_MISSING = {"", "-", "--", "?", "na", "n/a", "n.a.", "nan", "null", "none", "\\n"}
_SIZE_UNIT = re.compile(
    r"(?:\b|size(?:in)?)(?:([kmgt])(?:(i|[ie]bi)|ilo|ega|iga|era)? ?)?(b|bytes?|bits?)\b"
)
_SPREADSHEET_ERROR = re.compile(r"#(n/?[avbd]|[\w/]+[!?])")


def to_number(text: str) -> float | None:
    """The value of a number with a decimal point or comma; None for any other text."""
    text = text.replace("\N{MINUS SIGN}", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def trim(cells: Iterable[str]) -> list[str]:
    return [cell.strip().strip("\ufeff\u200b") for cell in cells]


def simplify(name: str) -> str:
    """A column's name in lower case without accents, punctuation or a unit in brackets."""
    bare = re.sub(r"(?<=\w)\s*[(\[].*", "", unicodedata.normalize("NFKD", name))
    return "".join(letter for letter in bare.casefold() if letter.isalnum())


def words_of(name: str) -> list[str]:
    """The words of a name such as "timeMs" or "Size (kB)", in lower case."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.lower())


def bytes_per_unit(name: str) -> float:
    """By the unit in a name such as "size_kb" or "Size (MBytes)"; 1 if it has none."""
    units = (
        (1024 if binary else 1000) ** " kmgt".index(prefix or " ") / (8 if "bit" in base else 1)
        for prefix, binary, base in _SIZE_UNIT.findall(" ".join(words_of(name)))
    )
    return next((unit for unit in units if unit != 1), 1.0)


def matching_columns(names: Sequence[str], wanted: str | int) -> list[int]:
    if isinstance(wanted, int):
        return [wanted - 1] if wanted <= len(names) else []
    for form in (str, str.casefold, simplify):
        found = [index for index, name in enumerate(names) if form(name) == form(wanted) != ""]
        if found:
            return found
    return []


def is_missing(text: str) -> bool:
    text = text.lower()
    return text in _MISSING or (text[0] == "#" and bool(_SPREADSHEET_ERROR.fullmatch(text)))


def to_cell(value: Any) -> str:
    """A typed value as text that reads back as the same value."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return str(value).strip()
