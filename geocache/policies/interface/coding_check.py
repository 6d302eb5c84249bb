"""Real bytes for a sample of requests, to check that the chunks a user fetched rebuild the file."""

from collections.abc import Callable
from itertools import count, islice
from typing import Any

import numpy as np

from geocache.coding.parameters import Code, whole_packets
from geocache.errors import InputError
from geocache.policies.interface.caches import Batch, Caches, Outcome

SAMPLE = 200
MOST_PACKETS = 500
_BYTES_PER_PACKET = 8
COUNTS = (
    *("checked", "failed", "small_packets", "macro_packets", "rounded"),
    *("rlnc_failed", "rlnc_expected"),
)


class PayloadCheck:
    """Stands in for a model's caches, and follows requests spread evenly over the run.

    Station s owns the packets numbered from s times `Code.packets[0]`, and holds as many of
    them as its cache shows just before the request. It can send no others.
    """

    def __init__(self, model: Any, code_of: Callable[[int], Code]) -> None:
        self.counts: dict[str, float] = dict.fromkeys(COUNTS, 0)
        self._caches: Caches = model.caches
        model.caches = self
        self._code_of, self._stations = code_of, len(model.stations)
        self._interval, self._due = model.scenario.run.duration / SAMPLE, 0.0
        self._rng = np.random.default_rng(0)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._caches, name)

    @property
    def finished(self) -> bool:
        return self.counts["checked"] >= SAMPLE

    def result(self) -> dict[str, float]:
        return self.counts

    def serve(self, batch: Batch) -> Outcome:
        outcomes, start = [], 0
        while (request := self._next_to_follow(batch, start)) is not None:
            outcomes += [self._caches.serve(batch.part(start, request))]
            outcomes += [self._follow(batch.part(request, request + 1))]
            start = request + 1
        outcomes.append(self._caches.serve(batch.part(start, len(batch.times))))
        return Outcome(*map(np.concatenate, zip(*outcomes, strict=True)))

    def _next_to_follow(self, batch: Batch, start: int) -> int | None:
        """The first request that is due, has a station in range, and is for a file in the plan."""
        first = max(start, int(batch.times.searchsorted(self._due)))
        for request in range(first, 0 if self.finished else len(batch.times)):
            covered = batch.offsets[request + 1] > batch.offsets[request]
            if covered and self._code_of(int(batch.files[request])).packets[0]:
                self._due = max(self._due, batch.times[request] - self._interval) + self._interval
                return request
        return None

    def _follow(self, request: Batch) -> Outcome:
        file, stations = int(request.files[0]), request.stations.tolist()
        code = self._code_of(file)
        if code.k > MOST_PACKETS:
            raise InputError(
                f"Coding is verified for library.chunks up to {MOST_PACKETS}. Lower it."
            )
        self._caches.advance(float(request.times[0]))
        held = [self._caches.contents(station).get(file, 0.0) for station in stations]
        outcome = self._caches.serve(request)

        sent = np.diff(np.round(np.cumsum(outcome.fetched) * code.k), prepend=0).astype(int)
        if len(request.limits):  # only whole packets can be checked
            offers = np.floor(outcome.fetched * code.k + 1e-6)
            sent = np.diff(np.minimum(offers.cumsum(), code.k), prepend=0).astype(int)
        small = [
            station * code.packets[0] + packet
            for station, wanted, share in zip(stations, sent, held, strict=True)
            for packet in range(min(wanted, whole_packets(share, code.k)))
        ]
        from_macro = code.k - round((1 - outcome.missing[0]) * code.k)
        from_macro = code.k - int(sent.sum()) if len(request.limits) else from_macro
        macro = list(islice((number for number in count() if number not in small), from_macro))
        self.counts["checked"] += 1
        self.counts["small_packets"] += len(small)
        self.counts["macro_packets"] += len(macro)
        self.counts["rounded"] += not code.exact
        self._rebuild(code, small + macro)
        return outcome

    def _rebuild(self, code: Code, numbers: list[int]) -> None:
        from geocache.coding.linear import RandomLinear, ReedSolomon  # galois is slow to import

        data = self._rng.bytes(_BYTES_PER_PACKET * code.k - 1)
        random = RandomLinear(code.k, 8, seed=int(self._rng.integers(2**32)))
        codes = {"failed": ReedSolomon(code.n(self._stations), code.k), "rlnc_failed": random}
        for name, linear in codes.items():
            packets = linear.encode(data, numbers) if numbers else {}
            self.counts[name] += linear.decode(packets, len(data)) != data
        self.counts["rlnc_expected"] += random.failure_probability(code.k)
