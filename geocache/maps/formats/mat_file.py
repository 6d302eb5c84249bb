"""The variables of a MAT-file of level 5, which MATLAB's `save` writes by default.

SciPy's reader unpacks without a limit, and a damaged file can crash the interpreter in it.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from geocache.errors import InputError
from geocache.maps.formats.table import MOST_BYTES, check_size

MOST_ARRAYS = 1_000_000
MOST_NUMBERS = 10_000_000
_DEEPEST = 20
_HEADER = 128
_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _TEXT, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX = 0x800


@dataclass(frozen=True)
class Struct:
    records: list[dict[str, Any]]


def read_variables(path: Path) -> dict[str, Any]:
    """Numeric and cell arrays, text and structs. Any other kind of variable is None."""
    data = memoryview(path.read_bytes())
    if bytes(data[:10]) == b"MATLAB 7.3":
        raise InputError(
            f"{path} is a MATLAB 7.3 file, which is HDF5. In MATLAB, save it again with "
            "save(name, '-v7')."
        )
    reader = _Reader(path, {b"IM": "<", b"MI": ">"}.get(bytes(data[_HEADER - 2 : _HEADER]), ""))
    if not reader.order:
        raise ValueError("its header is damaged")
    variables = (reader.array(*element, 0) for element in reader.unpacked(data[_HEADER:]))
    return {name: value for name, value in variables if name}


@dataclass
class _Reader:
    path: Path
    order: str
    size: int = 0
    arrays: int = 0
    numbers: int = 0

    def elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at + 8 <= len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data, at)
            if kind >> 16:  # up to four bytes share the tag
                yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
                at += 8
                continue
            if at + 8 + size > len(data):
                raise ValueError("it is cut short")
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def unpacked(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        for kind, body in self.elements(data):
            if kind != _COMPRESSED:
                yield kind, body
                continue
            start = zlib.decompressobj().decompress(body, 8)
            size = 8 + struct.unpack(f"{self.order}II", start)[1]
            self.size += size
            check_size(self.path, size=self.size)
            whole = zlib.decompressobj().decompress(body, min(size, MOST_BYTES) + 8)
            yield from islice(self.elements(memoryview(whole)), 1)

    def values(self, parts: Iterator[tuple[int, memoryview]]) -> np.ndarray:
        kind, body = next(parts, (0, b""))
        if kind not in _NUMBERS:
            raise ValueError("a variable is damaged")
        return np.frombuffer(body, self.order + _NUMBERS[kind])

    def count(self, arrays: int = 0, numbers: int = 0) -> None:
        self.arrays, self.numbers = self.arrays + arrays, self.numbers + numbers
        if self.arrays > MOST_ARRAYS or self.numbers > MOST_NUMBERS:
            raise InputError(
                f"{self.path} is beyond the limit of {MOST_NUMBERS:,} numbers or {MOST_ARRAYS:,} "
                "cells and fields. Save the positions in a file of their own."
            )

    def array(self, kind: int, body: memoryview, depth: int) -> tuple[str, Any]:
        """A name and a value."""
        if kind != _MATRIX or depth > _DEEPEST:
            raise ValueError(f"a variable is damaged, or nested over {_DEEPEST} deep")
        self.count(arrays=depth == 0)
        if not body:
            return "", None
        parts = self.elements(body)
        flags = int(self.values(parts)[0])
        form = flags & 0xFF
        if form not in (_CELL, _STRUCT, _TEXT, *_NUMERIC):
            return "", None
        shape = self.values(parts)[:32].tolist()
        name, size = self.values(parts).tobytes().decode(errors="replace"), math.prod(shape)
        if min(shape) < 0:
            raise ValueError("a variable has a negative size")
        if form == _TEXT:
            kind, text = next(parts, (2, memoryview(b"")))
            wide = "utf-16-le" if self.order == "<" else "utf-16-be"
            letters = bytes(text).decode(wide if kind in (4, 17) else "utf-8", "replace")
            return name, letters if shape[0] == 1 else None
        if form == _STRUCT:
            return name, self.records(parts, size, depth)
        if form == _CELL:
            self.count(arrays=size)
            cells = (self.array(*part, depth + 1)[1] for part in parts)
            return name, np.fromiter(cells, object, size).reshape(shape, order="F")
        numbers = self.values(parts)
        self.count(numbers=len(numbers))
        if flags & _COMPLEX:
            with np.errstate(all="ignore"):
                numbers = numbers + 1j * self.values(parts)
        return name, numbers.reshape(shape, order="F")

    def records(self, parts: Iterator[tuple[int, memoryview]], size: int, depth: int) -> Struct:
        width, packed = int(self.values(parts)[0]), self.values(parts).tobytes()
        starts = range(0, len(packed), max(width, 1))
        self.count(arrays=max(size, 1) * max(len(starts), 1))
        names = [packed[at : at + width].partition(b"\0")[0].decode("latin1") for at in starts]
        fields = (self.array(*part, depth + 1)[1] for part in parts)
        return Struct(
            [dict(zip(names, islice(fields, len(names)), strict=True)) for _ in range(size)]
        )
