"""A radio's signal on a grid over the area, for pictures and GIS."""

from dataclasses import dataclass

import numpy as np

from geocache.arrays import Bools, Floats, Ints
from geocache.reach.radio.finder import SignalFinder
from geocache.reach.radio.propagation import shannon_rate
from geocache.scenario.radio import Radio
from geocache.space.areas import Area


@dataclass(frozen=True, eq=False)
class SignalGrid:
    """Arrays by row, from the south, and by column. Each value is for the middle of its cell."""

    x: Floats
    y: Floats
    """The edges of the cells, in the layout's metres."""
    inside: Bools
    sinr: Floats
    """The best station's, in dB."""
    rate: Floats
    """Its Shannon rate in Mbit/s; 0 where no station can serve."""
    count: Ints
    """The stations that can serve."""
    best: Ints
    """The first of them, or -1."""
    threshold: float


def signal_grid(finder: SignalFinder, radio: Radio, area: Area, pixels: int) -> SignalGrid:
    """With `pixels` cells along the longer side."""
    sides = np.ptp(area.bounds, axis=0)
    columns, rows = np.maximum((pixels * sides / sides.max()).round(), 1).astype(int)
    (left, bottom), (right, top) = area.bounds
    x, y = np.linspace(left, right, columns + 1), np.linspace(bottom, top, rows + 1)
    middles = np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2)
    points = np.stack(middles, axis=-1).reshape(-1, 2)
    parts = []
    for row in np.split(points, rows):  # a row at a time, since its lists can be long
        found, sinr = finder.measure(row)
        rate = shannon_rate(radio, sinr) / 1e6 * (found.counts > 0)
        parts.append((10 * np.log10(np.maximum(sinr, 1e-10)), rate, found.counts, found.nearest()))
    sinr, rate, count, best = map(np.array, zip(*parts, strict=True))
    inside = area.contains(points).reshape(rows, columns)
    return SignalGrid(x, y, inside, sinr, rate, count, best, radio.threshold)
