"""Changing one key of a scenario, together with the keys that have to follow it."""

from collections.abc import Mapping
from typing import Any

from geocache.browser import limits
from geocache.browser.controls import as_text
from geocache.policies.interface.policy import Policy
from geocache.policies.interface.requirements import NeedError
from geocache.policies.preparation import prepare
from geocache.reach.discs.discs import Discs
from geocache.scenario import rules
from geocache.scenario.scenario import Scenario, known_keys
from geocache.scenario.tables import Table

Changes = dict[str, Any]

_CHUNKS = 10
_DECIDING_KEYS = (
    *("stations.layout", "area.shape", "area.file", "area.center", "demand.process"),
    *("users.mobility", "links.macro_rate", "links.small_rate", "delivery.deadline"),
    *("radio.model", "radio.noise", "radio.interference", "stations.neighbour_range"),
)


def changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """With these changes, and without the keys that they would leave ignored."""
    draft = scenario
    if scenario.links.by_radio and changes.get("radio.model", "") is None:
        changes = {"links.small_rate": None, **changes}
    for key in changes.keys() & _DECIDING_KEYS:
        name, field = key.split(".")
        value = Scenario().get(key) if changes[key] is None else changes[key]
        table = draft.get(name).model_copy(update={field: value})
        if changes[key] is None:
            table.model_fields_set.discard(field)
        draft = draft.model_copy(update={name: table})
    if not draft.gives("stations.count"):
        stations = draft.stations.model_copy(update={"count": None})
        draft = draft.model_copy(update={"stations": stations})
    follow: Changes = dict.fromkeys(rules.ignored_keys(draft))
    if draft.users.mobility == "gauss-markov" and isinstance(scenario.users.speed, tuple):
        follow["users.speed"] = sum(scenario.users.speeds) / 2
    if draft.stations.layout != "separate" == scenario.stations.layout:
        follow |= dict.fromkeys(("users.per_station", "demand.streams"))
    if draft.stations.layout != "map" == scenario.stations.layout:
        follow["users.density"] = None
    return scenario.updated(dict(changes) | follow)


def checked_study(scenario: Scenario, earlier: Policy | None) -> Policy:
    """Coverage takes longest to work out, so an earlier reach is kept if it still holds."""
    limits.check_scenario(scenario)
    policy = prepare(scenario)
    if earlier is not None and _geometry(policy) == _geometry(earlier) is not None:
        policy.world.reach = earlier.world.reach
    limits.check_policy(policy)
    return policy


def with_policy(scenario: Scenario, name: str, options: Changes | None = None) -> Scenario:
    """Under another policy, with whatever else that policy needs."""
    changes: Changes = {f"policy.{key}": None for key in scenario.policy.options}
    if name == "coded" and scenario.library.chunks == 1:  # one chunk is no coding
        changes["library.chunks"] = _CHUNKS
    scenario = changed(scenario, changes | (options or {}) | {"policy.name": name})
    while True:
        try:
            limits.check_scenario(scenario)
            prepare(scenario)
        except NeedError as need:
            before, scenario = scenario, changed(scenario, need.changes)
            if scenario.given() == before.given():
                raise
        else:
            return scenario


def differences(before: Scenario, after: Scenario) -> Changes:
    """The changes that lead from one to the other, the policy's table apart."""
    keys = (key for key in known_keys() if not key.startswith("policy.") and "." in key)
    pairs = {key: (given(before, key), given(after, key)) for key in keys}
    return {key: new for key, (old, new) in pairs.items() if old != new}


def in_words(changes: Changes) -> str:
    return ", ".join(
        f"{key} removed" if value is None else f"{key} = {as_text(value)}"
        for key, value in changes.items()
    )


def _geometry(policy: Policy) -> tuple[Any, ...] | None:
    """All that the coverage of a map depends on; None where more is involved."""
    world, users = policy.world, policy.scenario.users
    on_map = policy.scenario.stations.layout == "map" and isinstance(world.reach, Discs)
    if not on_map or world.trace is not None or users.density:
        return None
    sites = world.sites(0)
    discs = sites.positions.tobytes(), world.reach.ranges(sites).tobytes()
    return *discs, world.layout.area.outline, users.mobility, users.speeds


def given(scenario: Scenario, key: str) -> Any:
    """In the form that `Scenario.updated` takes; None if the key is at its default."""
    value = scenario.get(key) if scenario.gives(key) else None
    return value.model_dump(exclude_none=True) if isinstance(value, Table) else value
