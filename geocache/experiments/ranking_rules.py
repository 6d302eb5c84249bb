"""What policies are ranked by, and where their storage is not alike."""

from collections.abc import Mapping

from geocache.errors import some
from geocache.experiments.results import main_metric
from geocache.policies.interface.policy import Policy
from geocache.scenario.data import Bytes
from geocache.scenario.scenario import Scenario

_LIMITS = ("budget", "sites")


def ranking_metric(scenario: Scenario, wanted: str | None = None, *, ranking: bool = True) -> str:
    """With a deadline and no links, the delay mostly counts the downloads that reach the deadline,
    whatever they have gathered by then. The load tells more, and plans minimise it."""
    metric = main_metric(scenario, wanted, ranking=ranking)
    links = scenario.links.timed or any(key.partition(".")[0] == "links" for key in scenario.sweep)
    return "network_load" if metric == "delay" and not (wanted or links) else metric


def limits_not_taken(policy: Policy, given: Scenario) -> list[str]:
    """A caveat for a policy that fills every station, while others keep to a budget or to sites."""
    lacking = _lacking(policy, given)
    caveat = f"runs without the scenario's {lacking}, with stations.capacity at every site"
    return [caveat] if lacking else []


def unequal_storage(policies: Mapping[str, Policy], given: Scenario) -> list[str]:
    """A warning, if only some of the ranked policies keep to a budget or to few sites."""
    free = {name: policy for name, policy in policies.items() if _lacking(policy, given)}
    if not free:
        return []
    policy = next(iter(free.values()))
    world, options = policy.world, given.policy.options
    total = float(world.capacities[world.kinds].mean()) * len(world.sites(0))
    unit = "" if world.library.sized else " files"
    room = f"{total:,.0f}{unit}"
    if world.unit_bytes is not None:
        room = str(Bytes(float(f"{total * world.unit_bytes:.4g}")))
    keys = " and ".join(f"policy.{key} = {options[key]}" for key in _LIMITS if key in options)
    alike = "So the ranking does not compare like with like." * (len(free) < len(policies))
    return [
        f"{some(list(free))} cannot keep to {keys}, and may fill stations.capacity at every site: "
        f"{'about ' * (not world.fixed)}{room} in all. {alike}".strip()
    ]


def _lacking(policy: Policy, given: Scenario) -> str:
    keys = [key for key in _LIMITS if key in given.policy.options]
    return " and ".join(key for key in keys if key not in policy.Options.model_fields)
