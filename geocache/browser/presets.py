"""The example scenarios that the page offers, with steps short enough to watch."""

from typing import NamedTuple

from geocache.examples import RUNS
from geocache.scenario.files import load_scenario
from geocache.scenario.scenario import Scenario


class Preset(NamedTuple):
    title: str
    step: float | None = None


OPENING = "view-town"
PRESETS = {
    OPENING: Preset("A synthetic town on foot"),
    "view-tracks": Preset("The town: downloads along tracks"),
    "view-radio": Preset("The town: coverage by radio"),
    "view-sites": Preset("The town: few sites, and neighbours"),
    "poisson": Preset("Avrachenkov et al.: placement", 1.5),
    "coded": Preset("Avrachenkov et al.: coded chunks", 1.5),
    "ttl": Preset("Pedersen et al.: timers", 240),
    "bottleneck": Preset("Rezaei and Khalaj: one shared link", 10),
    "two-tier": Preset("Rezaei et al.: two tiers of queues", 100),
    "hybrid": Preset("Sheshjavani et al.: hybrid multicast"),
}
"""By the name of the file in `runs`."""


def load_preset(name: str) -> Scenario:
    step = PRESETS[name].step
    return load_scenario(RUNS / f"{name}.toml", overrides={"run.step": step} if step else None)
