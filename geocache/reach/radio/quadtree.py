"""Squares of the plane, each with the antennas that matter there one by one.

The others can neither serve in the square nor stand out from its interference. They count with
their mean power, which is smooth, so nine values describe it for each band. A square hands both to
its quarters, as in a tree code (Barnes and Hut 1986). Squares are small where stations are dense,
so their number follows the stations and not the area.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from geocache.arrays import Bools, Floats, Ints, offsets_of
from geocache.compiling import inline, kernel
from geocache.reach.radio.links import (
    BEHIND,
    CHANCE,
    PEAK_HIDDEN,
    PEAK_IN_SIGHT,
    Channel,
    mean_power,
    median_levels,
    off_axis,
    row_of,
    shortest,
)
from geocache.reach.radio.quick_math import exp

_STANDS_OUT = 0.25
"""The share of a square's least interference and noise above which an antenna counts by itself."""
_CROWDED = 24
"""A square is split if it and the eight around it hold more sites."""
_DEEPEST = 20
_QUARTERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])
_HALVES = np.array([[(8, 0, 0), (3, 6, -1), (0, 8, 0)], [(0, 8, 0), (-1, 6, 3), (0, 0, 8)]]) / 8
"""From a parabola's values at the ends and middle of an interval to those of each half."""


class Quadtree(NamedTuple):
    """Square 0 is for points outside the root, which is square 1. It lists every antenna."""

    left: float
    bottom: float
    side: float
    first_quarter: Ints
    """0 for a square that is not split."""
    leaf: Ints
    """For such a square, its row in the arrays below."""
    offsets: Ints
    antennas: Ints
    background: Floats
    """By leaf, band, row and column: the other antennas' milliwatts at 3 x 3 points."""


def build(
    channel: Channel,
    table: Floats,
    antennas: np.ndarray,
    box: Floats,
    beyond: Callable[[Floats], Floats] | None,
) -> Quadtree:
    """`beyond` gives the milliwatts on each band from stations that are not among `antennas`."""
    side = root = float(np.ptp(box, axis=0).max())
    bands = antennas["band"].max(initial=0) + 1 if channel.interference else 1
    corners, parents = box[:1], np.zeros(1, np.int64)
    offsets, listed = np.array([0, len(antennas)]), np.arange(len(antennas), dtype=np.int32)
    background = np.zeros((1, bands, 3, 3))
    splits, counts, lists = [np.zeros(1, bool)], [np.diff(offsets)], [listed]
    backgrounds, middles = [background.copy()], [_nine(box.mean(axis=0)[None], 0.0)]
    while len(corners):
        offsets, listed, split = _sift(
            channel, table, antennas, corners, side, parents, offsets, listed, background
        )
        split &= (corners < box[1]).all(axis=1) & (len(splits) < _DEEPEST)
        splits.append(split)
        counts.append(np.diff(offsets)[~split])
        lists.append(listed[np.repeat(~split, np.diff(offsets))])
        backgrounds.append(background[~split])
        middles.append(_nine(corners[~split], side))
        side, parents = side / 2, np.repeat(np.flatnonzero(split), 4)
        corners = (corners[split, None] + side * _QUARTERS).reshape(-1, 2)
        rows, columns = _HALVES[_QUARTERS[:, 1], None], _HALVES[_QUARTERS[:, 0], None]
        background = rows @ background[split, None] @ columns.swapaxes(2, 3)
        background = background.reshape(-1, bands, 3, 3)
    split, background = np.concatenate(splits), np.concatenate(backgrounds)
    if beyond is not None:
        background += beyond(np.concatenate(middles).reshape(-1, 2)).reshape(-1, 1, 3, 3)
    return Quadtree(
        *(float(box[0, 0]), float(box[0, 1]), root),
        ((4 * split.cumsum() - 2) * split).astype(np.int32),
        ((~split).cumsum() - 1).astype(np.int32),
        offsets_of(np.concatenate(counts)),
        np.concatenate(lists),
        background,
    )


def _nine(corners: Floats, side: float) -> Floats:
    return corners[:, None] + np.mgrid[:3, :3].reshape(2, 9)[::-1].T * side / 2


@inline
def locate(tree: Quadtree, x: float, y: float) -> tuple[int, float, float]:
    """A point's leaf, and its place there from 0 to 1."""
    across, up, square = (x - tree.left) / tree.side, (y - tree.bottom) / tree.side, 1
    if not (0 <= across <= 1 and 0 <= up <= 1):
        return 0, 0.5, 0.5
    while tree.first_quarter[square]:
        right, upper = int(across >= 0.5), int(up >= 0.5)
        square = int(tree.first_quarter[square]) + right + 2 * upper
        across, up = 2 * across - right, 2 * up - upper
    return int(tree.leaf[square]), across, up


@inline
def background_at(tree: Quadtree, leaf: int, band: int, across: float, up: float) -> float:
    columns, rows, total = _parabolas(across), _parabolas(up), 0.0
    for row in range(3):
        for column in range(3):
            total += rows[row] * columns[column] * tree.background[leaf, band, row, column]
    return max(total, 0.0)


@inline
def _parabolas(at: float) -> tuple[float, float, float]:
    return (1 - at) * (1 - 2 * at), 4 * at * (1 - at), at * (2 * at - 1)


@kernel
def _sift(
    channel: Channel,
    table: Floats,
    antennas: np.ndarray,
    corners: Floats,
    side: float,
    parents: Ints,
    offsets: Ints,
    listed: Ints,
    background: Floats,
) -> tuple[Ints, Ints, Bools]:
    """Each square's part of its parent's list, and whether to split it. The rest of the list is
    added to `background`."""
    room = longest = 0
    for parent in parents:
        room += offsets[parent + 1] - offsets[parent]
        longest = max(longest, offsets[parent + 1] - offsets[parent])
    ends, kept = np.zeros(len(parents) + 1, np.int64), np.empty(room, np.int32)
    split, floors = np.zeros(len(parents), np.bool_), np.empty(background.shape[1])
    lows, half = np.empty(longest), side / 2
    share = min(channel.threshold, _STANDS_OUT) if channel.interference else channel.threshold
    for square in range(len(parents)):
        inherited = listed[offsets[parents[square]] : offsets[parents[square] + 1]]
        x, y, strongest = corners[square, 0] + half, corners[square, 1] + half, 0.0
        for band in range(len(floors)):
            floors[band] = channel.noise + max(background[square, band, 1, 1], 0.0) / 2
        for place, index in enumerate(inherited):
            antenna = antennas[index]
            east, north = _towards(channel, antenna, x, y)
            lows[place] = _low_power(channel, table, antenna, east, north, half)
            strongest = max(strongest, lows[place] if antenna["site"] >= 0 else 0.0)
            if channel.interference:
                floors[antenna["band"]] += lows[place]
        end, sites, close_sites, last = ends[square], 0, 0, -1
        for place, index in enumerate(inherited):
            antenna = antennas[index]
            east, north = _towards(channel, antenna, x, y)
            close = max(abs(east), abs(north)) < 3 * half
            floor = floors[antenna["band"]] - lows[place] if channel.interference else floors[0]
            least = min(share * floor, strongest)
            if close or _peak_power(channel, table, antenna, east, north, half) >= least:
                kept[end], end = index, end + 1
                if last < 0 or antenna["shadow_origin"] != antennas[last]["shadow_origin"]:
                    sites, close_sites = sites + 1, close_sites + int(close)
                last = index
            elif channel.interference:
                for row in range(3):
                    for column in range(3):
                        at = _towards(
                            channel, antenna, x + (column - 1) * half, y + (row - 1) * half
                        )
                        power = mean_power(channel, table, antenna, at[0], at[1])
                        background[square, antenna["band"], row, column] += power
        ends[square + 1], split[square] = end, close_sites > max(_CROWDED, sites // 12)
    return ends, kept[: ends[-1]], split


@inline
def _towards(channel: Channel, antenna: Any, x: float, y: float) -> tuple[float, float]:
    return shortest(x - antenna["x"], channel.width), shortest(y - antenna["y"], channel.height)


@inline
def _low_power(
    channel: Channel, table: Floats, antenna: Any, east: float, north: float, half: float
) -> float:
    """At the square's furthest corner, with little credit for a line of sight that is unlikely."""
    square = (abs(east) + half) ** 2 + (abs(north) + half) ** 2
    hidden, in_sight = median_levels(channel, antenna, square)
    loss = off_axis(antenna, east, north)
    if antenna["sharpness"] > 0 and max(abs(east), abs(north)) < 3 * half:
        loss = BEHIND
    seen = table[row_of(square), CHANCE] ** 2
    return float(seen * exp(in_sight - loss) + (1 - seen) * exp(hidden - loss))


@inline
def _peak_power(
    channel: Channel, table: Floats, antenna: Any, east: float, north: float, half: float
) -> float:
    """What is rarely exceeded at the square's nearest point."""
    square = max(abs(east) - half, 0.0) ** 2 + max(abs(north) - half, 0.0) ** 2
    hidden, in_sight = median_levels(channel, antenna, square)
    row = row_of(square)
    return exp(max(in_sight + table[row, PEAK_IN_SIGHT], hidden + table[row, PEAK_HIDDEN]))
