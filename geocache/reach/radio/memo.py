"""Lists that were worked out before, since the policies of a comparison meet the same requests."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from geocache.reach.lists import InRange

_MOST_BYTES = 100e6
_FEWEST_POINTS = 100


class Memo:
    """Keeps the first answers that fit: they are asked for again in the same order."""

    def __init__(self) -> None:
        self._answers: dict[bytes, InRange] = {}
        self._bytes = 0

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts empty."""
        return Memo, ()

    def answer(
        self,
        work: Callable[..., InRange],
        shadows: int | None,
        points: np.ndarray,
        keys: np.ndarray,
    ) -> InRange:
        if len(points) < _FEWEST_POINTS:
            return work(points, keys)
        digest = hashlib.sha256(points.data)
        digest.update(keys.data)
        digest.update(str(shadows).encode())
        if (found := self._answers.get(digest.digest())) is None:
            found = work(points, keys)
            size = sum(column.nbytes for column in found)
            if self._bytes + size > _MOST_BYTES:
                return found
            self._answers[digest.digest()], self._bytes = found, self._bytes + size
        return InRange._make(column.copy() for column in found)
