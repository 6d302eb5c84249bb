"""Percentiles of any number of delays, in fixed memory."""

import math

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel

_BITS = 8
"""Each doubling has 2^8 bins, so a percentile is right to 0.4%."""

_SHIFT = 52 - _BITS
_FIRST, _LAST = (int(np.array(value).view(np.int64)) >> _SHIFT for value in (2.0**-32, 2.0**48))


class DelayHistogram:
    """Bins by the leading bits of the floating-point number, which are its logarithm."""

    def __init__(self) -> None:
        self._bins = np.zeros((_LAST - _FIRST + 1, 2))  # the count and sum in each
        self._moved = np.zeros_like(self._bins)

    def add(self, delays: Floats) -> None:
        _add(self._bins, delays, delays.view(np.int64), 1.0)

    def note_waits(self, delays: Floats, waits: Floats) -> None:
        """Some of the delays that are added would be longer by `waits` if hits had to wait."""
        waiting = np.flatnonzero(waits > 0)
        for times, sign in ((delays[waiting], -1.0), (delays[waiting] + waits[waiting], 1.0)):
            _add(self._moved, times, times.view(np.int64), sign)

    def clear(self) -> None:
        self._bins[:] = self._moved[:] = 0

    def percentile(self, share: float, waiting: bool = False) -> float:
        """The mean delay in the bin where this share of the requests is reached."""
        bins = self._bins + self._moved if waiting else self._bins
        reached = bins[:, 0].cumsum()
        if not reached[-1]:
            return math.nan
        count, total = bins[reached.searchsorted(share * reached[-1])]
        return float(f"{total / count:.9g}")


@kernel
def _add(bins: Floats, delays: Floats, bits: Ints, sign: float) -> None:
    for request, delay in enumerate(delays):
        place = min(max(bits[request] >> _SHIFT, _FIRST), _LAST) - _FIRST
        bins[place, 0] += sign
        bins[place, 1] += sign * delay
