"""The least storage that keeps the links stable and meets a planner's targets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from geocache.errors import InputError, suggest, warn
from geocache.experiments.analysis import theory_of
from geocache.experiments.parallel.cores import Cores
from geocache.experiments.replication import Progress
from geocache.experiments.results import Result
from geocache.experiments.simulation import run_policy
from geocache.experiments.sizing.amounts import Amounts, able_to_vary, amount_text
from geocache.experiments.sizing.search import Search, Targets
from geocache.experiments.sizing.trials import Trials
from geocache.outputs.strict_json import FORMAT, strict
from geocache.policies.interface.policy import Policy
from geocache.policies.placement.map_aware import MapAware
from geocache.policies.preparation import prepare, require_backdrop
from geocache.scenario.scenario import Scenario
from geocache.scenario.values import SECONDS, argument, number, optional
from geocache.theory.quick_misses import require_telling_delay
from geocache.world.world import World

Method = Literal["auto", "theory", "simulation"]
Varied = Literal["capacity", "budget", "sites"]
_METHODS = ("auto", "theory", "simulation")
_SMALLEST_MEAN_SIZE = 0.5
_ALIKE = 0.01


@dataclass(frozen=True, eq=False)
class Sizing:
    scenario: Scenario
    """If a budget or the sites were varied, it has the answer, or else the most that was tried."""

    method: str
    """Either "theory" or "simulation"."""

    max_delay: float | None
    max_miss: float | None
    stable_capacity: int | None
    """The least of what is `varied` at which no link is overloaded."""

    capacity: int | None
    """The least that is stable and meets the targets. Storage is in files, or where they differ
    in size, in the unit of the sizes."""

    limited_by: str | None
    """If there is none: "macro link", "small links", "timer", "coverage", or "storage" if another
    key limits that."""

    reason: str | None
    curve: pd.DataFrame
    """A row for each amount that was tried. `small_load` is that of the busiest small link."""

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
        return amount_text(self._world, amount, self.varied)

    def to_dict(self) -> dict[str, Any]:
        names: tuple[str, ...] = (
            "method",
            "max_delay",
            "max_miss",
            "stable_capacity",
            "capacity",
            "limited_by",
        )
        names += ("varied", "max_load", "metric", "least")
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
    max_load: float | None = None,
    vary: Varied = "capacity",
    method: Method = "auto",
    progress: Progress | None = None,
    workers: int | None = None,
) -> Sizing:
    """The least storage that is stable and meets the targets.

    `vary` is the "capacity" of every station, the "budget" of all together, or the number of
    "sites" with a cache. "auto" searches by theory if a formula covers the scenario, and by
    simulation otherwise, then simulates the answer. `workers` is as for `run`.
    """
    delay = argument("--max-delay", max_delay, optional(number(SECONDS, least=1e-9)))
    miss = argument("--max-miss", max_miss, optional(number(most=1)))
    load = argument("--max-load", max_load, optional(number()))
    cores, varied = Cores(workers), str(vary).lower()
    policy = prepare(able_to_vary(scenario, varied), any_capacity=True)
    links = policy.scenario.links
    if delay is not None and not policy.scenario.timed:
        raise InputError(
            "--max-delay needs requests that take time. Set links.macro_rate or delivery.deadline."
        )
    if delay is not None:
        require_telling_delay(policy.scenario, "--max-delay would mislead.")
    elif miss is None and load is None and links.macro_rate is None:
        raise InputError(
            "There is nothing to size for. Give --max-miss or --max-load, or set links.macro_rate."
        )
    require_backdrop(policy.world)
    warn(policy.world.notes)
    with cores:
        targets = Targets(delay, miss, load)
        sizing = _size(Amounts(policy, varied), targets, str(method).lower(), cores, progress)
    warn(note for note in sizing.warnings if note not in policy.world.notes)
    return sizing


def _size(
    amounts: Amounts, targets: Targets, method: str, cores: Cores, progress: Progress | None
) -> Sizing:
    policy, chosen = amounts.policy, _choose_method(amounts, method, targets)
    by_requests = targets.miss_probability is not None and targets.network_load is None
    metric = "miss_probability" if by_requests else "network_load"
    bounded = by_requests or targets.network_load is not None  # a bound can take longer than a plan
    trials = Trials(amounts, chosen, metric if bounded else "", cores, progress)
    search = Search(trials)
    stable, answer, limit = search.solve(targets)
    sized = amounts.policy_at(max(trials.tried) if answer is None else answer)
    least = search.least_possible(answer, targets)
    search.fill_curve(answer or (stable if chosen == "simulation" else None))

    confirmation, doubts = None, []
    if chosen == "theory" and (targets.delay is not None or not policy.world.independent_requests):
        doubts = search.doubts(answer)
    if doubts and method == "auto":
        return _size(amounts, targets, "simulation", cores, progress)
    rough = []
    if chosen == "theory":
        rough = _roughness(sized if answer else amounts.policy_at(max(trials.tried)), amounts.noun)
    notes = sized.world.notes + [f"{doubt} Search with --method simulation." for doubt in doubts]
    notes += rough
    if answer is not None and method != "theory":
        last_tenth = progress and (lambda done: progress(0.9 + done / 10))
        confirmation = run_policy(sized, last_tenth, cores)
        if confirmation.unstable and chosen == "theory":  # it averages over layouts
            return _size(amounts, targets, "simulation", cores, progress)
        notes = confirmation.warnings + _contradictions(confirmation, targets, amounts.noun)
    if answer and amounts.varied != "sites":
        notes += _not_the_room_needed(sized, confirmation)
    if answer and targets.miss_probability is not None:
        notes += _planned_for_load(trials, answer)
    stable, answer, least = (each and each * amounts.step for each in (stable, answer, least))
    limited_by, reason = limit or (None, None)
    shown = policy if amounts.varied == "capacity" else sized
    return Sizing(
        *(shown.scenario, chosen, targets.delay, targets.miss_probability, stable, answer),
        limited_by=limited_by,
        reason=reason,
        curve=trials.curve(),
        confirmation=confirmation,
        warnings=notes,
        varied=amounts.varied,
        max_load=targets.network_load,
        metric=metric,
        least=least,
        _world=shown.world,
    )


def _roughness(policy: Policy, noun: str) -> list[str]:
    theory = theory_of(policy, saturation=False, doubtful=True)
    advice = f"This {noun} rests on a rough formula, so search with --method simulation."
    return [f"{advice} {theory.note}"] if theory.rough else []


def _planned_for_load(trials: Trials, answer: int) -> Iterator[str]:
    """With sizes, chunks, limits or a price on relays, the least load is not the fewest misses."""
    policy = trials.amounts.policy
    missed, data = (trials.at(answer, name) for name in ("miss_probability", "macro_fraction"))
    apart = abs(missed - data) > _ALIKE or policy.scenario.cost.neighbour
    if apart and isinstance(policy, MapAware):
        yield (
            f"{policy.name} plans for the least network load, not for the fewest misses, so "
            "another plan may meet --max-miss with much less. --max-load sizes for the load."
        )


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


def _choose_method(amounts: Amounts, method: str, targets: Targets) -> str:
    policy = amounts.policy
    if method not in _METHODS:
        raise InputError(f"--method: {method!r} is not an option. {suggest(method, _METHODS)}")
    if method == "simulation" or (method == "auto" and policy.world.trace is not None):
        return "simulation"
    theory = theory_of(amounts.policy_at(1), saturation=False, doubtful=True)
    links, timed = policy.scenario.links, targets.delay is not None
    rates = {"macro": links.macro_rate, "small": links.small_rate}
    known = all(kind in theory.links.loads for kind, rate in rates.items() if rate is not None)
    known &= "adaptive link" not in policy.supports or "macro_utilization" in theory.metrics
    known &= "miss_probability" in theory.metrics and (theory.links.has_delay or not timed)
    known &= "network_load" in theory.metrics or targets.network_load is None
    if not known and method == "theory":
        raise InputError("No formula covers this scenario. Use --method simulation.")
    return "theory" if known and (method == "theory" or not theory.rough) else "simulation"


def _contradictions(result: Result, targets: Targets, noun: str) -> list[str]:
    notes = []
    for name, target in targets._asdict().items():
        if target is not None and result.simulated[name].ci95[0] > target:
            notes.append(
                f"At this {noun} the simulated {name} is {result.simulated[name].mean:.4g}, "
                f"above the target. Add a margin, or search with --method simulation."
            )
    return notes
