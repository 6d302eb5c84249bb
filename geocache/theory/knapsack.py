"""Choosing among files of unequal size for one cache."""

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel

SLACK = 1 + 1e-12
"""Files whose sizes add up to the capacity fit, however the sum is rounded."""

_STEPS, _STEPS_PER_FILE = 2000, 4
_CORE, _MOST_STATES = 32, 2000


@kernel
def best_subset(gains: Floats, sizes: Floats, capacity: float) -> Ints:
    """The whole files of most gain that fit, by branch and bound (Horowitz and Sahni 1974).

    It starts from the greedy choice and stops at a limit on work, which small cases never reach.
    """
    order = np.argsort(-gains / sizes, kind="mergesort")
    count, room = 0, capacity * SLACK
    filled, gained = np.zeros(len(order) + 1), np.zeros(len(order) + 1)
    for file in order:
        if gains[file] > 0 and sizes[file] <= room:
            order[count] = file
            filled[count + 1] = filled[count] + sizes[file]
            gained[count + 1] = gained[count] + gains[file]
            count += 1
    taken, rooms = np.empty(count, np.int64), np.empty(count)
    best, most, depth, place, gain = order[:0], 0.0, 0, 0, 0.0
    for _ in range(_STEPS + _STEPS_PER_FILE * count):
        end = max(np.searchsorted(filled[: count + 1], filled[place] + room) - 1, place)
        hope = gain + gained[end] - gained[place]
        if end < count:
            hope += (room + filled[place] - filled[end]) * gains[order[end]] / sizes[order[end]]
        if place < count and hope > most * SLACK:
            if sizes[order[place]] <= room:
                taken[depth], rooms[depth] = place, room
                depth, room, gain = (
                    depth + 1,
                    room - sizes[order[place]],
                    gain + gains[order[place]],
                )
            place += 1
            continue
        if gain > most * SLACK:
            best, most = order[taken[:depth]], gain
        if depth == 0:
            break
        depth -= 1
        place, room, gain = taken[depth] + 1, rooms[depth], gain - gains[order[taken[depth]]]
    return best


def best_shares(
    values: Floats, sizes: Floats, shares: Floats, gains: Floats, capacity: float
) -> Ints:
    """For each file, one of the rising `shares`, which gains its value times that entry of `gains`.

    Both start at 0. The choice is greedy by gain for room. Dynamic programming (Nemhauser and
    Ullmann 1969) then reconsiders the files nearest to where the cache filled.
    """
    capacity *= SLACK
    left = np.triu((gains - gains[:, None]) / np.maximum(shares - shares[:, None], 1e-300), 1)
    slopes = np.array([left[:step, step].min() for step in range(1, len(shares))])
    rates = np.outer(values / sizes, slopes) * (np.outer(sizes, shares[1:]) <= capacity)
    order = np.argsort(-rates.ravel(), kind="stable")[: np.count_nonzero(rates)]
    files, options = np.divmod(order, max(len(slopes), 1))
    chosen = np.zeros(len(values), np.int64)
    first_unfit = _top_up(chosen, files, options + 1, sizes, shares, capacity)
    if first_unfit < 0:
        return chosen
    nearest = files[np.argsort(np.abs(np.arange(len(files)) - first_unfit), kind="stable")]
    core = np.array(list(dict.fromkeys(nearest[: _CORE * len(shares)].tolist()))[:_CORE])
    other = chosen.copy()
    other[core] = 0
    room = max(capacity - float(sizes @ shares[other]), 0.0)
    other[core] = _on_frontier(np.outer(values[core], gains), np.outer(sizes[core], shares), room)
    _top_up(other, files, options + 1, sizes, shares, capacity - float(sizes @ shares[other]))
    return other if values @ gains[other] > values @ gains[chosen] * SLACK else chosen


def _on_frontier(gains: Floats, rooms: Floats, capacity: float) -> Ints:
    """An option for each row. Only choices that gain more than all smaller ones are followed."""
    gained, filled, choices = np.zeros(1), np.zeros(1), np.empty((1, 0), np.int64)
    for gain, room in zip(gains, rooms, strict=True):
        gained, filled = (gained[:, None] + gain).ravel(), (filled[:, None] + room).ravel()
        kept = np.lexsort((-gained, filled))[: np.count_nonzero(filled <= capacity)]
        kept = kept[np.diff(np.maximum.accumulate(gained[kept]), prepend=-1) > 0]
        if len(kept) > _MOST_STATES:
            kept = kept[np.linspace(0, len(kept) - 1, _MOST_STATES).round().astype(int)]
        gained, filled = gained[kept], filled[kept]
        choices = np.c_[choices[kept // len(gain)], kept % len(gain)]
    return choices[-1]


@kernel
def _top_up(
    chosen: Ints, files: Ints, options: Ints, sizes: Floats, shares: Floats, room: float
) -> int:
    """Raise each file to its option in turn, if it fits. Returns the first that did not, or -1."""
    first_unfit = -1
    for step, file in enumerate(files):
        growth = sizes[file] * (shares[options[step]] - shares[chosen[file]])
        if 0 < growth <= room:
            chosen[file], room = options[step], room - growth
        elif growth > 0 and first_unfit < 0:
            first_unfit = step
    return first_unfit
