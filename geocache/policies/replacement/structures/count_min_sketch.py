"""Approximate counts of each station's requests. A file's count is the least of its counters."""

from typing import NamedTuple

import numpy as np

from geocache.arrays import Ints, offsets_of
from geocache.compiling import inline, scrambled

HASHES, COUNTERS_PER_FILE = 10, 14.378
"""Those of a Bloom filter that errs once in a thousand times."""
_MOST = 2**31 - 1


class Sketch(NamedTuple):
    offsets: Ints
    counters: Ints


def empty_sketch(files: Ints) -> Sketch:
    offsets = offsets_of(np.ceil(COUNTERS_PER_FILE * files).astype(np.int64))
    return Sketch(offsets, np.zeros(offsets[-1], np.int32))


@inline
def estimate(sketch: Sketch, station: int, file: int) -> int:
    least = _MOST
    for row in range(HASHES):
        least = min(least, int(sketch.counters[_place(sketch, station, file, row)]))
    return least


@inline
def add(sketch: Sketch, station: int, file: int) -> None:
    for row in range(HASHES):
        place = _place(sketch, station, file, row)
        sketch.counters[place] = min(sketch.counters[place], _MOST - 1) + 1


@inline
def halve(sketch: Sketch, station: int) -> None:
    for place in range(sketch.offsets[station], sketch.offsets[station + 1]):
        sketch.counters[place] >>= 1


@inline
def _place(sketch: Sketch, station: int, file: int, row: int) -> int:
    """By double hashing."""
    start = _mixed(scrambled(file) ^ 0x5BD1E995)
    width = sketch.offsets[station + 1] - sketch.offsets[station]
    return sketch.offsets[station] + ((start + row * _mixed(start) & 0xFFFFFFFF) * width >> 32)


@inline
def _mixed(bits: int) -> int:
    return scrambled(bits >> 1 ^ bits >> 16)
