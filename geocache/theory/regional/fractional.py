"""The linear programme of coded placement, and from its dual a bound on every placement.

Maximise the sum over regions r and files f of w_r p_f min(1, sum of x_sf over the stations of r).
As min(1, y) <= 1 - v + v y for any v in [0, 1], every choice of v gives a bound, in which each
station simply takes its best files. So the bound is proven however far the iteration has got.

The iteration is Chambolle and Pock's. Files of nearly equal popularity share one x and v.
Where popularity differs by place, p_f depends on the region, and each file has its own x and v.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.theory import highs
from geocache.theory.knapsack import SLACK
from geocache.theory.regional.problem import Problem
from geocache.theory.regional.uneven import candidates_of

_MOST_BANDS = 128
_MOST_LOCAL_ENTRIES = 1e7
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
    local, sizes = len(problem.tilts) > 0, problem.file_sizes
    edges = _own_bands(problem) if local else _bands(problem)
    counts, masses = (
        np.add.reduceat(v[: edges[-1]], edges[:-1]) for v in (sizes, problem.popularity)
    )
    tilts = (
        np.ascontiguousarray(problem.tilts[:, : edges[-1]]) if local else np.ones((1, len(counts)))
    )
    cover = problem.cover
    shape = len(problem.capacities), len(counts)
    reach = np.maximum(problem.weights @ cover, 1e-300)
    steps = reach / np.maximum((problem.weights * np.diff(problem.starts)) @ cover, reach)
    dual_steps = 1 / np.maximum(cover @ steps, 1e-9)
    liking, beyond, everything = np.ones(shape), np.zeros(shape[0]), np.ones(1)
    if local:
        for station, gains in enumerate(problem.gains_alone()):
            liking[station] = np.maximum(gains[: shape[1]] / masses / reach[station], 1e-6)
            beyond[station] = (gains / sizes)[shape[1] :].max(initial=0)
        everything = (problem.tilts @ problem.popularity)[problem.firsts]
    steps, rents = (steps / reach)[:, None] / liking, counts / masses / liking
    shares, ahead = np.zeros((2, *shape), np.float32)
    duals, prices = np.ones((len(problem.weights), shape[1]), np.float32), np.zeros(shape[0])
    covered = np.diff(problem.starts) > 0
    best, served, bound = shares.copy(), 0.0, float(problem.weights @ (covered * everything))

    single_tilts = tilts.astype(np.float32)
    work = (len(problem.stations) + 4 * len(problem.weights) + 20 * shape[0]) * shape[1] + 1
    for _ in range(max(2, int(min(_MOST_ITERATIONS, _WORK / work)) // _ITERATIONS_PER_CHECK)):
        for _ in range(_ITERATIONS_PER_CHECK):
            slopes = _dual_step(problem, ahead, duals, dual_steps, single_tilts)
            _primal_step(problem, shares, ahead, slopes, steps, counts, rents, prices)
        now, unserved, slopes = _weigh(problem, shares, duals, masses, tilts)
        bound = min(bound, unserved + _best_files(problem, slopes, edges, sizes, beyond))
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
    cover, tilts = problem.cover, problem.tilts[problem.firsts] if len(problem.tilts) else 1.0
    served = sparse.hstack(
        [-sparse.kron(cover, sparse.eye_array(files)), sparse.eye_array(regions * files)]
    )
    room = sparse.kron(sparse.eye_array(stations, stations + regions), problem.file_sizes[None])
    costs = np.r_[
        np.zeros(stations * files), -(np.outer(problem.weights, problem.popularity) * tilts).ravel()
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
    counts, sizes, rows = np.diff(relaxation.edges), problem.file_sizes, []
    spare = 0.0 if len(problem.sizes) else 1e-6  # a capacity of 0.3333333 holds one of 3 chunks
    for shares, capacity in zip(relaxation.shares, problem.capacities, strict=True):
        bands = np.flatnonzero(shares > 1e-7)
        files = np.concatenate([np.arange(*relaxation.edges[b : b + 2]) for b in bands] or [bands])
        wanted = np.repeat(shares[bands], counts[bands]) * chunks
        stored = np.floor(wanted)
        order = np.argsort(stored - wanted, kind="stable")
        _round_to_fit(stored, order, sizes[files], capacity * chunks * SLACK + spare, chunks)
        kept = stored > 0
        row = (stored[kept] / chunks, files[kept], [0, kept.sum()])
        rows.append(sparse.csr_array(row, (1, len(problem.popularity))))
    return sparse.vstack(rows, "csr") if rows else sparse.csr_array((0, len(problem.popularity)))


@kernel
def _round_to_fit(stored: Floats, order: Ints, sizes: Floats, room: float, chunks: int) -> None:
    """Take chunks from the last files of `order` until all fit, or add one to each of the first."""
    room -= (stored * sizes).sum()
    while room < 0 and stored.any():
        for file in order[::-1]:
            if room < 0 and stored[file] > 0:
                stored[file], room = stored[file] - 1, room + sizes[file]
    for file in order:
        if stored[file] < chunks and sizes[file] <= room:
            stored[file], room = stored[file] + 1, room - sizes[file]


def _own_bands(problem: Problem) -> Ints:
    """A band for each file up to the last that a station might hold, within a limit on memory."""
    most = max(_MOST_BANDS, int(_MOST_LOCAL_ENTRIES / (len(problem.weights) + len(problem.tilts))))
    wanted = max(candidates_of(problem).files.max(initial=0) + 1, _MOST_BANDS)
    return np.arange(min(wanted, most, np.count_nonzero(problem.popularity)) + 1)


def _bands(problem: Problem) -> Ints:
    """Popular files each have a band of their own; further down, bands widen.

    They widen faster beyond what the caches around the best-covered region can hold.
    """
    files = np.count_nonzero(problem.popularity)
    sizes = problem.file_sizes[:files]
    rates, filled = problem.popularity[:files] / sizes, sizes.cumsum()
    depth = np.log(rates[0] / rates) + np.log(filled / filled[0]) / 4
    rooms = np.diff(np.append(0, problem.capacities[problem.stations].cumsum())[problem.starts])
    reachable = depth[min(filled.searchsorted(rooms.max(initial=0), "right"), files - 1)]
    depth = np.minimum(depth, reachable + np.log1p(np.maximum(depth - reachable, 0)) / 4)
    width = 1e-4
    while len(starts := np.flatnonzero(np.diff(depth // width, prepend=-1))) > _MOST_BANDS:
        width *= 1.15
    return np.append(starts, files)


@kernel
def _dual_step(
    problem: Problem, shares: Floats, duals: Floats, steps: Floats, tilts: Floats
) -> Floats:
    """Move v, and return the sum of w_r v over each station's regions."""
    slopes, excess = np.zeros_like(shares), np.empty(shares.shape[1], np.float32)
    for region, dual in enumerate(duals):
        stations = problem.stations[problem.starts[region] : problem.starts[region + 1]]
        step, weight = np.float32(steps[region]), np.float32(problem.weights[region])
        tilt = tilts[min(stations[0], len(tilts) - 1) if len(stations) else 0]
        excess[:] = -1
        for station in stations:
            for band in range(len(excess)):
                excess[band] += shares[station, band]
        for band in range(len(excess)):
            dual[band] = min(max(dual[band] - step * excess[band], np.float32(0)), np.float32(1))
            excess[band] = weight * dual[band] * tilt[band]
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
    counts: Floats,
    all_rents: Floats,
    prices: Floats,
) -> None:
    """Move x uphill, then back within each capacity by a price on room."""
    wanted = np.empty(len(counts))
    for station, capacity in enumerate(problem.capacities):
        rents = all_rents[station]
        for band in range(len(counts)):
            wanted[band] = shares[station, band] + steps[station, band] * slopes[station, band]
        prices[station] = _price(wanted, rents, counts, capacity, prices[station])
        for band in range(len(counts)):
            share = min(max(wanted[band] - prices[station] * rents[band], 0.0), 1.0)
            ahead[station, band], shares[station, band] = 2 * share - shares[station, band], share


@kernel
def _price(wanted: Floats, rents: Floats, counts: Floats, capacity: float, guess: float) -> float:
    """By Newton's method from the last price, kept within a bracket."""
    low, high, price = 0.0, 2.0 / rents.min(), guess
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
    problem: Problem, shares: Floats, duals: Floats, masses: Floats, tilts: Floats
) -> tuple[float, float, Floats]:
    """What x serves; the bound's term in 1 - v; and the slopes of v, in double precision."""
    served = unserved = 0.0
    slopes, found = np.zeros(shares.shape), np.empty(len(masses))
    for region, weight in enumerate(problem.weights):
        found[:] = 0
        stations = problem.stations[problem.starts[region] : problem.starts[region + 1]]
        tilt = tilts[min(stations[0], len(tilts) - 1) if len(stations) else 0]
        for station in stations:
            for band in range(len(masses)):
                found[band] += shares[station, band]
                slopes[station, band] += weight * duals[region, band] * tilt[band]
        for band, mass in enumerate(masses):
            served += weight * mass * tilt[band] * min(found[band], 1.0)
            unserved += weight * mass * tilt[band] * (1.0 - np.float64(duals[region, band]))
    return served, unserved, slopes


@kernel
def _best_files(
    problem: Problem, slopes: Floats, edges: Ints, sizes: Floats, beyond: Floats
) -> float:
    """The sum over stations of the largest p_f times slope that fit: a merge of sorted bands.

    No file outside the bands gains a station more for its size than `beyond`.
    """
    total, rates = 0.0, problem.popularity / sizes
    for station, room in enumerate(problem.capacities):
        nexts = edges[:-1].copy()
        gains = slopes[station] * rates[nexts]
        while room > 0:
            band = gains.argmax()
            if gains[band] <= beyond[station]:
                total += beyond[station] * room
                break
            total += gains[band] * min(room, sizes[nexts[band]])
            room -= sizes[nexts[band]]
            nexts[band] += 1
            ended = nexts[band] >= edges[band + 1]
            gains[band] = 0.0 if ended else slopes[station, band] * rates[nexts[band]]
    return total
