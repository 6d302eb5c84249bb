"""Fewer regions that stand for all of them."""

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.reach.lists import InRange, Regions
from geocache.theory.regional.problem import Problem, pose
from geocache.theory.regional.sums import neighbours_together

_PAIRS, _LEAST_SAVING = 4e6, 4
_MOST_WEIGHT_SAMPLED = 0.25


def lighter(problem: Problem) -> Problem:
    """For a search. Where cells overlap much, most regions are slivers, and a sample will do."""
    lists, most = InRange(problem.starts, problem.stations), _PAIRS
    costs = lists.counts * (lists.counts + 8.0)
    if len(problem.limits) or costs.sum() < _LEAST_SAVING * most:
        return problem
    order = neighbours_together(problem)
    weights, costs = problem.weights[order], costs[order]
    while _LEAST_SAVING * most <= costs.sum():
        kept, new = thinned(weights, costs, most)
        if new[new > weights[kept]].sum() <= _MOST_WEIGHT_SAMPLED * weights.sum():
            few = pose(np.ones(1), problem.capacities, Regions(new, lists.take(order[kept])))
            fields = "weights", "starts", "stations", "region_starts", "regions"
            return problem._replace(**{name: getattr(few, name) for name in fields})
        most *= 2
    return problem


def thinned(weights: Floats, costs: Floats, most: float) -> tuple[Ints, Floats]:
    """Which regions to keep at about this cost in all, and their new weights.

    Those that are heavy for their cost stay as they are. Of the others, a systematic sample is
    kept, so the error is least if like regions come together.
    """
    if costs.sum() <= most:
        return np.arange(len(weights)), weights
    merits = weights / np.sqrt(costs)
    scale = most / (merits @ costs)
    for _ in range(30):
        scale *= most / (np.minimum(scale * merits, 1) @ costs)
    chances = np.minimum(scale * merits, 1)
    kept = np.flatnonzero(np.diff(np.floor(0.5 + chances.cumsum()), prepend=0))
    return kept, weights[kept] / chances[kept]
