"""Which file each column of an observation or an action stands for.

A file's own number would betray its rank under Zipf's law, and a trace's next new item.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geocache.arrays import Floats, Ints
from geocache.learning.kernels import look_up
from geocache.policies.interface.caches import Batch
from geocache.policies.placement.history import RequestHistory

_FEWEST_FILES_COUNTED = 1 << 15


class Change(NamedTuple):
    sources: Ints
    """For each column, the column that its file had before, or -1."""

    rates: Floats
    """Each column's requests per second in the whole area."""


class FixedColumns:
    """Every file, in one order for the whole episode."""

    def __init__(self, files: Ints) -> None:
        self.files, self._columns = files, np.argsort(files)

    def of(self, files: Ints) -> Ints:
        return look_up(self._columns, files)

    def update(self, batches: list[Batch], now: float) -> Change | None:
        return None


class MostRequested:
    """The files with the most requests so far, the most first. A column without one has -1."""

    def __init__(self, count: int, half_life: float | None, library: int, began: float) -> None:
        self._began = began
        self.files: Ints = np.full(count, -1)
        self._index = pd.Index(self.files[:0])
        most = max(_FEWEST_FILES_COUNTED, 4 * library, 8 * count)
        self._history = RequestHistory(0, half_life, False, most)

    def of(self, files: Ints) -> Ints:
        """-1 for a file that has no column."""
        return self._index.get_indexer(files)

    def update(self, batches: list[Batch], now: float) -> Change | None:
        for batch in batches:
            self._history.add(batch._replace(times=batch.times - self._began))
        if not batches and not len(self._index):
            return None
        estimate, count = self._history.estimate(now - self._began), len(self.files)
        best = np.argsort(-estimate.popularity, kind="stable")[:count]
        self.files, rates = np.full(count, -1), np.zeros(count)
        self.files[: len(best)] = estimate.files[best]
        rates[: len(best)] = estimate.popularity[best] * estimate.rate
        sources, self._index = self.of(self.files), pd.Index(self.files[: len(best)])
        return Change(sources, rates)
