"""One run of a sweep, as a worker does it."""

import threading
from pathlib import Path
from typing import Any, NamedTuple

from geocache.experiments import saturation
from geocache.experiments.analysis import theory_of
from geocache.experiments.link_doubts import link_doubts
from geocache.experiments.replication import replicate
from geocache.experiments.sweep.store import Record
from geocache.network.study import Study, prepare
from geocache.policies import registry
from geocache.policies.base import Policy
from geocache.scenario.model import Scenario, with_changes
from geocache.version import __version__

_last = threading.local()
"""Each thread's last point, since planning can take longer than a run."""


class Task(NamedTuple):
    point: str
    replication: int
    keys: dict[str, Any]
    policy: type[Policy]
    """Sent along, for a policy that was defined in a script or notebook."""

    version: str


def perform(task: Task, shipped: dict[str, Path] | None = None) -> Record:
    """`shipped` gives, by scenario key, the worker's own copy of an input file."""
    record: Record = {"point": task.point, "replication": task.replication}
    try:
        if task.version != __version__:
            raise RuntimeError(f"The worker has geocache {__version__}, not {task.version}.")
        study, theory = _study(task, shipped or {})
        done = replicate(study, task.replication)
        if saturation.wanted(study, [done], theory):
            done.row["max_stable_rate"] = saturation.saturating_rates(study, [done])[0]
    except Exception as error:  # the other runs go on
        return failed(task, f"{type(error).__name__}: {error}")
    if task.replication == 0:
        record |= {"theory": theory, "doubts": link_doubts(study, [done])}
    return record | {"row": done.row}


def failed(task: Task, cause: str) -> Record:
    return {"point": task.point, "replication": task.replication, "error": cause}


def _study(task: Task, shipped: dict[str, Path]) -> tuple[Study, dict[str, float]]:
    if getattr(_last, "point", None) != task.point:
        _last.point = _last.found = None
        registry.adopt(task.policy)
        study = prepare(Scenario(**with_changes(task.keys, shipped)))
        _last.point, _last.found = task.point, (study, theory_of(study).metrics)
    return _last.found
