"""Scenario files: reading one, changing its keys, and the commented one to start from."""

import contextlib
import tomllib
from collections.abc import Mapping
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

from geocache.errors import InputError
from geocache.inputs.text import read_text
from geocache.scenario.scenario import PATH_KEYS, Scenario, paths_in, with_changes
from geocache.scenario.tables import to_sweep

LARGEST_FILE = 50_000_000
_LAYOUT_KEYS = (
    *("stations.density", "stations.count", "stations.cluster_size", "stations.cluster_radius"),
    *("area.shape", "area.width", "area.height", "area.radius"),
)


def load_scenario(
    path: str | PathLike[str] | None = None,
    *,
    map: str | PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Scenario:
    """Read a scenario file, or start from the defaults if there is none.

    `map` replaces the layout and its area with the stations in that file. `overrides` then sets
    dotted keys, and None puts a key back to its default. Relative paths start at the scenario's
    folder if they are in the file, and at the working folder if they are in these arguments.
    """
    keys = {} if path is None else _read(Path(path))
    if map is not None:
        if _lookup(keys, "stations.layout") != "map":
            keys = with_changes(keys, dict.fromkeys(_LAYOUT_KEYS))
        keys = with_changes(keys, {"stations.layout": "map", "stations.file": Path(map)})
    try:
        return Scenario(**with_changes(keys, overrides or {}))
    except InputError as error:
        if path is None:
            raise
        raise InputError(f"{path}: {error}") from None


def starter_scenario() -> str:
    """The text of a scenario file with every key explained."""
    return resources.files("geocache.scenario").joinpath("starter.toml").read_text("utf-8")


def parse_assignment(text: str) -> tuple[str, Any]:
    """The key and value of `key=value`. A value that is not TOML is a string; none is None."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"--set {text}: write key=value, as in --set stations.range=100.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key, value or None


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path, LARGEST_FILE)
    try:
        keys = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = " For a map of stations, use --map." if path.suffix.lower() != ".toml" else ""
        raise InputError(
            f'{path} is not valid TOML: {error}. Text needs quotes, as in step = "10 min".{hint}'
        ) from None
    keys = with_changes(keys, {key: path.parent / file for key, file in paths_in(keys).items()})
    for key in PATH_KEYS:
        with contextlib.suppress(ValueError, KeyError, TypeError):  # Scenario words any error
            files = [(path.parent / file).absolute() for file in to_sweep(keys["sweep"])[key]]
            keys = with_changes(keys, {f"sweep.{key}": list(map(str, files))})
    return keys


def _lookup(keys: Mapping[str, Any], key: str) -> Any:
    name, field = key.split(".")
    table = keys.get(name)
    return table.get(field) if isinstance(table, dict) else None
