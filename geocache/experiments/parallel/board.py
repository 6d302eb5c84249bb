"""The list of jobs that several processes work through."""

import mmap
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from geocache.arrays import Floats
from geocache.experiments.replication import Progress

Work = Callable[[int, Progress], Any]
"""Does the job with this number. Its result must not depend on which jobs were done before."""


def shared_numbers(count: int) -> Floats:
    """Zeros that this process and its forks all read and write."""
    return np.frombuffer(mmap.mmap(-1, 8 * count))


class Board:
    """Which job is next, and how far each one is.

    It has no lock, which a killed worker could keep for ever. If two processes take a job in the
    same instant, it is only done twice.
    """

    def __init__(self, jobs: Sequence[int], count: int) -> None:
        """`jobs` are those, of `count` in all, that any process may take."""
        self._jobs, self._numbers = jobs, shared_numbers(count + 1)
        self.path: Path | None = None

    @property
    def waiting(self) -> int:
        return max(len(self._jobs) - int(self._numbers[-1]), 0)

    @property
    def done(self) -> float:
        return float(self._numbers[:-1].mean())

    def taken(self) -> Iterator[int]:
        while (place := int(self._numbers[-1])) < len(self._jobs):
            self._numbers[-1] = place + 1
            yield self._jobs[place]

    def note(self, job: int, done: float) -> None:
        self._numbers[job] = done

    def work_off(self, work: Work) -> dict[int, Any]:
        """In a worker. A job that fails is left to the caller, who then meets the error itself."""
        found = {}
        try:
            for job in self.taken():
                found[job] = work(job, partial(self.note, job))
                self.note(job, 1.0)
        except BaseException:
            self._numbers[-1] = len(self._jobs)
        return found

    def move_to(self, path: Path) -> None:
        """Into a file, through which a fresh interpreter can share it."""
        self._numbers.tofile(path)
        self.__setstate__((self._jobs, path))

    def __getstate__(self) -> tuple[Sequence[int], Path | None]:
        return self._jobs, self.path

    def __setstate__(self, state: tuple[Sequence[int], Path]) -> None:
        self._jobs, self.path = state
        self._numbers = np.memmap(self.path, float, "r+")
