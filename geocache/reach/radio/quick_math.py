"""A logarithm and an exponential that a compiler can apply to several numbers at once.

The C library's are calls, which keep a loop from using vector instructions. Both are right to
about 1e-11.
"""

import math

import numpy as np

from geocache.compiling import inline

_LN2 = math.log(2)
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER = 1.5 * 2.0**52 + 1023
"""Added to a number, this leaves the nearest whole one, as an exponent, in the last bits."""


@inline
def log(x: float) -> float:
    """Of a positive, finite number."""
    bits = np.float64(x).view(np.int64)
    doublings = (bits - _ROOT_HALF) >> 52
    rest = np.int64(bits - (doublings << 52)).view(np.float64)
    s = (rest - 1) / (rest + 1)
    s2 = s * s
    s4 = s2 * s2
    series = 2 + s2 * (2 / 3) + s4 * (2 / 5 + s2 * (2 / 7) + s4 * (2 / 9 + s2 * (2 / 11)))
    return float(np.float64(np.int32(doublings)) * _LN2 + s * series)


@inline
def exp(x: float) -> float:
    """Of a number between -700 and 700."""
    rounded = np.float64(x * (1 / _LN2) + _ROUNDER)
    r = x - (rounded - _ROUNDER) * _LN2
    r2 = r * r
    r4 = r2 * r2
    low = 1 + r + r2 * (1 / 2 + r * (1 / 6))
    high = 1 / 24 + r * (1 / 120) + r2 * (1 / 720 + r * (1 / 5040))
    series = low + r4 * (high + r4 * (1 / 40320 + r * (1 / 362880)))
    return float(series * np.int64(rounded.view(np.int64) << 52).view(np.float64))
