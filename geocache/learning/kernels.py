"""The work of one step on arrays by station and column: placing, serving and observing."""

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline, kernel
from geocache.policies.interface.caches import HELD, WRITTEN, Batch, Outcome, book, fetch

REQUESTS, HISTORY, HOLDS, NEARBY = range(4)
"""The layers of an observation."""

_SLACK = 1 + 1e-12
_SINGLE_PRECISION = 1 + 1e-6
_BISECTIONS = 12


@kernel
def apply(
    action: Floats,
    chunks: int,
    held: Floats,
    sizes: Floats,
    rooms: Floats,
    ledger: Floats,
    now: float,
) -> bool:
    """Change the caches, unless the action has a NaN. It has scores if `chunks` is 0, and
    otherwise shares. A column without a file has the size 0."""
    faults = 0
    for station in range(len(action)):
        for column in range(len(sizes)):
            faults += np.isnan(action[station, column])
    if faults:
        return False
    smallest, largest = np.inf, 0.0
    for size in sizes:
        smallest, largest = min(smallest, size if size > 0 else np.inf), max(largest, size)
    wanted, work = np.empty(len(sizes)), np.empty((3, len(sizes) + 1), np.uint32)
    for station, room in enumerate(rooms):
        if chunks:
            _scale_to_fit(action[station], chunks, sizes, room, wanted)
        else:
            scores, left = action[station], room * _SLACK
            bar = _bar(scores, min(left / largest, len(sizes)) if largest else 0.0)
            for column in range(len(sizes)):
                wanted[column] = (scores[column] > bar) & (sizes[column] > 0)
                left -= wanted[column] * sizes[column]
            if bar > 0 and left >= smallest:
                _fill_up(scores, held[station], sizes, smallest, left, wanted, work)
        written = total = 0.0
        for column in range(len(sizes)):
            written += max(wanted[column] - held[station, column], 0.0) * sizes[column]
            total += wanted[column] * sizes[column]
            held[station, column] = wanted[column]
        ledger[station, WRITTEN] += written
        book(ledger, station, np.rint(total * 1e9) / 1e9 - ledger[station, HELD], now)
    return True


@inline
def _scale_to_fit(shares: Floats, chunks: int, sizes: Floats, room: float, wanted: Floats) -> None:
    total = 0.0
    for column in range(len(sizes)):
        wanted[column] = min(max(float(shares[column]), 0.0), 1.0) * (sizes[column] > 0)
        total += wanted[column] * sizes[column]
    if total > room * _SLACK:
        for column in range(len(sizes)):
            wanted[column] *= room / total
    if chunks > 1:
        for column in range(len(sizes)):
            wanted[column] = np.floor(wanted[column] * _SINGLE_PRECISION * chunks) / chunks


@inline
def _bar(scores: Floats, most: float) -> float:
    """A score, of 0 or more, that at most this many exceed. Counting is quicker than sorting."""
    low, high, bar = 0.0, np.inf, 0.0
    for _ in range(_BISECTIONS):
        above = 0
        for column in range(len(scores)):
            above += scores[column] > bar
        if above > most:
            low = bar
        elif bar == 0 or above + 1 > most:
            return bar
        else:
            high = bar
        bar = (low + high) / 2 if high < np.inf else max(4 * low, 1.0)
    return high


@inline
def _fill_up(
    scores: Floats,
    held: Floats,
    sizes: Floats,
    smallest: float,
    room: float,
    wanted: Floats,
    work: np.ndarray,
) -> None:
    """Add files with a score above 0 from the best down, passing over those too large.

    A quicksort that goes only as far as it must. `ends` stacks the ends of its unsorted parts.
    """
    order, ties, ends, count = work[0], work[1], work[2], 0
    for column in range(len(sizes)):
        order[count] = column
        ties[column] = column + len(sizes) * (held[column] == 0)  # what is held costs no update
        count += (scores[column] > 0) & (sizes[column] > 0) & (wanted[column] == 0)
    start, top, ends[0] = 0, 0, count
    while start < count and room >= smallest:
        if ends[top] > start:
            ends[top + 1] = _partition(order[start : ends[top]], scores, ties) + start
            top += 1
        else:
            if sizes[order[start]] <= room:
                wanted[order[start]], room = 1.0, room - sizes[order[start]]
            start, top = start + 1, top - 1


@inline
def _partition(order: Ints, scores: Floats, ties: Ints) -> int:
    """Move the columns that beat the middle one before it, and return its new place."""
    last, better = len(order) - 1, np.uint64(0)
    pivot, order[last // 2] = order[last // 2], order[last]
    score, tie = scores[pivot], ties[pivot]
    for place in range(last):
        column = order[place]
        order[place] = order[better]
        order[better] = column
        wins = (scores[column] > score) | ((scores[column] == score) & (ties[column] < tie))
        better += np.uint64(wins)
    order[last] = order[better]
    order[better] = pivot
    return np.int64(better)  # type: ignore[return-value]


@kernel
def serve(held: Floats, columns: Ints, batch: Batch, outcome: Outcome) -> None:
    for request, column in enumerate(columns):
        for entry in range(batch.offsets[request], batch.offsets[request + 1]):
            share = held[batch.stations[entry], column] if column >= 0 else 0.0
            if share > 0 and fetch(batch, outcome, request, entry, share):
                break


@kernel
def count(
    seen: Floats, totals: Floats, pairs: Floats, columns: Ints, offsets: Ints, stations: Ints
) -> None:
    """A request counts in `totals`, at every station in its list, and for every pair of them."""
    for request, column in enumerate(columns):
        if column >= 0:
            totals[column] += 1
        for entry in range(offsets[request], offsets[request + 1]):
            if column >= 0:
                seen[REQUESTS, stations[entry], column] += 1
            for other in range(offsets[request], offsets[request + 1]):
                pairs[stations[entry], stations[other]] += 1


@kernel
def observe(
    seen: Floats, history: Floats, weight: float, held: Floats, pairs: Floats, totals: Floats
) -> Floats:
    """Give the step's requests this weight in the history, and fill in the other layers.

    Returns each column's mean requests in a step.
    """
    for station in range(len(pairs)):
        for column in range(held.shape[1]):
            mean = history[station, column]
            mean += weight * (seen[REQUESTS, station, column] - mean)
            history[station, column] = seen[HISTORY, station, column] = mean
            seen[HOLDS, station, column] = held[station, column]
    for station in range(len(pairs)):
        nearby = seen[NEARBY, station]
        for other in range(len(pairs)):
            if other != station and pairs[station, other] > 0:
                shared = np.float32(pairs[station, other] / pairs[station, station])
                for column in range(len(nearby)):
                    nearby[column] += shared * seen[HOLDS, other, column]
    overall = np.empty(len(totals), np.float32)
    for column in range(len(totals)):
        overall[column] = totals[column] * weight
    return overall


@kernel
def look_up(table: Ints, files: Ints) -> Ints:
    """Quicker than `take`, which first widens the numbers."""
    found = np.empty(len(files), np.int64)
    for request, file in enumerate(files):
        found[request] = table[file]
    return found
