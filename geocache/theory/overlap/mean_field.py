"""The chain of `markov_chain`, with each cache facing its neighbours' mean contents.

A cache gets a file at some rate while it lacks it, and keeps it for `log_stay`. The product of
the two is the odds that it has the file. The rates depend on the neighbours, so all are iterated.
"""

import numpy as np
from scipy.special import expit

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.reach.lists import Regions
from geocache.theory.overlap.rules import LAZY, NEAREST, Groups, Rule, Solution, log_stay

_MOST_ROUNDS, _CALM_ROUNDS = 80, 6
_TOLERANCE = 5e-4
_SURE = 1 - 1e-9


def solve(regions: Regions, capacities: Floats, groups: Groups, rule: Rule) -> Solution:
    """For every `store` but "all", whose copies are far from independent."""
    held = np.zeros((len(capacities), len(groups.counts)))
    log_times, traffic = None, groups.popularity * groups.counts
    pace, last = np.ones_like(held), np.zeros_like(held)
    recent: list[float] = []
    for _ in range(_MOST_ROUNDS):
        gets, refreshes, hits = _rates(regions.shares, *regions.in_range[:2], 1 - held, rule.store)
        gets = rule.q * gets * groups.popularity
        refreshes = refreshes * groups.popularity * rule.refreshes
        wanted, log_times = _fill(gets, refreshes, groups.counts, capacities, log_times)
        change = _SURE * wanted - held
        recent = [*recent[1 - _CALM_ROUNDS :], float(hits @ traffic)]
        converged = len(recent) == _CALM_ROUNDS and np.ptp(recent) <= _TOLERANCE * recent[-1]
        if converged:
            break
        # A cache that overshoots, because its neighbours moved too, takes smaller steps.
        pace = np.where(change * last < 0, pace / 2, np.minimum(1.2 * pace, 1.0))
        held, last = held + pace * change, change
    return Solution(hits, (gets * (1 - held)) @ groups.counts, bool(converged))


def _fill(
    gets: Floats, refreshes: Floats, counts: Floats, capacities: Floats, guess: Floats | None
) -> tuple[Floats, Floats]:
    """What each cache holds at the characteristic time that fills it, by a guarded Newton."""
    reached = gets.sum(axis=1) > 0
    free = reached & (capacities < counts.sum())
    log_gets = np.log(np.maximum(gets, 1e-300))
    if guess is None:
        guess = np.log(capacities + 1) - np.log(np.maximum(gets @ counts, 1e-100))
    times, low, high = guess, np.full(len(gets), -np.inf), np.full(len(gets), np.inf)
    for _ in range(100):
        time = np.exp(times)[:, None]
        held = expit(log_gets + log_stay(refreshes, time))
        excess = (held @ counts - capacities) * free
        open_ = np.abs(excess) > 1e-4 * capacities
        if not open_.any():
            break
        exponent = np.clip(refreshes * time, 1e-300, 1e100)
        slope = (held * (1 - held) * exponent / -np.expm1(-exponent)) @ counts
        low, high = np.where(excess < 0, times, low), np.where(excess > 0, times, high)
        newton = np.minimum(times - np.clip(excess / (slope + 1e-100), -4, 4), 300)
        middle = (np.maximum(low, times - 8) + np.minimum(high, times + 8)) / 2
        times = np.where(open_, np.where((low < newton) & (newton < high), newton, middle), times)
    return np.where(free[:, None], held, reached[:, None]), times


@kernel
def _rates(
    shares: Floats, offsets: Ints, stations: Ints, lacks: Floats, store: int
) -> tuple[Floats, Floats, Floats]:
    """The share of a file's requests that would store it at a station that lacks it, the share
    that would refresh it there, and the share that hits."""
    gets, refreshes = np.zeros_like(lacks), np.zeros_like(lacks)
    groups = lacks.shape[1]
    hits, missed = np.zeros(groups), np.zeros(groups)
    for region, share in enumerate(shares):
        first, end = offsets[region], offsets[region + 1]
        missed[:] = share
        for station in stations[first:end]:
            for group in range(groups):
                refreshes[station, group] += missed[group] if store == NEAREST else 0.0
                missed[group] *= lacks[station, group]
        for station in stations[first : min(first + 1, end) if store == NEAREST else end]:
            chance = 1 / (end - first) if store == LAZY else 1.0
            for group in range(groups):
                alone = missed[group] / lacks[station, group]
                gets[station, group] += chance * alone
                refreshes[station, group] += 0.0 if store == NEAREST else alone
        for group in range(groups):
            hits[group] += share - missed[group]
    return gets, refreshes, hits
