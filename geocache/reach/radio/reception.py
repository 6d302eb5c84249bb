"""The power that each antenna of a list gives at one point.

The work is cut into short loops: those that look something up, and those that only calculate,
which then run on vector instructions.
"""

from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline
from geocache.reach.radio.links import QUANTILE, Channel, levels_at, off_axis, row_of, shortest
from geocache.reach.radio.quick_math import exp, log
from geocache.reach.radio.shadowing import read_fields


class Links(NamedTuple):
    """Room for one point's links, with a value for each."""

    east: Floats
    north: Floats
    rise: Floats
    near: Floats
    far: Floats
    hidden: Floats
    """Infinite for a link with line of sight."""
    gain: Floats
    scale: Floats
    field: Floats
    power: Floats
    sight_origin: Ints
    shadow_origin: Ints
    band: Ints
    pixel: Ints
    within: Ints

    @classmethod
    def empty(cls, count: int) -> "Links":
        return cls._make([*np.empty((10, count)), *np.empty((5, count), np.int32)])


@inline
def receive(
    channel: Channel,
    table: Floats,
    pattern: Ints,
    antennas: np.ndarray,
    listed: Ints,
    x: float,
    y: float,
    key: np.uint64,
    links: Links,
) -> None:
    """Fill in `links.power`, in milliwatts, and `links.band`. `key` decides the fades."""
    count = len(listed)
    _look_up(channel, antennas, listed, x, y, links)
    if channel.obstacles:
        _see(channel, table, pattern, count, links)
    if channel.deviations[0] > 0:
        _shadow(channel, pattern, count, links)
    for i in range(count):
        square = links.east[i] ** 2 + links.north[i] ** 2
        lines = links.near[i], links.far[i], links.hidden[i]
        links.power[i] = levels_at(channel, square, links.rise[i], lines)[0]
    for i in range(count):
        links.power[i] = exp(links.power[i] + links.gain[i])
    if channel.fading:
        for i in range(count):
            links.power[i] *= _fade(key, listed[i])


@inline
def _look_up(
    channel: Channel, antennas: np.ndarray, listed: Ints, x: float, y: float, links: Links
) -> None:
    for i in range(len(listed)):
        antenna = antennas[np.uint64(listed[i])]
        links.east[i], links.north[i] = x - antenna["x"], y - antenna["y"]
        links.rise[i], links.near[i] = antenna["rise"], antenna["near"]
        links.far[i], links.hidden[i] = antenna["far"], antenna["hidden"]
        links.sight_origin[i], links.band[i] = antenna["sight_origin"], antenna["band"]
        links.shadow_origin[i] = antenna["shadow_origin"]
    for i in range(len(listed)):
        links.east[i] = shortest(links.east[i], channel.width)
        links.north[i], links.gain[i] = shortest(links.north[i], channel.height), 0.0
    if channel.sectors:
        for i in range(len(listed)):
            links.gain[i] = -off_axis(antennas[np.uint64(listed[i])], links.east[i], links.north[i])


@inline
def _see(channel: Channel, table: Floats, pattern: Ints, count: int, links: Links) -> None:
    for i in range(count):
        links.scale[i] = channel.sight_scale
    _read(pattern, links.sight_origin, count, links)
    for i in range(count):
        links.pixel[i] = row_of(links.east[i] ** 2 + links.north[i] ** 2)
    for i in range(count):
        links.field[i] -= table[np.uint64(links.pixel[i]), QUANTILE]
    for i in range(count):
        links.hidden[i] += np.inf if links.field[i] < 0 else 0.0


@inline
def _shadow(channel: Channel, pattern: Ints, count: int, links: Links) -> None:
    hidden, in_sight = channel.shadow_scales
    for i in range(count):
        links.scale[i] = in_sight if links.hidden[i] == np.inf else hidden
    _read(pattern, links.shadow_origin, count, links)
    hidden, in_sight = channel.deviations
    for i in range(count):
        links.gain[i] += links.field[i] * (in_sight if links.hidden[i] == np.inf else hidden)


@inline
def _read(pattern: Ints, origins: Ints, count: int, links: Links) -> None:
    place, room = (links.east, links.north, links.scale), (links.pixel, links.within)
    read_fields(pattern, origins, place, count, room, links.field)


@inline
def _fade(key: np.uint64, antenna: int) -> float:
    """An exponential power gain, from SplitMix64 of a request's key and an antenna's number."""
    bits = key + np.uint64(antenna) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return -log((float(np.int32(bits >> np.uint64(33))) + 0.5) * 2.0**-31)
