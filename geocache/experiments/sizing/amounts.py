"""What a search can vary: each station's capacity, the budget of all, or the sites with a cache."""

import math

from geocache.errors import InputError, suggest
from geocache.policies import registry
from geocache.policies.interface.policy import Policy
from geocache.policies.placement.base import Placement
from geocache.policies.preparation import has_ceiling, with_capacity, with_policy
from geocache.scenario.data import Bytes
from geocache.scenario.scenario import Scenario
from geocache.scenario.tables import PolicyChoice
from geocache.world.world import World

NOUNS = {"capacity": "capacity", "budget": "budget", "sites": "number of sites"}
_DEFAULT_PLANNER = "map-aware"
_POLICIES_KEPT = 3


def grain(world: World) -> int:
    """1, or for large sizes the power of ten below a tenth of the mean file."""
    return 10 ** max(math.floor(math.log10(world.mean_size)) - 1, 0)


def amount_text(world: World, amount: float, varied: str = "capacity") -> str:
    if varied == "sites":
        return f"{amount:,} site{'s' * (amount != 1)}"
    files = f"{amount:,} file{'s' * (amount != 1)}"
    if world.unit_bytes is None:
        return f"{amount:,}" if world.library.sized else files
    size = str(Bytes(amount * world.unit_bytes))
    return size if world.library.sized else f"{files} ({size})"


def able_to_vary(scenario: Scenario | None, varied: str) -> Scenario | None:
    """The scenario with the varied key, and with a policy that has it if none is named."""
    if varied not in NOUNS:
        raise InputError(f"--vary: {varied!r} is not an option. {suggest(varied, NOUNS)}")
    if varied == "capacity" or not isinstance(scenario, Scenario | None):
        return scenario
    scenario, key = scenario or Scenario(), f"policy.{varied}"
    if not registry.uses(scenario.policy.name, key):
        if scenario.gives("policy.name"):
            able = [name for name in registry.all_policies() if registry.uses(name, key)]
            raise InputError(
                f"--vary {varied} needs a policy with the key {key}, which "
                f'"{scenario.policy.name}" lacks. Set policy.name to one of: {", ".join(able)}.'
            )
        scenario = scenario.updated({"policy.name": _DEFAULT_PLANNER})
    return scenario.updated({key: 0})  # under a budget, the default capacity does not apply


class Amounts:
    """The values of the varied key, which are counted in whole steps."""

    def __init__(self, policy: Policy, varied: str) -> None:
        world = policy.world
        self.policy, self.varied, self.noun = policy, varied, NOUNS[varied]
        self.step = 1 if varied == "sites" else grain(world)
        stations = len(world.sites(0)) if world.fixed else math.ceil(world.layout.most_drawn)
        library = math.ceil(world.library.sizes.sum() / grain(world))
        library *= 100 if world.most_files > len(world.library) else 1  # so many lifetimes' worth
        self.most, self.first_stride = library, 1
        """The most that can be of use, and the first amount above 0 that is worth a try."""
        if varied == "sites":
            self.most, self.first_stride = stations, max(stations // 9, 1)
        elif varied == "budget":
            capped = has_ceiling(policy.scenario)
            ceiling = math.ceil(world.capacities.max() / self.step) if capped else library
            self.most = stations * min(library, ceiling)
            self.first_stride = max(round(stations * world.mean_size / self.step), 1)
        self._kept: dict[int, Policy] = {}

    def policy_at(self, steps: int) -> Policy:
        """The last few are kept, with their plans."""
        try:
            policy = self._kept.pop(steps, None) or self._changed(steps * self.step)
        except InputError as error:
            raise InputError(f"Trying {self.phrase(steps)}: {error}") from None
        self._kept = dict([*self._kept.items(), (steps, policy)][-_POLICIES_KEPT:])
        return policy

    def text(self, steps: int) -> str:
        return amount_text(self.policy.world, steps * self.step, self.varied)

    def phrase(self, steps: int) -> str:
        return f"a {self.noun} of " * (self.varied != "sites") + self.text(steps)

    @property
    def largest(self) -> str:
        if self.varied == "sites":
            return "a cache at every site"
        return f"the largest useful {'cache' if self.varied == 'capacity' else 'budget'}"

    @property
    def other_limits(self) -> list[str]:
        """The keys that limit the storage, besides the varied one."""
        given = self.policy.scenario.policy.options
        keys = [f"policy.{key}" for key in ("budget", "sites") if key in given]
        keys += ["stations.capacity"] * has_ceiling(self.policy.scenario)
        return [key for key in keys if not key.endswith(self.varied)]

    def _changed(self, amount: int) -> Policy:
        by_capacity = self.varied == "capacity"
        policy = with_capacity(self.policy, amount) if by_capacity else self._with_key(amount)
        if isinstance(policy, Placement) and isinstance(self.policy, Placement):
            policy.reuse_lists(self.policy)
        return policy

    def _with_key(self, amount: int) -> Policy:
        scenario, unit = self.policy.scenario, self.policy.world.unit_bytes
        value = str(Bytes(amount * unit)) if unit and self.varied == "budget" else amount
        choice = PolicyChoice(
            name=self.policy.name, **scenario.policy.options | {self.varied: value}
        )
        return with_policy(self.policy.world, scenario.model_copy(update={"policy": choice}))
