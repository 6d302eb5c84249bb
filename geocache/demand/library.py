"""The files on offer: how popular each one is, from Zipf's law or a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.demand.popularity_files import read_popularity
from geocache.demand.sampling import AliasTable
from geocache.errors import InputError
from geocache.scenario import tables


@dataclass(frozen=True)
class Library:
    """Files are numbered from 0, in the order of the table; under Zipf, most popular first."""

    popularity: Floats
    """The probability of each file. They add up to 1."""

    sizes: Floats
    """In the unit of capacity, which a file of the default size fills."""

    names: Sequence[str] | None = None
    rows: Floats | None = None
    """The probabilities at each station, if they differ. `popularity` is then their mean."""

    def __len__(self) -> int:
        return len(self.popularity)

    @cached_property
    def ranking(self) -> Ints:
        """File numbers from most to least popular. Ties keep their order."""
        return np.argsort(-self.popularity, kind="stable")

    @cached_property
    def sized(self) -> bool:
        return bool((self.sizes != 1).any())

    @property
    def uneven_sizes(self) -> Floats:
        """`sizes`, or nothing if they are all 1, which saves kernels a look-up."""
        return self.sizes if self.sized else np.empty(0)

    @cached_property
    def traffic(self) -> Floats:
        """Each file's share of the requested data."""
        return self.popularity * self.sizes / (self.popularity @ self.sizes)

    @cached_property
    def sampler(self) -> AliasTable:
        return AliasTable(self.popularity)

    def pick_by_station(self, stations: Ints, uniforms: Floats) -> Ints:
        """A file for a request at each station. Station -1, out of range, takes the mean row."""
        return self._row_sampler.pick(uniforms, stations)

    @cached_property
    def _row_sampler(self) -> AliasTable:
        assert self.rows is not None
        return AliasTable(np.vstack([self.rows, self.popularity]))

    def describe(self, files: Ints) -> dict[str, Any]:
        """The columns that identify these files in a table."""
        names = {} if self.names is None else {"name": [self.names[file] for file in files]}
        sizes = {"size": self.sizes[files]} if self.sized else {}
        return {"file": files, **names, "popularity": self.popularity[files], **sizes}


def zipf(files: int, exponent: float) -> Floats:
    weights = np.arange(1, files + 1, dtype=float) ** -exponent
    return weights / weights.sum()


def build_library(library: tables.Library, notes: list[str]) -> Library:
    """The scenario's files. Anything that a user should know about them is added to `notes`."""
    sizes, names, rows = None, None, None
    if library.popularity is None:
        weights = zipf(library.files, library.zipf)
    elif isinstance(library.popularity, Path):
        weights, sizes, names = read_popularity(library.popularity, notes)
    elif library.by_station:
        rows = np.array(library.popularity)
        rows /= rows.max(axis=1, keepdims=True)
        rows /= rows.sum(axis=1, keepdims=True)
        weights = rows.mean(axis=0)
    else:
        weights = np.array(library.popularity)
    if sizes is None:
        sizes = per_file("library.sizes", library.sizes or 1.0, len(weights))
    elif library.sizes is not None:
        raise InputError(f"{library.popularity} has a size column too. Remove library.sizes.")
    weights = weights / weights.max()
    return Library(weights / weights.sum(), sizes, names, rows)


def per_file(key: str, value: float | tuple[float, ...], files: int) -> Floats:
    """The values of a key that has one for all files, or one for each."""
    if isinstance(value, tuple) and len(value) != files:
        raise InputError(
            f"{key} has {len(value):,} values, but the library has {files:,} files. "
            "Give one value, or one for each file."
        )
    return np.broadcast_to(np.array(value, float), files).copy()
