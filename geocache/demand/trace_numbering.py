"""Numbering a trace's items and users in the order in which they first appear."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from geocache.arrays import Ints
from geocache.compiling import kernel

_FIRST_BITS = 12
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Numerals(Sequence[str]):
    """Names that are whole numbers. A trace can have millions, and few are ever shown."""

    def __init__(self, numbers: np.ndarray) -> None:
        self._numbers = numbers

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        numbers = self._numbers[index]
        return Numerals(numbers) if isinstance(index, slice) else str(numbers)


def numbered(keys: np.ndarray) -> tuple[Ints, np.ndarray]:
    """Like `pandas.factorize` for whole numbers, but quicker, and with 32-bit codes."""
    wide = keys.view(np.uint64) if keys.itemsize == 8 else keys.astype(np.uint64)
    wide = np.ascontiguousarray(wide).view()
    wide.flags.writeable = False  # Numba compiles anew for each kind of array
    codes, seen, bits, done = np.empty(len(keys), np.int32), np.empty(0, np.uint64), _FIRST_BITS, 0
    while True:
        table, room = np.full(1 << bits, -1, np.int32), np.empty(1 << (bits - 2), np.uint64)
        room[: len(seen)] = seen
        done, count = _number(wide, codes, done, table, 64 - bits, room, len(seen))
        seen, bits = room[:count], bits + 1
        if done == len(keys):
            return codes, seen.astype(keys.dtype)


@kernel
def _number(
    keys: np.ndarray, codes: Ints, start: int, table: Ints, shift: int, seen: np.ndarray, count: int
) -> tuple[int, int]:
    """Go on from `start` with an empty hash table, until the keys end or `seen` is full."""
    mask, one = np.uint64(len(table) - 1), np.uint64(1)
    for code in range(count):
        place = np.multiply(seen[code], _GOLDEN) >> np.uint64(shift)
        while table[place] >= 0:
            place = (place + one) & mask
        table[place] = code
    for row in range(start, len(keys)):
        key = keys[np.uint64(row)]
        place = np.multiply(key, _GOLDEN) >> np.uint64(shift)
        while table[place] >= 0 and seen[np.uint32(table[place])] != key:
            place = (place + one) & mask
        if table[place] < 0:
            if count == len(seen):
                return row, count
            table[place], seen[count] = count, key
            count += 1
        codes[np.uint64(row)] = table[place]
    return len(keys), count
