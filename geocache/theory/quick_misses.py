"""Links on which a miss takes no longer than a hit, so that the delay rewards missing."""

import numpy as np

from geocache.errors import InputError
from geocache.scenario.scenario import Scenario
from geocache.theory.queueing import sojourn

_BURST = 10
"""Under demand that is not Poisson, the macro link is given this many times as long."""


def why_misses_are_quick(scenario: Scenario) -> str:
    """The cause and its cure, or "" if a miss can take longer than the quickest hit."""
    links = scenario.links
    hit = links.hit_delay
    if scenario.delivery.deadline:  # a miss waits for it
        return ""
    if links.by_radio:
        hit += scenario._file_size / scenario._radio_rate
    elif links.small_rate is not None:
        hit += scenario._file_size / float(np.max(links.small_rate))
    if not links.timed or not links.uplink_delay + _longest_at_macro(scenario) <= hit:
        return ""
    if links.macro_rate is not None:
        return (
            "Even with no caches, a miss takes no longer than a hit, so the policy that misses "
            "most can have the least delay. Check links.macro_rate and links.uplink_delay."
        )
    if links.uplink_delay:
        return (
            "A miss takes no longer than a hit, so the policy that misses most can have the least "
            "delay. Set links.macro_rate, or a longer links.uplink_delay."
        )
    return (
        "A miss takes no time, so the policy that misses most can have the least delay. "
        "Set links.macro_rate or links.uplink_delay."
    )


def require_telling_delay(scenario: Scenario, refusal: str) -> None:
    """Raise InputError if misses are quick because the macro link was left out."""
    if scenario.links.macro_rate is None and (why := why_misses_are_quick(scenario)):
        raise InputError(f"{refusal} {why}")


def _longest_at_macro(scenario: Scenario) -> float:
    """The mean time at the macro link if every request misses."""
    links, rate = scenario.links, scenario.request_rate
    if links.macro_rate is None:
        return 0.0
    service = scenario._file_size / links.macro_rate
    if not rate * service < 1:
        return np.inf
    bursts = {"poisson": 1, "rounds": max(rate * scenario.run.step, 1)}
    waits = float(sojourn(rate * service, links.service_cv))
    return service * waits * bursts.get(scenario.demand.process, _BURST)
