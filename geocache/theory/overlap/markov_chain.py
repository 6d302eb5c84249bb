"""Interacting caches as a Markov chain for each file (Leonardi and Neglia 2018).

Each cache has a characteristic time, which makes files independent. A copy's stay is then taken
as exponential, so the set of caches that hold a file is a chain with 2^stations states.
"""

import numpy as np
from scipy.optimize import least_squares

from geocache.arrays import Floats
from geocache.reach.lists import Regions
from geocache.theory.overlap.rules import LAZY, NEAREST, Groups, Rule, Solution, log_stay

MOST_STATIONS = 6
_LONGEST_LOG_STAY = 60.0


def solve(regions: Regions, capacities: Floats, groups: Groups, rule: Rule) -> Solution:
    """For every `store` but "all", whose copies leave together and not at exponential times."""
    count = len(capacities)
    states = np.arange(1 << count)
    holds = (states[:, None] >> np.arange(count) & 1).astype(float)
    stores, refreshes, hit = _transitions(regions, count, rule)
    gains = stores @ holds - stores.sum(axis=1)[:, None] * holds
    free = np.flatnonzero((gains[0] > 0) & (capacities < groups.counts.sum()))
    popularity = groups.popularity[:, None, None]

    def stationary(log_times: Floats) -> Floats:
        times = np.full(count, np.exp(_LONGEST_LOG_STAY))
        times[free] = np.exp(log_times)
        stays = log_stay(popularity * refreshes, times)
        rates = popularity * stores
        for station in range(count):
            held = states[holds[:, station] > 0]
            stay = np.minimum(stays[:, held, station], _LONGEST_LOG_STAY)
            rates[:, held, held ^ 1 << station] = np.exp(-stay)
        return _stationary(rates)

    def excess(log_times: Floats) -> Floats:
        return np.log(groups.counts @ stationary(log_times) @ holds[:, free] / capacities[free])

    log_times, converged = np.log(capacities[free] / (gains + refreshes)[0, free] * rule.q), True
    if len(free):
        fit = least_squares(excess, log_times, bounds=(-50, 100), xtol=1e-5, gtol=1e-7, max_nfev=40)
        log_times, converged = fit.x, bool(np.abs(fit.fun).max() < 1e-3)
    chances = stationary(log_times)
    return Solution(chances @ hit, groups.popularity * groups.counts @ chances @ gains, converged)


def _transitions(regions: Regions, count: int, rule: Rule) -> tuple[Floats, Floats, Floats]:
    """In each state, the share of a file's requests that leads to each other state, that
    refreshes each station, and that hits."""
    states = np.arange(1 << count)
    stores, refreshes = np.zeros((len(states), len(states))), np.zeros((len(states), count))
    hit, (offsets, stations, *_) = np.zeros(len(states)), regions.in_range
    for share, listed in zip(regions.shares, np.split(stations, offsets)[1:-1], strict=True):
        holders = states[:, None] >> listed & 1
        copies = holders.sum(axis=1)
        hit += share * (copies > 0)
        if rule.store == NEAREST:
            holders = holders * (holders.cumsum(axis=1) == 1)
        else:
            holders = holders * (copies == 1)[:, None]
        refreshes[:, listed] += share * holders * rule.refreshes
        missed = states[copies == 0]
        if rule.store in (NEAREST, LAZY):
            chosen = listed[:1] if rule.store == NEAREST else listed
            for station in chosen:
                stores[missed, missed | 1 << station] += share * rule.q / len(chosen)
        else:
            for subset in states[(states & ~(1 << listed).sum()) == 0][1:]:
                size = int(subset).bit_count()
                chance = rule.q**size * (1 - rule.q) ** (len(listed) - size)
                stores[missed, missed | subset] += share * chance
    return stores, refreshes, hit


def _stationary(rates: Floats) -> Floats:
    """For a stack of chains, by the elimination of Grassmann, Taksar and Heyman, which never
    subtracts and so copes with rates of very different sizes."""
    for state in range(rates.shape[1] - 1, 0, -1):
        rates[:, :state, state] /= rates[:, state, :state].sum(axis=1)[:, None]
        rates[:, :state, :state] += rates[:, :state, state, None] * rates[:, None, state, :state]
    chances = np.ones(rates.shape[:2])
    for state in range(1, rates.shape[1]):
        chances[:, state] = (chances[:, :state] * rates[:, :state, state]).sum(axis=1)
    return chances / chances.sum(axis=1)[:, None]
