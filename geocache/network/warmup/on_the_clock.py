"""Deciding when the caches and queues have settled, so that measurement can begin."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np

from geocache.network.links.downlinks import Bottleneck
from geocache.network.metrics import Totals, ratio
from geocache.network.state import NetworkState
from geocache.network.warmup.convergence import (
    BATCHES,
    FEWEST_REQUESTS,
    OCCUPANCY_TOLERANCE,
    Drift,
    Tolerances,
    level,
)
from geocache.network.warmup.covered_requests import CoveredRequests
from geocache.network.warmup.head_start import MOST_REQUESTS, HeadStart, forgets_quickly
from geocache.policies.interface.policy import Policy, Settling
from geocache.policies.replacement.base import Replacement
from geocache.world.streams import Stream

DELAY_TOLERANCE = 0.02
_GROWTH = 1.25  # from the third quarter of the time to the fourth; a straight line gives 1.4
_MOST_FIRST_REQUESTS = 2e6
_MOST_STEPS = 200_000
_SLOW_RULES_WAIT = 8
_WAIT_FOR_OCCUPANCY = 32
_SPARSE = 0.25


class Warmup:
    """Tests at times T, 2T, 4T, ... whether the last half of the run differs from the quarter
    before it by more than noise explains. Caches that are slow get a head start at time T."""

    def __init__(self, model: NetworkState, policy: Policy) -> None:
        self._model, self._policy, self._end_at = model, policy, policy.world.warmup_end
        scenario, settling = policy.scenario, policy.settling()
        run, rate = scenario.run, scenario.request_rate
        recorded = scenario.demand.process == "trace" or policy.world.tracks is not None
        self._hurries = recorded and scenario.demand.process != "trace" and not settling.certain
        """A trace is replayed from cold caches. On tracks they get a head start if they can."""
        if recorded:
            settling = Settling(0.0, certain=True)
        self.settled, self.drift = True, Drift()
        self.head_start = 0
        """The requests that the caches served off the clock."""
        self.report: Callable[[float], None] | None = None
        """Told, during a head start, the share that is done of the most that it can take."""
        self._caches_ready = settling.certain
        self._caches_steady = True
        self._totals: list[Totals] = []
        queued = scenario.links.queued and not recorded  # they start empty
        self._testing = run.warmup == "auto" and (queued or not settling.certain)
        self._least, self._origin = settling.seconds, 0.0
        self._limit = settling.seconds if run.warmup == "auto" else run.warmup
        self.next_check = self._limit
        if self._testing:
            self._limit = max(10 * run.duration, min(MOST_REQUESTS / rate, _MOST_STEPS * run.step))
            usual = min(max(run.duration, FEWEST_REQUESTS / rate), _MOST_FIRST_REQUESTS / rate)
            if self._slow and not self._can_hurry:
                self._least = max(self._least, _SLOW_RULES_WAIT * usual)
            least = 0.0 if self._can_hurry else self._least
            self._first_test = min(max(usual, least), self._limit)
            self.next_check = self._first_test / 4
        elif self._end_at is not None:
            self.next_check = self._end_at

    @property
    def longest(self) -> float:
        """The seconds that the warm-up can take at most."""
        return self._limit if self._end_at is None else self._end_at

    def is_over(self, totals: Totals, overloaded: list[Bottleneck]) -> bool:
        """Call at time `next_check`, which then moves on unless the warm-up is over.

        `overloaded` are the links that have had more work than time since time 0.
        """
        if self._hurries and self._automatic and self._can_hurry:
            self._hurries = False
            if self._places.covered:
                self._give_head_start()
        if not self._testing:
            return True
        self._totals.append(totals)
        doublings, batch = divmod(len(self._totals) - 1, BATCHES)
        if batch == 0 and doublings >= 2:
            if self._needs_head_start():
                self._give_head_start()
                if self._needs_clock:
                    self._totals, self._origin = [], totals.seconds
                    doublings, batch = 0, -1
                else:
                    return self._end(totals.seconds)
            else:
                recent = self._totals[-2 * BATCHES - 1 :]
                self.settled = self._caches_steady and self._steady(recent, overloaded)
                if self.settled or not self._caches_steady or self._out_of_time(totals.seconds):
                    return self._end(totals.seconds)
        share = 2**doublings * (1 + (batch + 1) / BATCHES) / 4
        self.next_check = self._origin + self._first_test * share
        if self._end_at is not None and self.next_check > self._end_at * (1 + 1e-9):
            self.settled = self._caches_steady  # the first replication passed the test by now
            return self._end(totals.seconds)
        return False

    def _end(self, now: float) -> bool:
        """Stop testing. A study that names the end of the warm-up goes on until then."""
        self._testing, self.next_check = False, self._end_at or now
        return self.next_check <= now * (1 + 1e-9)

    def _out_of_time(self, now: float) -> bool:
        """Caches that see few of the requests hardly matter, and are not waited for as long."""
        matter = 1.0 if self._caches_ready else min(2 * self._places.covered, 1.0)
        return 2 * now - self._origin > matter * self._limit

    @property
    def _automatic(self) -> bool:
        scenario = self._policy.scenario
        return scenario.run.warmup == "auto" or not scenario.gives("run.warmup")

    @property
    def _ignores_clock(self) -> bool:
        policy = self._policy
        able = isinstance(policy, Replacement) and policy.takes_head_start
        return able and "timed" not in policy.supports

    @property
    def _can_hurry(self) -> bool:
        policy = self._policy
        lasting = policy.world.most_files == len(policy.library)
        own = self._model.own_moves or self._model.own_files or self._model.stepping
        if not (self._ignores_clock and lasting) or own:
            return False
        # Its requests are independent. Bursts and lingering users matter unless few are covered.
        recorded = policy.world.tracks is not None
        return recorded or policy.world.forgets_warmup or self._places.covered < _SPARSE

    @property
    def _slow(self) -> bool:
        """Whether the caches can improve for long, too gradually for a short test to see."""
        policy = self._policy
        return self._ignores_clock and not forgets_quickly(policy)

    @property
    def _needs_clock(self) -> bool:
        """Whether something besides the caches must settle after a head start."""
        return self._policy.scenario.links.queued or not self._policy.world.forgets_warmup

    @cached_property
    def _places(self) -> CoveredRequests:
        model = self._model
        return CoveredRequests(model.world, model.sites, model.finder, model.crowd.positions)

    @cached_property
    def _tolerances(self) -> Tolerances:
        return Tolerances(self._policy.world, self._places.covered)

    def _needs_head_start(self) -> bool:
        if self._caches_ready or not self._can_hurry or not self._places.covered:
            return False
        recent = self._totals[-2 * BATCHES - 1 :]
        early = recent[-1].seconds < self._least or self._slow
        return early or not (self._full(recent) and self._misses_level(recent))

    def _give_head_start(self) -> None:
        model, policy = self._model, self._policy
        assert isinstance(policy, Replacement)
        rng = model.stream(Stream.HEAD_START)
        report = self.report or (lambda done: None)
        start = HeadStart(policy, model.deployment, self._places, rng, report)
        model.caches, self.head_start, self.drift, self.settled = start.settle(
            model.caches, model.now
        )
        self._caches_ready, self._caches_steady = True, self.settled
        self._least = 0.0 if model.world.forgets_warmup else model.now + self._least

    def _steady(self, totals: list[Totals], overloaded: list[Bottleneck]) -> bool:
        """A delay that keeps growing is not waited for; the backlog of the empty start is."""
        delays = np.array([end.since(start).delay for start, end in pairwise(totals)])
        if overloaded:
            third, fourth = np.nan_to_num(delays[BATCHES:]).reshape(2, -1).mean(axis=1)
            queues = fourth >= _GROWTH * third or any(link.unbounded for link in overloaded)
        else:
            queues = level(delays, DELAY_TOLERANCE * np.nan_to_num(delays).mean())
        caches = self._caches_ready or self._full(totals)
        waited = totals[-1].seconds >= self._least or not self._places.covered
        return waited and caches and self._misses_level(totals) and bool(queues)

    def _misses_level(self, totals: list[Totals]) -> bool:
        misses = np.array([end.since(start).miss_probability for start, end in pairwise(totals)])
        return level(misses, self._tolerances.miss(np.nan_to_num(misses[-1])))

    def _full(self, totals: list[Totals]) -> bool:
        """Whether so few requests find free room that it no longer shows. Notes the drift."""
        held = np.nan_to_num([end.since(start).occupancy for start, end in pairwise(totals)])
        half = totals[-1].since(totals[BATCHES])
        if level(held, 0.0) or not half.requests:
            self.drift = Drift()
            return True
        # The means of the last half's first and last batch are 7/8 of it apart.
        gain = max(held[-1] - held[BATCHES], 0.0) * BATCHES / (BATCHES - 1)
        stations, admitted = (
            len(self._model.caches.counted),
            getattr(self._policy, "admitted", 1) or 1,
        )
        self.drift = Drift(gain * stations / half.requested / admitted, ratio(gain, held[-1] or 1))
        settled = self.drift.filling <= self._tolerances.filling(half.miss_probability)
        patient = totals[-1].seconds < _WAIT_FOR_OCCUPANCY * self._first_test
        return settled and (self.drift.growth <= OCCUPANCY_TOLERANCE or not patient)
