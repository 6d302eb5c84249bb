"""The Mesa model.

Each step: users move, demand draws timed requests, coverage finds the stations in range, the
policy serves them and updates the caches, the links queue and deliver, and the metrics add up.
"""

import importlib
import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.demand.processes import Arrivals
from geocache.errors import InputError
from geocache.network.agents import MacroStation, MobileUser, SmallStation
from geocache.network.callers import Call
from geocache.network.history import History
from geocache.network.links import Bottleneck, Downlinks, FifoMacroLink
from geocache.network.locating import Locator
from geocache.network.mesa_model import MesaModel
from geocache.network.metrics import QUEUEING, LinkTotals, Meter, Totals
from geocache.network.positions import Space
from geocache.network.study import Study
from geocache.network.warmup import Warmup
from geocache.policies.caches import Batch, Deployment, Outcome
from geocache.scenario.model import Scenario
from geocache.setting.crowd import Crowd
from geocache.setting.streams import Stream
from geocache.setting.traffic import start_demand
from geocache.space.index import StationIndex

_MOST_PER_BATCH, _MOST_PAIRS_PER_BATCH = 1 << 16, 1 << 21


class CachingModel(MesaModel):
    """One replication of a scenario. `running` turns false when `run.duration` is measured.

    Public: `macro`, `stations`, `users`, `space`, `datacollector`, `scenario`, `now` (seconds),
    `warmup` (seconds, None until known), `metrics()`, and Mesa's own members.
    """

    def __init__(
        self,
        scenario: Scenario | Study | None = None,
        *,
        replication: int | None = None,
        user_class: type[MobileUser] = MobileUser,
        station_class: type[SmallStation] = SmallStation,
        rng: int | None = None,
        **kwargs: Any,  # SolaraViz in Mesa 3.3 knows them by this name only
    ) -> None:
        """`rng` replaces the seed, and `kwargs` other dotted keys.

        `replication` is 0 by default, or the iteration of Mesa's `batch_run`.
        """
        call = Call(scenario, replication, user_class, station_class, rng, kwargs).as_meant(self)
        study, replication, self._call = call.study(), call.replication or 0, call.without_plan()
        study.require_feasible()
        self._rng_of = rng_of = partial(
            Stream.rng, seed=study.scenario.seed, replication=replication
        )
        super().__init__(rng=rng_of(Stream.AGENTS))
        self.scenario, self.setting = study.scenario, study.setting
        self.running = True
        self.now = 0.0
        self.warmup: float | None = None

        setting, layout = self.setting, self.setting.layout
        self.sites = setting.sites(replication)
        kinds = setting.kinds_of(self.sites)
        self.capacities, self.ranges = setting.capacities[kinds], layout.ranges(self.sites)
        self.index = StationIndex(self.sites.positions, self.ranges, layout.area)
        self._batch_size = min(
            _MOST_PER_BATCH, _MOST_PAIRS_PER_BATCH // (self.index.most_in_range + 1) + 1
        )
        self.crowd, self._speedup = Crowd(setting, rng_of(Stream.MOBILITY)), study.speedup
        self.meter = Meter(len(self.sites), setting.user_count, setting.library.uneven_sizes)
        self._create_agents(call.user_class, call.station_class)
        self._locator = Locator(self.crowd, self.index, layout.area, self._own_moves)
        self.watchers: list[Callable[[Batch, Outcome, Floats], None]] = []
        """Each is shown every batch, its outcome and where its requests came from."""

        deployment = Deployment(
            *(self.sites, kinds, self.capacities, setting.most_files),
            *(self.stations, self.users, rng_of(Stream.POLICY)),
        )
        self._nearest_only = study.policy.nearest_only
        self.caches = study.policy.start(deployment)
        self.caches.begin()
        self.broadcast = study.policy.broadcast(deployment)
        self.links = None
        if self.scenario.links.timed:
            service = rng_of(Stream.MACRO_LINK)
            macro = study.policy.macro_link(deployment, service) or FifoMacroLink(setting, service)
            small = rng_of(Stream.SMALL_LINKS)
            self.links = Downlinks(setting, self.sites, self.caches, macro, small)

        self._steps_done, self._backlogged = 0, False
        self.warming = Warmup(self, study, deployment, replication)
        self._separate_warmup = setting.forgets_warmup and self.warming.next_check > 0
        self._start_requests(warmup=self._separate_warmup)
        self._start = self._totals()
        self._history = History(self, self._start, in_batch=call.step_limit is not None)
        self.datacollector = self._history.collector
        self._run_until(0.0)
        self._check_step_limit()

    def step(self) -> None:
        began = self.now
        end = (self._steps_done + 1) * self.scenario.run.step
        self._move_users(end - began)
        self.space.let_act(self._stepping, operator.methodcaller("step"))
        self._run_until(end)
        self._steps_done += 1
        if self._history.due(self._steps_done) or not self.running:
            warming = self.warmup is None or began < self.warmup * (1 - 1e-12)
            self._history.add(self._steps_done, self._totals(), warming)
        self._check_step_limit()

    def metrics(self) -> dict[str, float]:
        """The metrics since the warm-up ended; until then, since time 0.

        Behind an overloaded link, delay and backlog are infinite: they have no steady state.
        """
        metrics = self._totals().since(self._start).metrics(self.scenario)
        metrics["peak_occupancy"] = self.caches.peak()
        if self.links is not None:
            metrics["delay_p95"] = self.links.delays.percentile(0.95)
            metrics["delay_p99"] = self.links.delays.percentile(0.99)
            for link in self.overloaded():
                backlog = "macro_backlog" if link.is_macro else "small_backlog"
                metrics |= dict.fromkeys((*QUEUEING, backlog), math.inf)
                if link.is_macro and metrics["delayed_hit_wait"]:
                    metrics["delayed_hit_wait"] = math.inf
        return metrics

    def overloaded(self) -> list[Bottleneck]:
        links = [] if self.links is None else self.links.bottlenecks(self.now)
        return [link for link in links if link.load >= 1 or link.unbounded]

    @property
    def settled(self) -> bool:
        """False if the automatic warm-up gave up, or the warm-up left a backlog that drains."""
        return self.warming.settled and not (self._backlogged and not self.overloaded())

    @property
    def own_requests(self) -> bool:
        """Whether agents of the user's own have a say in the requests."""
        return self._own_moves or self._own_files or bool(self._stepping)

    @property
    def user_positions(self) -> Floats:
        """The users' rows of the Mesa space's own array. Ask anew each time: Mesa replaces it."""
        return self.space.agent_positions[self._first_user : self._first_user + len(self.users)]

    def _repr_png_(self) -> bytes:
        """Jupyter's hook. Imported by name, because drawing is a layer above the model."""
        return importlib.import_module("geocache.browser.notebook").model_png(self)

    def _create_agents(
        self, user_class: type[MobileUser], station_class: type[SmallStation]
    ) -> None:
        layout = self.setting.layout
        self._first_user = 1 + len(self.sites)
        self.space = Space(layout, self.random, self._first_user + self.setting.user_count)
        self.macro = MacroStation(self, 0, layout.macro_position(self.sites))
        self.stations = [station_class(self, *row) for row in enumerate(self.sites.positions)]
        self.users = [user_class(self, *row) for row in enumerate(self.crowd.positions)]
        self.space.put_first([self.macro, *self.stations, *self.users])

        self._own_moves = user_class.move is not MobileUser.move
        self._own_files = user_class.pick_file is not MobileUser.pick_file
        self._stepping = [
            *(self.stations if station_class.step is not SmallStation.step else []),
            *(self.users if user_class.step is not MobileUser.step else []),
        ]

    def _check_step_limit(self) -> None:
        if self._call.step_limit is not None:
            self._call.step_limit.check(self.scenario.run, self.warmup, self.warming.next_check)

    def _start_requests(self, warmup: bool) -> None:
        """A warm-up on streams of its own leaves the measured requests the same for any length."""
        self._demand = start_demand(self.setting, self._rng_of(Stream.DEMAND, warmup=warmup))
        self._demand.speedup, self._demand.origin = self._speedup, self.now
        self._places_rng = self._rng_of(Stream.POSITIONS, warmup=warmup)
        self._files_rng = self._rng_of(Stream.LOCAL_FILES, warmup=warmup)

    def _move_users(self, seconds: float) -> None:
        if self.scenario.users.moving:
            self.crowd.advance(seconds)
            if not self._own_moves:
                self.user_positions[:] = self.crowd.positions
        elif self._own_moves:
            self.crowd.positions = self.user_positions.copy()
        if self._own_moves:
            self.space.let_act(self.users, operator.methodcaller("move", seconds))

    def _run_until(self, end: float) -> None:
        """Serve requests up to `end`, or to the end of the run if that comes first."""
        while self.warmup is None and self.warming.next_check <= end:
            self._serve_until(self.warming.next_check)
            totals, overloaded = self._totals(), self.overloaded()
            if self.warming.is_over(totals, overloaded):
                self.warmup, self._start, self._backlogged = self.now, totals, bool(overloaded)
                self.caches.reset_peak()
                if self._separate_warmup:
                    self._start_requests(warmup=False)
                if self.links is not None:
                    self.links.restart(self.now)
        finish = math.inf if self.warmup is None else self.warmup + self.scenario.run.duration
        if self.running and end >= finish * (1 - 1e-12):
            end, self.running = finish, False
        self._serve_until(end)

    def _serve_until(self, end: float) -> None:
        while (arrivals := self._demand.take(end, self._batch_size)) is not None:
            self._serve(arrivals)
        self.caches.advance(end)
        if self.links is not None:
            self.links.advance(end)
        self.now = end

    def _serve(self, arrivals: Arrivals) -> None:
        in_range, points = self._locator.locate(
            arrivals, self.user_positions, self._places_rng, bool(self.watchers)
        )
        if self._nearest_only:
            in_range = in_range.only_nearest()
        files = arrivals.files
        if self.setting.library.rows is not None:
            uniforms = self._files_rng.random(len(files))
            files = self.setting.library.pick_by_station(in_range.nearest(), uniforms)
        if self._own_files:
            files = self._pick_files(arrivals.times, files, arrivals.users)
        batch = Batch(arrivals.times, files, arrivals.users, *in_range)
        outcome = self.caches.serve(batch)
        if self.broadcast is not None:
            self.broadcast.add(batch, outcome)
        if self.links is not None:
            self.links.carry(batch, outcome)
        self.meter.count(batch, outcome)
        for watcher in self.watchers:
            watcher(batch, outcome, points)

    def _pick_files(self, times: Floats, suggested: Ints, users: Ints) -> Ints:
        rows = zip(times.tolist(), suggested.tolist(), users.tolist(), strict=True)
        files = [
            operator.index(self.users[user].pick_file(file, time)) for time, file, user in rows
        ]
        for file in (min(files), max(files)):
            if not 0 <= file < self.setting.most_files:
                raise InputError(
                    f"pick_file returned {file}, but files are numbered 0 to "
                    f"{self.setting.most_files - 1}."
                )
        return np.array(files, np.int32)

    def _totals(self) -> Totals:
        broadcast = 0.0 if self.broadcast is None else self.broadcast.sent
        links = LinkTotals() if self.links is None else self.links.totals()
        usage = self.caches.usage(self.now)
        return Totals._make([self.now, *self.meter.totals.tolist(), *usage, broadcast, *links])
