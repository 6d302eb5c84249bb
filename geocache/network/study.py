"""A scenario made ready to run: its setting and its policy, shared by all replications."""

from dataclasses import dataclass

import numpy as np

from geocache.errors import InputError
from geocache.network.quick_misses import why_misses_are_quick
from geocache.policies import registry
from geocache.policies.base import Policy
from geocache.scenario.model import Scenario
from geocache.scenario.tables import PolicyChoice
from geocache.setting import memory
from geocache.setting.setting import Setting
from geocache.setting.workload import BYTES_PER_FILE

_BYTES_PER_STATION = 1500
_BYTES_PER_USER = 900


@dataclass(frozen=True)
class Study:
    scenario: Scenario
    """With the policy's defaults filled in."""

    setting: Setting
    policy: Policy
    speedup: float = 1.0
    """Runs the demand this many times as fast as the scenario says, under the same plan."""
    warmup: float | None = None
    """When an automatic warm-up must end, so that several policies meet the same requests."""

    def with_capacity(self, capacity: int) -> "Study":
        stations = self.scenario.stations.model_copy(update={"capacity": float(capacity)})
        setting = self.setting.under(self.scenario.model_copy(update={"stations": stations}))
        setting.sort_into_kinds(np.array([float(capacity)]))
        try:
            return Study(setting.scenario, setting, type(self.policy)(setting, self.policy.options))
        except InputError as error:
            raise InputError(f"Trying a capacity of {capacity:,}: {error}") from None

    def require_feasible(self) -> None:
        """Raise InputError if a replication would not fit in memory, or never end."""
        needs = {
            "the number of stations": _BYTES_PER_STATION * self.setting.layout.most_drawn,
            "the number of users": _BYTES_PER_USER * self.setting.user_count,
            "the number of files": BYTES_PER_FILE * len(self.setting.library),
        }
        memory.require(needs | self.policy.memory())
        settling = self.policy.settling()
        if self.scenario.run.warmup == "auto" and settling.certain and self.setting.trace is None:
            self.scenario.updated({"run.warmup": settling.seconds})  # checks the limits on length


def prepare(scenario: Scenario | None) -> Study:
    """Validate the policy's keys and read the scenario's files."""
    if isinstance(scenario, Scenario):
        registry.resolve(scenario.policy)  # before any large file is read
    setting = prepare_setting(scenario)
    return with_policy(setting, setting.scenario)


def prepare_setting(scenario: Scenario | None) -> Setting:
    scenario = Scenario() if scenario is None else scenario
    if not isinstance(scenario, Scenario):
        raise TypeError(
            f"Expected a Scenario, not {type(scenario).__name__}. Use geocache.load_scenario(path)."
        )
    setting = Setting(scenario.model_copy(update={"sweep": {}}))
    if scenario.sweep:
        setting.notes.append("The [sweep] table is not used here. `geocache sweep` runs it.")
    if setting.library.sized:
        setting.scenario._file_size = float(setting.library.popularity @ setting.library.sizes)
    if why := why_misses_are_quick(setting.scenario):
        setting.notes.append(why)
    return setting


def with_policy(setting: Setting, chosen: Scenario) -> Study:
    """The setting under the policy and `library.chunks` of a scenario that is otherwise its own."""
    policy, options = registry.resolve(chosen.policy)
    choice = PolicyChoice(name=policy.name, **options.model_dump(mode="json", exclude_none=True))
    setting = setting.under(
        setting.scenario.model_copy(update={"policy": choice, "library": chosen.library})
    )
    return Study(setting.scenario, setting, policy(setting, options))
