"""The downlinks of one replication: a request ends when its last part arrives."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.network.downloads import Downloads
from geocache.network.links.delay_histogram import DelayHistogram
from geocache.network.links.delayed_hits import FilesOnTheWay, overtaken_misses
from geocache.network.links.fifo import LOAD, SOJOURN, SQUARES, WORK, FifoLinks, Jobs
from geocache.network.metrics import LinkTotals
from geocache.policies.interface.caches import Batch, Caches, Deployment, Outcome
from geocache.policies.interface.macro_link import MacroLink, Work
from geocache.policies.interface.policy import Policy
from geocache.policies.multicast.virtual_queues import QueuedLink
from geocache.space.layouts import Sites
from geocache.world.streams import Stream
from geocache.world.world import World

MACRO_LINK = "the macro link"
_NO_JOBS = Jobs(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))


class Bottleneck(NamedTuple):
    link: str
    load: float
    unbounded: str | None = None
    """Why its queue grows for ever, if not because of its load."""

    @classmethod
    def busiest_of(cls, small_loads: Floats) -> "Bottleneck":
        return cls(f"the link of station {small_loads.argmax()}", float(small_loads.max()))

    @property
    def is_macro(self) -> bool:
        return self.link == MACRO_LINK

    def report(self, max_stable_rate: float) -> dict[str, Any]:
        """Its entry in a result's `unstable`."""
        cause = {"cause": self.unbounded} if self.unbounded else {}
        return {"link": self.link, "load": self.load, "max_stable_rate": max_stable_rate} | cause


class FifoMacroLink(MacroLink):
    def __init__(self, world: World, rng: np.random.Generator) -> None:
        links = world.scenario.links
        self._fifo = FifoLinks(np.array([links.macro_rate or math.inf]), links, rng)
        self._lag, self._sizes = links.uplink_delay, world.library.uneven_sizes

    def carry(self, batch: Batch, outcome: Outcome, ready: Floats) -> Floats:
        jobs = _sized(Jobs(*_macro_parts(outcome)), batch, self._sizes)
        self._fifo.send(batch.times, batch.files, jobs, self._lag, ready)
        return ready

    def work(self) -> Work:
        return Work(*self._fifo.state[0, [WORK, SOJOURN]].tolist())

    def demanded(self) -> float:
        return float(self._fifo.state[0, LOAD])

    def queue(self, now: float) -> float:
        return self._fifo.queue(0, now)


class Downlinks:
    def __init__(
        self,
        world: World,
        sites: Sites,
        caches: Caches,
        macro: MacroLink,
        rng: np.random.Generator,
    ) -> None:
        self.macro, self._caches, self._links = macro, caches, world.scenario.links
        self._sizes, self._counted = world.library.uneven_sizes, np.flatnonzero(~sites.guard)
        self.small, self._deadline = None, world.scenario.delivery.deadline
        if self._links.small_rate is not None:
            self.small = FifoLinks(np.broadcast_to(world.small_rates, len(sites)), self._links, rng)
        self.delays = DelayHistogram()
        self.by_station = np.zeros((len(sites) + 1, 2))
        """The requests that ended and the sum of their delays, by the nearest station in range.
        The last row is for users with none."""
        self._on_the_way = FilesOnTheWay()
        self._ended, self._waited, self._hit_waits = 0, 0.0, 0.0
        self._collecting = 0.0
        self.restart(0.0)

    def carry(self, batch: Batch, outcome: Outcome, downloads: Downloads | None = None) -> None:
        links = self._links
        ready = np.zeros(len(batch.times)) if downloads is None else downloads.finished.copy()
        if links.hit_delay:
            ready += links.hit_delay * (outcome.missing < 1)
        parts = Jobs(*_small_parts(batch, outcome)) if links.timed else _NO_JOBS
        if self.small is not None:
            self._send_small(self.small, batch, outcome, parts, downloads, ready)
        if isinstance(self.macro, QueuedLink):
            self._record_queued(self.macro, self.macro.carry(batch, outcome, ready))
            return
        far: Floats = np.zeros(len(ready))
        waits = far
        if links.timed:
            far = self.macro.carry(batch, outcome, np.zeros(len(ready)))
            stores = self._caches.stores(batch, outcome, overtaken_misses(batch, outcome, far))
            if len(self._caches.ledger) == 1:
                parts = _from_one_cache(batch, outcome)
            waits = self._on_the_way.waits(batch, parts, stores, far)
        if self._deadline:  # a cache fetches its copy at once, but the user waits this long first
            far = far + self._deadline * (outcome.missing > 0)
        self._hit_waits += _finish(batch, ready, far, waits, links.delayed_hits, self.by_station)
        if not links.delayed_hits:
            self.delays.note_waits(ready, waits)
        if self._deadline:
            self._collecting += float(ready @ (outcome.missing == 0))
        self._record(ready)

    def _send_small(
        self,
        small: FifoLinks,
        batch: Batch,
        outcome: Outcome,
        parts: Jobs,
        downloads: Downloads | None,
        ready: Floats,
    ) -> None:
        """A neighbour's part goes over the first station's link. With a deadline, a part joins the
        queue at its request's time, and its time at the link counts from when it began."""
        jobs, lag = _sized(parts, batch, self._sizes), self._links.hit_delay
        if downloads is None and not len(batch.rates) and not len(batch.relayed):
            small.send(batch.times, batch.files, jobs, lag, ready)
            return
        entries, requests = np.flatnonzero(outcome.fetched > 0), jobs.requests
        if len(batch.relayed):
            senders = np.where(batch.relayed[entries], batch.offsets[requests], entries)
            jobs = jobs._replace(links=batch.stations[senders])
        rates = batch.rates[entries] if len(batch.rates) else None
        apart, ends = np.arange(len(entries), dtype=np.int32), np.zeros(len(entries))
        times, files = batch.times[requests], batch.files[requests]
        small.send(times, files, jobs._replace(requests=apart), lag, ends, rates)
        np.maximum.at(
            ready, requests, ends if downloads is None else ends + downloads.begins[entries]
        )

    def advance(self, now: float) -> None:
        if isinstance(self.macro, QueuedLink):
            self._record_queued(self.macro, self.macro.advance(now))

    def totals(self) -> LinkTotals:
        small = [math.nan, math.nan]
        if self.small is not None and len(self._counted):
            small = self.small.state[self._counted][:, [WORK, SOJOURN]].mean(axis=0).tolist()
        delays = [self._ended, self._waited, self._hit_waits, self._on_the_way.forgotten]
        return LinkTotals._make([*delays, self._collecting, *self.macro.work(), *small])

    def restart(self, now: float) -> None:
        """Begin the span that `bottlenecks`, `by_station` and the percentiles cover."""
        self.delays.clear()
        self.by_station[:] = 0
        self.macro.restart()
        self._began = now
        self._small_before = np.zeros(0) if self.small is None else self.small.state.copy()

    def bottlenecks(self, now: float) -> list[Bottleneck]:
        """The macro link and the busiest small link, if they have queues, with their loads."""
        seconds, found = self._span(now), []
        if self._links.macro_rate is not None:
            found.append(Bottleneck(MACRO_LINK, self.macro.load(seconds), self.macro.unbounded))
        if len(loads := self.small_loads(now)):
            found.append(Bottleneck.busiest_of(loads))
        return found

    def small_loads(self, now: float) -> Floats:
        """Each station's, or none if they have no queues."""
        if self.small is None or not len(self.small.state):
            return np.empty(0)
        work, squares = (self.small.state - self._small_before)[:, [LOAD, SQUARES]].T
        return _without_noise(work / self._span(now), squares / self._span(now) ** 2)

    def _span(self, now: float) -> float:
        return (now - self._began) or math.inf

    def _record_queued(self, link: QueuedLink, delays: Floats) -> None:
        """Such a link learns only later when a request ends, and follows its own delayed hits."""
        np.add.at(self.by_station[:, 0], link.ended_at, 1.0)
        np.add.at(self.by_station[:, 1], link.ended_at, delays)
        self._hit_waits = link.hit_waits
        self._record(delays)

    def _record(self, delays: Floats) -> None:
        if len(delays):
            self.delays.add(delays)
            self._ended += len(delays)
            self._waited += float(delays.sum())


def start_links(
    policy: Policy,
    deployment: Deployment,
    caches: Caches,
    stream: Callable[[Stream], np.random.Generator],
) -> Downlinks | None:
    """None if requests take no time."""
    if not policy.scenario.timed:
        return None
    service = stream(Stream.MACRO_LINK)
    macro = policy.macro_link(deployment, service) or FifoMacroLink(policy.world, service)
    return Downlinks(policy.world, deployment.sites, caches, macro, stream(Stream.SMALL_LINKS))


def _without_noise(loads: Floats, variances: Floats) -> Floats:
    """Among many equal links, some look overloaded by chance. Take that much off.

    Each load moves to the mean by the share of their spread that is noise (James and Stein),
    but by no more than the largest of that many errors is likely to be.
    """
    kept = max(0.0, 1 - variances.mean() / loads.var(ddof=1)) if np.ptp(loads) else 0.0
    shrunk = loads.mean() + kept * (loads - loads.mean())
    return np.maximum(shrunk, loads - np.sqrt(2 * math.log(len(loads)) * variances))


def _from_one_cache(batch: Batch, outcome: Outcome) -> Jobs:
    """The parts if all stations serve from the same cache, which may reach users out of range."""
    requests = np.flatnonzero(outcome.missing < 1).astype(np.int32)
    first = batch.offsets[requests]
    covered, shares = first < batch.offsets[requests + 1], 1 - outcome.missing[requests]
    shares[covered] = outcome.fetched[first[covered]]
    return Jobs(requests, np.zeros_like(requests), shares)


def _sized(parts: Jobs, batch: Batch, sizes: Floats) -> Jobs:
    """From shares of files to amounts of data."""
    if not len(sizes):
        return parts
    return parts._replace(amounts=parts.amounts * sizes[batch.files[parts.requests]])


@kernel
def _finish(
    batch: Batch, ready: Floats, far: Floats, waits: Floats, waiting: bool, by_station: Floats
) -> float:
    """Make `ready` the later of the stations' parts and the macro's, and add it to `by_station`.

    If `waiting`, the stations' parts are put off by `waits`. Returns what that adds, or would.
    """
    added = 0.0
    for request in range(len(ready)):
        prompt = max(ready[request], far[request])
        late = max(ready[request] + waits[request], far[request])
        ready[request] = late if waiting else prompt
        added += late - prompt
        first = batch.offsets[request]
        station = batch.stations[first] if first < batch.offsets[request + 1] else -1
        by_station[station, 0] += 1
        by_station[station, 1] += ready[request]
    return added


@kernel
def _macro_parts(outcome: Outcome) -> tuple[Ints, Ints, Floats]:
    requests, shares = np.empty(len(outcome.missing), np.int32), np.empty(len(outcome.missing))
    count = 0
    for request, missing in enumerate(outcome.missing):
        requests[count], shares[count] = request, missing
        count += missing > 0
    return requests[:count], np.zeros(count, np.int32), shares[:count]


@kernel
def _small_parts(batch: Batch, outcome: Outcome) -> tuple[Ints, Ints, Floats]:
    """Flat loops, since nested ones of uneven length are slower."""
    requests = np.zeros(len(batch.stations) + 1, np.int32)  # first, where each request starts
    for request in range(len(batch.times)):
        requests[batch.offsets[request]] = request
    links, shares = np.empty_like(batch.stations), np.empty_like(outcome.fetched)
    count = request = 0
    for entry in range(len(links)):
        request, share = max(request, requests[entry]), outcome.fetched[entry]
        requests[count], links[count], shares[count] = request, batch.stations[entry], share
        count += share > 0
    return requests[:count], links[:count], shares[:count]
