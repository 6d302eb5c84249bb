"""The model as the page runs it: `CachingModel`, remembering what the map has to show."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.browser import limits
from geocache.errors import InputError, shorten
from geocache.experiments.analysis import Theory, theory_of
from geocache.experiments.replication import warmup_of
from geocache.maps.pictures.backdrop import Backdrop, read_backdrop, view_of
from geocache.network.downloads import Downloads
from geocache.network.model import CachingModel
from geocache.policies.interface.caches import Batch, Outcome
from geocache.policies.interface.policy import Policy
from geocache.policies.preparation import retimed
from geocache.reach.paths.collecting import Timeline
from geocache.reach.radio.radio import Radio
from geocache.reach.radio.survey import SignalGrid
from geocache.space.paths import Paths

PLACE_CELLS = 160


@dataclass(frozen=True)
class Prepared:
    """A policy in its world, and what theory says of it. Reset starts from here."""

    policy: Policy
    theory: Theory
    yardsticks: dict[str, float]
    """The plan's figures, where there is no theory."""
    backdrop: Backdrop | None = None
    rival: "Prepared | None" = None
    """The policy that runs beside it."""

    @classmethod
    def of(cls, policy: Policy, earlier: "Prepared | None" = None) -> "Prepared":
        """A backdrop is not read again if `earlier` has the same."""
        backdrop, path = None, policy.scenario.area.backdrop
        if earlier is not None and _ground(earlier.policy) == _ground(policy):
            backdrop = earlier.backdrop
        elif path is not None:
            backdrop = read_backdrop(path, policy.world.layout)
        theory = theory_of(policy, saturation=False)
        return cls(policy, theory, {} if theory.metrics else policy.plan().figures, backdrop)

    def beside(self, policy: Policy) -> "Prepared":
        """Both get the longer warm-up, so that each step brings them the same requests."""
        pair, world = [self, Prepared.of(policy, self)], policy.world
        if policy.scenario.run.warmup == "auto" and world.trace is None and world.tracks is None:
            end = max(warmup_of(each.policy, lambda _: None) for each in pair)
            pair = [replace(each, policy=retimed(each.policy, warmup_end=end)) for each in pair]
        return replace(pair[0], rival=pair[1])

    @property
    def rationed(self) -> bool:
        """Whether the plan decides which sites store how much."""
        return bool({"budget", "sites"} & self.policy.scenario.policy.options.keys())

    @cached_property
    def signal(self) -> SignalGrid:
        world = self.policy.world
        radio = world.reach.standing
        assert isinstance(radio, Radio)
        return radio.survey(world.sites(0))


class Served(NamedTuple):
    """A batch and where its requests came from. The last three are there under a deadline."""

    batch: Batch
    outcome: Outcome
    points: Floats
    downloads: Downloads | None
    timeline: Timeline | None
    paths: Paths | None


class LiveModel(CachingModel):
    """Replication 0, which stops at the end of the run. Hold `lock` to read it while it plays.

    Mesa's Reset button calls the class with fixed arguments, so the policy comes from a function.
    """

    running = False  # what a released model answers

    def __init__(self, source: Callable[[], Prepared]) -> None:
        self.prepared = source()
        super().__init__(self.prepared.policy)
        self.lock = threading.RLock()
        self.steps_taken = 0
        self.failure = ""
        """Why the run stopped early, if it did."""
        self.served: list[Served] = []
        """The batches of the latest step."""
        self.by_place = np.zeros((2, PLACE_CELLS, PLACE_CELLS))
        """Requests and misses on a grid over the area, over the same time as `metrics`."""
        self._measuring = False
        self.watchers.append(self._watch)
        rival = self.prepared.rival
        self.rival = None if rival is None else LiveModel(lambda: rival)
        """It takes a step whenever this model does, under this model's lock."""

    @property
    def sides(self) -> "list[LiveModel]":
        return [self] if self.rival is None else [self, self.rival]

    def seen_from(self, points: Floats, stations: Ints) -> Floats:
        """Where each station is, seen from its point. On a torus that may be across the edge."""
        area = self.world.layout.area
        return points + area.path(area.wrap(points), self.sites.positions[stations])

    def step(self) -> None:
        if not self.running:
            return
        with self.lock:
            if not self.running:  # another thread took the last step meanwhile
                return
            self.served = []
            try:
                with limits.time_limit("A step"):
                    super().step()
            except InputError as error:
                self.running, self.failure = False, str(error)
            except Exception as error:  # a plugin's fault, say, must not take the page down
                logging.getLogger(__name__).exception("The step failed")
                self.running, self.failure = False, f"The step failed with {shorten(error, 200)}."
            self.steps_taken += 1
            if self.rival is not None:
                self.rival.step()
                if self.rival.failure and not self.failure:
                    name = self.rival.scenario.policy.name
                    self.running, self.failure = False, f"{name}: {self.rival.failure}"

    def hurry(self, seconds: float) -> None:
        """Take as many steps as fit in this much real time."""
        deadline = time.monotonic() + seconds
        while self.running and time.monotonic() < deadline:
            self.step()

    def release(self) -> None:
        if lock := getattr(self, "lock", None):
            with lock:
                if rival := getattr(self, "rival", None):
                    rival.release()
                super().release()

    def _watch(self, batch: Batch, outcome: Outcome, points: Floats) -> None:
        trail, timeline = self.requests.trail, self.requests.timeline
        paths = None if trail is None else trail.route.paths
        self.served.append(Served(batch, outcome, points, self.downloads, timeline, paths))
        if self.warmup is not None and not self._measuring:
            self.by_place[:], self._measuring = 0, True
        low, high = self.world.layout.area.bounds
        cells = ((points - low) / (high - low) * PLACE_CELLS).astype(int)
        columns, rows = cells.clip(0, PLACE_CELLS - 1).T
        np.add.at(self.by_place[0], (rows, columns), 1.0)
        np.add.at(self.by_place[1], (rows, columns), (outcome.missing > 0).astype(float))


def _ground(policy: Policy) -> tuple[object, ...]:
    layout = policy.world.layout
    return policy.scenario.area.backdrop, layout.projection, layout.crs, view_of(layout).tolist()
