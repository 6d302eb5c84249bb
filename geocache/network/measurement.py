"""The part of a run that counts: from the end of the warm-up, for `run.duration`."""

import math

from geocache.network.metrics import QUEUEING, LinkTotals, Totals
from geocache.network.requests import Requests
from geocache.network.state import NetworkState
from geocache.network.warmup.convergence import Drift
from geocache.network.warmup.on_the_clock import Warmup


class Measurement:
    def __init__(self, model: NetworkState, requests: Requests, warming: Warmup) -> None:
        self._model, self._requests, self.warming = model, requests, warming
        self._duration = model.scenario.run.duration
        self.began: float | None = None
        self._middle: Totals | None = None
        self._start, self._backlogged = self.totals(), False
        self._separate_warmup = model.world.forgets_warmup and warming.next_check > 0
        requests.start(warmup=self._separate_warmup)

    @property
    def end(self) -> float:
        return math.inf if self.began is None else self.began + self._duration

    @property
    def next_look(self) -> float:
        """When `look` is due: at each test of the warm-up, and in the middle of the measurement."""
        if self.began is None:
            return self.warming.next_check
        return (self.began + self.end) / 2 if self._middle is None else math.inf

    @property
    def drift(self) -> Drift:
        """A recording, or a run that was told to start cold, is meant to change."""
        world, found = self._model.world, self.warming.drift
        recorded = world.trace is not None or world.tracks is not None
        if self.warming.head_start or not self.began or recorded or not self._middle:
            return found
        first, second = self._middle.since(self._start), self.totals().since(self._middle)
        return found._replace(drift=second.miss_probability - first.miss_probability)

    def look(self) -> None:
        model = self._model
        totals, overloaded = self.totals(), model.overloaded()
        if self.began is not None:
            self._middle = totals
        elif self.warming.is_over(totals, overloaded):
            self.began, self._start, self._backlogged = model.now, totals, bool(overloaded)
            model.caches.reset_peak()
            if self._separate_warmup:
                self._requests.start(warmup=False)
            if model.links is not None:
                model.links.restart(model.now)

    @property
    def settled(self) -> bool:
        return self.warming.settled and not (self._backlogged and not self._model.overloaded())

    def totals(self) -> Totals:
        model = self._model
        broadcast = 0.0 if model.broadcast is None else model.broadcast.sent
        links = LinkTotals() if model.links is None else model.links.totals()
        usage = model.caches.usage(model.now)
        return Totals._make([model.now, *model.meter.totals.tolist(), *usage, broadcast, *links])

    def metrics(self) -> dict[str, float]:
        model = self._model
        metrics = self.totals().since(self._start).metrics(model.scenario)
        metrics["peak_occupancy"] = model.caches.peak()
        if model.links is not None:
            metrics["delay_p95"] = model.links.delays.percentile(0.95)
            metrics["delay_p99"] = model.links.delays.percentile(0.99)
            for link in model.overloaded():
                backlog = "macro_backlog" if link.is_macro else "small_backlog"
                metrics |= dict.fromkeys((*QUEUEING, backlog), math.inf)
                if link.is_macro and metrics["delayed_hit_wait"]:
                    metrics["delayed_hit_wait"] = math.inf
                waits = model.scenario.links.delayed_hits and metrics.get("delayed_hit_wait")
                if "delay_of_hits" in metrics and (waits or not link.is_macro):
                    metrics["delay_of_hits"] = math.inf
        return metrics
