"""The smallest cache that keeps the links stable and meets a planner's targets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, cast

import pandas as pd

from geocache.errors import InputError, suggest, warn
from geocache.experiments.analysis import theory_of
from geocache.experiments.replication import Progress
from geocache.experiments.results import Result
from geocache.experiments.simulation import run_policy
from geocache.experiments.sizing.search import CapacitySearch, amount_text, grain
from geocache.outputs.strict_json import FORMAT, strict
from geocache.policies.interface.policy import Policy
from geocache.policies.preparation import prepare, with_capacity
from geocache.scenario.scenario import Scenario
from geocache.scenario.values import SECONDS, argument, number, optional
from geocache.theory.quick_misses import require_telling_delay
from geocache.world.world import World

Method = Literal["auto", "theory", "simulation"]
_METHODS = ("auto", "theory", "simulation")
_SMALLEST_MEAN_SIZE = 0.5


@dataclass(frozen=True, eq=False)
class Sizing:
    scenario: Scenario
    method: str
    """Either "theory" or "simulation"."""

    max_delay: float | None
    max_miss: float | None
    stable_capacity: int | None
    """The smallest capacity at which no link is overloaded."""

    capacity: int | None
    """The smallest stable capacity that meets the targets: in files, or where they differ in
    size, in the unit of the sizes."""

    limited_by: str | None
    """If there is no such capacity: "macro link", "small links", "timer" or "coverage"."""

    reason: str | None
    curve: pd.DataFrame
    """A row for each capacity that was tried. `small_load` is that of the busiest small link."""

    confirmation: Result | None
    """A simulation at `capacity`, unless theory alone was asked for."""

    warnings: list[str]
    varied: str = "capacity"
    """What `capacity`, `stable_capacity` and the first column of `curve` count: each station's
    "capacity", the "budget" of all stations together, or the "sites" that get a cache."""

    max_load: float | None = None
    """The target for `network_load`."""

    metric: str = "miss_probability"
    """The column of `curve` that its `bound` or `bound_estimate` is on, if it has one."""

    least: int | None = None
    """With less than this, no plan of the policy's kind meets the targets. It is an estimate if
    `curve` has a `bound_estimate`."""

    _world: World = field(kw_only=True, repr=False)

    def _text(self, amount: float) -> str:
        """An amount of what is varied, with its unit."""
        return f"{amount:,} sites" if self.varied == "sites" else amount_text(self._world, amount)

    def to_dict(self) -> dict[str, Any]:
        names = ("method", "max_delay", "max_miss", "stable_capacity", "capacity", "limited_by")
        checked = self.confirmation.to_dict() if self.confirmation else {}
        return strict(
            {"format": FORMAT, "scenario": self.scenario.to_dict()}
            | {name: getattr(self, name) for name in (*names, "reason", "warnings")}
            | {name: checked[name] for name in ("simulated", "theory") if checked}
            | {"curve": self.curve.to_dict("records")}
        )


def size(
    scenario: Scenario | None = None,
    *,
    max_delay: float | str | None = None,
    max_miss: float | None = None,
    method: Method = "auto",
    progress: Progress | None = None,
) -> Sizing:
    """The smallest whole capacity, the same at every station, that is stable and meets the targets.

    "auto" searches by theory if a formula covers the scenario, and by simulation otherwise, then
    simulates the answer.
    """
    delay = argument("--max-delay", max_delay, optional(number(SECONDS, least=1e-9)))
    miss = argument("--max-miss", max_miss, optional(number(most=1)))
    policy, method = prepare(scenario, any_capacity=True), cast(Method, str(method).lower())
    links = policy.scenario.links
    if delay is not None and not policy.scenario.timed:
        raise InputError("--max-delay needs links. Set links.macro_rate.")
    if delay is not None:
        require_telling_delay(policy.scenario, "--max-delay would mislead.")
    elif miss is None and links.macro_rate is None:
        raise InputError("There is nothing to size for. Give --max-miss, or set links.macro_rate.")
    warn(policy.world.notes)
    sizing = _size(policy, delay, miss, method, progress)
    warn(note for note in sizing.warnings if note not in policy.world.notes)
    return sizing


def _size(
    policy: Policy, delay: float | None, miss: float | None, method: str, progress: Progress | None
) -> Sizing:
    most = _largest_capacity(policy)
    search = CapacitySearch(
        policy, _choose_method(policy, method, delay is not None), most, progress
    )
    stable, capacity, limit = search.solve(delay, miss)
    search.fill_curve(capacity or (stable if search.method == "simulation" else None))

    confirmation, doubts = None, []
    if search.method == "theory" and (delay is not None or not policy.world.independent_requests):
        doubts = search.doubts(capacity)
    if doubts and method == "auto":
        return _size(policy, delay, miss, "simulation", progress)
    stable, capacity = (each and each * search.grain for each in (stable, capacity))
    curve = search.curve()
    sized = with_capacity(policy, int(curve.capacity.max()) if capacity is None else capacity)
    notes = sized.world.notes + [f"{doubt} Search with --method simulation." for doubt in doubts]
    if search.method == "theory":
        notes += _roughness(with_capacity(policy, capacity or most * search.grain))
    if capacity is not None and method != "theory":
        confirmation = run_policy(sized, progress and (lambda done: progress(0.9 + done / 10)))
        if confirmation.unstable and search.method == "theory":  # it averages over layouts
            return _size(policy, delay, miss, "simulation", progress)
        notes = confirmation.warnings + _contradictions(confirmation, delay, miss)
    if capacity:
        notes += _not_the_room_needed(sized, confirmation)
    limited_by, reason = limit or (None, None)
    return Sizing(
        *(policy.scenario, search.method, delay, miss, stable, capacity),
        limited_by=limited_by,
        reason=reason,
        curve=curve,
        confirmation=confirmation,
        warnings=notes,
        _world=policy.world,
    )


def _roughness(policy: Policy) -> list[str]:
    theory = theory_of(policy, saturation=False, doubtful=True)
    advice = "This capacity rests on a rough formula, so search with --method simulation."
    return [f"{advice} {theory.note}"] if theory.rough else []


def _not_the_room_needed(policy: Policy, result: Result | None) -> Iterator[str]:
    world = policy.world
    if policy.average_capacity:
        yield f"{policy.name} meets this capacity only on average, so a real cache needs more." + (
            f" The fullest held {amount_text(world, math.ceil(peak))}."
            if result and (peak := result.replications.peak_occupancy.max()) > 0
            else ""
        )
    if world.mean_size < _SMALLEST_MEAN_SIZE:
        yield (
            f"Only whole capacities are tried, and one unit holds {1 / world.mean_size:.3g} files "
            "of the mean size, so less may be enough. Give the sizes in a smaller unit."
        )


def _largest_capacity(policy: Policy) -> int:
    """The whole library; under shot noise, a hundred lifetimes' worth of files."""
    library = policy.world.library
    return math.ceil(library.sizes.sum() / grain(policy.world)) * (
        100 if policy.world.most_files > len(library) else 1
    )


def _choose_method(policy: Policy, method: str, timed: bool) -> str:
    if method not in _METHODS:
        raise InputError(f"--method: {method!r} is not an option. {suggest(method, _METHODS)}")
    if method == "simulation" or (method == "auto" and policy.world.trace is not None):
        return "simulation"
    theory, links = (
        theory_of(with_capacity(policy, grain(policy.world)), saturation=False, doubtful=True),
        policy.scenario.links,
    )
    rates = {"macro": links.macro_rate, "small": links.small_rate}
    known = all(kind in theory.links.loads for kind, rate in rates.items() if rate is not None)
    known &= "adaptive link" not in policy.supports or "macro_utilization" in theory.metrics
    known &= "miss_probability" in theory.metrics and (theory.links.has_delay or not timed)
    if not known and method == "theory":
        raise InputError("No formula covers this scenario. Use --method simulation.")
    return "theory" if known and (method == "theory" or not theory.rough) else "simulation"


def _contradictions(result: Result, delay: float | None, miss: float | None) -> list[str]:
    notes = []
    for name, target in (("delay", delay), ("miss_probability", miss)):
        if target is not None and result.simulated[name].ci95[0] > target:
            notes.append(
                f"At this capacity the simulated {name} is {result.simulated[name].mean:.4g}, "
                f"above the target. Add a margin, or search with --method simulation."
            )
    return notes
