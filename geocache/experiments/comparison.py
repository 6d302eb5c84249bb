"""Policies side by side, on the same layouts and requests."""

import itertools
import math
import string
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from geocache.errors import InputError, warn
from geocache.experiments.analysis import theory_of
from geocache.experiments.caveats import caveats_of, keys_taken
from geocache.experiments.estimates import estimate
from geocache.experiments.interval_doubts import doubts_about
from geocache.experiments.link_doubts import link_doubts
from geocache.experiments.parallel.cores import Cores, Found
from geocache.experiments.parallel.policies import (
    cores_for,
    import_the_model,
    memory_of,
    plans_each_station,
    share_runs,
)
from geocache.experiments.ranking_rules import limits_not_taken, ranking_metric, unequal_storage
from geocache.experiments.replication import Progress, replicate, warmup_of
from geocache.experiments.simulation import estimates_of
from geocache.outputs.strict_json import FORMAT, strict
from geocache.policies import registry
from geocache.policies.interface.policy import Policy
from geocache.policies.preparation import (
    prepare_world,
    require_backdrop,
    require_feasible,
    retimed,
    with_policy,
)
from geocache.scenario.scenario import Scenario
from geocache.world.world import World

_COSTS = ("update_fraction", "peak_occupancy")
_MISS_RATIOS = ("miss_probability", "macro_fraction")
_EXTRAS = ("neighbour_fraction", "stations_used", "delay")
_BETWEEN_CAVEATS = "; "
_CLAIRVOYANT = "These know the future"

MAIN_POLICIES = (
    *("map-aware-coded", "map-aware", "probabilistic", "most-popular", "sttl"),
    *("lru", "q-lru", "s3-fifo", "coded-lru"),
)
"""What the name "main" stands for: one policy or two of each approach."""


@dataclass(frozen=True, eq=False)
class Comparison:
    scenario: Scenario
    title: str
    metric: str
    """What the policies are ranked by, lowest first."""

    ranking: pd.DataFrame
    """A row for each policy. `difference` is from the best, paired by replication.

    Policies with `knows_future` come last, with ranks and differences among themselves.

    `bound` is proven, and on `metric`. Where it is not proven it is `bound_estimate`, and
    `bound_doubt` says why. `caveat` lists every caveat, with semicolons between them.
    """

    replications: pd.DataFrame
    left_out: dict[str, str]
    """The policies that do not apply, each with the reason."""

    warnings: list[str]
    _sized: bool = field(default=False, repr=False)
    _reading: str = field(default="", repr=False)

    def to_dict(self) -> dict[str, Any]:
        ranking = self.ranking.to_dict("records")
        for row in ranking:
            own = self.replications[self.replications.policy == row["policy"]]
            found = estimates_of(own).items()
            row["simulated"] = {name: {"mean": e.mean, "ci95": e.ci95} for name, e in found}
        head = {"format": FORMAT, "scenario": self.scenario.to_dict(), "metric": self.metric}
        tail = {"ranking": ranking, "left_out": self.left_out, "warnings": self.warnings}
        return strict(head | tail | {"reading": self._reading})

    # What the table and the picture both show

    @property
    def _costs(self) -> list[str]:
        """Those that tell the policies apart, and with sizes the request and byte miss ratios."""
        differ = [c for c in _COSTS if self.ranking[c].dropna().map("{:.3g}".format).nunique() > 1]
        return [cost for cost in (*_MISS_RATIOS * self._sized, *differ) if cost != self.metric]

    @property
    def _extras(self) -> list[str]:
        """What neighbours or a deadline add, for a table."""
        return [name for name in _EXTRAS if name in self.ranking and name != self.metric]

    @property
    def _headings(self) -> dict[int, str]:
        """For the row at which the policies that know the future begin."""
        rows = self.ranking.index[self.ranking.knows_future]
        return {int(rows[0]): _CLAIRVOYANT} if len(rows) else {}

    @property
    def _letters(self) -> dict[str, str]:
        """A letter for each caveat."""
        caveats = dict.fromkeys(_BETWEEN_CAVEATS.join(self.ranking.caveat).split(_BETWEEN_CAVEATS))
        letters = itertools.chain(string.ascii_letters, itertools.repeat("*"))
        return dict(zip(filter(None, caveats), letters, strict=False))

    @property
    def _marks(self) -> list[str]:
        """The letters of each policy."""
        letters, lists = self._letters.items(), self.ranking.caveat.str.split(_BETWEEN_CAVEATS)
        return ["".join(letter for caveat, letter in letters if caveat in own) for own in lists]

    @property
    def _bound_notes(self) -> list[str]:
        doubts = filter(None, self.ranking.bound_doubt.unique())
        notes = [f"estimate: the best of its kind, unproven because {doubt}." for doubt in doubts]
        if self.ranking.bound.notna().any():
            proven = "bound: no plan of its kind has a lower expected value. A run may, by chance."
            notes.insert(0, proven)
        return notes


def compare(
    scenario: Scenario | None = None,
    policies: Sequence[str] | None = None,
    *,
    metric: str | None = None,
    progress: Progress | None = None,
    workers: int | None = None,
) -> Comparison:
    """Rank the named policies, or all that apply, by `metric`.

    Among the names, "main" stands for a chosen few, and "all" for every policy.
    The default metric is `load_per_round` under rounds, `delay` with links, and otherwise
    `network_load`. A key of the scenario's `[policy]` table goes to each policy that has it.
    `workers` is as for `run`.
    """
    cores = Cores(workers)
    world = prepare_world(scenario)
    require_backdrop(world)
    scenario = world.scenario
    metric = ranking_metric(scenario, metric)
    if metric == "small_fraction":
        raise InputError("The ranking puts the lowest first. Rank by macro_fraction instead.")
    names = _named(policies or list(registry.all_policies()))
    registry.require_owners(scenario.policy.options, [*names, scenario.policy.name])
    spread_q = registry.spreads_q(scenario, [*names, scenario.policy.name])
    registry.resolve(registry.adapted(scenario, scenario.policy.name, spread_q).policy)
    prepared, left_out, notes = {}, {}, list(world.notes)
    for name in names:
        try:
            chosen = registry.adapted(scenario, name, spread_q)
            prepared[name] = policy = with_policy(world, chosen)
            require_feasible(policy)
        except InputError as error:
            prepared.pop(name, None)
            left_out[name] = str(error)

    warn(world.notes)

    def entry(name: str, report: Progress) -> _Entry | str:
        try:
            return _entry(name, prepared[name], metric, world, cores, report)
        except InputError as error:  # some limits show only in planning
            return str(error)

    with cores:
        prepared = _on_the_same_requests(prepared, cores)
        entries = _for_each(prepared, entry, cores, progress)
    tables, rows = [], []
    for name, found in entries.items():
        if isinstance(found, str):
            left_out[name] = found
        else:
            tables.append(found.table)
            rows.append(found.row)
            notes += [f"{name}: {note}" for note in found.warnings]
    if not rows:
        raise InputError("\n".join(["No policy applies.", *left_out.values()]))
    notes += unequal_storage({row["policy"]: prepared[row["policy"]] for row in rows}, scenario)
    replications = pd.concat(tables, ignore_index=True)
    warn(notes[len(world.notes) :])
    ranking = _ranked(rows, replications, metric)
    parts = ranking, replications, left_out, notes
    return Comparison(
        scenario, world.description, metric, *parts, world.library.sized, world.reading
    )


def _named(names: Sequence[str]) -> list[str]:
    """With each set replaced by its members. A user's policy with the name of a set comes first."""
    known = registry.all_policies()
    sets = {"main": [name for name in MAIN_POLICIES if name in known], "all": list(known)}
    members = (
        [name] if name in known else sets.get(name.lower()) or [registry.spelt(name)]
        for name in names
    )
    return list(dict.fromkeys(itertools.chain.from_iterable(members)))


def _for_each(
    policies: dict[str, Policy],
    work: Callable[[str, Progress], Found],
    cores: Cores,
    progress: Progress | None,
    keep_plans: bool = False,
) -> dict[str, Found]:
    """Each policy is one job, so that it is planned once. Those that plan for long start first."""
    import_the_model()
    names = sorted(policies, key=lambda name: not plans_each_station(policies[name]))
    kept = [
        job
        for job, policy in enumerate(policies[name] for name in names)
        if cores_for(policy, cores) is not cores or (keep_plans and plans_each_station(policy))
    ]
    found = cores.map(
        lambda job, report: work(names[job], report),
        len(names),
        progress,
        kept=kept,
        slow=any(map(plans_each_station, policies.values())),
        need=max(map(memory_of, policies.values()), default=0),
    )
    return {name: found[names.index(name)] for name in policies}


def _on_the_same_requests(prepared: dict[str, Policy], cores: Cores) -> dict[str, Policy]:
    """Where the measured requests depend on the warm-up, give all policies the longest."""
    if not prepared:
        return prepared
    first = next(iter(prepared.values()))
    world = first.world
    recorded = world.trace is not None or world.tracks is not None
    if first.scenario.run.warmup != "auto" or world.forgets_warmup or recorded:
        return prepared

    def warmup(name: str, report: Progress) -> float:
        try:
            return warmup_of(prepared[name], report)
        except InputError:  # its own run reports that
            return 0.0

    longest = max(_for_each(prepared, warmup, cores, None, world.scenario.links.queued).values())
    return {name: retimed(policy, warmup_end=longest) for name, policy in prepared.items()}


class _Entry(NamedTuple):
    row: dict[str, Any]
    table: pd.DataFrame
    warnings: list[str]


def _entry(
    name: str, policy: Policy, metric: str, world: World, cores: Cores, progress: Progress
) -> _Entry:
    theory, count = theory_of(policy, saturation=False).metrics, policy.scenario.run.replications
    done = share_runs(policy, cores, partial(replicate, policy), count, progress)
    table = pd.DataFrame([each.row for each in done])
    table.insert(0, "policy", policy.scenario.policy.name)
    doubts = doubts_about([each.row for each in done], theory) + link_doubts(policy, done)
    own = [note for note in policy.world.notes + doubts if note not in world.notes]
    return _Entry(_describe(name, policy, table, theory, metric, own, world.scenario), table, own)


def _describe(
    name: str,
    policy: Policy,
    table: pd.DataFrame,
    theory: dict[str, float],
    metric: str,
    warnings: list[str],
    given: Scenario,
) -> dict[str, Any]:
    simulated = estimates_of(table)
    caveats = caveats_of(policy, simulated, metric, bool(warnings)) + keys_taken(policy, given)
    caveats += limits_not_taken(policy, given)
    extras = [extra for extra in _EXTRAS if extra != "delay" or given.delivery.deadline]
    value, least = simulated[metric], policy.least(metric)
    doubt = "" if math.isnan(least) else policy.bound_doubt
    bound = math.nan if doubt else least
    return {
        "policy": name,
        "mean": value.mean,
        "ci95_low": value.ci95[0],
        "ci95_high": value.ci95[1],
        "theory": theory.get(metric, math.nan),
        "bound": bound,
        "bound_on": "" if math.isnan(least) else metric,
        "average_capacity": policy.average_capacity,
        "caveat": _BETWEEN_CAVEATS.join(caveats),
        **{cost: simulated[cost].mean for cost in _COSTS},
        "bound_estimate": least if doubt else math.nan,
        "bound_doubt": doubt,
        "warning": " ".join(warnings),
        "knows_future": policy.knows_future,
        **{ratio: simulated[ratio].mean for ratio in _MISS_RATIOS},
        **{extra: simulated[extra].mean for extra in extras if extra in simulated},
    }


def _ranked(rows: list[dict[str, Any]], replications: pd.DataFrame, metric: str) -> pd.DataFrame:
    ranking = pd.DataFrame(rows).sort_values(["knows_future", "mean"], ignore_index=True)
    values = replications.pivot(index="replication", columns="policy", values=metric)
    apart = ranking.groupby("knows_future")
    pairs = zip(ranking.policy, apart.policy.transform("first"), strict=True)
    differences = [estimate(values[name] - values[best]) for name, best in pairs]
    ranking.insert(0, "rank", apart["mean"].rank(method="min", na_option="bottom").astype(int))
    ranking.insert(5, "difference", [each.mean for each in differences])
    ranking.insert(6, "difference_low", [each.ci95[0] for each in differences])
    ranking.insert(7, "difference_high", [each.ci95[1] for each in differences])
    return ranking
