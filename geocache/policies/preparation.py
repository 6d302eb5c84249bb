"""From a scenario to its policy in its world, which is all that a run needs."""

import copy
from typing import Any

import numpy as np

from geocache.errors import InputError
from geocache.policies import registry
from geocache.policies.interface.policy import Policy
from geocache.scenario.data import Bytes, in_bytes
from geocache.scenario.scenario import Scenario
from geocache.scenario.tables import PolicyChoice
from geocache.theory.quick_misses import why_misses_are_quick
from geocache.world import memory
from geocache.world.workload import BYTES_PER_FILE
from geocache.world.world import World

_BYTES_PER_STATION = 1500
_BYTES_PER_USER = 900


def prepare(scenario: Scenario | None, any_capacity: bool = False) -> Policy:
    """Validate the policy's keys and read the scenario's files.

    With `any_capacity`, the policy's notes are left to `with_capacity`, as they may depend on it.
    """
    if isinstance(scenario, Scenario):
        registry.resolve(scenario.policy)  # before any large file is read
    world = prepare_world(scenario)
    policy = with_policy(world, world.scenario)
    policy.world.notes = (world if any_capacity else policy.world).notes + _hindsight(policy)
    return policy


def _hindsight(policy: Policy) -> list[str]:
    """For a policy on its own. `compare` says so by ranking it apart."""
    if not (policy.knows_popularity and policy.knows_future):
        return []
    cure = " Set policy.replan to plan from past requests only."
    return [
        f"{policy.name} is planned from the whole trace, so it knows the future and does better "
        f"than it could in use.{cure * ('replan' in policy.Options.model_fields)}"
    ]


def prepare_world(scenario: Scenario | None) -> World:
    scenario = Scenario() if scenario is None else scenario
    if not isinstance(scenario, Scenario):
        raise TypeError(
            f"Expected a Scenario, not {type(scenario).__name__}. Use geocache.load_scenario(path)."
        )
    world = World(scenario.model_copy(update={"sweep": {}}))
    if scenario.sweep:
        world.notes.append("The [sweep] table is not used here. `geocache sweep` runs it.")
    world.scenario._file_size = world.mean_size
    if scenario.links.by_radio:
        world.scenario._radio_rate = float(world.small_rates.max())
    if why := why_misses_are_quick(world.scenario):
        world.notes.append(why)
    return world


def require_backdrop(world: World) -> None:
    """Raise InputError before the work, and not when its result is drawn."""
    if (path := world.scenario.area.backdrop) is not None:
        from geocache.maps.pictures.backdrop import read_backdrop  # slow to import

        read_backdrop(path, world.layout)


def with_policy(world: World, chosen: Scenario) -> Policy:
    """The world under the policy and `library.chunks` of a scenario that is otherwise its own."""
    given, (policy, options) = world.scenario, registry.resolve(chosen.policy)
    choice = PolicyChoice(name=policy.name, **options.model_dump(mode="json", exclude_none=True))
    world = world.under(
        world.scenario.model_copy(update={"policy": choice, "library": chosen.library})
    )
    by_default = "budget" not in choice.options and not has_ceiling(given)
    if by_default and world.unit_bytes and world.library.sized:
        raise InputError(
            f'Policy "{policy.name}" has no budget, so it needs stations.capacity, as in "500 MB".'
        )
    if in_bytes(world.scenario.stations.capacity) and not world.library.sized:
        _round_down(world)
    return policy(world, options)


def has_ceiling(scenario: Scenario) -> bool:
    """Under a budget, a capacity limits a site only if it was given."""
    given = scenario.gives("stations.capacity") or scenario.stations.columns.capacity is not None
    return given or "budget" not in scenario.policy.options


def _round_down(world: World) -> None:
    """Bytes seldom come to a whole number of files or chunks."""
    chunks, rooms = world.scenario.library.chunks, world.per_station("stations.capacity")
    used = np.floor(rooms * chunks * (1 + 1e-12)) / chunks
    world.sort_into_kinds(used)
    if (lost := 1 - used.sum() / (rooms.sum() or 1)) > 0.05 and rooms.any():
        pieces = "files" if chunks == 1 else "chunks"
        world.notes.append(
            f"A cache holds whole {pieces}, which leaves {lost:.0%} of stations.capacity unused."
        )


def with_capacity(policy: Policy, capacity: int) -> Policy:
    """`capacity` is in the world's unit of data."""
    amount, unit = float(capacity), policy.world.unit_bytes
    amount = amount if unit is None else Bytes(amount * unit, unit=unit)
    stations = policy.scenario.stations.model_copy(update={"capacity": amount})
    world = policy.world.under(policy.scenario.model_copy(update={"stations": stations}))
    world.sort_into_kinds(np.array([float(capacity)]))
    return type(policy)(world, policy.options)


def retimed(
    policy: Policy, speedup: float = 1.0, warmup_end: float | None = None, **run: Any
) -> Policy:
    """The same plan with other keys of `[run]`. See `World` for the other two."""
    other, changed = copy.copy(policy), policy.scenario.run.model_copy(update=run)
    other.scenario = policy.scenario.model_copy(update={"run": changed})
    other.world = policy.world.under(other.scenario)
    other.world.speedup, other.world.warmup_end = speedup, warmup_end
    return other


def require_feasible(policy: Policy) -> None:
    """Raise InputError if a replication would not fit in memory, or never end."""
    settling = policy.settling()
    memory.require(memory_needs(policy))
    if policy.scenario.run.warmup == "auto" and settling.certain and policy.world.trace is None:
        policy.scenario.updated({"run.warmup": settling.seconds})  # checks the limits on length


def memory_needs(policy: Policy) -> dict[str, float]:
    """The bytes that one replication takes, under the keys that set them."""
    world = policy.world
    return {
        "the number of stations": _BYTES_PER_STATION * world.layout.most_drawn,
        "the number of users": _BYTES_PER_USER * world.user_count,
        "the number of files": BYTES_PER_FILE * len(world.library),
    } | policy.memory()
