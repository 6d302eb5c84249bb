"""Problem (25) with no groups: the whole files that leave the least to broadcast, by (24).

The chance that a file is broadcast is concave in the demand of the stations that lack it, so it
is at least its chord. Under the chords each station chooses alone, which gives a bound and a
good start. Where all stations are alike they all choose the same files, which meets the bound.
"""

import numpy as np

from geocache.arrays import Bools, Floats, Ints
from geocache.theory.hybrid.filling import fill
from geocache.theory.hybrid.load import Demand, Design


def design_of(whole: Bools, stations: int) -> Design:
    no_members, no_files = np.zeros((0, stations), bool), np.zeros((0, whole.shape[1]), bool)
    return Design(whole, no_members, no_files, np.zeros(0, np.int64))


def best_alike(demand: Demand, capacity: int) -> tuple[Design, float]:
    """The optimum and its load, for stations with the same popularity and capacity."""
    savings = _savings(demand, demand.users.sum(keepdims=True))
    whole = _highest(savings, np.array([capacity]))
    return design_of(whole, len(demand.users)), _least(demand, savings, whole)


def best_found(demand: Demand, capacities: Ints) -> Design:
    """Stations take turns to improve on the chords' choice, their own favourites or everyone's."""
    popularity = demand.arrays.popularity
    rooms = np.minimum(capacities, popularity.shape[1]).astype(np.int64)
    overall = np.tile(demand.users @ popularity, (len(rooms), 1))
    designs = []
    for guesses in (_savings(demand, demand.users), popularity, overall):
        design = design_of(np.zeros(popularity.shape, bool), len(rooms))
        fill(demand.arrays, design, rooms, design.parameters, guesses)
        designs.append(design)
    return min(designs, key=demand.load)


def bound(demand: Demand, capacities: Ints) -> float:
    """No placement of whole files has a lower load."""
    savings = _savings(demand, demand.users)
    return _least(demand, savings, _highest(savings, capacities))


def _savings(demand: Demand, users: Ints) -> Floats:
    """By station and file, what holding it saves under the chords."""
    demands = -users[:, None] * np.log(np.maximum(1 - demand.popularity, 1e-300))
    total = demands.sum(axis=0)
    return demands / np.maximum(total, 1e-300) * -np.expm1(-total) * demand.unasked_outside


def _least(demand: Demand, savings: Floats, whole: Bools) -> float:
    return float((1 - demand.unasked_outside).sum() + savings[~whole].sum())


def _highest(savings: Floats, capacities: Ints) -> Bools:
    return np.argsort(np.argsort(-savings, axis=1, kind="stable"), axis=1) < capacities[:, None]
