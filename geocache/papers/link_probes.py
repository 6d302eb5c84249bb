"""Measurements of the shared link that the usual metrics do not give."""

import math
from typing import Any

from geocache.experiments.replication import replicate
from geocache.experiments.saturation import saturating_rates
from geocache.papers.points import formulas_and_plan
from geocache.policies.interface.policy import Policy
from geocache.theory import multicast


def with_saturation(policy: Policy, number: int) -> dict[str, Any]:
    done = replicate(policy, number)
    return done.row | {"max_stable_rate": saturating_rates(policy, [done])[0]}


def overloaded_cdls(policy: Policy, number: int) -> dict[str, Any]:
    """CDLS saturates at the request rate whose misses it can deliver with every queue full."""
    done, scenario = replicate(policy, number), policy.scenario
    row, link_rate = done.row, scenario.get("links.macro_rate")
    if done.load <= 1:
        return row
    delivered = row["misses"] / scenario.run.duration / done.load
    gain = delivered / (link_rate * row["macro_utilization"])
    limit = gain * link_rate / row["miss_probability"]
    return row | {"files_per_packet": gain, "max_stable_rate": limit}


def link_formulas(policy: Policy) -> dict[str, float]:
    """For CDLS, the best case of Proposition 5: every packet carries a full group."""
    theory = formulas_and_plan(policy)
    if bound := theory.get("rate_bound_estimate"):
        return theory | {"max_stable_rate": bound, "macro_utilization": policy.world.rate / bound}
    return theory


def passing_delay(policy: Policy, number: int) -> dict[str, Any]:
    """The mean delay of the requests that end after the warm-up, though it has no limit."""
    from geocache.network.model import CachingModel  # Mesa takes seconds to import

    model = CachingModel(policy, replication=number)
    assert model.links is not None
    while model.now < policy.scenario.get("run.warmup"):
        model.step()
    ended, waited, *_ = model.links.totals()
    model.run_model()
    all_ended, all_waited, *_ = model.links.totals()
    model.release()
    return {"delay": (all_waited - waited) / (all_ended - ended) if all_ended > ended else math.nan}


def half_range(policy: Policy) -> dict[str, float]:
    """A PCCS request waits for the last of its round: about half the range of Lemma 2."""
    stations = policy.scenario.get("stations.count")
    each = policy.world.rate / stations
    rounds = round(each * policy.scenario.get("run.warmup"))
    return {"delay": multicast.expected_range(stations, rounds, each) / 2}
