"""Where users are over time: straight legs at a constant speed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geocache.arrays import Bools, Floats, Ints, offsets_of
from geocache.compiling import inline, kernel


class Paths(NamedTuple):
    """User `u` has the legs `offsets[u]` up to `offsets[u + 1]`, in order of time.

    Where a leg ends before the next begins, the user is absent in between.
    """

    offsets: Ints
    begins: Floats
    ends: Floats
    starts: Floats
    """Where each leg begins, in metres."""
    velocities: Floats

    @classmethod
    def of(cls, count: int, pieces: "Sequence[Legs]") -> "Paths":
        """For `count` users, from pieces that give each user's legs in order."""
        users, *columns = map(np.concatenate, zip(*pieces, strict=True))
        order = np.argsort(users, kind="stable")
        offsets = offsets_of(np.bincount(users, minlength=count))
        return cls(offsets, *(column.take(order, axis=0).astype(float) for column in columns))

    @property
    def users(self) -> Ints:
        """Whose each leg is."""
        return np.repeat(np.arange(len(self.offsets) - 1, dtype=np.int32), np.diff(self.offsets))

    @property
    def stops(self) -> Floats:
        """For each leg, when the unbroken path that it is part of ends."""
        last = np.ones(len(self.ends), bool)
        last[:-1] = (self.begins[1:] - self.ends[:-1] > 1e-6) | (np.diff(self.users) > 0)
        return self.ends[last][last.cumsum() - last]

    def legs(self, kept: Bools) -> "Legs":
        columns = self.begins[kept], self.ends[kept], self.starts[kept], self.velocities[kept]
        return self.users[kept], *columns

    def at(self, users: Ints, times: Floats) -> Floats:
        """An absent user is where they were last, or will be first; NaN if they have no leg."""
        return _at(self, users.astype(np.int32, copy=False), times)


Legs = tuple[Ints, Floats, Floats, Floats, Floats]
"""The user of each leg, and then the columns of `Paths`."""


@inline
def leg_at(paths: Paths, user: int, time: float) -> int:
    """A user's last leg that has begun by this time, or else their first."""
    low, high = paths.offsets[user], paths.offsets[user + 1]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if paths.begins[middle] <= time else (low, middle)
    return low


@kernel
def _at(paths: Paths, users: Ints, times: Floats) -> Floats:
    points = np.full((len(users), 2), np.nan)
    for i, user in enumerate(users):
        if paths.offsets[user] < paths.offsets[user + 1]:
            leg = leg_at(paths, user, times[i])
            gone = min(max(times[i], paths.begins[leg]), paths.ends[leg]) - paths.begins[leg]
            for axis in range(2):
                points[i, axis] = paths.starts[leg, axis] + gone * paths.velocities[leg, axis]
    return points
