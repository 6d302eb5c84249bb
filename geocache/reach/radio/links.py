"""The power that one antenna gives at one place. A level is the logarithm of its milliwatts."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from geocache.arrays import Floats
from geocache.compiling import inline
from geocache.reach.radio import propagation
from geocache.reach.radio.antennas import FRONT_TO_BACK
from geocache.reach.radio.propagation import NEPERS
from geocache.reach.radio.quick_math import exp, log
from geocache.reach.radio.shadowing import pixels_per_metre
from geocache.scenario.radio import Radio
from geocache.space.areas import Area

BEHIND = FRONT_TO_BACK * NEPERS
CHANCE, QUANTILE, PEAK_IN_SIGHT, PEAK_HIDDEN = range(4)
"""The columns of `by_distance`."""
_ROWS_PER_DOUBLING, _ROWS = 32, 44 * 32


class Channel(NamedTuple):
    """What all links share, in nepers and milliwatts. Pairs are without and with line of sight."""

    slopes: tuple[float, ...]
    """By the logarithm of the squared distance."""
    nearest: float  # squared
    obstacles: bool
    sight_scale: float
    deviations: tuple[float, ...]
    shadow_scales: tuple[float, ...]
    mean_gains: tuple[float, ...]
    sectors: bool
    fading: bool
    interference: bool
    noise: float
    threshold: float
    width: float  # of a torus; infinite for an area that does not wrap
    height: float


def channel_of(radio: Radio, area: Area, sectors: bool) -> Channel:
    model = propagation.model_of(radio)
    width, height = (math.inf, math.inf) if area.period is None else map(float, area.period)
    return Channel(
        slopes=tuple(slope / 20 for slope in model.slopes),
        nearest=float(model.nearest**2),
        obstacles=model.sight_decay > 0,
        sight_scale=pixels_per_metre(propagation.SIGHT_CORRELATION),
        deviations=tuple(NEPERS * each for each in model.shadowing[::-1]),
        shadow_scales=tuple(map(pixels_per_metre, model.correlation[::-1])),
        mean_gains=tuple(map(propagation.mean_gain, model.shadowing[::-1])),
        sectors=sectors,
        fading=radio.fading == "rayleigh",
        interference=radio.interference,
        noise=propagation.noise_power(radio),
        threshold=10 ** (radio.threshold / 10),
        width=width,
        height=height,
    )


def by_distance(radio: Radio, rare: float) -> Floats:
    """For each `row_of` a distance: the chance of line of sight, its normal quantile, and the
    gain that a link exceeds with the chance `rare`, with and without line of sight."""
    model = propagation.model_of(radio)
    doublings, steps = np.divmod(np.arange(_ROWS), _ROWS_PER_DOUBLING)
    squares = 2.0**doublings * (1 + (steps + 0.5) / _ROWS_PER_DOUBLING)
    chance = propagation.sight_chance(model, np.sqrt(squares))
    columns = [chance, ndtri(chance)]
    for share, deviation in zip((chance, 1 - chance), model.shadowing, strict=True):
        gains, exceeded = propagation.variation(deviation, radio.fading == "rayleigh")
        columns.append(NEPERS * np.interp(-rare / np.maximum(share, 2 * rare), -exceeded, gains))
    return np.column_stack(columns)


@inline
def row_of(square: float) -> int:
    """From the exponent and the first five bits of a squared distance."""
    row = (int(np.float64(square).view(np.int64)) >> 47) - (1023 << 5)
    return min(max(row, 0), _ROWS - 1)


@inline
def shortest(gap: float, period: float) -> float:
    half = 0.5 * period
    return gap - (period if gap > half else 0.0) + (period if gap < -half else 0.0)


@inline
def levels_at(
    channel: Channel, square: float, rise: float, lines: tuple[float, float, float]
) -> tuple[float, float]:
    """Without and with line of sight, on the antenna's axis, at a squared ground distance."""
    distance = log(max(square, channel.nearest) + rise)
    near, far, hidden = channel.slopes
    in_sight = min(lines[0] - near * distance, lines[1] - far * distance)
    return min(in_sight, lines[2] - hidden * distance), in_sight


@inline
def median_levels(channel: Channel, antenna: Any, square: float) -> tuple[float, float]:
    lines = antenna["near"], float(antenna["far"]), float(antenna["hidden"])
    return levels_at(channel, square, antenna["rise"], lines)


@inline
def off_axis(antenna: Any, east: float, north: float) -> float:
    """What a sector loses in this direction."""
    if antenna["sharpness"] == 0:
        return 0.0
    along = east * antenna["east"] + north * antenna["north"]
    cosine = along / math.sqrt(east * east + north * north + 1e-18)
    angle = math.acos(min(max(cosine, -1.0), 1.0))
    return float(min(antenna["sharpness"] * angle * angle, BEHIND))


@inline
def mean_power(channel: Channel, table: Floats, antenna: Any, east: float, north: float) -> float:
    """Over line of sight, shadowing and fading."""
    square, loss = east * east + north * north, off_axis(antenna, east, north)
    hidden, in_sight = median_levels(channel, antenna, square)
    chance = table[row_of(square), CHANCE]
    power = chance * channel.mean_gains[1] * exp(in_sight - loss)
    if channel.obstacles:
        power += (1 - chance) * channel.mean_gains[0] * exp(hidden - loss)
    return float(power)
