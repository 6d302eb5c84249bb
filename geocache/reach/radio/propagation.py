"""Path loss, line of sight, and how much a signal varies around its median."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from geocache.arrays import Floats
from geocache.scenario.radio import USER_HEIGHT, Radio

NEPERS = math.log(10) / 10
"""Turns decibels into the natural logarithm of a power."""
SIGHT_CORRELATION = 50.0
"""Metres: 3GPP TR 38.901, table 7.6.3.1-2."""
_ALWAYS_IN_SIGHT = 18.0
_THERMAL_NOISE = -174.0  # dBm in a hertz
_FREE_SPACE = 20 * math.log10(4 * math.pi / 0.299792458)  # dB at 1 m and 1 GHz


class Model(NamedTuple):
    """3GPP TR 38.901, tables 7.4.1-1, 7.4.2-1 and 7.5-6.

    A loss is the largest of some lines in the logarithm of distance: with line of sight, of the
    first two, which cross at the breakpoint; without it, of all three. Pairs are with and without
    line of sight.
    """

    name: str
    height: float
    slopes: tuple[float, float, float]
    """Decibels for a tenfold distance."""
    in_sight: float
    hidden: float
    """Decibels at 1 m and 1 GHz."""
    hidden_by_frequency: float
    sight_decay: float
    """Metres. 0 if every link has line of sight."""
    shadowing: tuple[float, float]
    correlation: tuple[float, float]
    nearest: float
    """A shorter ground distance counts as this."""

    @property
    def shadowed(self) -> bool:
        """Whether chance decides the loss at a place."""
        return bool(self.shadowing[0] or self.sight_decay)


_STANDARD = {
    "umi": Model("UMi", 10, (21, 40, 35.3), 32.4, 22.4, 21.3, 36, (4, 7.82), (10, 13), 10),
    "uma": Model("UMa", 25, (22, 40, 39.08), 28, 13.54, 20, 63, (4, 6), (37, 50), 10),
}
_POWER_LAW = Model(
    "", USER_HEIGHT, (0, 0, 0), _FREE_SPACE, _FREE_SPACE, 20, 0, (0, 0), (13, 13), 1e-3
)


def model_of(radio: Radio) -> Model:
    """With the scenario's own height and shadowing."""
    slope = 10 * radio.exponent
    power_law = _POWER_LAW._replace(name=f"power law {radio.exponent:g}", slopes=(slope,) * 3)
    model = _STANDARD.get(radio.model or "", power_law)
    if radio.shadowing is not None:
        model = model._replace(shadowing=(radio.shadowing, radio.shadowing))
    return model._replace(height=radio.height or model.height)


def intercepts(model: Model, frequency: Floats | float, height: Floats | float) -> Floats:
    """The loss at 1 m on each of the three lines, along the last axis."""
    gigahertz = np.asarray(frequency) / 1e9
    near = model.in_sight + 20 * np.log10(gigahertz)
    breakpoint_ = 4 * (height - 1) * (USER_HEIGHT - 1) * gigahertz / 0.3
    bend = (model.slopes[1] - model.slopes[0]) * np.log10(
        np.hypot(breakpoint_, height - USER_HEIGHT)
    )
    hidden = model.hidden + model.hidden_by_frequency * np.log10(gigahertz)
    return np.stack(np.broadcast_arrays(near, near - bend, hidden), axis=-1)


def path_loss(radio: Radio, metres: Floats) -> tuple[Floats, Floats]:
    """Decibels at these ground distances, with and without line of sight."""
    model = model_of(radio)
    distance = np.hypot(np.maximum(metres, model.nearest), model.height - USER_HEIGHT)
    lines = np.log10(distance)[..., None] * model.slopes
    lines += intercepts(model, radio.frequency, model.height)
    in_sight = np.maximum(lines[..., 0], lines[..., 1])
    return in_sight, np.maximum(in_sight, lines[..., 2])


def sight_chance(model: Model, metres: Floats) -> Floats:
    if not model.sight_decay:
        return np.ones_like(metres)
    near = _ALWAYS_IN_SIGHT / np.maximum(metres, _ALWAYS_IN_SIGHT)
    return near + (1 - near) * np.exp(-metres / model.sight_decay)


def noise_power(radio: Radio) -> float:
    """Milliwatts, in the part of the band that reuse leaves to a station."""
    density = 10 ** ((_THERMAL_NOISE + radio.noise_figure) / 10)
    return density * radio.bandwidth / radio.reuse * radio.noise


def shannon_rate(radio: Radio, sinr: Floats) -> Floats:
    """Bits per second, from a plain ratio."""
    return radio.bandwidth / radio.reuse * np.log2(1 + sinr)


def mean_gain(deviation: float) -> float:
    """Of log-normal shadowing with this deviation in decibels."""
    return math.exp((NEPERS * deviation) ** 2 / 2)


@functools.cache
def variation(deviation: float, fading: bool) -> tuple[Floats, Floats]:
    """Rising gains in decibels, and the chance that shadowing and fading together exceed each."""
    if not deviation and not fading:
        return np.array([-1e-9, 1e-9]), np.array([1.0, 0.0])
    gains = np.linspace(-6 * deviation - 50 * fading, 6 * deviation + 14 * fading, 1000)
    if not fading:
        return gains, ndtr(-gains / deviation)
    normal = np.linspace(-7, 7, 141)
    weights = np.exp(-(normal**2) / 2)
    needed = np.exp(NEPERS * (gains[:, None] - deviation * normal))
    return gains, np.exp(-needed) @ weights / weights.sum()
