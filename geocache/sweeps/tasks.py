"""One run of a sweep, as a worker does it."""

import math
import threading
from pathlib import Path
from typing import Any, NamedTuple

from geocache.experiments import saturation
from geocache.experiments.analysis import theory_of
from geocache.experiments.link_doubts import link_doubts
from geocache.experiments.replication import replicate
from geocache.policies import registry
from geocache.policies.interface.policy import Policy
from geocache.policies.preparation import prepare
from geocache.scenario.scenario import Scenario, paths_in, with_changes
from geocache.sweeps.parcels import Parcel, WorkerError, unpack
from geocache.sweeps.points import Inputs
from geocache.sweeps.store import Record

_last = threading.local()
"""Each thread's last point, since planning can take longer than a run."""


class Task(NamedTuple):
    point: str
    replication: int
    keys: dict[str, Any]
    parcel: Parcel
    inputs: dict[str, str]
    """By scenario key, the hash that each input file had when the sweep began."""


def perform(task: Task, shipped: dict[str, Path] | None = None) -> Record:
    """`shipped` gives, by scenario key, the worker's own copy of an input file."""
    try:
        with registry.in_worker(unpack(task.parcel)):
            return _run(task, shipped or {})
    except WorkerError as error:
        return failed(task, str(error))
    except ModuleNotFoundError as error:
        return failed(
            task,
            f'The worker lacks the module "{error.name}", which policy "{task.parcel.name}" needs. '
            "Install it for every worker, or put its folder on their PYTHONPATH.",
        )
    except Exception as error:  # the other runs go on
        return failed(task, f"{type(error).__name__}: {error}")


def failed(task: Task, cause: str) -> Record:
    return {"point": task.point, "replication": task.replication, "error": cause}


def _run(task: Task, shipped: dict[str, Path]) -> Record:
    record: Record = {"point": task.point, "replication": task.replication}
    policy, theory = _policy(task, shipped)
    done = replicate(policy, task.replication)
    if saturation.wanted(policy, [done], theory):
        done.row["max_stable_rate"] = saturation.saturating_rates(policy, [done])[0]
    if task.replication == 0:
        record |= {"theory": theory, "doubts": link_doubts(policy, [done])}
        if not math.isnan(least := policy.least("network_load")):
            kind = "bound_estimate" if policy.bound_doubt else "bound"
            record["bounds"] = {f"network_load_{kind}": least}
    return record | {"row": done.row}


def _policy(task: Task, shipped: dict[str, Path]) -> tuple[Policy, dict[str, float]]:
    if getattr(_last, "point", None) != (task.parcel.sweep, task.point):
        _last.point = _last.found = None
        policy = prepare(Scenario(**with_changes(task.keys, shipped)))
        for key, path in (paths_in(task.keys) | shipped).items():
            if Inputs().of(path) != task.inputs[key]:
                raise WorkerError(
                    f"{path} has changed since the sweep began. Restore it to go on, or sweep "
                    "into another folder."
                )
        _last.found = policy, theory_of(policy).metrics
        _last.point = task.parcel.sweep, task.point
    return _last.found
