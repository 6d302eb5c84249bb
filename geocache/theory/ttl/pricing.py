"""The optimum through one price on capacity, which separates the files.

At a price, each file takes the policy with the highest profit: its saving in network load,
less the price of its room. The share served is concave and piecewise linear in the fraction, so
a policy is a stack of layers, one for each linear piece, and each layer is kept for some first
slots. Under STTL each layer chooses its own number of slots. A steeper layer never chooses
fewer, so the layers stack, whatever the hazard rate does. Under FTTL all layers that are kept
choose together, and under TTL all are kept.

Bisection finds the price at which the files just fill the cache. By weak duality, the profits at
any price bound every policy's load. STTL is a linear programme, so mixing the choices on either
side of that price meets the bound. FTTL and TTL cannot mix, and go on to `refine`.
"""

from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline, kernel
from geocache.theory.ttl.problem import Kind, Problem, Solution
from geocache.theory.ttl.refine import refine

_PRECISION = 1e-12


class _Files(NamedTuple):
    traffic: Floats
    sizes: Floats
    requests: Floats
    time: Floats
    corners: Floats
    savings: Floats  # the saving per request at each corner
    refill_cost: float


def solve(problem: Problem, kind: Kind) -> Solution:
    if problem.saving <= 0 or problem.capacity == 0:
        return problem.nothing_cached()
    solution = _solve(problem, kind)
    if kind == "fttl" and problem.load(solution.fractions) > solution.bound + _PRECISION:
        whole = _solve(problem, "ttl", to_beat=problem.load(solution.fractions))
        best = min(solution.fractions, whole.fractions, key=problem.load)
        return Solution(best, solution.bound)
    return solution


def least_static(traffic: Floats, sizes: Floats, coverage: Floats, capacity: float) -> float:
    """The least macro fraction when all stations keep the same fraction of a file for ever."""
    always = np.ones((len(traffic), 1))
    return solve(Problem(traffic, sizes, always, always, coverage, capacity), "sttl").bound


def _solve(problem: Problem, kind: Kind, to_beat: float = np.inf) -> Solution:
    kept = [0, -1] if kind == "ttl" else slice(None)
    corners, savings = problem.corners[kept], problem.saving * problem.corner_shares[kept]
    files = _Files(
        *(problem.traffic, problem.sizes, problem.requests, problem.time),
        *(corners, savings, float(problem.refill_cost)),
    )
    layered = kind == "sttl"
    low, high = _bracket(files, layered, problem.capacity)
    rich, lean = np.zeros(problem.requests.shape), np.zeros(problem.requests.shape)
    every_file = np.arange(len(problem.traffic))
    _choose(files, every_file, layered, low, rich)
    _, profit = _choose(files, every_file, layered, high, lean)
    bound = problem.macro_cost - profit - high * problem.capacity

    # Between the two prices, move files to their richer choice while there is room.
    lean_room = problem.room(lean)
    extra = problem.room(rich) - lean_room
    movers = np.flatnonzero(extra > 0)
    left = problem.capacity - lean_room.sum() - (np.cumsum(extra[movers]) - extra[movers])
    moved = np.clip(left, 0, extra[movers]) / extra[movers]
    moved = np.where(moved > 1 - 1e-9, 1, moved if layered else 0)
    lean[movers] += moved[:, None] * (rich[movers] - lean[movers])

    solution = Solution(lean, bound)
    if not layered and bound < to_beat:
        solution = refine(problem, solution, high, corners, savings, fractional=kind == "fttl")
    fractions = problem.tidy(solution.fractions)
    return Solution(fractions, min(solution.bound, problem.load(fractions)))


def _bracket(files: _Files, layered: bool, capacity: float) -> tuple[float, float]:
    """Prices just either side of the one at which the cache fills; 0 if it never does."""
    nowhere, open_files = np.empty((0, 0)), np.arange(len(files.traffic))
    most = _choose(files, open_files, layered, 0.0, nowhere)[0]
    if most.sum() <= capacity:
        return 0.0, 0.0
    low, high = 0.0, float(files.savings[-1]) / capacity  # no dearer cache could pay for itself
    least = _choose(files, open_files, layered, high, nowhere)[0]
    while high - low > _PRECISION * high and high > 1e-300:
        # A file that takes the same room at both ends takes it at every price between them.
        undecided = most != least
        capacity -= least[~undecided].sum()
        open_files, most, least = open_files[undecided], most[undecided], least[undecided]
        middle = float(np.sqrt(low) * np.sqrt(high)) if low else high / 16
        rooms = _choose(files, open_files, layered, middle, nowhere)[0]
        if rooms.sum() > capacity:
            low, most = middle, rooms
        else:
            high, least = middle, rooms
    # Widened, so that choices that tie but for rounding all fall between the two.
    return low * (1 - 10 * _PRECISION), high * (1 + 10 * _PRECISION)


@kernel
def _choose(
    files: _Files, chosen: Ints, layered: bool, price: float, policy: Floats
) -> tuple[Floats, float]:
    """The rooms and total profit of some files' best choices, put in `policy` if it has rows."""
    rooms, total_profit = np.empty(len(chosen)), 0.0
    for place, file in enumerate(chosen):
        best_profit = best_room = 0.0
        for layer in range(1, len(files.corners)):
            base = layer - 1 if layered else 0
            height = files.corners[layer] - files.corners[base]
            slope = (files.savings[layer] - files.savings[base]) / height
            slots, time, profit = _best_slots(files, file, slope, price)
            if slots == 0:
                break  # the next layer is no steeper
            room, profit = height * time * files.sizes[file], height * profit
            if layered:
                best_profit, best_room = best_profit + profit, best_room + room
            elif profit > best_profit:
                best_profit, best_room = profit, room
            else:
                continue
            if len(policy):
                policy[file, :slots] = files.corners[layer]
                if not layered:
                    policy[file, slots:] = 0
        rooms[place] = best_room
        total_profit += best_profit
    return rooms, total_profit


@inline
def _best_slots(files: _Files, file: int, slope: float, price: float) -> tuple[int, float, float]:
    """How many first slots to keep a layer of unit height, their share of time, and the profit.

    Every request refills the layer, unless it comes while the layer is still there.
    """
    gain = files.traffic[file] * (slope + files.refill_cost)
    rent = price * files.sizes[file]
    slots, time, best_time, profit, since_best = 0, 0.0, 0.0, 0.0, 0.0
    for slot in range(files.requests.shape[1]):
        since_best += gain * files.requests[file, slot] - rent * files.time[file, slot]
        time += files.time[file, slot]
        if since_best >= 0:
            slots, best_time, profit, since_best = slot + 1, time, profit + since_best, 0.0
    profit -= files.traffic[file] * files.refill_cost
    return (slots, best_time, profit) if profit > 0 else (0, 0.0, 0.0)
