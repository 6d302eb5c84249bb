"""Placements in whole chunks by best response, under sizes, tastes, limits and rations.

Blurred gains, less so with each sweep, let the stations escape a poor equilibrium. A budget is
handed out at a falling price for room. Sites are opened greedily, and then some are exchanged.
"""

import heapq
import itertools
import math

import numpy as np
from scipy import sparse

from geocache.arrays import Ints
from geocache.theory.regional.problem import Problem, served
from geocache.theory.regional.responses import Responses
from geocache.theory.regional.thinning import lighter

_WORK, _WORK_FOR_A_FEW = 3e8, 4e9
_MOST_BLURRED_SWEEPS, _FEW_SWEEPS, _MOST_SETTLING_SWEEPS = 240, 10, 30
_SWEEPS_PER_TRY = 40
_BLUR, _BLUR_FOR_A_START = 0.6, 0.2
_WORTH_OF_WORK = 1e-13
"""Sweeps end when one gains less than this for each operation."""
_EXCHANGE_WORK, _MOST_EXCHANGES, _FEWEST_EXCHANGES = 1e9, 100, 2


def place(
    problem: Problem, chunks: int, start: sparse.csr_array | None = None, stay: bool = True
) -> sparse.csr_array:
    """With `stay`, stations change what they hold at the `start` only where that gains."""
    problem, thorough = lighter(problem), start is None or not stay
    if problem.few_sites and problem.budget < problem.capacities.sum():
        start = _at_all_sites(problem, chunks, start)
    search = _Search(problem, chunks)
    search.hold(start)
    search.fill()
    if thorough:
        search.anneal(_BLUR if start is None else _BLUR_FOR_A_START)
    if problem.rationed:
        search.exchange(_MOST_EXCHANGES if thorough else _FEWEST_EXCHANGES, thorough)
    return search.placement()


def _at_all_sites(
    problem: Problem, chunks: int, start: sparse.csr_array | None
) -> sparse.csr_array:
    """The start or an even split of the budget, which the first site would otherwise take whole."""
    if start is not None and np.count_nonzero(np.diff(start.indptr)) >= problem.sites:
        return start
    even = np.minimum(problem.capacities, problem.budget / max(problem.sites, 1))
    empty = None if start is None else sparse.csr_array(start.shape)
    split = place(problem._replace(capacities=even, budget=np.inf), chunks, empty)
    return split if start is None or served(problem, split) > served(problem, start) else start


class _Search(Responses):
    def __init__(self, problem: Problem, chunks: int) -> None:
        super().__init__(problem, chunks)
        self.usable = np.flatnonzero((problem.capacities > 0) & (problem.reach > 0))
        self.open: Ints = self.usable
        self.price = 0.0
        """At about this price for room, the budget is just spent."""
        self.sweep_work = 1.0
        self._best = -1.0, self.held, self.open, self.price

    def fill(self) -> None:
        """Open the sites that may still be opened, spend the budget, and settle."""
        problem, start = self.problem, self.held.copy()
        if problem.few_sites:
            self.open = np.flatnonzero(self.held.counts)
            self.add_sites(self.usable)
        if problem.budget < problem.capacities.sum() and len(self.open):
            self.hold(None)
            self.price = float((self.likes.rates[:, 0] * self.likes.reach).max())
            self.bid(height=0.5, steps=1, haste=1.0)
            if start.counts.any():
                self.held = start
                self.keep_best()
            self.bid(height=0.1 if start.counts.any() else 0.7, steps=4)
        self.settle()
        self.keep_best()

    def anneal(self, blur: float) -> None:
        few = min(_FEW_SWEEPS, _WORK_FOR_A_FEW / self.sweep_work)
        sweeps = int(min(_MOST_BLURRED_SWEEPS, max(few, _WORK / self.sweep_work)))
        tries = max(1, sweeps // _SWEEPS_PER_TRY)
        for attempt in range(tries if sweeps > 1 else 0):
            if attempt % 2:
                self.hold(None)
            self.bid(0.1, sweeps // tries, blur * min(1, sweeps / _SWEEPS_PER_TRY) ** 0.5)
            self.settle()
            self.keep_best()

    def exchange(self, rounds: int, blurred: bool) -> None:
        """Give up some sites and some room, hand them out again, and keep what is better."""
        until, rng = self.work + _EXCHANGE_WORK, self.rng
        for done in range(rounds if len(self.open) else 0):
            if self.work > until and done >= _FEWEST_EXCHANGES:
                break
            blur = blurred * _BLUR * rng.random() ** 2
            count = rng.integers(1, max(len(self.open) // 10, 2) + 1)
            weakest = np.argsort(self.profits[self.open] * rng.random(len(self.open)))
            emptied = self.open[weakest[: count * (blurred or self.problem.few_sites)]]
            self.held.counts[emptied] = self.held.used[emptied] = 0
            if self.problem.few_sites:
                self.open = np.setdiff1d(self.open, emptied)
                if done % 2:
                    self.add_sites(np.setdiff1d(self.usable, emptied), self.price)
                self.add_sites(self.usable, self.price, blur)
                self.add_sites(self.usable)
            self.bid(0.05 + blur, 3, blur * (done % 4 > 1))
            self.settle()
            self.keep_best()

    def add_sites(self, among: Ints, price: float = 0.0, blur: float = 0.0) -> None:
        """Lazy greedy (Minoux 1978): a site's profit can only fall as others open."""
        closed, opened = np.setdiff1d(among, self.open), self.open.tolist()
        if len(opened) >= self.problem.sites:
            return
        self.sweep(closed, price, change=False)
        luck = 1 + blur * self.rng.random(len(self.profits))
        queue = sorted((-self.profits[each] * luck[each], each) for each in closed)
        while queue and queue[0][0] < 0 and len(opened) < self.problem.sites:
            station = heapq.heappop(queue)[1]
            self.sweep(np.array([station]), price, change=False)
            entry = -self.profits[station] * luck[station], station
            if entry[0] == 0 or (queue and entry[0] > queue[0][0]):
                heapq.heappush(queue, entry)
            else:
                self.sweep(np.array([station]), price)
                opened.append(station)
        self.open = np.array(opened, np.int64)

    def bid(self, height: float, steps: int, blur: float = 0.0, haste: float = 1.6) -> None:
        """From `height` above the logarithm of the price, lower it until the budget is spent."""
        level, fall, spent_at = height, height / steps, 0.0
        piece = self.likes.sizes.min() / self.chunks
        for step in itertools.count(1):
            price = self.price * math.exp(level)
            self.sweep(self.open, price, blur * max(1 - step / steps, 0))
            free = self.problem.budget - self.held.used.sum()
            spent = free < max(piece * (1 - 1e-6), 1e-3 * self.problem.budget)
            spent_at = (spent_at or price) if spent else 0.0
            if step >= steps and (spent or not price or level < -25):
                break
            fall *= haste if step > steps else 1
            level -= fall
        self.price = spent_at or self.price

    def settle(self) -> None:
        for _ in range(_MOST_SETTLING_SWEEPS):
            before = self.work
            gain = self.sweep(self.open)
            self.sweep_work = max(self.work - before, 1.0)
            if gain <= _WORTH_OF_WORK * self.sweep_work:
                break

    def keep_best(self) -> None:
        """Go back to the best placement so far, unless this one is better."""
        value = served(self.problem, self.placement())
        if value > self._best[0] * (1 + 1e-9):
            self._best = value, self.held, self.open, self.price
        _, held, self.open, self.price = self._best
        self.held = held.copy()
