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

    def add(self, delays: Floats) -> None:
        _add(self._bins, delays, delays.view(np.int64))

    def clear(self) -> None:
        self._bins[:] = 0

    def percentile(self, share: float) -> float:
        """The mean delay in the bin where this share of the requests is reached."""
        reached = self._bins[:, 0].cumsum()
        if not reached[-1]:
            return math.nan
        count, total = self._bins[reached.searchsorted(share * reached[-1])]
        return float(f"{total / count:.9g}")


@kernel
def _add(bins: Floats, delays: Floats, bits: Ints) -> None:
    for request, delay in enumerate(delays):
        place = min(max(bits[request] >> _SHIFT, _FIRST), _LAST) - _FIRST
        bins[place, 0] += 1
        bins[place, 1] += delay
