"""When each user is in range of each station, worked out from their paths."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints, offsets_of
from geocache.compiling import kernel
from geocache.errors import InputError
from geocache.reach.lists import NO_AMOUNTS, InRange
from geocache.space.paths import Paths

_MOST_PIECES = 1e8
_TOUCHING = 1e-6
"""Spans that are no more seconds apart than this are one."""


class Contacts(NamedTuple):
    """User `u` has the spans `offsets[u]` up to `offsets[u + 1]`, in the order that they begin."""

    offsets: Ints
    stations: Ints
    begins: Floats
    ends: Floats
    rates: Floats
    """The data per second that the station's link can send; empty if that is not known."""
    latest: Floats
    """The last end among the user's spans up to this one, for a binary search."""


class Pieces(NamedTuple):
    """Short parts of legs, in the order of the legs."""

    legs: Ints
    begins: Floats
    ends: Floats
    middles: Floats


class Spans(NamedTuple):
    """For each entry of the pieces' lists, when the station is in range; never if begin > end."""

    in_range: InRange
    begins: Floats
    ends: Floats

    @classmethod
    def whole(cls, pieces: Pieces, in_range: InRange) -> "Spans":
        """Each piece has the list of its middle throughout."""
        counts = in_range.counts
        return cls(in_range, pieces.begins.repeat(counts), pieces.ends.repeat(counts))


def pieces_of(
    paths: Paths, metres: float, seconds: float, box: Floats | None, most: int
) -> Iterator[Pieces]:
    """Up to `most` pieces at a time, none longer than this. Legs clear of `box` are left out."""
    durations = paths.ends - paths.begins
    shifts = paths.velocities * durations[:, None]
    counts = np.maximum(np.ceil(np.maximum(np.hypot(*shifts.T) / metres, durations / seconds)), 1)
    if box is not None:
        corners = paths.starts + np.minimum(shifts, 0), paths.starts + np.maximum(shifts, 0)
        counts *= ((corners[0] <= box[1]) & (corners[1] >= box[0])).all(axis=1)
    if counts.sum() > _MOST_PIECES:
        raise InputError(
            f"The users' paths would be traced in {counts.sum():.3g} pieces at once; the limit is "
            f"{_MOST_PIECES:.0e}. Use fewer or shorter paths, or a smaller area."
            + " Under radio.fading, a longer delivery.deadline takes fewer."
            * (seconds < np.inf)
        )
    firsts = offsets_of(counts.astype(np.int64))
    for first in range(0, firsts[-1], most):
        yield Pieces(*_pieces(paths, firsts, first, min(first + most, int(firsts[-1]))))


def contacts_of(paths: Paths, stations: int, found: Iterator[tuple[Pieces, Spans]]) -> Contacts:
    """Join the spans that carry on from each other."""
    owners, nothing = paths.users, np.empty(0, np.int32)
    parts: list[tuple[Any, ...]] = [(nothing, nothing, NO_AMOUNTS, NO_AMOUNTS, NO_AMOUNTS)]
    parts += [_joined(owners[pieces.legs], *spans, stations) for pieces, spans in found]
    users, listed, begins, ends, rates = map(np.concatenate, zip(*parts, strict=True))
    offsets = offsets_of(np.bincount(users, minlength=len(paths.offsets) - 1))
    return Contacts(offsets, listed, begins, ends, rates, _latest(offsets, ends))


@kernel
def _pieces(
    paths: Paths, firsts: Ints, first: int, end: int
) -> tuple[Ints, Floats, Floats, Floats]:
    legs, middles = np.empty(end - first, np.int64), np.empty((end - first, 2))
    begins, ends = np.empty(end - first), np.empty(end - first)
    leg = 0
    for piece in range(first, end):
        while firsts[leg + 1] <= piece:
            leg += 1
        each = (paths.ends[leg] - paths.begins[leg]) / (firsts[leg + 1] - firsts[leg])
        i, gone = piece - first, (piece - firsts[leg]) * each
        legs[i], begins[i] = leg, paths.begins[leg] + gone
        ends[i] = paths.ends[leg] if piece + 1 == firsts[leg + 1] else begins[i] + each
        for axis in range(2):
            shift = (gone + each / 2) * paths.velocities[leg, axis]
            middles[i, axis] = paths.starts[leg, axis] + shift
    return legs, begins, ends, middles


@kernel
def _joined(
    users: Ints, in_range: InRange, begins: Floats, ends: Floats, count: int
) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    size, rated = len(begins), len(in_range.rates) > 0
    owners, stations = np.empty(size, np.int32), np.empty(size, np.int32)
    first, last, rates = np.empty(size), np.empty(size), np.empty(size * rated)
    latest, fresh, done = np.full(count, -1), np.empty(count, np.int64), 0
    for piece, user in enumerate(users):
        found = 0
        for entry in range(in_range.offsets[piece], in_range.offsets[piece + 1]):
            if begins[entry] > ends[entry]:
                continue
            span = latest[in_range.stations[entry]]
            goes_on = span >= 0 and owners[span] == user and begins[entry] - last[span] <= _TOUCHING
            if goes_on and not (rated and rates[span] != in_range.rates[entry]):
                last[span] = ends[entry]
                continue
            place = found
            while place and begins[fresh[place - 1]] > begins[entry]:
                fresh[place], place = fresh[place - 1], place - 1
            fresh[place], found = entry, found + 1
        for place in range(found):
            entry = fresh[place]
            owners[done], stations[done] = user, in_range.stations[entry]
            first[done], last[done] = begins[entry], ends[entry]
            if rated:
                rates[done] = in_range.rates[entry]
            latest[in_range.stations[entry]], done = done, done + 1
    kept = owners[:done].copy(), stations[:done].copy()
    return *kept, first[:done].copy(), last[:done].copy(), rates[: done * rated].copy()


@kernel
def _latest(offsets: Ints, ends: Floats) -> Floats:
    latest = ends.copy()
    for user in range(len(offsets) - 1):
        for span in range(offsets[user] + 1, offsets[user + 1]):
            latest[span] = max(latest[span - 1], ends[span])
    return latest
