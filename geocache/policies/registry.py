"""Policies by name: those in this package, in installed plugins, and registered by the user."""

import contextlib
import functools
import importlib
import importlib.metadata
import os
import pkgutil
import runpy
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from geocache import policies
from geocache.errors import InputError, shorten, suggest
from geocache.policies.interface.policy import Policy, PolicyOptions
from geocache.policies.replacement.base import Replacement
from geocache.scenario.messages import explain
from geocache.scenario.scenario import Scenario, known_keys
from geocache.scenario.tables import PolicyChoice

PLUGIN_GROUP = "geocache.policies"
PLUGIN_FILES = "GEOCACHE_PLUGINS"
_PLUGIN_MODULE = "geocache_plugin_"

PolicyClass = TypeVar("PolicyClass", bound=type[Policy])
_REGISTRY: dict[str, type[Policy]] = {}
_SOURCES: dict[str, bytes | None] = {}
"""What each file that defines a user's policy held when it was run."""

_SENT: ContextVar[dict[str, type[Policy]] | None] = ContextVar("sent", default=None)


@dataclass(frozen=True)
class PolicyInfo:
    name: str
    family: str
    summary: str
    options: dict[str, Any]
    """The policy's own keys and their defaults."""


class PickledByName(Policy):
    """Pickle cannot import the classes of a plugin file, so they go by the policy's name."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        if type(self).__module__ in sys.modules or type(self) not in all_policies().values():
            return super().__reduce_ex__(protocol)
        state = {key: value for key, value in vars(self).items() if key != "options"}
        return _registered, (self.name, dict(self.options)), state


def register_policy(name: str) -> Callable[[PolicyClass], PolicyClass]:
    """A class decorator that makes a policy available as `policy.name`."""

    def register(policy: PolicyClass) -> PolicyClass:
        if not _origin(policy).startswith("geocache.policies."):
            _import_built_in()
            if path := _module_file(policy):
                _SOURCES[path] = _content(path)
        # Running a notebook's cell again defines the same class anew.
        taken = name in _REGISTRY and _origin(_REGISTRY[name]) != _origin(policy)
        if taken and _SENT.get() is None:
            raise InputError(
                f'The policy name "{name}" belongs to {_origin(_REGISTRY[name])}. Choose another.'
            )
        policy.name = name
        _REGISTRY[name] = policy
        return policy

    return register


def list_policies() -> list[PolicyInfo]:
    """Every policy, by family."""
    infos = [
        PolicyInfo(name, policy.family, _summary(policy), _defaults(policy))
        for name, policy in all_policies().items()
    ]
    return sorted(infos, key=lambda info: info.family)


def all_policies() -> dict[str, type[Policy]]:
    _import_built_in()
    if (sent := _SENT.get()) is None:
        _import_plugins()
    return _REGISTRY | (sent or {})


def resolve(choice: PolicyChoice) -> tuple[type[Policy], PolicyOptions]:
    """The policy that a `[policy]` table names, and its validated options."""
    known = all_policies()
    policy = _named(choice.name)
    for key in choice.options:
        owners = [name for name, other in known.items() if key in other.Options.model_fields]
        if owners and policy.name not in owners:
            raise InputError(
                f'policy.{key} would be ignored because policy.name is "{policy.name}"; '
                f"it applies to {', '.join(owners)}. Remove it."
            )
    try:
        return policy, policy.Options(**choice.options)
    except ValidationError as error:
        keys = known_keys() + [f"policy.{key}" for key in policy.Options.model_fields]
        raise InputError(explain(error, keys, "policy")) from None


def spelt(name: str) -> str:
    """A policy's name as it is registered, from that name in any letter case."""
    return _named(name).name


def spreads_q(scenario: Scenario, names: Iterable[str]) -> bool:
    """Whether `q` goes to all of these policies that take it. Unless `store` is given too, it goes
    only to those with a q of their own, such as q-lru, if any is among them."""
    stores = "store" in scenario.policy.options or "policy.store" in scenario.sweep
    return stores or not any(uses(name, "policy.q") for name in names)


def uses(name: str, key: str, spread_q: bool = False) -> bool:
    """Whether a dotted key goes to this policy, when it is one of several."""
    if key == "policy.q" and not spread_q and issubclass(_named(name), Replacement):
        return _defaults(_named(name)).get("q") is not None
    table, _, option = key.partition(".")
    if table == "policy" and option not in ("", "name"):
        return option in _named(name).Options.model_fields
    return key != "library.chunks" or "chunks" in _named(name).supports


def adapted(scenario: Scenario, name: str, spread_q: bool = False) -> Scenario:
    """The scenario under another policy, without the keys that this one has no use for."""
    keys = ["library.chunks", *(f"policy.{option}" for option in scenario.policy.options)]
    unused = dict.fromkeys(key for key in keys if not uses(name, key, spread_q))
    return scenario.updated(unused | {"policy.name": _named(name).name})


def require_owners(options: Iterable[str], names: Sequence[str]) -> None:
    """Raise InputError unless each name is a policy and each key belongs to one of them."""
    owned = {key for name in names for key in _named(name).Options.model_fields}
    for key in sorted(set(options) - owned):
        hint = suggest(key, sorted(owned)) if owned else "Remove it."
        raise InputError(f"policy.{key} would be ignored: none of these policies has it. {hint}")


@contextlib.contextmanager
def in_worker(*sent: type[Policy]) -> Iterator[None]:
    """In this thread, these policies take their names, and the worker's plugins stay unloaded."""
    token = _SENT.set({policy.name: policy for policy in sent})
    try:
        yield
    finally:
        _SENT.reset(token)


def refresh_plugin_files() -> None:
    """Run them again if one was edited since this process ran it."""
    all_policies()
    if any(_content(path) not in (None, _SOURCES.get(path)) for path in _plugin_files()):
        for name, policy in list(_REGISTRY.items()):
            if policy.__module__.startswith(_PLUGIN_MODULE):
                del _REGISTRY[name]
        _import_plugins.cache_clear()
        _import_plugins()


def edited_module(policy: type[Policy]) -> str | None:
    """The file of a policy's module, if it was edited after this process imported it."""
    path = _module_file(policy)
    return path if path and path in _SOURCES and _SOURCES[path] != _content(path) else None


def _registered(name: str, options: dict[str, Any]) -> Policy:
    kind = all_policies()[name]
    policy = kind.__new__(kind)
    policy.options = kind.Options.model_construct(**options)
    return policy


def _named(name: str) -> type[Policy]:
    known = all_policies()
    if name not in known:
        name = next((each for each in known if each.lower() == name.strip().lower()), name)
    if name not in known:
        raise InputError(f"policy.name: there is no policy {shorten(name)}. {suggest(name, known)}")
    return known[name]


@functools.cache
def _import_built_in() -> None:
    for module in pkgutil.walk_packages(policies.__path__, f"{policies.__name__}."):
        importlib.import_module(module.name)


@functools.cache
def _import_plugins() -> None:
    for plugin in importlib.metadata.entry_points(group=PLUGIN_GROUP):
        try:
            plugin.load()
        except Exception as error:
            raise InputError(
                f"The plugin {plugin.value} failed to load: {error!r}. Mend or remove it."
            ) from error
    for path in _plugin_files():
        _SOURCES[path] = _content(path)
        try:
            runpy.run_path(path, run_name=_PLUGIN_MODULE + Path(path).stem)
        except Exception as error:
            raise InputError(
                f"{PLUGIN_FILES}: {path} failed to load: {error!r}. Mend or remove it."
            ) from error


def _plugin_files() -> list[str]:
    return list(filter(None, os.environ.get(PLUGIN_FILES, "").split(os.pathsep)))


def _module_file(policy: type[Policy]) -> str | None:
    """None for a script or a notebook, whose policies are sent as they are in memory."""
    module = None if policy.__module__ == "__main__" else sys.modules.get(policy.__module__)
    return getattr(module, "__file__", None)


def _content(path: str) -> bytes | None:
    try:
        return Path(path).read_bytes()
    except OSError:
        return None


def _origin(policy: type[Policy]) -> str:
    return f"{policy.__module__}.{policy.__qualname__}"


def _summary(policy: type[Policy]) -> str:
    return (policy.__doc__ or "").strip().partition("\n")[0]


def _defaults(policy: type[Policy]) -> dict[str, Any]:
    fields = policy.Options.model_fields
    return {key: None if f.is_required() else f.get_default() for key, f in fields.items()}
