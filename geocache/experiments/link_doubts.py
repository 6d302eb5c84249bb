"""Why a simulated delay may mislead."""

import math

from geocache.experiments.analysis import theory_of
from geocache.experiments.estimates import estimate
from geocache.experiments.movement_doubts import movement_doubts
from geocache.experiments.replication import Replication
from geocache.network.links.delayed_hits import MOST_ON_THE_WAY
from geocache.policies.interface.policy import Policy

_RELAXATIONS = 50
_NOTABLE_WAIT = 0.05
"""Delayed hits are mentioned if they add more than this share to the mean delay."""


def link_doubts(policy: Policy, done: list[Replication]) -> list[str]:
    doubts = _near_saturation(policy, done) + _delayed_hits(policy, done)
    doubts += movement_doubts(policy, done)
    if policy.scenario.links.by_radio and policy.scenario.links.slot:
        doubts.append(
            "Requests that merge within links.slot are sent at the first one's rate, though a "
            "user with a weaker signal could not follow it. The delay is too low."
        )
    return doubts


def _delayed_hits(policy: Policy, done: list[Replication]) -> list[str]:
    links, rows = policy.scenario.links, [each.row for each in done if each.row["requests"]]
    if not links.misses_timed or not rows or any(each.overloaded for each in done):
        return []
    delay, wait = (
        estimate(row[name] for row in rows).mean for name in ("delay", "delayed_hit_wait")
    )
    if any(math.isnan(row["delayed_hit_wait"]) and row["delay"] >= 0 for row in rows):
        return [
            f"Over {MOST_ON_THE_WAY:,} files were on their way to caches at once, too many to "
            "follow, so the delay leaves out some or all waits for them. Lower demand.rate or "
            "links.uplink_delay."
        ]
    if not links.delayed_hits:
        p99 = estimate(row["delay_p99"] for row in rows).mean
        more = estimate(each.p99_with_waits for each in done).mean - p99
        return hidden_wait(delay, wait) or hidden_wait(p99, more, "delay_p99")
    if hidden_wait(delay - wait, wait) and "delay" in theory_of(policy, saturation=False).metrics:
        return [f"Theory ignores delayed hits, which add {wait:.3g} s to the mean delay here."]
    return []


def hidden_wait(delay: float, wait: float, name: str = "the mean delay") -> list[str]:
    """A note on a delay that leaves out a notable wait of delayed hits."""
    note = (
        f"A hit on a file that is still on its way does not wait for it. If it did, {name} "
        f"would be {delay + wait:.3g} s, not {delay:.3g} s. Set links.delayed_hits = true."
    )
    return [note] if wait > _NOTABLE_WAIT * delay else []


def _near_saturation(policy: Policy, done: list[Replication]) -> list[str]:
    """A queue forgets its past in about (1 + cv^2) / (1 - load)^2 service times."""
    links, notes = policy.scenario.links, []
    overloaded = any(each.overloaded for each in done)
    for link in done[0].links if policy.world.trace is None and not overloaded else []:
        rate = links.macro_rate if link.is_macro else policy.world.small_rates.min()
        needed = (
            _RELAXATIONS
            * (1 + links.service_cv**2)
            / (1 - link.load) ** 2
            / ((rate or 1) / policy.world.mean_size)
        )
        adaptive = link.is_macro and "adaptive link" in policy.supports
        if link.load > 0.8 and not adaptive and needed > policy.scenario.run.duration:
            notes.append(
                f"At a load of {link.load:.3f}, {link.link} changes too slowly for this run to "
                f"measure its delay well. Set run.duration to {needed:.2g} or more."
            )
    return notes
