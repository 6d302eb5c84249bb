"""The model as the page runs it: `CachingModel`, remembering what the map has to show."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geocache.arrays import Floats
from geocache.browser import limits
from geocache.errors import InputError, shorten
from geocache.experiments.analysis import Theory, theory_of
from geocache.network.model import CachingModel
from geocache.policies.interface.caches import Batch, Outcome
from geocache.policies.interface.policy import Policy

PLACE_CELLS = 160


@dataclass(frozen=True)
class Prepared:
    """A policy in its world, and what theory says of it. Reset starts from here."""

    policy: Policy
    theory: Theory
    yardsticks: dict[str, float]
    """The plan's figures, where there is no theory."""

    @classmethod
    def of(cls, policy: Policy) -> "Prepared":
        theory = theory_of(policy, saturation=False)
        return cls(policy, theory, {} if theory.metrics else policy.plan().figures)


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
        self.served: list[tuple[Batch, Outcome, Floats]] = []
        """The batches of the latest step, and where their requests came from."""
        self.by_place = np.zeros((2, PLACE_CELLS, PLACE_CELLS))
        """Requests and misses on a grid over the area, over the same time as `metrics`."""
        self._measuring = False
        self.watchers.append(self._watch)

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

    def hurry(self, seconds: float) -> None:
        """Take as many steps as fit in this much real time."""
        deadline = time.monotonic() + seconds
        while self.running and time.monotonic() < deadline:
            self.step()

    def release(self) -> None:
        if lock := getattr(self, "lock", None):
            with lock:
                super().release()

    def _watch(self, batch: Batch, outcome: Outcome, points: Floats) -> None:
        self.served.append((batch, outcome, points))
        if self.warmup is not None and not self._measuring:
            self.by_place[:], self._measuring = 0, True
        low, high = self.world.layout.area.bounds
        cells = ((points - low) / (high - low) * PLACE_CELLS).astype(int)
        columns, rows = cells.clip(0, PLACE_CELLS - 1).T
        np.add.at(self.by_place[0], (rows, columns), 1.0)
        np.add.at(self.by_place[1], (rows, columns), (outcome.missing > 0).astype(float))
