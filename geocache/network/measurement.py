"""The part of a run that counts: from the end of the warm-up, for `run.duration`."""

import math

from geocache.network.metrics import QUEUEING, LinkTotals, Totals
from geocache.network.requests import Requests
from geocache.network.state import NetworkState
from geocache.network.warmup.on_the_clock import Warmup


class Measurement:
    def __init__(self, model: NetworkState, requests: Requests, warming: Warmup) -> None:
        self._model, self._requests, self.warming = model, requests, warming
        self.began: float | None = None
        self._start, self._backlogged = self.totals(), False
        self._separate_warmup = model.world.forgets_warmup and warming.next_check > 0
        requests.start(warmup=self._separate_warmup)

    @property
    def end(self) -> float:
        return math.inf if self.began is None else self.began + self._model.scenario.run.duration

    def due(self, time: float) -> bool:
        """Whether the warm-up must be tested before this time."""
        return self.began is None and self.warming.next_check <= time

    def begin_if_warm(self) -> None:
        model = self._model
        totals, overloaded = self.totals(), model.overloaded()
        if self.warming.is_over(totals, overloaded):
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
        return metrics
