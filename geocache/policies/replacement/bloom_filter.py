"""A filter that rules out stations which lack a file, without a look at their caches.

There is a row for each hash value, with a bit for each station, so a request's bits lie side by
side. A clear bit means that the station holds no file of that row. Where the marks are None,
Numba compiles their use away.
"""

import numpy as np

from geocache.compiling import inline, prefetch, scrambled

Marks = np.ndarray | None


def empty_marks(rows: int, stations: int) -> Marks:
    return np.zeros((rows, -(-stations // 8)), np.uint8)


@inline
def row_of(marks: np.ndarray, file: int) -> int:
    return (scrambled(file) * len(marks)) >> 32


@inline
def may_hold(marks: Marks, station: int, file: int) -> bool:
    if marks is None:
        return True
    return marks[row_of(marks, file), station >> 3] & (1 << (station & 7)) != 0


@inline
def mark(marks: Marks, station: int, file: int) -> None:
    if marks is not None:
        marks[row_of(marks, file), station >> 3] |= 1 << (station & 7)


@inline
def unmark(marks: np.ndarray, station: int, file: int) -> None:
    marks[row_of(marks, file), station >> 3] &= 0xFF ^ (1 << (station & 7))


@inline
def prefetch_mark(marks: np.ndarray, station: int, file: int) -> None:
    prefetch(marks[row_of(marks, file)], station >> 3)
