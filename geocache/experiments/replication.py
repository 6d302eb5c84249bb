"""One replication, run to its end."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from geocache.experiments.snapshots import Snapshots
from geocache.network.links.downlinks import Bottleneck
from geocache.policies.interface.policy import Policy

if TYPE_CHECKING:
    from geocache.network.model import CachingModel

Progress = Callable[[float], None]
"""Told the share of the work that is done, from 0 to 1."""


@dataclass(frozen=True)
class Replication:
    number: int
    row: dict[str, Any]
    """Its row in the table of replications."""

    links: list[Bottleneck]
    p99_with_waits: float
    """What `delay_p99` would be if delayed hits waited."""

    @property
    def load(self) -> float:
        """That of the busiest link."""
        return max((link.load for link in self.links), default=0.0)

    @property
    def overloaded(self) -> bool:
        return math.isinf(self.row.get("delay", 0))


def replicate(
    policy: Policy,
    number: int,
    progress: Progress | None = None,
    snapshots: Snapshots | None = None,
    **classes: Any,
) -> Replication:
    from geocache.network.model import CachingModel  # Mesa takes seconds to import

    model = CachingModel(policy, replication=number, **classes)
    if snapshots is not None:
        snapshots.watch(model)
    run_model(model, progress)
    row = {"replication": number, "warmup": model.warmup, "settled": model.settled}
    measurement = model.measurement
    row |= {"head_start": measurement.warming.head_start, **measurement.drift._asdict()}
    links = [] if model.links is None else model.links.bottlenecks(model.now)
    p99 = math.nan if model.links is None else model.links.delays.percentile(0.99, waiting=True)
    finished = Replication(number, row | model.metrics(), links, p99)
    if snapshots is not None:
        snapshots.take(model)
    model.release()
    return finished


def run_model(model: "CachingModel", progress: Progress | None) -> None:
    """A warm-up of unknown length counts as the longest that it can be, so that the work left
    only ever turns out less than it seemed."""
    warming, duration, done = model.measurement.warming, model.scenario.run.duration, 0.0
    share = warming.longest / (warming.longest + duration)

    def report(now_done: float) -> None:
        nonlocal done
        done = min(max(done, now_done), 1.0)
        if progress is not None:
            progress(done)

    warming.report = lambda part: report(part * share)
    while model.running:
        model.step()
        if model.warmup is None:
            report(share * model.now / max(warming.longest, model.now))
        else:
            report(share + (1 - share) * (model.now - model.warmup) / duration)
    warming.report = None


def warmup_of(policy: Policy, progress: Progress) -> float:
    """The warm-up that the first replication needs."""
    from geocache.network.model import CachingModel

    if policy.settling() == (0, True) and not policy.scenario.links.queued:
        return 0.0  # known without making the plan
    model = CachingModel(policy)
    warming = model.measurement.warming
    warming.report = lambda part: progress(0.0)
    while (warmup := model.warmup) is None:
        model.step()
        progress(model.now / max(warming.longest, model.now))
    model.release()
    return warmup


def part_of(progress: Progress | None, index: int, count: int) -> Progress | None:
    """The progress of one of `count` equal pieces of work."""
    return None if progress is None else lambda done: progress((index + done) / count)
