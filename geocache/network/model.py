"""The Mesa model. In each step users move, request, reach stations, are served and are counted."""

from operator import methodcaller
from typing import Any

from geocache.network.agents import MacroStation, MobileUser, SmallStation
from geocache.network.downloads import download
from geocache.network.foresight import foretell
from geocache.network.links.downlinks import start_links
from geocache.network.measurement import Measurement
from geocache.network.mesa_support.callers import Call
from geocache.network.mesa_support.data_collector import History
from geocache.network.requests import Requests
from geocache.network.state import NetworkState
from geocache.network.trail import Steered, Walked, path_finder
from geocache.network.warmup.on_the_clock import Warmup
from geocache.policies.interface.policy import Policy
from geocache.scenario.scenario import Scenario


class CachingModel(NetworkState):
    """One replication of a scenario. `running` turns false when `run.duration` is measured.

    Public: `macro`, `stations`, `users`, `space`, `datacollector`, `scenario`, `now` (seconds),
    `warmup` (seconds, None until known), `metrics()`, and Mesa's own members.
    """

    stations: list[SmallStation]
    users: list[MobileUser]

    def __init__(
        self,
        scenario: Scenario | Policy | None = None,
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
        policy = call.policy()
        super().__init__(policy.world, call.replication or 0)
        self._call = call.without_plan()
        self._create_agents(call.user_class, call.station_class)
        self.requests = Requests(self, policy.nearest_only)
        self.caches = policy.start(self.deployment)
        self.caches.begin()
        self.broadcast = policy.broadcast(self.deployment)
        self.links = start_links(policy, self.deployment, self.caches, self.stream)
        self.measurement = Measurement(self, self.requests, Warmup(self, policy))
        self._history = History(self, call.step_limit)
        self.datacollector = self._history.collector
        if isinstance(trail := self.requests.trail, Steered):
            for _ in range(trail.lead):
                self._move_users(self.scenario.run.step)
        if self.measurement.next_look > 0:
            foretell(self, self.requests, self.measurement, 0.0)
        self._run_until(0.0)
        self._history.check_limit()

    def step(self) -> None:
        end = (self._history.steps + 1) * self.scenario.run.step
        began = self.now
        self._move_users(end - began)
        self.space.let_act(self.stepping, methodcaller("step"))
        self._run_until(end)
        if isinstance(trail := self.requests.trail, Walked):
            self.user_positions[:] = trail.positions(self.now)
        self._history.add_step(began)

    def _move_users(self, seconds: float) -> None:
        trail = self.requests.trail
        if isinstance(trail, Walked):  # it has moved them already, ahead of the clock
            return
        if self.scenario.users.moving:
            self.crowd.advance(seconds)
            if not self.own_moves:
                self.user_positions[:] = self.crowd.positions
        elif self.own_moves:
            self.crowd.positions = self.user_positions.copy()
        if self.own_moves:
            before = self.user_positions.copy()
            self.space.let_act(self.users, methodcaller("move", seconds))
            if isinstance(trail, Steered) and seconds > 0:
                trail.add(self.world.layout.area.wrap(before), self.user_positions, seconds)

    def _run_until(self, end: float) -> None:
        """Stop on the way wherever the measurement must look, and at the end of the run."""
        while self.measurement.next_look <= end:
            self._serve_until(self.measurement.next_look)
            warming = self.warmup is None
            self.measurement.look()
            if warming:
                foretell(self, self.requests, self.measurement, end)
        if self.running and end >= self.measurement.end * (1 - 1e-12):
            end, self.running = self.measurement.end, False
        self._serve_until(end)

    def _serve_until(self, end: float) -> None:
        for batch, points in self.requests.until(end):
            outcome = self.caches.serve(batch)
            if (timeline := self.requests.timeline) is not None:
                rates, sizes = path_finder(self).rates, self.world.library.uneven_sizes
                self.downloads = download(batch, outcome, timeline, rates, sizes)
                self.meter.count_downloads(self.requests.met, outcome)
            if self.broadcast is not None:
                self.broadcast.add(batch, outcome)
            if self.links is not None:
                self.links.carry(batch, outcome, self.downloads)
            self.meter.count(batch, outcome)
            for watcher in self.watchers:
                watcher(batch, outcome, points)
        self.caches.advance(end)
        if self.links is not None:
            self.links.advance(end)
        self.now = end

    def metrics(self) -> dict[str, float]:
        """The metrics since the warm-up ended; until then, since time 0.

        Behind an overloaded link, delay and backlog are infinite: they have no steady state.
        """
        return self.measurement.metrics()

    @property
    def warmup(self) -> float | None:
        return self.measurement.began if hasattr(self, "measurement") else None

    @property
    def settled(self) -> bool:
        """False if the automatic warm-up gave up, or the warm-up left a backlog that drains."""
        return self.measurement.settled

    def _create_agents(
        self, user_class: type[MobileUser], station_class: type[SmallStation]
    ) -> None:
        self.macro = MacroStation(self, 0, self.world.layout.macro_position(self.sites))
        self.stations += [station_class(self, *row) for row in enumerate(self.sites.positions)]
        self.users += [user_class(self, *row) for row in enumerate(self.crowd.positions)]
        self.space.put_first([self.macro, *self.stations, *self.users])
        self.own_moves = user_class.move is not MobileUser.move
        self.own_files = user_class.pick_file is not MobileUser.pick_file
        self.stepping += self.stations if station_class.step is not SmallStation.step else []
        self.stepping += self.users if user_class.step is not MobileUser.step else []

    def _repr_png_(self) -> bytes:
        """Jupyter's hook."""
        from geocache.maps.pictures.backdrop import read_backdrop
        from geocache.maps.pictures.stations import map_png  # Matplotlib is slow to import

        outcomes = [user.last_request and user.last_request.outcome for user in self.users]
        path = self.scenario.area.backdrop
        backdrop = None if path is None else read_backdrop(path, self.world.layout)
        return map_png(self.world.reach, self.sites, self.user_positions, outcomes, backdrop)
