"""Caches whose contents are fixed before the run."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geocache.arrays import Floats, Ints, offsets_of
from geocache.compiling import inline, kernel, scrambled
from geocache.policies.interface.caches import (
    HELD,
    PEAK,
    Batch,
    Caches,
    Deployment,
    Outcome,
    all_missed,
    fetch,
)

_EMPTY = -1
_ALL_1 = np.empty(0)


class _Tables(NamedTuple):
    """An open-addressed hash table for each distinct set of contents."""

    starts: Ints
    shifts: Ints
    files: Ints
    shares: Floats


class FixedCaches(Caches):
    """Station `s` holds the share `shares[rows[s], f]` of file `f`, as coded chunks that no
    other station has."""

    def __init__(
        self, deployment: Deployment, shares: sparse.csr_array, rows: Ints, sizes: Floats = _ALL_1
    ) -> None:
        super().__init__(deployment)
        self._shares, self._rows, self._sizes = shares, rows, sizes
        self.ledger[:, HELD] = self.ledger[:, PEAK] = self.room_of(self._kept()).round(9)[rows]
        bits = np.ceil(np.log2(2 * np.diff(shares.indptr) + 2)).astype(np.int64)
        starts = offsets_of(1 << bits)
        files = np.full(starts[-1], _EMPTY, np.int32)
        self._tables = _Tables(starts, 32 - bits, files, np.zeros(starts[-1]))
        offsets, indices = shares.indptr.astype(np.int64), shares.indices.astype(np.int32)
        _fill(self._tables, offsets, indices, shares.data)

    def serve(self, batch: Batch) -> Outcome:
        outcome = all_missed(batch)
        _serve(self._tables, self._rows, batch, outcome)
        return outcome

    def contents(self, station: int) -> Mapping[int, float]:
        row = self._shares[[self._rows[station]]]
        return dict(zip(row.indices.tolist(), row.data.tolist(), strict=True))

    def holds(self, file: int) -> bool:
        return bool((self._shares.indices == file).any())

    def stored(self) -> sparse.csr_array:
        """The share of each file that takes room, by station."""
        return self._kept()[self._rows]

    def room_of(self, stored: sparse.csr_array) -> Floats:
        return room_of(stored, self._sizes)

    def _kept(self) -> sparse.csr_array:
        return self._shares


def room_of(stored: sparse.csr_array, uneven_sizes: Floats) -> Floats:
    """The data in each row."""
    return stored @ uneven_sizes if len(uneven_sizes) else stored.sum(axis=1)


@inline
def _place(tables: _Tables, row: int, file: int) -> int:
    """Where a file is in a row's table, or the empty place where it would go."""
    start, size = tables.starts[row], tables.starts[row + 1] - tables.starts[row]
    place = scrambled(file) >> tables.shifts[row]
    while tables.files[start + place] != file and tables.files[start + place] != _EMPTY:
        place = (place + 1) & (size - 1)
    return start + place


@kernel
def _fill(tables: _Tables, offsets: Ints, files: Ints, shares: Floats) -> None:
    for row in range(len(offsets) - 1):
        for entry in range(offsets[row], offsets[row + 1]):
            place = _place(tables, row, files[entry])
            tables.files[place], tables.shares[place] = files[entry], shares[entry]


@kernel
def _serve(tables: _Tables, rows: Ints, batch: Batch, outcome: Outcome) -> None:
    for request in range(len(batch.times)):
        for entry in range(batch.offsets[request], batch.offsets[request + 1]):
            place = _place(tables, rows[batch.stations[entry]], batch.files[request])
            if tables.files[place] != _EMPTY and fetch(
                batch, outcome, request, entry, tables.shares[place]
            ):
                break
