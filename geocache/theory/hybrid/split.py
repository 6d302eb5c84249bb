"""The best split (16), for stations with the same popularity and capacity.

Of the files in order of popularity, the first M_1 are whole, the rest of the first N_1 are coded.
"""

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.theory.hybrid.load import Demand, Design, as_if_alike, at_least, steps_load


class Splits:
    """Loads are the paper's, which (7) makes a little too high, or else `at_best`.

    At best, the coded files that a station has already asked for are the most popular ones. A new
    one is never less likely than that, and the load grows with each, so no true load is lower.
    """

    def __init__(self, demand: Demand, capacity: int, at_best: bool = False) -> None:
        self._at_best = at_best
        self.users, self.files = demand.users.astype(np.int64), demand.popularity.shape[1]
        self.capacity = min(capacity, self.files)
        self._ranking = np.argsort(-demand.popularity[0], kind="stable")
        popularity, outside = (
            demand.popularity[0, self._ranking],
            demand.unasked_outside[self._ranking],
        )
        self._mass = np.append(0, popularity.cumsum())
        asked = outside * (1 - (1 - popularity) ** self.users.sum())
        self._uncoded = (
            np.append(asked[::-1].cumsum()[::-1], 0) + (1 - outside).sum()
        )  # (11), by N_1

    def valid(self, whole: int) -> Ints:
        """The N_1 that make T = K (M - M_1) / (N_1 - M_1) a whole number, ascending."""
        room, stations = len(self.users) * (self.capacity - whole), len(self.users)
        if room == 0:
            return np.array([self.capacity])
        parameters = np.arange(stations, 0, -1)
        cached = whole + room // parameters[room % parameters == 0]
        return cached[cached <= self.files]

    def load(self, whole: int, cached: int) -> float:
        """Proposition 1."""
        if cached == self.capacity:
            return float(self._uncoded[cached])
        crowds, kinds = np.unique(self.users, return_inverse=True)
        busy = _busy(crowds, self._mass[whole : cached + 1], self._at_best)
        coded = steps_load(busy[kinds], self._parameter(whole, cached))
        return float(self._uncoded[cached]) + coded

    def best(self, wholes: list[int], only_cached: int | None = None) -> tuple[int, int] | None:
        """M_1, out of these, and N_1. Candidates are tried in order of a bound on their load."""
        pairs = np.array([(w, n) for w in wholes for n in self.valid(w)]).reshape(-1, 2)
        pairs = pairs if only_cached is None else pairs[pairs[:, 1] == only_cached]
        whole, cached = pairs[::-1].T.copy()  # of equal loads, the most whole files come first
        crowds, stations = np.unique(self.users, return_counts=True)
        parameters = len(self.users) * (self.capacity - whole) // np.maximum(cached - whole, 1)
        bounds = self._uncoded[cached] + _bounds(
            crowds, stations, self._mass, whole, cached, parameters, self._at_best
        )
        least, best = np.inf, None
        for place in np.argsort(bounds, kind="stable"):
            if bounds[place] >= least - 1e-12:
                break
            if (load := self.load(whole[place], cached[place])) < least:
                least, best = load, (int(whole[place]), int(cached[place]))
        return best

    def design(self, whole: int, cached: int) -> Design:
        rank = np.argsort(self._ranking)
        groups = int(cached > self.capacity)
        return Design(
            rank[None] < (whole if groups else cached),
            np.ones((groups, len(self.users)), bool),
            ((rank >= whole) & (rank < cached))[None][:groups],
            np.array([self._parameter(whole, cached)] if groups else [], np.int64),
        )

    def _parameter(self, whole: int, cached: int) -> int:
        return len(self.users) * (self.capacity - whole) // (cached - whole)


def least_load(demand: Demand, capacity: int, wholes: list[int]) -> float:
    """No split with one of these M_1 has a lower expected load."""
    splits = Splits(demand, capacity, at_best=True)
    best = splits.best(wholes)
    return np.nan if best is None else splits.load(*best)


@kernel
def _busy(crowds: Ints, mass: Floats, at_best: bool) -> Floats:
    """`at_least` for each number of users. `mass` adds up the coded files' popularity."""
    busy, most, count = np.zeros((len(crowds), crowds.max() + 1)), crowds.max(), len(mass) - 1
    if at_best:
        fresh = np.minimum(mass[-1] - mass[: min(most, count)], 1.0)
    else:
        fresh = as_if_alike(most, mass[-1] - mass[0], float(count))
    for kind, crowd in enumerate(crowds):
        busy[kind, : crowd + 1] = at_least(crowd, fresh)
    return busy


@kernel
def _bounds(
    crowds: Ints,
    stations: Ints,
    mass: Floats,
    wholes: Ints,
    cached: Ints,
    parameters: Ints,
    at_best: bool,
) -> Floats:
    """r_1 is least when all stations are equally likely to be idle (Maclaurin's inequality)."""
    bounds, total = np.zeros(len(wholes)), stations.sum()
    for place, parameter in enumerate(parameters):
        if not 0 < parameter < total:
            continue
        busy = np.zeros(crowds.max() + 1)
        for kind, chances in enumerate(
            _busy(crowds, mass[wholes[place] : cached[place] + 1], at_best)
        ):
            busy += chances * (stations[kind] / total)
        packets = (1 - (1 - busy[1:]) ** (parameter + 1)).sum()
        bounds[place] = packets * (total - parameter) / (parameter + 1)
    return bounds
