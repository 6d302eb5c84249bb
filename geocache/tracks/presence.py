"""Who is inside the area at each moment."""

import numpy as np

from geocache.arrays import Bools, Floats, Ints
from geocache.compiling import kernel


class Presence:
    """From stays, each a user's unbroken time in the area. One user's stays never touch.

    The users who are present fill the seats 0, 1, 2, ... Each arrival or departure changes one
    seat, so a search among those changes tells who has a given seat at a given time.
    """

    def __init__(self, count: int, users: Ints, begins: Floats, ends: Floats) -> None:
        self.count, self.users, self.begins, self.ends = count, users, begins, ends
        times = np.r_[ends, begins]
        order = np.argsort(times, kind="stable")
        arriving = order >= len(ends)
        self._times = np.r_[min(times.min(), 0.0), times[order]]
        self._counts = np.r_[0, np.where(arriving, 1, -1).cumsum()]
        self._spent = np.r_[0, (self._counts[:-1] * np.diff(self._times)).cumsum()]
        seats, sitters = _seat(np.tile(users, 2)[order].astype(np.int32), arriving, count)
        keys = seats * len(self._times) + np.arange(1, len(self._times))
        order = np.argsort(keys)
        self._keys, self._sitters = keys[order], sitters[order]
        self.most = int(self._counts.max())
        """The most users who are present at once."""

    def at(self, time: float) -> Bools:
        present = np.zeros(self.count, bool)
        present[self.users[(self.begins <= time) & (time < self.ends)]] = True
        return present

    def includes(self, users: Ints, times: Floats) -> Bools:
        """Whether each of these users is present at that time, or has left that very moment."""
        starts = self.users * np.int64(len(self._times)) + self._event(self.begins)
        wanted = users * np.int64(len(self._times)) + self._event(times)
        stays = starts.searchsorted(wanted, "right") - 1
        return (stays >= 0) & (self.users[stays] == users) & (times <= self.ends[stays])

    def counts(self, times: Floats) -> Ints:
        return self._counts[self._event(times)]

    def history(self, start: float, end: float) -> tuple[Floats, Ints]:
        """The seconds for which each number of users is present in turn, and those numbers."""
        seconds = np.diff(np.clip(np.r_[self._times, np.inf], start, end))
        return seconds[seconds > 0], self._counts[seconds > 0]

    def seated(self, times: Floats, seats: Ints) -> Ints:
        """Who has these seats, each of which is below the count at its time."""
        keys = seats.astype(np.int64) * len(self._times) + self._event(times)
        return self._sitters[self._keys.searchsorted(keys, "right") - 1]

    def anyone(self, times: Floats, rng: np.random.Generator) -> Ints:
        """One of the users who are present at each time."""
        return self.seated(times, (rng.random(len(times)) * self.counts(times)).astype(np.int64))

    def next_time(self, time: float) -> float:
        """The first moment from `time` on at which somebody is present; infinite if none."""
        event = int(self._event(np.array([time]))[0])
        if self._counts[event]:
            return time
        return float(self._times[event + 1]) if event + 1 < len(self._times) else np.inf

    def spent(self, time: float) -> float:
        """The seconds that all users together have been present by this time."""
        return float(np.interp(time, self._times, self._spent))

    def when_spent(self, seconds: Floats) -> Floats:
        """The inverse of `spent`, for less than the total. Somebody is present at each time."""
        events = np.minimum(self._spent.searchsorted(seconds, "right"), len(self._times) - 1) - 1
        times = self._times[events] + (seconds - self._spent[events]) / self._counts[events]
        return np.minimum(times, np.nextafter(self._times[events + 1], -np.inf))

    def _event(self, times: Floats) -> Ints:
        return np.maximum(self._times.searchsorted(times, "right") - 1, 0)


@kernel
def _seat(users: Ints, arriving: Bools, count: int) -> tuple[Ints, Ints]:
    """The seat that each event changes, and who has it then. The last one fills a free seat."""
    seats, sitters = np.empty(len(users), np.int64), np.empty(len(users), np.int32)
    seat_of, user_in, taken = np.zeros(count, np.int64), np.zeros(count, np.int32), 0
    for event, user in enumerate(users):
        if arriving[event]:
            seat, sitter = taken, user
            taken += 1
        else:
            taken -= 1
            seat, sitter = seat_of[user], user_in[taken]
        seat_of[sitter], user_in[seat] = seat, sitter
        seats[event], sitters[event] = seat, sitter
    return seats, sitters
