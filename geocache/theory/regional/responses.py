"""A station's best response to what the others hold, in whole chunks and at a price for room.

Each further chunk of a file gains no more than the last, so the response is a knapsack of chunks.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geocache.arrays import Floats, Ints, offsets_of
from geocache.compiling import kernel
from geocache.theory.knapsack import SLACK, best_subset
from geocache.theory.regional.problem import Problem

_SPARE_CANDIDATES = 32
_NO_LIMIT = 1e30
_WORK_PER_CANDIDATE = 60


class _Likes(NamedTuple):
    """The files by falling value for their size: one row, or one for each station."""

    files: Ints
    rates: Floats
    reach: Floats
    """Times a rate, the most that a station gains from a unit of data."""

    sent: Floats
    """The mean limit of each station."""

    sizes: Floats


class Held(NamedTuple):
    """Station s holds `shares[s, i]` of `files[s, i]` for each i below `counts[s]`."""

    counts: Ints
    files: Ints
    shares: Floats
    used: Floats

    def copy(self) -> "Held":
        return Held._make(each.copy() for each in self)


class Responses:
    """A placement that stations improve in turn. It never exceeds the capacities or the budget."""

    def __init__(self, problem: Problem, chunks: int) -> None:
        self.problem, self.chunks, self.rng = problem, chunks, np.random.default_rng(0)
        self.likes = _likes_of(problem)
        self.work = 0.0
        """About the number of operations so far."""
        self.profits = np.zeros(len(problem.capacities))
        """What each station's last response served, less the price of its room."""
        self.hold(None)

    def hold(self, placement: sparse.csr_array | None) -> None:
        """Start again from this placement, or from empty caches."""
        shape = len(self.problem.capacities), len(self.problem.popularity)
        placement = sparse.csr_array(shape) if placement is None else placement
        counts = np.diff(placement.indptr).astype(np.int64)
        filled = np.arange(max(counts.max(initial=0), 16)) < counts[:, None]
        files, shares = np.zeros(filled.shape, np.int32), np.zeros(filled.shape)
        files[filled], shares[filled] = placement.indices, placement.data
        self.held = Held(counts, files, shares, placement @ self.likes.sizes)

    def placement(self) -> sparse.csr_array:
        counts, files, shares, _ = self.held
        filled = np.arange(files.shape[1]) < counts[:, None]
        shape = len(counts), len(self.problem.popularity)
        return sparse.csr_array((shares[filled], files[filled], offsets_of(counts)), shape)

    def sweep(
        self, stations: Ints, price: float = 0.0, blur: float = 0.0, change: bool = True
    ) -> float:
        """Let these stations respond in a random order, and return what that gained.

        `blur` is the width of a random factor on each file's gain. Without `change`, stations only
        work out their `profits`.
        """
        order, gain = self.rng.permutation(stations).astype(np.int64), 0.0
        terms = self.chunks, float(price), float(blur), change
        while len(order):
            salt = int(self.rng.integers(2**31))
            done, gained, work = _sweep(
                self.problem, self.likes, self.held, self.profits, order, salt, *terms
            )
            order, gain, self.work = order[done:], gain + gained, self.work + work
            if len(order):
                files, shares = (np.c_[each, np.zeros_like(each)] for each in self.held[1:3])
                self.held = self.held._replace(files=files, shares=shares)
        return gain


def _likes_of(problem: Problem) -> _Likes:
    sizes, reach = problem.file_sizes, np.maximum(problem.reach, 1e-300)
    rates = problem.popularity[None] / sizes
    if len(problem.tilts):
        rates = np.array(list(problem.gains_alone())) / sizes / reach[:, None]
    files = np.argsort(-rates, axis=1, kind="stable").astype(np.int32)
    sent = np.full(len(reach), _NO_LIMIT)
    if len(problem.limits):
        weights = np.repeat(problem.weights, np.diff(problem.starts))
        sent = np.bincount(problem.stations, weights * problem.limits, len(reach)) / reach
    return _Likes(files, np.take_along_axis(rates, files, axis=1), reach, sent, sizes)


@kernel
def _sweep(
    problem: Problem,
    likes: _Likes,
    held: Held,
    profits: Floats,
    order: Ints,
    salt: int,
    chunks: int,
    price: float,
    blur: float,
    change: bool,
) -> tuple[int, float, float]:
    """How many responded before one needed a longer row of `held`, their gain, and the work."""
    slots, nearby = np.zeros(len(likes.sizes), np.uint32), np.full(len(likes.sizes), -1)
    met, found = np.full(len(held.counts), -1), np.empty(len(likes.sizes) + 1, np.int64)
    free, gained, work = problem.budget - held.used.sum(), 0.0, len(likes.sizes) + 1e4
    for done, station in enumerate(order):
        room = min(problem.capacities[station], held.used[station] + free) * chunks
        room = room * SLACK if len(problem.sizes) else np.floor(room + 1e-6)
        _mark_nearby(problem, held, station, met, nearby)
        least = price / (1 + blur / 2)
        count = _candidates(
            problem, likes, held, station, chunks, room, least, nearby, slots, found
        )
        files = found[:count]
        gains, effort = _gains(problem, likes.sizes, held, station, chunks, files, slots)
        sizes, now = np.empty(gains.shape), 0.0
        for slot, file in enumerate(files):
            mixed = (file + 1) * (int(salt) + 40503 * int(station)) * 2654435761
            value = problem.popularity[file] * (1 + blur * ((mixed >> 8 & 0xFFFF) / 0xFFFF - 0.5))
            for chunk in range(chunks):
                sizes[chunk, slot] = likes.sizes[file]
                gains[chunk, slot] = gains[chunk, slot] * value - price * likes.sizes[file] / chunks
        for place in range(held.counts[station]):
            for chunk in range(round(held.shares[station, place] * chunks)):
                now += gains[chunk, slots[held.files[station, place]]]
        for file in files[1:]:
            slots[file] = 0
        taken, profit = np.zeros(count, np.int64), 0.0
        for piece in best_subset(gains.ravel(), sizes.ravel(), room):
            taken[piece % count] += 1
            profit += gains[piece // count, piece % count]
        profits[station], work = max(profit, now), work + effort + _WORK_PER_CANDIDATE * gains.size
        if change and profit > now + 1e-9 * abs(now):
            if np.count_nonzero(taken) > held.files.shape[1]:
                return done, gained, work
            free, gained = free + held.used[station], gained + profit - now
            held.counts[station], held.used[station] = 0, 0.0
            for slot, file in enumerate(files):
                if taken[slot]:
                    held.files[station, held.counts[station]] = file
                    held.shares[station, held.counts[station]] = taken[slot] / chunks
                    held.used[station] += likes.sizes[file] * taken[slot] / chunks
                    held.counts[station] += 1
            free -= held.used[station]
    return len(order), gained, work


@kernel
def _mark_nearby(problem: Problem, held: Held, station: int, met: Ints, nearby: Ints) -> None:
    """Write `station` in `nearby` for each file of a station that shares a region with it."""
    for place in range(problem.region_starts[station], problem.region_starts[station + 1]):
        region = problem.regions[place]
        for entry in range(problem.starts[region], problem.starts[region + 1]):
            other = problem.stations[entry]
            if met[other] != station:
                met[other] = station
                for each in range(held.counts[other]):
                    nearby[held.files[other, each]] = station


@kernel
def _candidates(
    problem: Problem,
    likes: _Likes,
    held: Held,
    station: int,
    chunks: int,
    room: float,
    price: float,
    nearby: Ints,
    slots: np.ndarray,
    files: Ints,
) -> int:
    """List its own files, and its best until those that nobody nearby holds would fill it.

    `slots` gets each one's place in `files`. Place 0 stands for all the others.
    """
    row, count, spare = min(station, len(likes.files) - 1), 1, _SPARE_CANDIDATES
    files[0], left = 0, room
    for place in range(held.counts[station]):
        files[count], slots[held.files[station, place]] = held.files[station, place], count
        count += 1
    for place, file in enumerate(likes.files[row]):
        if not spare or likes.rates[row, place] * likes.reach[station] <= price:
            break
        size = likes.sizes[file]
        if not slots[file] and size <= room:
            files[count], slots[file] = file, count
            count += 1
            spare -= left <= 0
            if nearby[file] != station:
                limited = min(size, chunks * likes.sent[station])
                left -= limited if len(problem.limits) else chunks * size
    return count


@kernel
def _gains(
    problem: Problem,
    sizes: Floats,
    held: Held,
    station: int,
    chunks: int,
    files: Ints,
    slots: np.ndarray,
) -> tuple[Floats, float]:
    """By chunk and candidate, the weighted share of the file that it adds. Also the work."""
    count, step, work = len(files), 1 / chunks, 0.0
    gains, found, pool = np.zeros((chunks, count)), np.zeros(count), np.zeros(count)
    per_size, tilts, wanted = np.zeros(count), np.ones(count), np.empty(count)
    for slot in range(1, count):
        per_size[slot] = 1 / sizes[files[slot]]
    smallest, tilted_for = 1 / per_size.max(), -1
    for place in range(problem.region_starts[station], problem.region_starts[station + 1]):
        region = problem.regions[place]
        first, weight = problem.starts[region], problem.weights[region]
        own, shared = _NO_LIMIT, False
        for entry in range(first, problem.starts[region + 1]):
            other = problem.stations[entry]
            limit = problem.limits[entry] if len(problem.limits) else _NO_LIMIT
            pooled = len(problem.pooled) > 0 and problem.pooled[entry]
            if other == station:
                own, shared = limit, pooled
                continue
            work += held.counts[other] + 4
            for each in range(held.counts[other]):
                slot = slots[np.uint32(held.files[other, each])]
                share = min(held.shares[other, each], limit * per_size[slot])
                if pooled:
                    pool[slot] += share
                else:
                    found[slot] += share
        if len(problem.pooled):
            for slot in range(count):
                most = problem.limits[first] * per_size[slot]
                through, pool[slot] = min(pool[slot], most), 0.0
                found[slot] = max(found[slot] + through, shared * (1 - most + through))
        for slot in range(count):
            wanted[slot], found[slot] = min(1 - 1e-12 - found[slot], own * per_size[slot]), 0.0
        if len(problem.tilts) and tilted_for != problem.stations[first]:
            tilted_for = problem.stations[first]
            for slot in range(count):
                tilts[slot] = problem.tilts[tilted_for, files[slot]]
        for chunk in range(chunks):
            if chunk * step * smallest >= own:
                break
            work += count / 4
            for slot in range(count):
                added = min(max(wanted[slot] - chunk * step, 0.0), step)
                gains[chunk, slot] += weight * tilts[slot] * added
    return gains, work
