"""Policies side by side, on the same layouts and requests."""

import itertools
import math
import string
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from geocache.errors import InputError, warn
from geocache.experiments.analysis import theory_of
from geocache.experiments.caveats import caveats_of, keys_taken
from geocache.experiments.estimates import estimate
from geocache.experiments.interval_doubts import doubts_about
from geocache.experiments.link_doubts import link_doubts
from geocache.experiments.replication import Progress, part_of, replicate, warmup_of
from geocache.experiments.results import main_metric
from geocache.experiments.simulation import estimates_of
from geocache.outputs.strict_json import FORMAT, strict
from geocache.policies import registry
from geocache.policies.interface.policy import Policy
from geocache.policies.preparation import prepare_world, require_feasible, retimed, with_policy
from geocache.scenario.scenario import Scenario

_COSTS = ("update_fraction", "peak_occupancy")
_MISS_RATIOS = ("miss_probability", "macro_fraction")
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
) -> Comparison:
    """Rank the named policies, or all that apply, by `metric`.

    Among the names, "main" stands for a chosen few, and "all" for every policy.
    The default metric is `load_per_round` under rounds, `delay` with links, and otherwise
    `network_load`. A key of the scenario's `[policy]` table goes to each policy that has it.
    """
    world = prepare_world(scenario)
    scenario = world.scenario
    metric = main_metric(scenario, metric)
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
    prepared, tables, rows = _on_the_same_requests(prepared), [], []
    for place, (name, policy) in enumerate(prepared.items()):
        try:
            theory = theory_of(policy, saturation=False).metrics
            table, doubts = _replications(policy, theory, part_of(progress, place, len(prepared)))
            own = [note for note in policy.world.notes + doubts if note not in notes]
            rows.append(_describe(name, policy, table, theory, metric, own, scenario))
        except InputError as error:  # some limits show only in planning
            left_out[name] = str(error)
            continue
        tables.append(table)
        notes += [f"{name}: {note}" for note in own]
    if not rows:
        raise InputError("\n".join(["No policy applies.", *left_out.values()]))
    replications = pd.concat(tables, ignore_index=True)
    warn(notes[len(world.notes) :])
    ranking = _ranked(rows, replications, metric)
    found = ranking, replications, left_out, notes
    return Comparison(
        scenario, world.description, metric, *found, world.library.sized, world.reading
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


def _on_the_same_requests(prepared: dict[str, Policy]) -> dict[str, Policy]:
    """Where the measured requests depend on the warm-up, give all policies the longest."""
    if not prepared:
        return prepared
    first = next(iter(prepared.values()))
    if first.scenario.run.warmup != "auto" or first.world.forgets_warmup or first.world.trace:
        return prepared
    longest = max(map(warmup_of, prepared.values()))
    return {name: retimed(policy, warmup_end=longest) for name, policy in prepared.items()}


def _replications(
    policy: Policy, theory: dict[str, float], progress: Progress | None
) -> tuple[pd.DataFrame, list[str]]:
    count = policy.scenario.run.replications
    done = [replicate(policy, number, part_of(progress, number, count)) for number in range(count)]
    table = pd.DataFrame([each.row for each in done])
    table.insert(0, "policy", policy.scenario.policy.name)
    return table, doubts_about([each.row for each in done], theory) + link_doubts(policy, done)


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
