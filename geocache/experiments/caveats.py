"""What a policy is given, or is not charged for, when it is ranked against others."""

from collections.abc import Mapping

import numpy as np

from geocache.experiments.estimates import Estimate
from geocache.policies.interface.macro_link import MULTICAST
from geocache.policies.interface.policy import Policy
from geocache.policies.preparation import retimed
from geocache.policies.replacement.base import Replacement
from geocache.scenario.scenario import Scenario

_MOST_SUBFILES_LOG10 = 6
_VARIANTS = {"store": "{}", "q": "{:g}", "ttl": "{:g} s"}


def caveats_of(
    policy: Policy, simulated: Mapping[str, Estimate], metric: str, warned: bool
) -> list[str]:
    """Every caveat that applies to a ranking by `metric`. Each follows the policy's name."""
    world = policy.world
    charged = metric == "update_fraction" or (
        metric == "network_load" and policy.scenario.cost.update > 0
    )
    pieces = policy.plan().figures.get("subfiles_log10", 0) if policy.family == MULTICAST else 0
    whole_trace = world.trace is not None and not policy.scenario.users.training
    applies = {
        "knows the popularity": policy.knows_popularity and world.trace is None,
        "is planned from the whole trace": policy.knows_popularity and whole_trace,
        "knows the future": policy.knows_future and not policy.knows_popularity,
        "is filled for free at the start": _starts_filled(policy),
        "pays nothing for its updates": simulated["update_fraction"].mean > 0 and not charged,
        "meets capacity only on average": policy.average_capacity,
        "uses only a user's nearest station": policy.nearest_only and world.coverage.overlapping,
        "cuts each file into over a million pieces": pieces > _MOST_SUBFILES_LOG10,
        "overloads a link": "delay" in simulated and np.isinf(simulated["delay"].mean),
        "has a warning of its own": warned,
    }
    found = [caveat for caveat, holds in applies.items() if holds]
    return [*found, policy.caveat] if policy.caveat not in ("", *found) else found


def keys_taken(policy: Policy, given: Scenario) -> list[str]:
    """What became of the keys under which a replacement policy is not what its name says."""
    if not isinstance(policy, Replacement):
        return []
    found, taken = [], policy.scenario.policy.options
    for key in filter(given.policy.options.get, _VARIANTS):
        if key in taken:
            found.append(f"runs with {key} = {_VARIANTS[key].format(taken[key])}")
        else:
            found.append(f"runs without the scenario's {key}")
    return found


def _starts_filled(policy: Policy) -> bool:
    """Looked up in a model, so that it is known for a user's own policy too."""
    from geocache.network.model import CachingModel  # Mesa takes seconds to import

    model = CachingModel(retimed(policy, warmup=0.0))  # a given warm-up has no head start
    filled = model.caches.peak() > 0
    model.release()
    return filled
