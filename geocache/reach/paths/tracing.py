"""Following paths past one layout's stations: exactly past discs, and otherwise in short pieces."""

import math

import numpy as np

from geocache.arrays import Floats
from geocache.compiling import kernel
from geocache.reach.discs.discs import Discs
from geocache.reach.discs.grid_index import StationIndex
from geocache.reach.interface import Finder, Reach
from geocache.reach.lists import InRange
from geocache.reach.paths.contacts import Contacts, Pieces, Spans, contacts_of, pieces_of
from geocache.space.layouts import Sites
from geocache.space.paths import Paths

_MOST_PAIRS = 1 << 21
_PIECES_PER_RANGE = 64
"""For a disc that meets itself round a torus."""
_FADES_PER_DEADLINE = 16


def piece_length(reach: Reach) -> tuple[float, bool]:
    """The metres of a piece, and whether the times within it are exact."""
    layout = reach.layout
    if not isinstance(reach, Discs):
        return reach.grain, False
    metres = max(layout.margin, layout.area.diameter / math.sqrt(layout.inside + 1) / 4)
    if layout.area.period is not None:
        metres = min(metres, layout.area.period.min() / 2 - layout.margin)
    least = layout.margin / _PIECES_PER_RANGE
    return max(metres, least), metres > least


def piece_seconds(reach: Reach, deadline: float) -> float:
    """The longest that a piece may last."""
    return deadline / _FADES_PER_DEADLINE if reach.fades and deadline else math.inf


class Tracer:
    def __init__(self, reach: Reach, sites: Sites, finder: Finder, deadline: float) -> None:
        layout = reach.layout
        self._area, self._count, self._finder = layout.area, len(sites), finder
        self._metres, self._exact = piece_length(reach)
        self._seconds = piece_seconds(reach, deadline)
        self._box = None
        if layout.area.period is None:  # stations stand, and reach, up to a margin further out
            self._box = layout.area.bounds + 2 * np.array([[-layout.margin], [layout.margin]])
        if self._exact:
            ranges = reach.ranges(sites)
            self._discs = np.c_[sites.positions, ranges]
            self._finder = StationIndex(sites.positions, ranges + self._metres / 2, layout.area)

    def contacts(self, paths: Paths, rng: np.random.Generator | None) -> Contacts:
        most = _MOST_PAIRS // (min(self._finder.most_in_range, 256) + 1)
        parts = pieces_of(paths, self._metres, self._seconds, self._box, most)
        found = ((pieces, self._spans(paths, pieces, rng)) for pieces in parts)
        return contacts_of(paths, self._count, found)

    def _spans(self, paths: Paths, pieces: Pieces, rng: np.random.Generator | None) -> Spans:
        near = self._finder.query(self._area.wrap(pieces.middles), rng)
        if not self._exact:
            return Spans.whole(pieces, near)
        period = np.zeros(2) if self._area.period is None else self._area.period.astype(float)
        return Spans(near, *_crossings(pieces, paths.velocities, near, self._discs, period))


@kernel
def _crossings(
    pieces: Pieces, velocities: Floats, near: InRange, discs: Floats, period: Floats
) -> tuple[Floats, Floats]:
    """Where each piece enters and leaves each disc: the roots of |offset + velocity t| = range."""
    begins, ends = np.full(len(near.stations), np.inf), np.zeros(len(near.stations))
    for piece, leg in enumerate(pieces.legs):
        vx, vy = velocities[leg, 0], velocities[leg, 1]
        square, middle = vx * vx + vy * vy, (pieces.begins[piece] + pieces.ends[piece]) / 2
        for entry in range(near.offsets[piece], near.offsets[piece + 1]):
            station = near.stations[entry]
            dx = pieces.middles[piece, 0] - discs[station, 0]
            dy = pieces.middles[piece, 1] - discs[station, 1]
            if period[0]:
                dx -= period[0] * np.rint(dx / period[0])
                dy -= period[1] * np.rint(dy / period[1])
            closest = -(dx * vx + dy * vy) / square if square else 0.0
            spare = discs[station, 2] ** 2 - (dx + vx * closest) ** 2 - (dy + vy * closest) ** 2
            if spare >= 0:
                half = math.sqrt(spare / square) if square else np.inf
                begins[entry] = max(middle + (closest - half), pieces.begins[piece])
                ends[entry] = min(middle + (closest + half), pieces.ends[piece])
    return begins, ends
