"""Gaussian fields that belong to the place: one for each site, in the memory of one.

Correlation falls exponentially with distance (Gudmundson 1991). All sites read one periodic
pattern, each from a random origin of its own. The pattern is over a hundred correlation distances
wide, so the fields of two sites are as good as independent.
"""

import functools
import math

import numpy as np
from scipy.special import ndtri

from geocache.arrays import Floats, Ints
from geocache.compiling import inline

_SIDE = 512
_PIXELS = 4.0
"""Over which the pattern's correlation falls to 1/e."""
_STEPS = 28.0
"""Of an 8-bit value, in one deviation."""
_ALONG, _ACROSS = math.exp(-1 / _PIXELS), math.exp(-math.sqrt(2) / _PIXELS)
_VARIANCE = (4 + 4 * _ALONG + _ACROSS) / 9
"""What bilinear interpolation leaves on average."""
_UNIT = 1 / (_STEPS * math.sqrt(_VARIANCE))


@functools.cache
def pattern() -> Ints:
    """The four corners of each pixel, a byte each."""
    lags = np.minimum(np.arange(_SIDE), _SIDE - np.arange(_SIDE))
    spectrum = np.fft.rfft2(np.exp(-np.hypot(lags, lags[:, None]) / _PIXELS)).real
    noise = np.fft.rfft2(np.random.default_rng(0).standard_normal((_SIDE, _SIDE)))
    field = np.fft.irfft2(np.sqrt(spectrum.clip(0)) * noise / np.abs(noise)).ravel()
    field[field.argsort()] = ndtri((np.arange(field.size) + 0.5) / field.size)
    values = (field * _STEPS).round().clip(-127, 127).astype(np.int8).reshape(_SIDE, _SIDE)
    corners = [np.roll(values, (-up, -right), (0, 1)) for up in (0, 1) for right in (0, 1)]
    return np.stack(corners, axis=-1).ravel().view(np.int32)


def pixels_per_metre(correlation_distance: float) -> float:
    """Interpolation smooths the field, so the pattern is read a little faster."""
    return _PIXELS * (1 - math.log(_VARIANCE)) / correlation_distance


def origins(positions: Floats, seed: int) -> np.ndarray:
    """64 random bits for each position: 32 for line of sight, and 32 for shadowing."""
    bits = np.full(len(positions), np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    for millimetres in (positions.T * 1e3).round().astype(np.int64):
        bits = (bits ^ millimetres.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0xBF58476D1CE4E5B9)
        bits ^= bits >> np.uint64(29)
    return bits


@inline
def read_fields(
    corners: Ints,
    origins: Ints,
    place: tuple[Floats, Floats, Floats],
    count: int,
    room: tuple[Ints, Ints],
    values: Floats,
) -> None:
    """Write standard normal `values`. `place` has the metres east and north of each origin, and
    the `pixels_per_metre`."""
    (east, north, scale), (pixel, within) = place, room
    for i in range(count):
        # In 1/128 of a pixel, the 16 bits of each coordinate of an origin span the pattern.
        x = _whole(east[i] * scale[i] * 128) + int(origins[i])
        y = _whole(north[i] * scale[i] * 128) + (int(origins[i]) >> 16)
        pixel[i], within[i] = (y >> 7 & 511) * _SIDE + (x >> 7 & 511), (y & 127) << 7 | x & 127
    for i in range(count):
        pixel[i] = corners[np.uint64(pixel[i])]
    for i in range(count):
        four, right, up = int(pixel[i]), int(within[i]) & 127, int(within[i]) >> 7 & 127
        lower = _byte(four, 0) * (128 - right) + _byte(four, 8) * right
        upper = _byte(four, 16) * (128 - right) + _byte(four, 24) * right
        values[i] = np.int32(lower * (128 - up) + upper * up) * (_UNIT / 128**2)


@inline
def _whole(number: float) -> int:
    """The last 16 bits of the nearest whole number."""
    return int(np.float64(number + 1.5 * 2.0**52).view(np.int64)) & 0xFFFF


@inline
def _byte(four: int, shift: int) -> int:
    return ((four >> shift & 255) ^ 128) - 128
