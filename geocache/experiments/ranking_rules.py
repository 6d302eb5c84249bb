"""What policies are ranked by, and where their storage is not alike."""

from geocache.experiments.results import main_metric
from geocache.policies.interface.policy import Policy
from geocache.scenario.scenario import Scenario


def ranking_metric(scenario: Scenario, wanted: str | None = None, *, ranking: bool = True) -> str:
    """With a deadline and no links, the delay mostly counts the downloads that reach the deadline,
    whatever they have gathered by then. The load tells more, and plans minimise it."""
    metric = main_metric(scenario, wanted, ranking=ranking)
    links = scenario.links.timed or any(key.partition(".")[0] == "links" for key in scenario.sweep)
    return "network_load" if metric == "delay" and not (wanted or links) else metric


def limits_not_taken(policy: Policy, given: Scenario) -> list[str]:
    """A caveat for a policy that fills every station, while others keep to a budget or to sites."""
    keys = [key for key in ("budget", "sites") if key in given.policy.options]
    lacking = " and ".join(key for key in keys if key not in policy.Options.model_fields)
    caveat = f"runs without the scenario's {lacking}, with stations.capacity at every site"
    return [caveat] if lacking else []
