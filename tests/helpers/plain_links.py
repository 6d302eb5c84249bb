"""Links and delayed hits in plain Python, one event at a time."""

import math
from collections import defaultdict
from typing import NamedTuple


class Request(NamedTuple):
    time: float
    file: int
    nearest: int
    fetched: dict
    missing: float
    stored: dict
    """For each station whose share of the file grew, the share that it had before."""


class PlainLink:
    """Keeps every transmission."""

    def __init__(self, rate, slot):
        self.rate, self.slot, self.free = rate or math.inf, slot, 0.0
        self.sent, self.changes = defaultdict(list), []

    def end_of(self, time, file, amount):
        shared = self.sent[file, time // self.slot if self.slot else object()]
        coming = sum((end - max(start, time)) * self.rate for start, end in shared if end > time)
        if amount - coming > 1e-9 * amount:
            start = max(self.free, time)
            self.free = start + (amount - coming) / self.rate
            shared.append((start, self.free))
            self.changes += [(time, 1), (self.free, -1)]
        return shared[-1][1]


def requests_of(model, twin=None):
    """Run a model. A `twin` serves the same requests singly, to see what each of them stores."""
    batches, requests = [], []
    model.watchers.append(lambda batch, outcome, points: batches.append((batch, outcome)))
    model.run_model()
    for batch, outcome in batches:
        for i, (time, file) in enumerate(zip(batch.times, batch.files.tolist(), strict=True)):
            part, stored = slice(*batch.offsets[i : i + 2]), {}
            stations = batch.stations[part].tolist()
            if twin is not None:
                twin.caches.advance(time)
                before = [station.cache.get(file, 0) for station in twin.stations]
                assert twin.caches.serve(batch.part(i, i + 1)).missing[0] == outcome.missing[i]
                after = [station.cache.get(file, 0) for station in twin.stations]
                stored = {s: held for s, held in enumerate(before) if after[s] > held}
            fetched = {s: x for s, x in zip(stations, outcome.fetched[part], strict=True) if x}
            nearest = stations[0] if stations else -1
            requests.append(Request(time, file, nearest, fetched, outcome.missing[i], stored))
    return requests


def plain_delays(requests, links, macro=None):
    """Each request's delay, under fixed service times."""
    macro = macro or PlainLink(links.macro_rate, links.slot)
    small = defaultdict(lambda: PlainLink(links.small_rate, links.slot))
    arrivals, delays = defaultdict(list), []
    for time, file, _, fetched, missing, stored in requests:
        near = far = complete = time
        if missing < 1:
            ends = [small[station].end_of(time, file, share) for station, share in fetched.items()]
            near = max([time, *ends]) + links.hit_delay
            for station, share in (fetched or {0: 1}).items():  # the pool serves anybody
                needed = [end for held, end in arrivals[station, file] if held < share - 1e-9]
                complete = max([complete, *needed[-1:]])
        if missing:
            far = macro.end_of(time, file, missing) + links.uplink_delay
            for station, held in stored.items():
                arrivals[station, file].append((held, far))
        delays.append(max(near + (complete - time) * links.delayed_hits, far) - time)
    return delays
