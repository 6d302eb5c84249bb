"""The request rate at which a link saturates, by simulation."""

import math
from typing import Any

from geocache.experiments.parallel.cores import Cores
from geocache.experiments.parallel.policies import share_runs
from geocache.experiments.replication import Progress, Replication, replicate
from geocache.policies.interface.policy import Policy
from geocache.policies.preparation import retimed

_PROBED = 4
_OVERLOAD = 1.15
_MOST_TRIES = 8
_TOLERANCE = 5e-3
_FEWEST_REQUESTS = 30_000


def proportional(policy: Policy) -> bool:
    """Whether link loads are proportional to the request rate, so that one run tells."""
    return not policy.scenario.links.slot and "timed" not in policy.supports


def wanted(policy: Policy, done: list[Replication], theory: dict[str, float]) -> bool:
    """The search costs about two replications, which a lone one is spared if theory can answer."""
    overloaded = any(each.overloaded for each in done)
    affordable = len(done) > 1 or proportional(policy)
    return policy.scenario.links.queued and (
        affordable or overloaded or "max_stable_rate" not in theory
    )


def saturating_rates(
    policy: Policy, done: list[Replication], cores: Cores | None = None, **classes: Any
) -> list[float]:
    """For each replication, the rate at which its busiest link would have a load of 1."""
    cores = cores or Cores()
    if "adaptive link" in policy.supports:

        def rate(job: int, report: Progress) -> float:
            return policy.world.rate * _overload(policy, done[job], classes, report)

        rates = share_runs(policy, cores, rate, min(len(done), _PROBED))
        return rates + [math.nan] * (len(done) - len(rates))
    if any(link.unbounded for each in done for link in each.links):
        return [0.0] * len(done)
    first = max(done, key=lambda each: each.load)
    if first.load == 0:
        return [math.inf] * len(done)
    speedup, slope = (
        (1 / first.load, 1.0) if proportional(policy) else _search(policy, first, cores, classes)
    )
    limit = policy.world.rate * speedup
    return [limit * (first.load / r.load) ** (1 / slope) if r.load else math.inf for r in done]


def _search(
    policy: Policy, first: Replication, cores: Cores, classes: dict[str, Any]
) -> tuple[float, float]:
    """The speedup that saturates a replication, and the slope there of log load on log rate.

    Short runs replay the same requests faster or slower under the same plan. Only their ratio to
    the short run at normal speed is used, which cancels most of their noise.
    """

    def short_load(speedup: float, report: Progress | None = None) -> float:
        return replicate(_faster(policy, first, speedup), first.number, report, **classes).load

    def change_for(load: float, slope: float) -> float:
        return min(max(load ** (-1 / slope), 1e-3), 1e3)

    load, speedup, slope = first.load, 1.0, 1.0
    opening = [1.0, change_for(load, slope)][: 1 if abs(load - 1) < _TOLERANCE else 2]
    baseline, *known = share_runs(
        policy, cores, lambda job, report: short_load(opening[job], report), len(opening)
    )
    for _ in range(_MOST_TRIES if baseline else 0):
        if abs(load - 1) < _TOLERANCE:
            break
        before, change = load, change_for(load, slope)
        speedup *= change
        load = max(first.load * (known.pop() if known else short_load(speedup)) / baseline, 1e-9)
        if abs(math.log(change)) > 0.1:  # a shorter secant would be mostly noise
            slope = math.log(load / before) / math.log(change)
        if slope < 0.01 and load < 1:  # merging keeps the load below 1 for ever
            return math.inf, 1.0
        slope = max(slope, 0.1)
    return speedup * load ** (-1 / slope), slope


def _overload(
    policy: Policy, first: Replication, classes: dict[str, Any], report: Progress
) -> float:
    """The speedup that saturates a link whose load tells that only once it is overloaded."""
    speedup, load = 1.0, first.load
    if load == 0:
        return math.inf
    for _ in range(_MOST_TRIES * 3):
        if 1 <= load <= _OVERLOAD**2:
            break
        speedup *= _OVERLOAD / load
        faster = _faster(policy, first, speedup)
        load = max(replicate(faster, first.number, report, **classes).load, 1e-3)
    return speedup / load


def _faster(policy: Policy, first: Replication, speedup: float) -> Policy:
    run, settling = policy.scenario.run, policy.settling()
    duration = max(run.duration / 4, min(run.duration, _FEWEST_REQUESTS / policy.world.rate))
    warmup = first.row["warmup"] / speedup
    if policy.world.trace is not None or policy.world.tracks is not None:
        duration = run.duration
    elif settling.certain:
        warmup = settling.seconds
    return retimed(
        policy, speedup, duration=duration / speedup, warmup=warmup, step=run.step / speedup
    )
