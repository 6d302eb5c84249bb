"""The linear programme of coded placement, and from its dual a bound on every placement.

Maximise the sum over regions r and files f of w_r p_f min(1, sum over s in r of min(x_sf, l_rsf)),
where l is the limit as a share of the file. The bound is proven however far the iteration has got.

The iteration is Chambolle and Pock's. Files of nearly equal popularity share one x and v.
Where popularity differs by place, p_f depends on the region, and each file has its own x and v.
With few sites, each station is open to a degree y, which scales all that it holds.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.theory import highs
from geocache.theory.regional.duality import Bands, bound_from, from_above, thickness
from geocache.theory.regional.problem import Problem
from geocache.theory.regional.sums import Sums, served_of, slopes_of, step_duals, sums_of

MOST_EXACT_CHUNKS = 12
_MOST_BANDS = 128
_MOST_LOCAL_ENTRIES, _MOST_LAYERED_ENTRIES = 1e7, 1e7
_LAYERS, _MOST_FINE_LAYERS = 8, 96
_WORK = 5e10
_MOST_ITERATIONS, _FEWEST_ITERATIONS, _ITERATIONS_PER_CHECK = 4000, 75, 50
_ONE_LAYER = np.array([0, np.inf])
_HASTE = 8.0
"""Where the work limits the iterations, x takes longer steps by this factor, and v shorter."""


class Relaxation(NamedTuple):
    edges: Ints
    """Band b is the files from `edges[b]` up to `edges[b + 1]`."""

    levels: Floats
    """Layer k is a file's data between `levels[k]` and `levels[k + 1]`."""

    fills: Floats
    """By station, layer and band, the share that is held."""

    bound: float
    """No placement serves a larger share of the data from small stations."""


def relax(problem: Problem, gap: float, chunks: int | None = None) -> Relaxation:
    """Stops when the fills are within this relative `gap` of the bound, or at a limit on work.

    Under limits, the bound may hold only for placements in this many `chunks`.
    """
    bands = _bands_of(problem)
    levels, fine = _levels(problem, chunks, len(bands.masses))
    sums = sums_of(problem, levels)
    work = len(sums.rows) + 4 * len(sums.weights) + 20 * len(problem.capacities) * (len(levels) - 1)
    iterations = np.clip(
        _WORK / (work * len(bands.masses) + 1), _FEWEST_ITERATIONS, _MOST_ITERATIONS
    )
    hasty = iterations < _MOST_ITERATIONS
    solver = _Solver(problem, bands, sums, levels, _HASTE if hasty else 1.0)
    per_check = _ITERATIONS_PER_CHECK // (2 if hasty else 1)
    asked = (problem.tilts @ problem.popularity)[sums.tastes] if len(problem.tilts) else 1.0
    most = float((sums.weights * asked).sum())
    best, served, bound = solver.fills(), 0.0, most
    for _ in range(int(iterations // per_check) if most else 0):
        for _ in range(per_check):
            solver.step()
        now = float(served_of(sums, solver.table, bands.tilts) @ bands.masses)
        bound = min(bound, bound_from(problem, bands, sums, levels, solver.duals))
        if now > served:
            best, served = solver.fills(), now
        if bound - served <= gap * bound:
            break
    if fine is not None:
        sums = sums_of(problem, fine, upwards=True)
        bound = min(most, bound_from(problem, bands, sums, fine, solver.duals))
    return Relaxation(bands.edges, levels, best, bound)


def on_highs(problem: Problem) -> Relaxation:
    """The whole programme, but for `sites`. For each file it has a variable for what each station
    holds, what each region gets and, under limits, the part of each limit that is used."""
    files, stations, regions = map(len, (problem.popularity, problem.capacities, problem.weights))
    entries, each_file = len(problem.limits), sparse.eye_array(files)
    width = stations + regions + entries

    def picked(rows: sparse.sparray, after: int) -> sparse.sparray:
        return sparse.kron(rows @ sparse.eye_array(rows.shape[1], width, k=after), each_file)

    room = sparse.kron(sparse.eye_array(stations, width), problem.file_sizes[None])
    rules: list[tuple[Any, Any, Any]] = [(room, -np.inf, problem.capacities)]
    if problem.budget < np.inf:
        rules.append((room.sum(axis=0)[None], -np.inf, problem.budget))
    offered = picked(problem.cover, 0)
    if entries:
        limits = np.minimum(problem.limits[:, None] / problem.file_sizes, 1).ravel()
        sent = sparse.diags_array(limits) @ picked(sparse.eye_array(entries), stations + regions)
        held = picked(sparse.eye_array(stations).tocsr()[problem.stations], 0)
        rules.append((sent - held, -np.inf, 0))
        lists = sparse.csr_array((np.ones(entries), np.arange(entries), problem.starts))
        offered = sparse.kron(lists, each_file) @ sent
    tilts = problem.tilts[problem.firsts] if len(problem.tilts) else 1.0
    costs = np.zeros((width, files))
    costs[stations : stations + regions] = -np.outer(problem.weights, problem.popularity) * tilts
    got = picked(sparse.eye_array(regions), stations) - offered
    values, bound = highs.minimise(costs.ravel(), [(got, -np.inf, 0), *rules])
    assert values is not None
    fills = values[: stations * files].reshape(stations, 1, files)
    return Relaxation(np.arange(files + 1), _ONE_LAYER, fills, -bound)


class _Solver:
    """Its arrays have a row for each station, and a column for each layer of each band."""

    def __init__(
        self, problem: Problem, bands: Bands, sums: Sums, levels: Floats, haste: float
    ) -> None:
        self.problem, self.sums, self.tilts = problem, sums, bands.tilts.astype(np.float32)
        self.shape = len(problem.capacities), len(levels) - 1, len(bands.masses)
        stations, layers, _ = self.shape
        data = thickness(levels, problem.file_sizes[: bands.edges[-1]])
        data = np.add.reduceat(data, bands.edges[:-1], axis=1)
        self.parts = (data / data.sum(axis=0)).astype(np.float32)
        self.data, self.worth = data.ravel(), (self.parts * bands.masses).ravel()

        cover = problem.cover
        if len(problem.limits):
            cover.data = np.minimum(problem.limits / problem.file_sizes.min(), 1)
        reach = np.maximum(problem.weights @ cover, 1e-300)
        steps = haste * reach / np.maximum((problem.weights * cover.sum(axis=1)) @ cover, reach)
        self.dual_steps = 1 / np.maximum(cover @ steps, 1e-9)[sums.regions]
        self.duals = np.ones((len(sums.weights), len(bands.masses)), np.float32)
        alone = from_above(slopes_of(sums, self.duals, bands.tilts, stations * layers)[0], layers)
        alone = np.maximum(alone, 1e-6 * problem.reach[:, None, None] + 1e-15)
        self.steps = (steps[:, None, None] / alone).reshape(stations, len(self.data))
        self.rents = self.steps * np.tile(data.sum(axis=0) / bands.masses, layers)

        self.held, self.open = np.zeros_like(self.steps), np.ones(stations)
        self.prices, self.room_price, self.site_price = np.zeros(stations), np.zeros(1), np.zeros(1)
        if problem.few_sites:
            self.open *= problem.sites / stations
        self.table = self.ahead = np.zeros((stations * layers, len(bands.masses)), np.float32)

    def fills(self) -> Floats:
        return (self.held * self.open[:, None]).reshape(self.shape)

    def step(self) -> None:
        """Move v; then move x uphill, and back within the capacities by prices for room."""
        problem, held = self.problem, self.held
        slopes = step_duals(self.sums, self.ahead, self.duals, self.dual_steps, self.tilts)
        slopes = from_above(slopes, self.shape[1]).reshape(held.shape)
        if problem.few_sites:
            self._move_sites(slopes)
        wanted = held + self.steps * slopes
        held.fill(1)
        _fit(held, wanted, self.rents, self.data, problem.capacities, self.prices)
        if problem.budget < problem.capacities.sum():
            data, budget = np.outer(self.open, self.data).ravel(), np.array([problem.budget])
            one_row, wanted, rents = (each.reshape(1, -1) for each in (held, wanted, self.rents))
            _fit(one_row, wanted, rents, data, budget, self.room_price)
        before, self.table = self.table, _table(held, self.open, self.parts)
        self.ahead = 2 * self.table - before

    def _move_sites(self, slopes: Floats) -> None:
        held = self.held
        profits = (held * slopes) @ self.worth - self.room_price * (held @ self.data)
        stiffness = (held**2 / self.steps) @ self.worth
        steps = 0.5 / np.maximum(stiffness, 1e-9 * stiffness.max() + 1e-300)
        wanted, ones = self.open + steps * profits, np.ones(len(steps))
        self.open, most = ones.copy(), np.array([float(self.problem.sites)])
        _fit(self.open[None], wanted[None], steps[None], ones, most, self.site_price)


def _levels(problem: Problem, chunks: int | None, bands: int) -> tuple[Floats, Floats | None]:
    """Those for the iteration, and finer ones if those give no bound."""
    if not len(problem.limits):
        return _ONE_LAYER, None
    if chunks is not None and chunks <= MOST_EXACT_CHUNKS and not len(problem.sizes):
        return np.arange(chunks + 1) / chunks, None
    sizes, some = problem.file_sizes, problem.limits[:: len(problem.limits) // 50_000 + 1]
    some = np.append(some[some < sizes.max()], sizes.max())
    most = _MOST_LAYERED_ENTRIES // max(len(problem.capacities) * bands, len(sizes))

    def cut(layers: float) -> Floats:
        places = np.linspace(0, 1, int(layers) + 1)[1:]
        return np.unique(np.r_[0, np.quantile(some, places, method="lower")])

    return cut(_LAYERS), cut(np.clip(most, _LAYERS, _MOST_FINE_LAYERS))


def _bands_of(problem: Problem) -> Bands:
    local, beyond = len(problem.tilts) > 0, np.zeros(len(problem.capacities))
    edges = _own_bands(problem) if local else _bands(problem)
    masses = np.add.reduceat(problem.popularity[: edges[-1]], edges[:-1])
    if not local:
        return Bands(edges, masses, np.ones((1, len(masses))), beyond)
    for station, gains in enumerate(problem.gains_alone()):
        beyond[station] = (gains / problem.file_sizes)[edges[-1] :].max(initial=0)
    return Bands(edges, masses, np.ascontiguousarray(problem.tilts[:, : edges[-1]]), beyond)


def _own_bands(problem: Problem) -> Ints:
    """A band for each file up to the last that a station might hold, within a limit on memory."""
    most = max(_MOST_BANDS, int(_MOST_LOCAL_ENTRIES / (len(problem.weights) + len(problem.tilts))))
    sizes, cover, wanted = problem.file_sizes, problem.cover, _MOST_BANDS
    nearby = (cover.T @ cover).sign() @ problem.capacities + problem.capacities
    for room, gains in zip(np.minimum(nearby, problem.budget), problem.gains_alone(), strict=True):
        best = np.argsort(-gains / sizes, kind="stable")[: np.count_nonzero(gains)]
        best = best[: sizes[best].cumsum().searchsorted(room) + 32]
        wanted = max(wanted, int(best.max(initial=0)) + 1)
    return np.arange(min(wanted, most, int(np.count_nonzero(problem.popularity))) + 1)


def _bands(problem: Problem) -> Ints:
    """Popular files each have a band of their own; further down, bands widen.

    They widen faster beyond what the caches around the best-covered region can hold.
    """
    files = np.count_nonzero(problem.popularity)
    sizes = problem.file_sizes[:files]
    rates, filled = problem.popularity[:files] / sizes, sizes.cumsum()
    depth = np.log(rates[0] / rates) + np.log(filled / filled[0]) / 4
    room = min((problem.cover @ problem.capacities).max(initial=0), problem.budget)
    reachable = depth[min(filled.searchsorted(room, "right"), files - 1)]
    depth = np.minimum(depth, reachable + np.log1p(np.maximum(depth - reachable, 0)) / 4)
    width = 1e-4
    while len(starts := np.flatnonzero(np.diff(depth // width, prepend=-1))) > _MOST_BANDS:
        width *= 1.15
    return np.append(starts, files)


@kernel
def _table(held: Floats, opened: Floats, parts: Floats) -> Floats:
    """The share of a file in each layer of each station and those below it."""
    layers, bands = parts.shape
    table = np.empty((len(held) * layers, bands), np.float32)
    for station in range(len(held)):
        for layer in range(layers):
            row, fills = station * layers + layer, held[station, layer * bands :]
            for band in range(bands):
                table[row, band] = opened[station] * parts[layer, band] * fills[band]
            for band in range(bands if layer else 0):
                table[row, band] += table[row - 1, band]
    return table


@kernel
def _fit(
    held: Floats, wanted: Floats, rents: Floats, data: Floats, capacities: Floats, prices: Floats
) -> None:
    """Lower each row of `held` to `wanted` less a price times `rents`, so that it just fits.

    The price is found by Newton's method from the last one, kept within a bracket.
    """
    for row, capacity in enumerate(capacities):
        low, high, price = 0.0, np.inf, prices[row]
        for attempt in range(100):
            excess, slope = -capacity, 0.0
            for column in range(len(data)):
                share, most = wanted[row, column] - price * rents[row, column], held[row, column]
                excess += data[column] * min(max(share, 0.0), most)
                slope += data[column] * rents[row, column] * ((share > 0) & (share < most))
            if abs(excess) < 1e-9 * max(capacity, 1) or (excess < 0 and price == 0):
                high = price
                break
            low, high = (price, high) if excess > 0 else (low, price)
            price = price + excess / slope if slope else -1.0
            if attempt == 5 and low == 0 and excess < 0:
                price = 0.0  # there may be room for all
            elif not low < price < high:
                if high == np.inf:
                    high = (wanted[row] / rents[row]).max()
                price = (low + high) / 2
        prices[row] = high if high < np.inf else price
        for column in range(len(data)):
            share = wanted[row, column] - prices[row] * rents[row, column]
            held[row, column] = min(max(share, 0.0), held[row, column])
