"""The points of a sweep, validated, and what makes two sweeps the same study."""

import hashlib
import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from geocache.errors import InputError
from geocache.experiments.caveats import keys_taken
from geocache.experiments.ranking_rules import limits_not_taken
from geocache.policies import registry
from geocache.policies.interface.policy import Policy
from geocache.policies.preparation import prepare, require_feasible
from geocache.scenario.data import Bytes
from geocache.scenario.scenario import Scenario, paths_in, plain, with_changes
from geocache.sweeps.parcels import Parcel, pack

_ENABLING = ("delivery.deadline", "stations.neighbour_range", "radio.model")
_FOR_PICTURES = {"area.backdrop": None}


@dataclass(frozen=True)
class Point:
    labels: dict[str, Any]
    """The swept keys' values, as they go in a table. None where the policy has no such key."""

    scenario: Scenario
    key: str
    """The same wherever the point's files lie, and however many replications it has."""

    notes: list[str]
    parcel: Parcel
    inputs: dict[str, str]
    """By scenario key, the hash of each input file."""

    @property
    def keys(self) -> dict[str, Any]:
        """What a worker needs of the scenario."""
        return _for_runs(self.scenario.to_dict())


def _for_runs(keys: dict[str, Any]) -> dict[str, Any]:
    """Without the keys that change no number."""
    return plain(with_changes(keys, _FOR_PICTURES))


class Inputs:
    """A study's files and policies, as they were when the sweep began."""

    def __init__(self) -> None:
        self.hashes: dict[Path, str] = {}
        self.parcels: dict[str, Parcel] = {}

    def parcel(self, policy: type[Policy]) -> Parcel:
        if policy.name not in self.parcels:
            self.parcels[policy.name] = pack(policy)
        return self.parcels[policy.name]

    def of(self, path: Path) -> str:
        """One SHA-256 hash for a file and the other parts of a shapefile, or for a folder."""
        parts = parts_of(path)
        for part in parts:
            if part not in self.hashes:
                with part.open("rb") as stream:
                    self.hashes[part] = hashlib.file_digest(stream, "sha256").hexdigest()
        if path.is_dir():  # a file's name there is its user's
            listing = [(part.relative_to(path).as_posix(), self.hashes[part]) for part in parts]
            return hashlib.sha256(json.dumps(listing).encode()).hexdigest()
        return "+".join(self.hashes[part] for part in parts)

    def by_key(self, keys: dict[str, Any]) -> dict[str, str]:
        return {key: self.of(path) for key, path in paths_in(_for_runs(keys)).items()}

    def fingerprint(self, keys: dict[str, Any]) -> dict[str, Any]:
        """A scenario's keys without its replications, and with hashes in place of paths."""
        changes = {**self.by_key(keys), "run.replications": None, "sweep": None}
        return _for_runs(with_changes(keys, changes))


def parts_of(path: Path) -> list[Path]:
    from geocache.maps.formats.gis_files import SHAPEFILE_PARTS  # slow to import
    from geocache.tracks.files import files_in

    if path.is_dir():
        return files_in(path)
    if path.suffix.lower() not in SHAPEFILE_PARTS:
        return [path]
    beside = sorted(other for other in path.parent.iterdir() if other.stem == path.stem)
    return [other for other in beside if other.suffix.lower() in SHAPEFILE_PARTS]


def points_of(scenario: Scenario, inputs: Inputs) -> list[Point]:
    """Raises InputError, naming the point, if any of them could not run."""
    if {"run.replications", "format"} & set(scenario.sweep) or any(
        k.startswith("sweep") for k in scenario.sweep
    ):
        raise InputError(
            "sweep: run.replications, format and sweep cannot be swept. Remove the key."
        )
    registry.refresh_plugin_files()
    if names := list(map(str, scenario.sweep.get("policy.name", []))):
        registry.require_owners(scenario.policy.options, names)
    points: dict[str, Point] = {}
    for changes in _combinations(scenario, names):
        try:
            point = _point(scenario, changes, inputs)
        except InputError as error:
            raise InputError(
                f"At {describe(changes)}: {error}" if changes else str(error)
            ) from None
        if point.key in points:
            raise InputError(
                f"sweep: {describe(changes)} is the same study as "
                f"{describe(points[point.key].labels)}. Remove one."
            )
        points[point.key] = point
    return list(points.values())


def describe(labels: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in labels.items() if value is not None)


def _combinations(scenario: Scenario, policies: list[str]) -> list[dict[str, Any]]:
    """A key that only some of the swept policies have is None for the others, which run once."""
    uses = partial(registry.uses, spread_q=registry.spreads_q(scenario, policies))
    owned = [key for key in scenario.sweep if any(uses(name, key) for name in policies)]
    combinations = {}
    for changes in scenario.sweep_points():
        changes |= {key: None for key in owned if not uses(str(changes["policy.name"]), key)}
        combinations[repr(changes)] = changes
    return list(combinations.values())


def _point(base: Scenario, changes: dict[str, Any], inputs: Inputs) -> Point:
    # A key of the base, such as delivery.rate, may apply only because of a swept one.
    enabling = {key: changes[key] for key in changes if key in _ENABLING}
    scenario = base.updated({"sweep": None} | enabling)
    if "policy.name" in changes:
        spread_q = registry.spreads_q(base, map(str, base.sweep["policy.name"]))
        scenario = registry.adapted(scenario, str(changes["policy.name"]), spread_q)
    policy = prepare(scenario.updated(changes))
    require_feasible(policy)
    keys, kind = _for_runs(policy.scenario.to_dict()), type(policy)
    text = json.dumps(inputs.fingerprint(keys), sort_keys=True)
    labels = {key: _label(policy.scenario, key, given) for key, given in changes.items()}
    key = hashlib.sha256(text.encode()).hexdigest()[:20]
    notes = list(policy.world.notes)
    if "policy.name" in changes:
        texts = keys_taken(policy, base) + limits_not_taken(policy, base)
        notes += [f"{policy.name} {text}." for text in texts if "without" in text]
    if path := registry.edited_module(kind):
        notes.append(
            f"{path} was edited after this Python imported it. The sweep runs the edited code, "
            "but with the old defaults of the policy's keys. Reload the module, or restart Python."
        )
    return Point(labels, policy.scenario, key, notes, inputs.parcel(kind), inputs.by_key(keys))


def _label(scenario: Scenario, key: str, given: Any) -> Any:
    """A number in base units, or text."""
    if not registry.uses(scenario.policy.name, key) and given is None:
        return None
    if isinstance(resolved := scenario.get(key), Bytes):
        return plain(resolved.bytes)
    if isinstance(resolved, int | float | str | Path):
        return plain(resolved)
    return json.dumps(plain(given), ensure_ascii=False)
