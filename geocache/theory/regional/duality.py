"""A bound on every placement, from any v in [0, 1] for each region and file.

As min(1, y) <= 1 - v + v y, the stations can be treated apart, and each simply takes its best
files. A price for room does the same for a budget, and of few sites the best are counted.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.theory.regional.problem import Problem
from geocache.theory.regional.sums import Sums, slopes_of


class Bands(NamedTuple):
    """Files of nearly equal value for their size, which share one x and one v."""

    edges: Ints
    """Band b is the files from `edges[b]` up to `edges[b + 1]`."""

    masses: Floats
    tilts: Floats
    beyond: Floats
    """No file outside the bands gains a station more for its size."""


class _Goods(NamedTuple):
    """By layer, the data and the value of the files before each rank."""

    data: Floats
    worth: Floats
    rates: Floats
    edges: Ints


def thickness(levels: Floats, sizes: Floats) -> Floats:
    """The data in each layer of each file."""
    return np.clip(sizes - levels[:-1, None], 0, np.diff(levels)[:, None])


def from_above(slopes: Floats, layers: int) -> Floats:
    """From slopes by row of a table to slopes by station, layer and band, in place."""
    slopes = slopes.reshape(-1, layers, slopes.shape[1])
    for layer in range(layers - 2, -1, -1):
        slopes[:, layer] += slopes[:, layer + 1]
    return slopes


def bound_from(problem: Problem, bands: Bands, sums: Sums, levels: Floats, duals: Floats) -> float:
    layers, files = len(levels) - 1, slice(bands.edges[-1])
    slopes, unserved = slopes_of(sums, duals, bands.tilts, layers * len(problem.capacities))
    slopes, sizes = from_above(slopes, layers), problem.file_sizes[files]
    rates, data = problem.popularity[files] / sizes, thickness(levels, sizes)
    totals = (np.c_[np.zeros(layers), each.cumsum(axis=1)] for each in (data, data * rates))
    goods = _Goods(next(totals), next(totals), rates, bands.edges)
    own = np.maximum(_own_prices(goods, slopes, problem.capacities), bands.beyond)

    def most(price: float) -> float:
        prices = np.maximum(own, price)
        profits = _profits(goods, slopes, prices) + (prices - price) * problem.capacities
        best = np.sort(profits)[::-1][: problem.sites].sum()
        return float(best + (price * problem.budget if price else 0.0))

    least = most(0.0)
    if problem.budget < problem.capacities.sum():
        top = np.log(max((slopes * rates[bands.edges[:-1]]).max(), own.max(), 1e-300))
        found = optimize.minimize_scalar(
            lambda log: most(np.exp(log)), bounds=(top - 25, top), options={"xatol": 1e-6}
        )
        least = min(least, found.fun)
    return float(unserved @ bands.masses + least)


@kernel
def _wanted(goods: _Goods, slopes: Floats, price: float) -> tuple[float, float]:
    """The data that gains a station more than this price, and what it gains."""
    data = worth = 0.0
    for band in range(slopes.shape[1]):
        first, end = goods.edges[band], goods.edges[band + 1]
        for layer in range(len(slopes)):
            slope = slopes[layer, band]
            if slope * goods.rates[first] <= price:
                break  # higher layers reach no more regions
            low, high = first + 1, end
            while low < high:
                middle = (low + high) // 2
                dear = slope * goods.rates[middle] > price
                low, high = (middle + 1, high) if dear else (low, middle)
            data += goods.data[layer, low] - goods.data[layer, first]
            worth += slope * (goods.worth[layer, low] - goods.worth[layer, first])
    return data, worth


@kernel
def _profits(goods: _Goods, slopes: Floats, prices: Floats) -> Floats:
    profits = np.empty(len(prices))
    for station, price in enumerate(prices):
        data, worth = _wanted(goods, slopes[station], price)
        profits[station] = worth - price * data
    return profits


@kernel
def _own_prices(goods: _Goods, slopes: Floats, capacities: Floats) -> Floats:
    """At which each station wants just its capacity: where the tangents from both sides meet."""
    prices = np.zeros(len(capacities))
    for station, capacity in enumerate(capacities):
        more, less = _wanted(goods, slopes[station], 0.0), (0.0, 0.0)
        for _ in range(100 if more[0] > capacity else 0):
            prices[station] = (more[1] - less[1]) / (more[0] - less[0])
            found = _wanted(goods, slopes[station], prices[station])
            if not less[0] < found[0] < more[0]:
                break
            more, less = (found, less) if found[0] > capacity else (more, found)
    return prices
