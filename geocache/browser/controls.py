"""The form: which keys the page can change, and which of them apply to a scenario.

No key here names a file, so nothing typed in the page chooses what the server reads.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

from geocache.errors import InputError, shorten
from geocache.policies import registry
from geocache.policies.interface.policy import Policy
from geocache.scenario import rules
from geocache.scenario.data import Bytes
from geocache.scenario.files import parse_assignment
from geocache.scenario.tables import MapColumns

_LONGEST_TEXT = 200


class Control(NamedTuple):
    key: str
    label: str
    slider: tuple[float, float, float] | None = None
    """The lowest value, the highest and the step. Other values can be typed."""

    choices: tuple[Any, ...] = ()
    locked: bool = False


GROUPS = {
    "Stations": (
        Control("stations.range", "Range (m)", (0, 300, 5)),
        Control("stations.capacity", "Capacity", (0, 100, 1)),
        Control("stations.layout", "Layout"),
        Control("stations.density", "Per km²", (10, 3000, 10)),
        Control("stations.count", "Number"),
        Control("stations.cluster_size", "In a cluster"),
        Control("stations.cluster_radius", "Cluster radius (m)"),
        Control("area.shape", "Area"),
        Control("area.width", "Width (m)"),
        Control("area.height", "Height (m)"),
        Control("area.radius", "Radius (m)"),
    ),
    "Library": (
        Control("library.files", "Files"),
        Control("library.zipf", "Zipf", (0, 2, 0.05)),
        Control("library.chunks", "Chunks in a file"),
    ),
    "Demand": (
        Control("demand.process", "Process"),
        Control("demand.rate", "Requests per s"),
        Control("demand.shape", "Shape", (0.1, 2, 0.05)),
        Control("demand.lifetime", "File lifetime (s)"),
        Control("demand.time_scale", "Time scale"),
    ),
    "Users": (
        Control("users.mobility", "Mobility"),
        Control("users.count", "Number"),
        Control("users.per_station", "Per station"),
        Control("users.speed", "Speed (m/s)"),
        Control("users.memory", "Memory (s)"),
    ),
    "Links": (
        Control("links.macro_rate", "Macro (files/s)"),
        Control("links.small_rate", "Small (files/s)"),
        Control("links.slot", "Slot (s)"),
        Control("links.service_cv", "Service CV"),
        Control("links.hit_delay", "Hit delay (s)"),
        Control("links.uplink_delay", "Uplink delay (s)"),
        Control("links.delayed_hits", "Delayed hits", choices=(True, False)),
    ),
    "Cost": (
        Control("cost.macro", "Macro"),
        Control("cost.small", "Small"),
        Control("cost.update", "Update"),
    ),
    "Map columns": (
        Control("stations.columns.range", "Range"),
        Control("stations.columns.capacity", "Capacity"),
        Control("stations.columns.macro", "Macro"),
    ),
    "Run": (
        Control("seed", "Seed"),
        Control("run.step", "Step (s)"),
        Control("run.warmup", "Warm-up (s)"),
        Control("run.duration", "Duration (s)"),
    ),
}


def controls_of(policy: Policy, has_map: bool) -> dict[str, list[Control]]:
    """The controls that apply, by group."""
    scenario = policy.scenario
    hidden = set(rules.ignored_keys(scenario))
    if "stations.columns" in hidden:
        hidden |= {f"stations.columns.{name}" for name in MapColumns.model_fields}
    if "chunks" not in policy.supports:
        hidden.add("library.chunks")
    if scenario.stations.layout != "separate" and scenario.users.per_station is None:
        hidden.add("users.per_station")
    absent = {"map": not has_map, "trace": scenario.demand.file is None}

    def with_choices(control: Control) -> Control:
        if control.key not in ("stations.layout", "area.shape", "demand.process", "users.mobility"):
            return control
        table, name = control.key.split(".")
        choices = get_args(type(scenario.get(table)).model_fields[name].annotation)
        return control._replace(choices=tuple(each for each in choices if not absent.get(each)))

    return {"Policy": list(_policy_controls(policy))} | {
        title: [with_choices(control) for control in group if control.key not in hidden]
        for title, group in GROUPS.items()
    }


def form_of(policy: Policy, has_map: bool) -> list[dict[str, Any]]:
    """The controls with their present values, as the page draws them."""
    policies = {info.name: info for info in registry.list_policies()}

    def field(control: Control) -> dict[str, Any]:
        text = as_text(value_of(policy, control.key))
        shown = control._asdict() | {"value": text, "choices": list(map(as_text, control.choices))}
        if control.key == "policy.name":
            families: dict[str, list[str]] = {}
            for info in policies.values():
                families.setdefault(info.family, []).append(info.name)
            shown |= {"families": families, "hint": policies[text].summary}
        return shown

    return [
        {"title": title, "fields": list(map(field, group))}
        for title, group in controls_of(policy, has_map).items()
        if group
    ]


def read_value(policy: Policy, has_map: bool, key: str, text: str) -> Any:
    """The value typed for a key. Raises InputError unless the form offers that key."""
    groups = controls_of(policy, has_map).values()
    control = next((each for group in groups for each in group if each.key == key), None)
    if control is None or control.locked:
        raise InputError(f"{shorten(key)} cannot be changed here.")
    if len(text) > _LONGEST_TEXT:
        raise InputError(f"{key}: a value may have {_LONGEST_TEXT} characters.")
    if not control.choices:
        return parse_assignment(f"{key}={text}")[1]
    choices = {as_text(choice): choice for choice in control.choices}
    if text not in choices:
        raise InputError(f"{key}: {shorten(text)} is not one of the choices.")
    return choices[text]


def value_of(policy: Policy, key: str) -> Any:
    table, _, name = key.partition(".")
    if table == "policy" and name != "name":
        return getattr(policy.options, name)
    return policy.scenario.get(key)


def as_text(value: Any) -> str:
    """A value as one would type it."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(as_text, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Bytes):
        return str(value)
    return "" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)


def _policy_controls(policy: Policy) -> Iterator[Control]:
    """An option that is neither a number nor a choice might name a file, so it is locked."""
    yield Control("policy.name", "Policy", choices=tuple(registry.all_policies()))
    for name, field in policy.Options.model_fields.items():
        leaves = list(_leaves(field.annotation))
        control = Control(f"policy.{name}", name.replace("_", " ").capitalize())
        if leaves == [bool]:
            yield control._replace(choices=(True, False))
        elif all(isinstance(leaf, str | int | float) for leaf in leaves):
            yield control._replace(choices=tuple(leaves))
        elif all(isinstance(leaf, str) or leaf is type(None) for leaf in leaves):
            yield control._replace(choices=(None, *(x for x in leaves if isinstance(x, str))))
        else:
            numeric = (int, float, bool, type(None), Ellipsis)
            safe = all(leaf in numeric or isinstance(leaf, str | int) for leaf in leaves)
            yield control._replace(locked=not safe)


def _leaves(annotation: Any) -> Iterator[Any]:
    """The types and literal values that an annotation is made of."""
    parts = get_args(annotation)
    if not parts:
        yield annotation
    for part in parts[:1] if hasattr(annotation, "__metadata__") else parts:
        yield from _leaves(part)
