"""Requests that collect until a deadline: whom they meet, who sends what, and when they end.

All stations in range send at once, each until it has sent what it holds or the file is whole.
"""

import math
from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline, kernel
from geocache.policies.interface.caches import ROUNDING, Batch, Outcome
from geocache.reach.paths.collecting import Timeline

_BEGIN, _END, _RATE = range(3)


class Downloads(NamedTuple):
    """In seconds after each request."""

    finished: Floats
    """For each request, when the last of its data from small stations arrives."""
    begins: Floats
    ends: Floats
    """For each entry of the batch that sent anything, when it began and ended."""


class _Scratch(NamedTuple):
    """For one request at a time. A burst is a span in range, cut to what is sent in it."""

    places: Ints
    """By station: its place in the list if it sends, and otherwise -1."""
    left: Floats
    """By place: the share that it has yet to send."""
    bursts: Floats
    senders: Ints
    order: Ints


def download(
    batch: Batch, outcome: Outcome, timeline: Timeline, rates: Floats, sizes: Floats
) -> Downloads:
    """Under limits, this turns the offers in `outcome` into what was sent."""
    done = Downloads(np.zeros(len(batch.times)), *np.zeros((2, len(batch.stations))))
    if len(batch.limits):
        _within_limits(batch, outcome)
    most = int((timeline.highs - timeline.lows).max(initial=0))
    places, numbers = np.full(len(rates), -1), np.empty((2, most), np.int64)
    scratch = _Scratch(places, np.empty(most), np.empty((most, 3)), *numbers)
    _download(batch, outcome, timeline, rates, sizes, done, scratch)
    return done


@kernel
def _within_limits(batch: Batch, outcome: Outcome) -> None:
    """Neighbours send only what the stations in range cannot, within the first one's limit."""
    for request in range(len(batch.times)):
        first, needed, spare = batch.offsets[request], 1.0, 0.0
        for entry in range(first, batch.offsets[request + 1]):
            offer = min(outcome.fetched[entry], batch.limits[entry])
            if entry == first:
                spare = batch.limits[entry] - offer
            elif len(batch.relayed) and batch.relayed[entry]:
                offer = min(offer, spare, needed) if needed > ROUNDING else 0.0
                spare -= offer
            outcome.fetched[entry], needed = offer, needed - offer
        outcome.missing[request] = needed if needed > ROUNDING else 0.0


@kernel
def _download(
    batch: Batch,
    outcome: Outcome,
    timeline: Timeline,
    rates: Floats,
    sizes: Floats,
    done: Downloads,
    scratch: _Scratch,
) -> None:
    fetched, (places, left, bursts, senders, order) = outcome.fetched, scratch
    for request in range(len(batch.times)):
        if outcome.missing[request] == 1:
            continue
        first, end = batch.offsets[request], batch.offsets[request + 1]
        offered = through = 0.0
        for entry in range(end - 1, first - 1, -1):
            offered, share = offered + fetched[entry], fetched[entry] + through * (entry == first)
            if len(batch.relayed) and batch.relayed[entry]:
                through += share
            elif share > 0:
                places[batch.stations[entry]], left[entry - first] = entry - first, share
                done.begins[entry] = math.inf
        size = sizes[batch.files[request]] if len(sizes) else 1.0
        count = _bursts(timeline, request, rates, size, scratch)
        whole = _when_whole(bursts, count, order) if offered > 1 + ROUNDING else math.inf
        for entry in range(first, end):
            places[batch.stations[entry]] = -1
            fetched[entry] *= whole == math.inf
        for burst in range(count):
            entry, begin = first + senders[burst], bursts[burst, _BEGIN]
            if begin < whole:
                done.begins[entry] = min(done.begins[entry], begin)
                done.ends[entry] = min(bursts[burst, _END], whole)
                done.finished[request] = max(done.finished[request], done.ends[entry])
                if whole < math.inf:
                    fetched[entry] += (done.ends[entry] - begin) * bursts[burst, _RATE]
        for entry in range(first, end if through else first):
            if batch.relayed[entry]:
                done.begins[entry], done.ends[entry] = done.begins[first], done.ends[first]


@inline
def _bursts(timeline: Timeline, request: int, rates: Floats, size: float, scratch: _Scratch) -> int:
    """List them as if the file were never whole, and return their number."""
    contacts, (places, left, bursts, senders, _) = timeline.contacts, scratch
    start, stop, count = timeline.begins[request], timeline.ends[request], 0
    for span in range(timeline.lows[request], timeline.highs[request]):
        station, place = contacts.stations[span], places[contacts.stations[span]]
        if place < 0 or left[place] <= 0 or contacts.ends[span] < start - 1e-9:
            continue
        begin = max(contacts.begins[span], start)
        rate = min(rates[station], contacts.rates[span] if len(contacts.rates) else math.inf) / size
        seconds, needed = max(min(contacts.ends[span], stop) - begin, 0.0), left[place] / rate
        left[place] = left[place] - seconds * rate if seconds < needed else 0.0
        bursts[count, _BEGIN] = begin - start
        bursts[count, _END] = begin - start + min(seconds, needed)
        bursts[count, _RATE], senders[count], count = rate, place, count + 1
    return count


@inline
def _when_whole(bursts: Floats, count: int, order: Ints) -> float:
    """When the bursts, which are in order of their beginning, have sent one file between them."""
    for burst in range(count):
        place = burst
        while place and bursts[order[place - 1], _END] > bursts[burst, _END]:
            order[place], place = order[place - 1], place - 1
        order[place] = burst
    now = sent = rate = 0.0
    begun = ended = 0
    while ended < count:
        begins = begun < count and bursts[begun, _BEGIN] <= bursts[order[ended], _END]
        then = bursts[begun, _BEGIN] if begins else bursts[order[ended], _END]
        if rate > 0 and sent + rate * (then - now) >= 1 - ROUNDING:
            return min(now + (1 - sent) / rate, then)
        now, sent = then, sent + rate * (then - now)
        rate += bursts[begun, _RATE] if begins else -bursts[order[ended], _RATE]
        begun, ended = begun + begins, ended + (not begins)
    return now
