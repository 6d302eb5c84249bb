"""The hit probabilities of least mean delay: problem (12) to (16) of the two-tier paper.

A cache may stay partly empty. Without merging, the delay depends only on each station's hit
ratio and is convex in those, so the optimum is global. With merging it matters which files are
hit: one broadcast of a very popular file serves many stations, so it may be best left to the
macro link. Each station then holds a run of files in order of popularity, after skipping some,
and the optimum is local. Where a slot is longer than a transmission, how much merges depends on
the plan, so the plan and `Network.windows` are worked out in turns.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from geocache.arrays import Floats, Ints
from geocache.theory.queueing import ByLink, Network

_MOST_GROUPS_APART = 12
_MOST_TURNS = 4
STEEPEST = 1 - 1e-4
"""Beyond this load the delay goes on as a straight line, so that a search can find its way back."""


def optimal_hits(network: Network, capacities: Ints, rate: float) -> Floats:
    """By group and file. Each group has at most one file that it serves only part of the time."""
    windows, best = network.shortest_windows(), None
    for _ in range(_MOST_TURNS):
        plans = [
            _judged(network, hits, rate) for hits in _plans(network, capacities, rate, windows)
        ]
        best = min([best, *plans] if best else plans, key=lambda plan: plan.delay)
        if np.allclose(plans[0].windows.all, windows.all, rtol=0.02, atol=0):
            break
        windows = plans[0].windows
    assert best is not None
    return best.hits


class _Plan(NamedTuple):
    hits: Floats
    windows: ByLink
    delay: float


def _judged(network: Network, hits: Floats, rate: float) -> _Plan:
    network = replace(network, groups=replace(network.groups, hits=hits))
    windows = network.windows(rate)
    return _Plan(hits, windows, network.delay(network.loads(rate, windows)))


def _plans(network: Network, capacities: Ints, rate: float, windows: ByLink) -> list[Floats]:
    """The best hit probabilities if requests merge within these windows, and the most popular."""
    groups, files = network.groups.popularity.shape
    ranking = np.argsort(-network.groups.popularity, axis=1, kind="stable")

    @functools.cache
    def solve(skips: tuple[int, ...]) -> tuple[float, Floats]:
        return run(skips).optimise()

    def run(skips: tuple[int, ...]) -> _Run:
        places = np.array(skips)[:, None] + np.arange(max(1, int(capacities.max())))
        chosen = np.take_along_axis(ranking, places % files, 1)
        return _Run(network, chosen, capacities, rate, windows)

    best = no_skips = (0,) * groups
    moves = [np.ones(groups, int)] if network.links.slot else []
    if moves and 2 < groups <= _MOST_GROUPS_APART:
        moves += 2 * list(np.eye(groups, dtype=int)[capacities > 0])
    for move in moves:  # a pattern search on the files skipped: by all groups, then by each
        stride = 1
        while stride:
            steps = (np.clip(best + sign * stride * move, 0, files - 1) for sign in (1, -1))
            better = min((tuple(step.tolist()) for step in steps), key=lambda step: solve(step)[0])
            if solve(better)[0] < solve(best)[0] * (1 - 1e-9):
                best, stride = better, stride * 2
            else:
                stride //= 2
    popular = run(no_skips)
    return [run(best).as_table(solve(best)[1]), popular.as_table(popular.most)]


class _Run:
    """The delay as a function of each group's hit ratio, which it fills from `files` in order."""

    def __init__(
        self, network: Network, files: Ints, capacities: Ints, rate: float, windows: ByLink
    ) -> None:
        groups, self.links = network.groups, network.links
        self.groups, self.traffic = groups, groups.stations * groups.shares
        self.files, width = files, files.shape[1]
        self.rows = np.arange(len(self.files))
        self.weights = np.take_along_axis(groups.popularity, self.files, 1)
        self.weights = self.weights * (np.arange(width) < capacities[:, None])
        self.before = self.weights.cumsum(axis=1) - self.weights
        self.most = self.weights.sum(axis=1)

        # Transmissions per second that a station's requests for a file would cause on their own.
        near = far = rate * groups.shares[:, None] * groups.popularity
        self.window = windows.macro
        if self.links.slot:
            near, far = _merged(near, windows.small[:, None]), _merged(far, self.window)
        self.jobs, self.far_jobs = (np.take_along_axis(jobs, files, 1) for jobs in (near, far))
        self.uncached = groups.stations @ (np.log1p(-far * self.window) if self.window else far)

    def optimise(self) -> tuple[float, Floats]:
        """The least delay, and the hit ratios that give it."""
        start = min((self.most * part for part in np.linspace(0, 1, 21)), key=lambda h: self(h)[0])
        scale = self(start)[0] or 1.0
        found = minimize(
            lambda ratios: tuple(value / scale for value in self(ratios)),
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=np.c_[np.zeros(len(start)), self.most],
            options={"ftol": 1e-14, "gtol": 1e-12, "maxiter": 500, "maxls": 60},
        )
        return float(found.fun * scale), found.x

    def as_table(self, ratios: Floats) -> Floats:
        table = np.zeros(self.groups.popularity.shape)
        np.put_along_axis(table, self.files, self._hits(ratios).round(9), 1)
        return table

    def __call__(self, ratios: Floats) -> tuple[float, Floats]:
        """The mean delay and its gradient."""
        links, stations, hits = self.links, self.groups.stations, self._hits(ratios)
        assert links.macro_rate is not None
        edge = (
            self.rows,
            np.maximum(((self.before <= ratios[:, None]) & (self.weights > 0)).sum(1) - 1, 0),
        )
        per_ratio = (self.most > 0) / np.maximum(self.weights[edge], 1e-300)
        if links.slot:
            asked = self.far_jobs * self.window
            change = stations[:, None] * (np.log1p(-asked * (1 - hits)) - np.log1p(-asked))
            quiet = np.exp(
                self.uncached + np.bincount(self.files.ravel(), change.ravel(), len(self.uncached))
            )
            macro_jobs = (1 - quiet).sum() / self.window
            relief = quiet[self.files[edge]] / (1 - asked[edge] * (1 - hits[edge]))
        else:
            macro_jobs, relief = self.uncached.sum() - stations @ (self.jobs * hits).sum(1), 1.0

        rates = self.groups.small_rates
        near, near_slope = self._sojourn((self.jobs * hits).sum(axis=1) / rates, rates)
        far, far_slope = self._sojourn(macro_jobs / links.macro_rate, links.macro_rate)
        near, far = near + links.hit_delay, far + links.uplink_delay
        missed = 1 - self.traffic @ ratios
        gradient = self.traffic * (near - far + ratios * near_slope * self.jobs[edge] * per_ratio)
        gradient -= missed * far_slope * stations * relief * self.far_jobs[edge] * per_ratio
        return float((self.traffic * ratios) @ near + missed * far), gradient

    def _hits(self, ratios: Floats) -> Floats:
        covered = np.clip(ratios[:, None] - self.before, 0, self.weights)
        return covered / np.maximum(self.weights, 1e-300)

    def _sojourn(self, load: Floats, rate: float | Floats) -> tuple[Floats, Floats]:
        """The time at a link, and its derivative by the transmissions per second."""
        tame, factor = np.minimum(load, STEEPEST), (1 + self.links.service_cv**2) / 2
        slope = factor / (1 - tame) ** 2
        return (1 + factor * tame / (1 - tame) + slope * (load - tame)) / rate, slope / rate / rate


def _merged(rates: Floats, window: float | Floats) -> Floats:
    return np.minimum(-np.expm1(-rates * window), 1 - 1e-12) / window
