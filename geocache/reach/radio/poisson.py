"""What a user receives from an endless Poisson network."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, ndimage, special

from geocache.arrays import Floats
from geocache.reach.radio import propagation
from geocache.reach.radio.propagation import NEPERS, model_of, noise_power, path_loss
from geocache.scenario.radio import USER_HEIGHT, Radio
from geocache.space.areas import Area

_LOWEST_THRESHOLD = -20.0
"""Below it, the terms of the k-coverage formula cancel too much."""
_CELLS = 1 << 13
_USERS, _NEAREST = 1000, 128
_GRID, _RAYS = 33, 128


class Service(NamedTuple):
    """The mean number of stations that can serve a user from within each distance."""

    metres: Floats
    within: Floats

    @property
    def mean(self) -> float:
        return float(self.within[-1])

    def distance(self, share: float) -> float:
        """Within which this share of them stand."""
        return float(self.metres[np.searchsorted(self.within, share * self.mean)])


@functools.lru_cache(16)
def service(radio: Radio, density: float) -> Service:
    """By Campbell's theorem: exact without interference, and from a sample of it otherwise."""
    model, rest = model_of(radio), np.array([noise_power(radio)])
    if radio.interference:
        rest = rest + _interference(radio, density / radio.reuse)
    edges = np.geomspace(1e-2, 1e6, 400 if radio.interference else 100_000)
    metres = np.sqrt(edges[1:] * edges[:-1])
    needed, chance = radio.threshold + np.log(rest) / NEPERS - radio.power, np.zeros(len(metres))
    seen = propagation.sight_chance(model, metres)
    states = zip((seen, 1 - seen), path_loss(radio, metres), model.shadowing, strict=True)
    for share, loss, deviation in states:
        gains, exceeded = propagation.variation(deviation, radio.fading == "rayleigh")
        chance += share * np.interp(needed[:, None] + loss, gains, exceeded, 1, 0).mean(axis=0)
    return Service(edges[1:], density * math.pi * np.cumsum(chance * np.diff(edges**2)))


def _interference(radio: Radio, density: float) -> Floats:
    rng, model, shape = np.random.default_rng(0), model_of(radio), (_USERS, _NEAREST)
    metres = np.sqrt(rng.exponential(size=shape).cumsum(axis=1) / (math.pi * density))
    seen = rng.random(shape) < propagation.sight_chance(model, metres)
    loss = np.where(seen, *path_loss(radio, metres))
    loss += np.where(seen, *model.shadowing) * rng.standard_normal(shape)
    fades = rng.exponential(size=shape) if radio.fading == "rayleigh" else 1.0
    near = (np.exp(NEPERS * (radio.power - loss)) * fades).sum(axis=1)
    return near + density * _power_beyond(radio, metres[:, -1])


def _power_beyond(radio: Radio, distances: Floats) -> Floats:
    """The mean milliwatts from all stations further away, at one station for each square metre."""
    model, metres = model_of(radio), np.geomspace(1e-2, 1e8, 4000)
    seen = propagation.sight_chance(model, metres)
    states = zip((seen, 1 - seen), path_loss(radio, metres), model.shadowing, strict=True)
    rings = (2 * math.pi * metres**2) * sum(
        share * propagation.mean_gain(deviation) * np.exp(NEPERS * (radio.power - loss))
        for share, loss, deviation in states
    )
    logs = np.log(metres)
    decay = model.slopes[2] / 10 - 2
    last = rings[-1] / decay if decay > 0 else 0.0
    tails = last + integrate.cumulative_trapezoid(rings[::-1], -logs[::-1], initial=0)[::-1]
    return np.interp(distances, metres, tails)


def beyond_box(radio: Radio, density: float, area: Area, box: Floats) -> Callable[[Floats], Floats]:
    """The mean milliwatts on a band, at points in the area, from the stations outside a box.

    On a torus, each user is in the middle of the box.
    """
    low, high = area.bounds
    points = np.stack(np.meshgrid(*np.linspace(low, high, _GRID).T, indexing="ij"), axis=-1)
    if area.period is not None:
        points = box.mean(axis=0)[None, None]
    angles = (np.arange(_RAYS) + 0.5) * 2 * math.pi / _RAYS
    rays = np.c_[np.cos(angles), np.sin(angles)]
    lengths = ((np.where(rays > 0, box[1], box[0]) - points[:, :, None]) / rays).min(axis=-1)
    powers = density / radio.reuse * _power_beyond(radio, lengths).mean(axis=-1)
    return functools.partial(_interpolated, powers, area.bounds)


def _interpolated(grid: Floats, bounds: Floats, points: Floats) -> Floats:
    places = (points - bounds[0]) / np.ptp(bounds, axis=0) * (_GRID - 1)
    return ndimage.map_coordinates(grid, places.T, order=1, mode="nearest")


def k_coverage(radio: Radio, density: float) -> Floats | None:
    """The probability of each number of stations above the threshold, if the formula applies.

    Keeler, Błaszczyszyn and Karray (2013), theorem 6 and corollary 7. Parts of the band are
    independent networks.
    """
    model = model_of(radio)
    if model.sight_decay or model.height != USER_HEIGHT or radio.threshold < _LOWEST_THRESHOLD:
        return None
    alpha = 2 / radio.exponent
    sums = _symmetric_sums(alpha, 10 ** (radio.threshold / 10))
    if radio.noise:
        at_a_metre = math.exp(NEPERS * (radio.power - path_loss(radio, np.ones(1))[0][0]))
        moment = propagation.mean_gain(alpha * model.shadowing[0])
        moment *= math.gamma(1 + alpha) if radio.fading == "rayleigh" else 1
        scale = density / radio.reuse * math.pi * moment * math.gamma(1 - alpha)
        scale *= (at_a_metre / noise_power(radio)) ** alpha
        sums[1:] *= [_despite_noise(n, alpha, scale) for n in range(1, len(sums))]
    n = np.arange(len(sums))
    one_band = (special.comb(n, n[:, None]) * (-1.0) ** (n - n[:, None])) @ sums
    if one_band.min() < -1e-4:
        return None
    total = functools.reduce(np.convolve, [one_band.clip(0)] * radio.reuse)
    total = total[: np.flatnonzero(total > 1e-12)[-1] + 1]
    return total / total.sum()


def _symmetric_sums(alpha: float, threshold: float) -> Floats:
    """Without noise, the mean number of sets of n stations that can all serve, for n = 0, 1, ...

    The stations' shares of the received power are a Poisson-Dirichlet process. Its factorial
    moments (Keeler and Błaszczyszyn 2014) are convolutions, which are taken here on a grid.
    """
    least, sums = threshold / (1 + threshold), [1.0]
    for n in range(1, math.ceil(1 / least)):
        if (spare := 1 - n * least) <= 0:
            break
        edges = np.linspace(0, spare, _CELLS + 1)
        masses = -np.diff((least + edges) ** -alpha) / alpha
        total = masses
        for _ in range(n - 1):
            total = np.fft.irfft(np.fft.rfft(total, 2 * _CELLS) * np.fft.rfft(masses, 2 * _CELLS))
            total = total[:_CELLS]
        left = (spare - edges - (n - 1) / 2 * edges[1]).clip(0)
        integral = total @ -np.diff(left ** (n * alpha)) / edges[1]
        factor = (alpha / math.gamma(1 - alpha)) ** n / (n * alpha * math.gamma(n * alpha + 1))
        sums.append(factor * integral)
    return np.array(sums)


def _despite_noise(n: int, alpha: float, scale: float) -> float:
    """The mean of exp(-(g / scale)^(1 / alpha)) for g of the gamma distribution of shape n."""
    logs = np.linspace(min(math.log(scale), 0) - 30, math.log(4 * n + 40), 8000)
    g = np.exp(logs)
    density = np.exp(n * logs - g - (g / scale) ** (1 / alpha) - math.lgamma(n))
    return float(integrate.trapezoid(density, logs))
