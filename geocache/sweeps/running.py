"""Running whatever a sweep's folder still lacks."""

import contextlib
import importlib.metadata
import importlib.util
import json
import math
import platform
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from geocache.errors import InputError
from geocache.experiments.estimates import estimate
from geocache.scenario.scenario import Scenario, paths_in, with_changes
from geocache.sweeps.points import Inputs, Point, describe
from geocache.sweeps.store import FORMAT, MANIFEST, Record, Store
from geocache.sweeps.tasks import Task
from geocache.sweeps.workers import LocalWorkers, Workers
from geocache.version import __version__

_PACKAGES = ("mesa", "numpy", "scipy", "numba", "shapely", "pyproj", "pandas")
_OWN_CODE = "geocache's code"
_GROWTH = 1.5
_FEWEST_FOR_PRECISION = 5


@dataclass(frozen=True)
class Precision:
    """Replicate until the 95% interval of `metric` is the mean plus or minus `margin`."""

    metric: str
    margin: float
    most: int


def write_manifest(
    store: Store, scenario: Scenario, points: list[Point], inputs: Inputs
) -> list[str]:
    """Claim the folder, unless it holds another study. Returns notes for the user."""
    unswept = dict.fromkeys(sorted(scenario.sweep, key=len, reverse=True))
    study = {
        "swept": sorted(scenario.sweep),
        "keys": inputs.fingerprint(with_changes(scenario.given(), unswept)),
    }
    versions = {"geocache": __version__, "python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in _PACKAGES}
    versions[_OWN_CODE] = points[0].parcel.geocache
    policies = {name: parcel.meaning for name, parcel in inputs.parcels.items() if parcel.meaning}
    earlier, notes = [], []
    if (old := store.manifest()) is not None:
        _require_same(store, old, study, points)
        done = {key for (key, _), record in store.records().items() if "row" in record}
        notes += _check_policies(store, old, [point for point in points if point.key in done])
        earlier = old["earlier_versions"]
        if done and _differing(old["versions"], versions):
            earlier = [*earlier, old["versions"]]
    if changed := dict.fromkeys(name for each in earlier for name in _differing(each, versions)):
        notes.append(f"The stored runs were made with other versions of {', '.join(changed)}.")
    manifest = {
        "format": FORMAT,
        "scenario": scenario.to_dict(),
        "study": study,
        "seeds": "Replication r of a point draws from SeedSequence(seed, spawn_key=(r, stream)).",
        "versions": versions,
        "earlier_versions": earlier,
        "policies": policies,
        "inputs": {str(path): f"sha256:{digest}" for path, digest in inputs.hashes.items()},
        "points": [
            {
                "key": p.key,
                "values": p.labels,
                "seed": p.scenario.seed,
                "scenario": p.scenario.to_dict(),
            }
            for p in points
        ],
    }
    store.replace(MANIFEST, json.dumps(manifest, indent=1) + "\n")
    return notes


def _differing(old: dict[str, str], new: dict[str, str]) -> list[str]:
    return [name for name in new if old.get(name, new[name]) != new[name]]


def _check_policies(store: Store, old: dict[str, Any], begun: list[Point]) -> list[str]:
    """Refuse a user's policy that was edited since its stored runs. Returns notes."""
    # A digest comes from syntax trees and byte code, which change with Python's minor version.
    comparable = old["versions"]["python"].split(".")[:2] == [*platform.python_version_tuple()[:2]]
    stored, notes = old.get("policies", {}) if comparable else {}, []
    for name, meaning in {point.parcel.name: point.parcel.meaning for point in begun}.items():
        if name in stored and stored[name] != meaning:
            raise InputError(
                f'{store.folder} holds runs of policy "{name}" from before its code, or a value '
                "that it uses, was changed. Choose another folder. If the change alters no "
                f'result, delete "{name}" under "policies" in {MANIFEST}.'
            )
        if name not in stored and meaning:
            notes.append(
                f'{store.folder} cannot tell whether policy "{name}" was edited since its stored '
                "runs. If it was, sweep into another folder."
            )
    return notes


def _require_same(
    store: Store, old: dict[str, Any], study: dict[str, Any], points: list[Point]
) -> None:
    keys = {point.key for point in points}
    lacking = [point for point in old["points"] if point["key"] not in keys]
    if (
        old["study"]["swept"] != study["swept"]
        or len(lacking) == len(old["points"])
        or (lacking and old["study"] != study)
    ):
        raise InputError(
            f"{store.folder} holds another study: its scenario, swept keys or input files differ. "
            "Choose another folder."
        )
    if lacking:
        raise InputError(
            f"{store.folder} also holds {describe(lacking[0]['values'])}, which this sweep lacks "
            "or has another file for. Keep every stored value, or choose another folder."
        )


@contextlib.contextmanager
def start_workers(
    count: int, scheduler: str | None, points: list[Point], inputs: Inputs
) -> Iterator[Workers]:
    workers: Workers
    if scheduler is None:
        workers = LocalWorkers(count)
    elif importlib.util.find_spec("distributed") is None:
        raise InputError(
            '--scheduler needs Dask. In the geocache folder, run: pip install ".[cluster]"'
        )
    else:
        from geocache.sweeps.cluster import ClusterWorkers

        paths = {path for point in points for path in paths_in(point.keys).values()}
        workers = ClusterWorkers(scheduler, paths, inputs)
    try:
        yield workers
    finally:
        workers.close()


class Backlog:
    """The runs that are still wanted. What is wanted depends on results, never on their order."""

    def __init__(self, store: Store, points: list[Point], precision: Precision | None) -> None:
        self._store, self._precision = store, precision
        self._points = {point.key: point for point in points}
        self._done = {run: record for run, record in store.records().items() if "row" in record}
        self._wanted = {point.key: point.scenario.run.replications for point in points}
        self._pending = dict.fromkeys(self._points, 0)
        self._failed: set[str] = set()
        self.new_runs = 0

    def work_off(self, workers: Workers, progress: Callable[[float], None] | None) -> None:
        self._store.drop_torn_line()
        for key in self._points:
            workers.queue.extend(self._next_tasks(key))
        while workers.busy:
            if records := workers.collect(timeout=1.0):
                self._store.add(records)
            for record in records:
                workers.queue.extend(self._after(record))
            if progress is not None:
                progress(self.new_runs / (self.new_runs + sum(self._pending.values())))

    def _after(self, record: Record) -> list[Task]:
        key = record["point"]
        self.new_runs += 1
        self._pending[key] -= 1
        if "row" in record:
            self._done[key, record["replication"]] = record
        else:
            self._failed.add(key)
        return [] if self._pending[key] or key in self._failed else self._next_tasks(key)

    def _next_tasks(self, key: str) -> list[Task]:
        while not (missing := [r for r in range(self._wanted[key]) if (key, r) not in self._done]):
            if self._precise(key):
                return []
            assert self._precision is not None
            self._wanted[key] = min(math.ceil(self._wanted[key] * _GROWTH), self._precision.most)
        point = self._points[key]
        keys = point.keys
        self._pending[key] = len(missing)
        return [Task(key, replication, keys, point.parcel, point.inputs) for replication in missing]

    def _precise(self, key: str) -> bool:
        precision, count = self._precision, self._wanted[key]
        if precision is None or count >= precision.most:
            return True
        if count < _FEWEST_FOR_PRECISION:  # a few runs often agree by luck
            return False
        found = estimate(
            self._done[key, r]["row"].get(precision.metric, math.nan) for r in range(count)
        )
        return not math.isfinite(found.mean) or found.ci95[1] - found.mean <= precision.margin
