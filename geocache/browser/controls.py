"""The form: which keys the page can change, and which of them apply to a scenario.

No key here names a file, so nothing typed in the page chooses what the server reads.
"""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple, get_args

from geocache.errors import InputError, shorten
from geocache.policies import registry
from geocache.policies.interface.policy import Policy
from geocache.scenario import rules
from geocache.scenario.data import Bytes, in_bytes
from geocache.scenario.files import parse_assignment
from geocache.scenario.tables import MapColumns

_LONGEST_TEXT = 200
_OPEN = ("Policy", "Stations", "Users")
"""The other groups are folded away."""
_SWITCHES = ("radio.model", "delivery.deadline")
"""They count as ignored until they are set."""
_CHOSEN = (
    *("stations.layout", "area.shape", "demand.process", "users.mobility"),
    *("radio.model", "radio.fading"),
)


class Control(NamedTuple):
    key: str
    label: str
    slider: tuple[float, float, float] | None = None
    """The lowest value, the highest and the step. Other values can be typed."""

    choices: tuple[Any, ...] = ()
    locked: bool = False


GROUPS = {
    "Stations": (
        Control("radio.model", "Radio"),
        Control("radio.threshold", "SINR (dB)", (-15, 15, 1)),
        Control("stations.range", "Range (m)", (0, 300, 5)),
        Control("stations.capacity", "Capacity", (0, 100, 1)),
        Control("stations.neighbour_range", "Neighbours (m)"),
    ),
    "Users": (
        Control("users.mobility", "Mobility"),
        Control("users.count", "Number"),
        Control("users.per_station", "Per station"),
        Control("users.speed", "Speed (m/s)"),
        Control("users.memory", "Memory (s)"),
        Control("users.training", "Training share"),
        Control("delivery.deadline", "Deadline (s)"),
        Control("delivery.rate", "Rate (files/s)"),
    ),
    "Radio": (
        Control("radio.exponent", "Exponent"),
        Control("radio.power", "Power (dBm)"),
        Control("radio.frequency", "Frequency"),
        Control("radio.bandwidth", "Bandwidth"),
        Control("radio.height", "Height (m)"),
        Control("radio.shadowing", "Shadowing (dB)"),
        Control("radio.fading", "Fading"),
        Control("radio.interference", "Interference", choices=(True, False)),
        Control("radio.reuse", "Reuse"),
        Control("radio.noise", "Noise", choices=(True, False)),
        Control("radio.noise_figure", "Noise figure (dB)"),
    ),
    "Layout": (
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
        Control("library.sizes", "File size"),
    ),
    "Demand": (
        Control("demand.process", "Process"),
        Control("demand.rate", "Requests per s"),
        Control("demand.shape", "Shape", (0.1, 2, 0.05)),
        Control("demand.lifetime", "File lifetime (s)"),
        Control("demand.time_scale", "Time scale"),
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
        Control("cost.neighbour", "Neighbour"),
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


def controls_of(
    policy: Policy, has_map: bool, kept: Collection[str] = ()
) -> dict[str, list[Control]]:
    """The controls that apply, by group. `kept` are the choices whose files the session knows."""
    scenario = policy.scenario
    hidden = set(rules.ignored_keys(scenario)).difference(_SWITCHES)
    if scenario.stations.layout == "separate":
        hidden.add("radio.model")
    if isinstance(scenario.library.sizes, tuple):
        hidden.add("library.sizes")
    if "stations.columns" in hidden:
        hidden |= {f"stations.columns.{name}" for name in MapColumns.model_fields}
    if "chunks" not in policy.supports:
        hidden.add("library.chunks")
    if scenario.stations.layout != "separate" and scenario.users.per_station is None:
        hidden.add("users.per_station")
    absent = {"map": not has_map, "trace": scenario.demand.file is None}
    absent["tracks"] = "tracks" not in kept and scenario.users.file is None

    def with_choices(control: Control) -> Control:
        if control.key not in _CHOSEN:
            return control
        table, name = control.key.split(".")
        leaves = list(_leaves(type(scenario.get(table)).model_fields[name].annotation))
        choices = (each for each in leaves if isinstance(each, str) and not absent.get(each))
        return control._replace(choices=(None,) * (type(None) in leaves) + tuple(choices))

    return {"Policy": list(_policy_controls(policy, kept))} | {
        title: [with_choices(control) for control in group if control.key not in hidden]
        for title, group in GROUPS.items()
    }


def form_of(policy: Policy, has_map: bool, kept: Collection[str] = ()) -> list[dict[str, Any]]:
    """The controls with their present values, as the page draws them."""
    policies = {info.name: info for info in registry.list_policies()}

    def applies(control: Control) -> bool:
        return control.key != "policy.half_life" or bool(getattr(policy.options, "replan", True))

    def field(control: Control) -> dict[str, Any]:
        value = value_of(policy, control.key)
        text = as_text(value)
        shown = control._asdict() | {"value": text, "choices": list(map(as_text, control.choices))}
        if in_bytes(value) or isinstance(value, str):
            shown["label"] = control.label.removesuffix(" (files/s)")
        if control.key == "policy.name":
            families: dict[str, list[str]] = {}
            for info in policies.values():
                if info.name in control.choices:
                    families.setdefault(info.family, []).append(info.name)
            shown |= {"families": families, "hint": policies[text].summary}
        return shown

    return [
        {"title": title, "open": title in _OPEN, "fields": list(map(field, filter(applies, group)))}
        for title, group in controls_of(policy, has_map, kept).items()
        if group
    ]


def read_value(
    policy: Policy, has_map: bool, key: str, text: str, kept: Collection[str] = ()
) -> Any:
    """The value typed for a key. Raises InputError unless the form offers that key."""
    groups = controls_of(policy, has_map, kept).values()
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
    scenario, value = policy.scenario, policy.scenario.get(key)
    if key in ("radio.frequency", "radio.bandwidth"):
        return f"{value / 1e6:.10g} MHz"
    if key == "delivery.rate" and value is not None and not in_bytes(value) and value < 1:
        return f"{60 * value:.7g}/min"
    unlimited = key == "stations.capacity" and "budget" in scenario.policy.options
    return None if (unlimited or key in _SWITCHES) and not scenario.gives(key) else value


def as_text(value: Any) -> str:
    """A value as one would type it."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(as_text, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Path):
        return value.name
    if isinstance(value, Bytes):
        return str(value)
    return "" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)


def _policy_controls(policy: Policy, kept: Collection[str]) -> Iterator[Control]:
    """An option that is neither a number nor a choice might name a file, so it is locked."""
    has_plan = "given" in (*kept, policy.name)
    names = (name for name in registry.all_policies() if name != "given" or has_plan)
    yield Control("policy.name", "Policy", choices=tuple(names))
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
