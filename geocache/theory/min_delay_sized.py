"""The hit probabilities of least mean delay, for files of unequal size.

Each link is an M/G/1 queue without merging, so its delay depends on three sums over its requests:
of 1, of the size and of the squared size. The search takes turns. It finds the best probabilities
for the files that are held, and then holds the files along which the delay falls fastest. Its
optimum is local.
"""

import numpy as np
from scipy.optimize import minimize

from geocache.arrays import Floats
from geocache.theory.knapsack import best_subset
from geocache.theory.min_delay import STEEPEST
from geocache.theory.queueing import Network

_MOST_TURNS = 4


def optimal_hits(network: Network, sizes: Floats, capacities: Floats, rate: float) -> Floats:
    """By group and file."""
    delay, found = _Delay(network, sizes, rate), {}
    for power in range(3):  # start from the files that take most off each of the three sums
        gains: np.ndarray = network.groups.popularity * sizes**power
        for _ in range(_MOST_TURNS):
            held = np.zeros(gains.shape, bool)
            for row, gain, capacity in zip(held, gains, capacities, strict=True):
                row[best_subset(gain, sizes, capacity)] = True
            if (key := np.flatnonzero(held).tobytes()) in found:
                break
            least, hits, gains = delay.optimise(held)
            found[key] = least, np.flatnonzero(held), hits
    _, entries, hits = min(found.values(), key=lambda plan: plan[0])
    table = np.zeros(network.groups.popularity.shape)
    table.flat[entries] = hits.round(9)
    return table


class _Delay:
    """The macro link is the last link in each array."""

    def __init__(self, network: Network, sizes: Floats, rate: float) -> None:
        groups, links = network.groups, network.links
        assert links.macro_rate is not None
        self.powers = sizes ** np.arange(3)[:, None]
        self.asked = rate * groups.shares[:, None] * groups.popularity
        self.stations, self.rate = groups.stations, rate
        self.uncached = self.powers @ (groups.stations @ self.asked)
        self.speeds = np.append(groups.small_rates, links.macro_rate)
        self.fixed = np.append(np.full(len(groups.stations), links.hit_delay), links.uplink_delay)
        self.variation = (1 + links.service_cv**2) / 2

    def optimise(self, held: np.ndarray) -> tuple[float, Floats, Floats]:
        """The least delay, the held files' probabilities, and what a hit on any file would gain."""
        groups, files = np.nonzero(held)
        moved = self.asked[groups, files] * self.powers[:, files]

        def at(hits: Floats) -> tuple[float, Floats]:
            sums = [np.bincount(groups, row * hits, len(held)) for row in moved]
            return self(np.array(sums, float))

        def scaled(hits: Floats) -> tuple[float, Floats]:
            delay, slopes = at(hits)
            return delay / scale, (slopes[:, groups] * moved).sum(axis=0) / scale

        starts = (np.full(len(files), part) for part in np.linspace(0, 1, 21))
        hits = min(starts, key=lambda start: at(start)[0])
        scale = at(hits)[0] or 1.0
        if len(files):
            options = {"ftol": 1e-12, "gtol": 1e-10, "maxiter": 200, "maxls": 60}
            limits = [(0, 1)] * len(files)
            hits = minimize(scaled, hits, jac=True, bounds=limits, options=options).x
        delay, slopes = at(hits)
        return delay, hits, -(slopes.T @ self.powers) * self.asked

    def __call__(self, sums: Floats) -> tuple[float, Floats]:
        """The mean delay, and its gradient, by the three sums at one station of each group."""
        jobs, data, squares = np.c_[sums, np.maximum(self.uncached - sums @ self.stations, 0)]
        load, unit = data / self.speeds, self.variation / self.speeds**2
        tame = np.minimum(load, STEEPEST)
        stretch = 1 / (1 - tame) + (load - tame) / (1 - tame) ** 2
        wait = self.fixed + unit * squares * stretch
        by_data = (1 + jobs * unit * squares / (1 - tame) ** 2) / self.speeds
        slopes = np.array([wait, by_data, jobs * unit * stretch])
        delay = np.append(self.stations, 1) @ (jobs * wait + load)
        return float(delay / self.rate), (
            slopes[:, :-1] - slopes[:, -1:]
        ) * self.stations / self.rate
