"""Real subfiles and XOR packets for what a multicast policy sends, on small networks.

Every station rebuilds its files from its cache and the broadcast alone, and the bytes that are
sent must equal the load that the simulation counted.
"""

import functools
import math
from collections import OrderedDict, defaultdict, deque
from fractions import Fraction
from typing import Any

import numpy as np

from geocache.arrays import Floats
from geocache.coding.xor import SubfileCode, xor
from geocache.errors import InputError
from geocache.policies.interface.caches import Batch, Outcome
from geocache.theory.hybrid.load import Design
from geocache.theory.multicast import memory_sharing

SAMPLE = 200
MOST_STATIONS = 12
_MOST_BYTES = 4_000_000
_SMALLEST_FILE = 16


class XorCheck:
    """Follows a model through `model.watchers`. Call `result` once it is `finished`."""

    def __init__(self, units: int = 1) -> None:
        if units > _MOST_BYTES:
            raise InputError(
                f"Files would need {units:,} bytes to cut evenly, too many to verify. Choose a "
                "stations.capacity that gives a whole coding parameter."
            )
        self.length = units * -(-_SMALLEST_FILE // units)
        self.counts = dict.fromkeys(
            ("checked", "failed", "packets", "bytes_sent", "bytes_counted"), 0
        )
        self.content = functools.lru_cache(64)(
            lambda file: np.random.default_rng(file).bytes(self.length)
        )
        self._counted = 0.0

    def result(self) -> dict[str, float]:
        counted = round(self._counted * self.length)
        wrong_count = counted != self.counts["bytes_sent"]
        return {
            **self.counts,
            "bytes_counted": counted,
            "failed": self.counts["failed"] + wrong_count,
        }

    def _sent(self, payloads: list[bytes]) -> None:
        self.counts["packets"] += len(payloads)
        self.counts["bytes_sent"] += sum(map(len, payloads))

    def _received(self, file: int, data: bytes | None) -> None:
        self.counts["checked"] += 1
        self.counts["failed"] += data != self.content(file)

    def _multicast(
        self, codes: list[SubfileCode], wanted: dict[int, int], complete_only: bool = False
    ) -> None:
        """One step of delivery. Under memory sharing each code carries its own part of a file."""
        parts = defaultdict(list)
        for code in codes:
            packets = code.broadcast(wanted, complete_only)
            self._sent([packet.payload for packet in packets])
            for station, file in wanted.items():
                cache = code.cache(station, set(wanted.values()))
                parts[station].append(code.rebuild(file, cache, packets) or b"")
        for station, file in wanted.items():
            self._received(file, b"".join(parts[station]))


class _LogCheck(XorCheck):
    """For a link that logs its transmissions."""

    def __init__(self, model: Any, units: int = 1) -> None:
        super().__init__(units)
        self._link, self._stations = model.links.macro, len(model.stations)
        self._link.keep_log(SAMPLE + self._stations + 1)

    @property
    def finished(self) -> bool:
        return len(self._link.log) > SAMPLE + self._stations

    def _transmissions(self) -> list[tuple[float, dict[int, int]]]:
        """The time of each, and the file for each receiver. The log may cut the last one short."""
        log = self._link.log
        groups = np.split(log, np.flatnonzero(np.diff(log[:, 0])) + 1) if len(log) else []
        groups = groups[:-1] if self.finished else groups
        self._counted = sum(rows[0, 4] for rows in groups)
        return [(rows[0, 1], dict(rows[:, 2:4].astype(int).tolist())) for rows in groups]


class PartitionCheck(_LogCheck):
    def __init__(self, model: Any, share: float, complete_only: bool) -> None:
        stations = _small_enough(len(model.stations))
        parts = [
            (t, Fraction(w).limit_denominator(10**6)) for t, w in memory_sharing(stations, share)
        ]
        subfiles = math.lcm(*(math.comb(stations, parameter) for parameter, _ in parts))
        super().__init__(model, subfiles * parts[0][1].denominator)
        cut = int(parts[0][1] * self.length)
        self._codes = [
            SubfileCode(stations, parameter, functools.partial(self._part, part))
            for (parameter, _), part in zip(parts, (slice(cut), slice(cut, None)), strict=False)
        ]
        self._complete_only = complete_only

    def result(self) -> dict[str, float]:
        for _, wanted in self._transmissions():
            if -1 in wanted:  # a user out of range
                self._sent([self.content(wanted[-1])])
            else:
                self._multicast(self._codes, wanted, self._complete_only)
        return super().result()

    def _part(self, part: slice, file: int) -> bytes:
        return self.content(file)[part]


class HeadsCheck(_LogCheck):
    """For CDLS. Each station's LRU list is kept anew here, with the bytes that it has received."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._capacities = [*model.deployment.capacities.tolist(), 0]
        self._requests: list[tuple[float, int, int]] = []
        model.watchers.append(self._watch)

    def result(self) -> dict[str, float]:
        lists: list[OrderedDict[int, None]] = [OrderedDict() for _ in self._capacities]
        caches: list[dict[int | None, bytes | None]] = [{} for _ in lists]
        victims: list[deque[int | None]] = [deque() for _ in lists]
        requests = self._requests[::-1]
        for time, wanted in self._transmissions():
            while requests and requests[-1][0] <= time:
                _, station, file = requests.pop()
                recent, missed = lists[station], file not in lists[station]
                recent[file] = None
                recent.move_to_end(file)
                if missed:
                    full = len(recent) > self._capacities[station]
                    victims[station].append(recent.popitem(last=False)[0] if full else None)
            packet = xor(map(self.content, wanted.values()))
            self._sent([packet])
            for station, file in wanted.items():
                others = [caches[station].get(f) for other, f in wanted.items() if other != station]
                rebuilt = None if None in others else xor([packet, *filter(None, others)])
                self._received(file, rebuilt)
                caches[station][file] = rebuilt
                caches[station].pop(victims[station].popleft(), None)
        return super().result()

    def _watch(self, batch: Batch, outcome: Outcome, points: Floats) -> None:
        if not self.finished or not self._requests or batch.times[0] <= self._link.log[-1, 1]:
            columns = (batch.times, batch.nearest(), batch.files)
            self._requests += zip(*(column.tolist() for column in columns), strict=True)


class RoundsCheck(XorCheck):
    """For the hybrid scheme."""

    def __init__(self, model: Any, design: Design) -> None:
        self._members = [np.flatnonzero(members).tolist() for members in design.members]
        groups = [
            (_small_enough(len(m)), int(t))
            for m, t in zip(self._members, design.parameters, strict=True)
        ]
        super().__init__(math.lcm(*(math.comb(*group) for group in groups)))
        self._codes = [SubfileCode(*group, self.content) for group in groups]
        self._design, self._broadcast = design, model.broadcast
        model.watchers.append(self._watch)

    @property
    def finished(self) -> bool:
        return self.counts["checked"] >= SAMPLE

    def _watch(self, batch: Batch, outcome: Outcome, points: Floats) -> None:
        if self.finished:
            return
        edges, loads = self._broadcast.by_round(batch)
        requests = list(zip(batch.nearest().tolist(), batch.files.tolist(), strict=True))
        for start, end, load in zip(edges, edges[1:], loads, strict=False):
            if not self.finished:
                self._counted += load
                self._deliver(sorted(set(requests[start:end])))

    def _deliver(self, requests: list[tuple[int, int]]) -> None:
        design, uncached = self._design, set()
        queues: list[dict[int, list[int]]] = [defaultdict(list) for _ in self._codes]
        for station, file in requests:
            if station >= 0 and design.whole[min(station, len(design.whole) - 1), file]:
                continue
            groups = [
                g for g, m in enumerate(self._members) if station in m and design.coded[g, file]
            ]
            if groups:
                queues[groups[0]][self._members[groups[0]].index(station)].append(file)
            else:
                uncached.add(file)
        self._sent([self.content(file) for file in uncached])
        self.counts["checked"] += len(uncached)
        for code, waiting in zip(self._codes, queues, strict=True):
            for step in range(max(map(len, waiting.values()), default=0)):
                self._multicast([code], {s: f[step] for s, f in waiting.items() if step < len(f)})


def _small_enough(stations: int) -> int:
    if stations > MOST_STATIONS:
        raise InputError(
            f"Coded multicast is verified on at most {MOST_STATIONS} stations, not {stations:,}: "
            "the subfiles grow exponentially. Lower stations.count."
        )
    return stations
