"""Problem (25) in polynomial time, which the paper leaves as future work.

The search is over which stations form groups and how much room each group gets; `fill` picks the
files. It starts from groups of stations with similar popularity, then anneals for a fixed number
of steps. It is seeded, so a scenario always gets the same plan.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.cluster import hierarchy

from geocache.arrays import Ints
from geocache.theory.hybrid import uncoded
from geocache.theory.hybrid.filling import fill
from geocache.theory.hybrid.load import Demand, Design

_WORK = 2e8
"""Steps times stations times files."""

_FEWEST_STEPS, _MOST_STEPS = 100, 6000
_MOST_GROUPS = 32


class _Group(NamedTuple):
    members: frozenset[int]
    room: int
    parameter: int


Outline = tuple[_Group, ...]


def pure_coded(demand: Demand, capacities: Ints) -> Design:
    """One group of all stations, which takes all of the smallest cache, and no whole files."""
    search = _Search(demand, capacities)
    everyone, room = frozenset(range(len(capacities))), int(search.capacities.min())
    search.capacities = np.full(len(capacities), room)
    sizes = [size for size in search.sizes(everyone, room, True) if size.room == room]
    designs = [search.evaluate((size,))[1] for size in sizes] or [search.evaluate(())[1]]
    order = np.argsort(np.argsort(-demand.users @ demand.arrays.popularity, kind="stable"))
    by_popularity = [d._replace(coded=order < d.coded.sum(axis=1, keepdims=True)) for d in designs]
    return min(designs + by_popularity, key=demand.load)


def best_found(demand: Demand, capacities: Ints) -> Design:
    """Never worse than `pure_coded`, or than the best placement of whole files that is found."""
    baselines = [uncoded.best_found(demand, capacities), pure_coded(demand, capacities)]
    return min([_Search(demand, capacities).anneal(), *baselines], key=demand.load)


class _Search:
    def __init__(self, demand: Demand, capacities: Ints) -> None:
        self.demand = demand
        self.stations, self.files = demand.arrays.popularity.shape
        self.capacities = np.minimum(capacities, self.files).astype(np.int64)
        self.rng = np.random.default_rng(0)
        self.steps = int(np.clip(_WORK / self.stations / self.files, _FEWEST_STEPS, _MOST_STEPS))
        self.tree = None
        if self.stations > 2:  # Hellinger distances between the stations' popularities
            self.tree = hierarchy.linkage(np.sqrt(demand.arrays.popularity), "ward")

    def anneal(self) -> Design:
        starts = [(*self.evaluate(outline), outline) for outline in self._starts()]
        least, best, outline = min(starts, key=lambda start: start[0])
        load, heat = least, 0.5 / self.stations / math.sqrt(self.files)
        for step in range(self.steps):
            changed = self._changed(outline)
            noise = self.rng.choice([0, 0.3, 2]) if self.files < 50 else 0
            new_load, design = self.evaluate(changed, noise)
            temperature = heat * (1 - step / self.steps) ** 2
            if new_load <= load * (1 + temperature * self.rng.standard_exponential()):
                load, outline = new_load, changed
            if new_load < least - 1e-12:
                least, best = new_load, design
        return best

    def evaluate(self, outline: Outline, noise: float = 0) -> tuple[float, Design]:
        members = np.zeros((len(outline), self.stations), bool)
        for row, group in zip(members, outline, strict=True):
            row[list(group.members)] = True
        parameters = np.array([group.parameter for group in outline], np.int64)
        counts = np.array([len(g.members) * g.room // g.parameter for g in outline], np.int64)
        guesses = self.demand.arrays.popularity
        whole, coded = np.zeros(guesses.shape, bool), np.zeros((len(outline), self.files), bool)
        if noise:
            guesses = guesses * self.rng.lognormal(0, noise, guesses.shape)
        design = Design(whole, members, coded, parameters)
        return fill(self.demand.arrays, design, self._left(outline), counts, guesses), design

    def sizes(self, members: frozenset[int], most: int, degenerate: bool = False) -> list[_Group]:
        """Every room and parameter that give a whole number of files. T = K is `degenerate`."""
        rooms, parameters = np.ogrid[1 : most + 1, 1 : len(members) + degenerate]
        cells = len(members) * rooms
        valid = np.argwhere((cells % parameters == 0) & (cells <= self.files * parameters)) + 1
        return [_Group(members, room, parameter) for room, parameter in valid.tolist()]

    def _starts(self) -> Iterator[Outline]:
        yield ()
        for count in sorted({min(count, self.stations // 2) for count in (1, 2, 3, 4, 6, 8)} - {0}):
            for room in (0.25, 0.5, 0.75, 1):
                for spread in (1.5, 2.5, 5, 10):
                    outline: Outline = ()
                    for members in self._clusters(count):
                        most = int(self.capacities[list(members)].min())
                        outline = self._with(outline, members, room * most, spread)
                    yield outline

    def _changed(self, outline: Outline) -> Outline:
        """Add a group, or drop one, or change one's members or size. Others may shrink for it."""
        rng, groups = self.rng, list(outline)
        move = rng.integers(6) if 0 < len(groups) < _MOST_GROUPS else 0 if not groups else 1
        scale, stretch = rng.lognormal(0, rng.choice([0.1, 0.5]), 2)
        if move == 0:
            clusters = self._clusters(rng.integers(1, max(self.stations // 2, 1) + 1))
            members = clusters[rng.integers(len(clusters))]
            if rng.random() < 0.5:
                members = frozenset(np.flatnonzero(rng.random(self.stations) < 0.6).tolist())
            room, spread = scale * rng.random() * self.capacities.mean(), 1 + 2 * stretch
        else:
            members, room, parameter = groups.pop(rng.integers(len(groups)))
            room, spread = room * scale, len(members) / parameter * stretch
            if move == 1:
                return tuple(groups)
            if move == 2:
                members ^= {int(rng.integers(self.stations))}
        changed = self._with((), members, room, spread)
        for place in rng.permutation(len(groups)):
            other = groups[place]
            changed = self._with(
                changed, other.members, other.room, len(other.members) / other.parameter
            )
        return changed

    def _with(
        self, outline: Outline, members: frozenset[int], room: float, spread: float
    ) -> Outline:
        """Add the group that fits and is nearest to this room and number of files per room."""
        most = int(self._left(outline)[list(members)].min()) if len(members) > 1 else 0
        if not most:
            return outline
        rooms = np.unique(np.clip(round(room) + np.arange(-20, 21), 1, most))[:, None]
        parameters, cells = np.arange(1, len(members)), len(members) * rooms
        valid = (cells % parameters == 0) & (cells <= self.files * parameters)
        off = np.log(rooms / max(room, 0.5)) ** 2 + np.log(len(members) / parameters / spread) ** 2
        row, column = np.unravel_index(np.where(valid, off, np.inf).argmin(), off.shape)
        group = _Group(members, int(rooms[row, 0]), int(parameters[column]))
        return (*outline, group) if valid[row, column] else outline

    def _left(self, outline: Outline) -> Ints:
        left = self.capacities.copy()
        for group in outline:
            left[list(group.members)] -= group.room
        return left

    def _clusters(self, count: int | np.integer) -> list[frozenset[int]]:
        if self.tree is None:
            return [frozenset(range(self.stations))]
        labels = hierarchy.fcluster(self.tree, count, "maxclust")
        return [frozenset(np.flatnonzero(labels == label).tolist()) for label in np.unique(labels)]
