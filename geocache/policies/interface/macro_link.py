"""What the model asks of the macro link, which a multicast policy may run in its own way."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats
from geocache.policies.interface.caches import Batch, Outcome
from geocache.policies.interface.requirements import require_macro_rate
from geocache.world.world import World

MULTICAST = "Coded multicast"


class Work(NamedTuple):
    """Totals of a link since time 0."""

    seconds: float
    """The service time of all that it was given. It can exceed the time that has passed."""

    sojourn: float
    """The time that its transmissions spent queued or in service."""


class MacroLink(ABC):
    unbounded: str | None = None
    """Why the queue grows for ever, if the link knows of a reason other than its load."""

    _work_before = 0.0

    def restart(self) -> None:
        """Begin the span that `load` covers."""
        self._work_before = self.demanded()

    def load(self, seconds: float) -> float:
        """The load over that span, which has this length. At 1 or more, the link is overloaded."""
        return (self.demanded() - self._work_before) / seconds

    def demanded(self) -> float:
        """The service time since time 0 that even a long queue would not have saved."""
        return self.work().seconds

    @abstractmethod
    def carry(self, batch: Batch, outcome: Outcome, ready: Floats) -> Floats:
        """Take on the macro parts of these requests, whose other parts are there at `ready`.

        Returns their delays. Only a `QueuedLink` keeps requests back, to end them later.
        """

    @abstractmethod
    def work(self) -> Work: ...

    @abstractmethod
    def queue(self, now: float) -> float:
        """The files that it has yet to send."""


def require_own_link(policy: str, world: World) -> None:
    require_macro_rate(policy, world)
    note = f'Policy "{policy}" merges no requests on the macro link, whatever links.slot is.'
    if world.scenario.links.slot and note not in world.notes:
        world.notes.append(note)


def service_factors(rng: np.random.Generator, service_cv: float, count: int) -> Floats:
    """Gamma variates with mean 1 and this coefficient of variation."""
    if service_cv < 1e-6:
        return np.ones(count)
    if service_cv == 1:
        return rng.standard_exponential(count)  # the same numbers, sooner
    return rng.standard_gamma(service_cv**-2, count) * service_cv**2
