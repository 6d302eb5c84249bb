"""The linear programme of coded placement, and from its dual a bound on every placement.

Maximise the sum over regions r and files f of w_r p_f min(1, sum of x_sf over the stations of r).
As min(1, y) <= 1 - v + v y for any v in [0, 1], every choice of v gives a bound, in which each
station simply takes its best files. So the bound is proven however far the iteration has got.

The iteration is Chambolle and Pock's. Files of nearly equal popularity share one x and v.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.theory import highs
from geocache.theory.regional.problem import Problem

_MOST_BANDS = 128
_WORK = 1.5e11
_MOST_ITERATIONS, _ITERATIONS_PER_CHECK = 4000, 50


class Relaxation(NamedTuple):
    edges: Ints
    """Band b is the files from `edges[b]` up to `edges[b + 1]`."""

    shares: Floats
    """By station and band."""

    bound: float
    """No placement serves a larger share of the data from small stations."""


def relax(problem: Problem, gap: float) -> Relaxation:
    """Stops when the shares are within this relative `gap` of the bound, or at a limit on work."""
    edges = _bands(problem)
    counts, masses = np.diff(edges), np.add.reduceat(problem.popularity[: edges[-1]], edges[:-1])
    shape = len(problem.capacities), len(counts)
    cover = sparse.csr_array(
        (np.ones(len(problem.stations)), problem.stations, problem.starts),
        (len(problem.weights), shape[0]),
    )
    reach = np.maximum(problem.weights @ cover, 1e-300)
    steps = reach / np.maximum((problem.weights * np.diff(problem.starts)) @ cover, reach)
    dual_steps = 1 / np.maximum(cover @ steps, 1e-9)
    shares, ahead = np.zeros((2, *shape), np.float32)
    duals, prices = np.ones((len(problem.weights), shape[1]), np.float32), np.zeros(shape[0])
    best, served, bound = shares.copy(), 0.0, float(problem.weights @ (np.diff(problem.starts) > 0))

    work = (len(problem.stations) + 4 * len(problem.weights) + 20 * shape[0]) * shape[1] + 1
    for _ in range(max(2, int(min(_MOST_ITERATIONS, _WORK / work)) // _ITERATIONS_PER_CHECK)):
        for _ in range(_ITERATIONS_PER_CHECK):
            slopes = _dual_step(problem, ahead, duals, dual_steps)
            _primal_step(problem, shares, ahead, slopes, steps / reach, counts, masses, prices)
        now, unserved, slopes = _weigh(problem, shares, duals, masses)
        bound = min(bound, unserved + _best_files(problem, slopes, edges))
        if now > served:
            best, served = shares.copy(), now
        if bound - served <= gap * bound:
            break
    return Relaxation(edges, best.astype(float), bound)


def on_highs(problem: Problem) -> Relaxation:
    """The whole programme, with variables for every station and file, and every region and file."""
    files, stations, regions = (
        len(problem.popularity),
        len(problem.capacities),
        len(problem.weights),
    )
    cover = sparse.csr_array(
        (np.ones(len(problem.stations)), problem.stations, problem.starts), (regions, stations)
    )
    served = sparse.hstack(
        [-sparse.kron(cover, sparse.eye_array(files)), sparse.eye_array(regions * files)]
    )
    room = sparse.kron(sparse.eye_array(stations, stations + regions), np.ones((1, files)))
    costs = np.r_[
        np.zeros(stations * files), -np.outer(problem.weights, problem.popularity).ravel()
    ]
    values, bound = highs.minimise(
        costs, [(served, -np.inf, 0), (room, -np.inf, problem.capacities)]
    )
    assert values is not None
    return Relaxation(
        np.arange(files + 1), values[: stations * files].reshape(stations, files), -bound
    )


def in_chunks(problem: Problem, relaxation: Relaxation, chunks: int) -> sparse.csr_array:
    """The shares in whole chunks, rounded so as to fill each cache and no more."""
    counts, rows = np.diff(relaxation.edges), []
    for shares, capacity in zip(relaxation.shares, problem.capacities, strict=True):
        bands = np.flatnonzero(shares > 1e-7)
        files = np.concatenate([np.arange(*relaxation.edges[b : b + 2]) for b in bands] or [bands])
        wanted = np.repeat(shares[bands], counts[bands]) * chunks
        stored = np.floor(wanted)
        spare = int(capacity * chunks + 1e-6) - int(stored.sum())
        order = np.argsort(stored - wanted, kind="stable")
        stored[order[stored[order] < chunks][: max(spare, 0)]] += 1
        stored[order[stored[order] > 0][::-1][: max(-spare, 0)]] -= 1
        kept = stored > 0
        row = (stored[kept] / chunks, files[kept], [0, kept.sum()])
        rows.append(sparse.csr_array(row, (1, len(problem.popularity))))
    return sparse.vstack(rows, "csr") if rows else sparse.csr_array((0, len(problem.popularity)))


def _bands(problem: Problem) -> Ints:
    """Popular files each have a band of their own; further down, bands widen.

    They widen faster beyond what the caches around the best-covered region can hold.
    """
    popularity, files = problem.popularity, np.count_nonzero(problem.popularity)
    depth = np.log(popularity[0] / popularity[:files]) + np.log(np.arange(1, files + 1)) / 4
    rooms = np.diff(np.append(0, problem.capacities[problem.stations].cumsum())[problem.starts])
    reachable = depth[min(int(rooms.max(initial=0)), files - 1)]
    depth = np.minimum(depth, reachable + np.log1p(np.maximum(depth - reachable, 0)) / 4)
    width = 1e-4
    while len(starts := np.flatnonzero(np.diff(depth // width, prepend=-1))) > _MOST_BANDS:
        width *= 1.15
    return np.append(starts, files)


@kernel
def _dual_step(problem: Problem, shares: Floats, duals: Floats, steps: Floats) -> Floats:
    """Move v, and return the sum of w_r v over each station's regions."""
    slopes, excess = np.zeros_like(shares), np.empty(shares.shape[1], np.float32)
    for region, dual in enumerate(duals):
        stations = problem.stations[problem.starts[region] : problem.starts[region + 1]]
        step, weight = np.float32(steps[region]), np.float32(problem.weights[region])
        excess[:] = -1
        for station in stations:
            for band in range(len(excess)):
                excess[band] += shares[station, band]
        for band in range(len(excess)):
            dual[band] = min(max(dual[band] - step * excess[band], np.float32(0)), np.float32(1))
            excess[band] = weight * dual[band]
        for station in stations:
            for band in range(len(excess)):
                slopes[station, band] += excess[band]
    return slopes


@kernel
def _primal_step(
    problem: Problem,
    shares: Floats,
    ahead: Floats,
    slopes: Floats,
    steps: Floats,
    counts: Ints,
    masses: Floats,
    prices: Floats,
) -> None:
    """Move x uphill, then back within each capacity by a price on room."""
    rents, wanted = counts / masses, np.empty(len(counts))
    for station, capacity in enumerate(problem.capacities):
        for band in range(len(counts)):
            wanted[band] = shares[station, band] + steps[station] * slopes[station, band]
        prices[station] = _price(wanted, rents, counts, capacity, prices[station])
        for band in range(len(counts)):
            share = min(max(wanted[band] - prices[station] * rents[band], 0.0), 1.0)
            ahead[station, band], shares[station, band] = 2 * share - shares[station, band], share


@kernel
def _price(wanted: Floats, rents: Floats, counts: Ints, capacity: float, guess: float) -> float:
    """By Newton's method from the last price, kept within a bracket."""
    low, high, price = 0.0, 2.0 / rents[0], guess
    for _ in range(100):
        excess, slope = -capacity, 0.0
        for band in range(len(counts)):
            share = wanted[band] - price * rents[band]
            excess += counts[band] * min(max(share, 0.0), 1.0)
            slope += counts[band] * rents[band] * ((share > 0) & (share < 1))
        if abs(excess) < 1e-9 or (excess < 0 and price == 0):
            return price
        low, high = (price, high) if excess > 0 else (low, price)
        newton = price + excess / slope if slope else -1.0
        price = newton if low < newton < high else (low + high) / 2
    return high


@kernel
def _weigh(
    problem: Problem, shares: Floats, duals: Floats, masses: Floats
) -> tuple[float, float, Floats]:
    """What x serves; the bound's term in 1 - v; and the slopes of v, in double precision."""
    served = unserved = 0.0
    slopes, found = np.zeros(shares.shape), np.empty(len(masses))
    for region, weight in enumerate(problem.weights):
        found[:] = 0
        for station in problem.stations[problem.starts[region] : problem.starts[region + 1]]:
            for band in range(len(masses)):
                found[band] += shares[station, band]
                slopes[station, band] += weight * duals[region, band]
        for band, mass in enumerate(masses):
            served += weight * mass * min(found[band], 1.0)
            unserved += weight * mass * (1.0 - np.float64(duals[region, band]))
    return served, unserved, slopes


@kernel
def _best_files(problem: Problem, slopes: Floats, edges: Ints) -> float:
    """The sum over stations of the largest p_f times slope that fit: a merge of sorted bands."""
    total = 0.0
    for station, room in enumerate(problem.capacities):
        nexts = edges[:-1].copy()
        gains = slopes[station] * problem.popularity[nexts]
        while room > 0:
            band = gains.argmax()
            total += gains[band] * min(room, 1.0)
            room -= 1
            nexts[band] += 1
            ended = nexts[band] >= edges[band + 1]
            gains[band] = 0.0 if ended else slopes[station, band] * problem.popularity[nexts[band]]
    return total
