"""Policies side by side, on the same layouts and requests."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from geocache.errors import InputError
from geocache.experiments.analysis import theory_of, warn
from geocache.experiments.estimates import estimate
from geocache.experiments.link_doubts import link_doubts
from geocache.experiments.replication import Progress, part_of, replicate, warmup_of
from geocache.experiments.results import FORMAT, main_metric, strict
from geocache.experiments.simulation import doubts_about, estimates_of
from geocache.network.study import Study, prepare_setting, with_policy
from geocache.policies import registry
from geocache.scenario.model import Scenario


@dataclass(frozen=True, eq=False)
class Comparison:
    scenario: Scenario
    title: str
    metric: str
    """What the policies are ranked by, lowest first."""

    ranking: pd.DataFrame
    """A row for each policy. `difference` is from the best, paired by replication."""

    replications: pd.DataFrame
    left_out: dict[str, str]
    """The policies that do not apply, each with the reason."""

    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        ranking = self.ranking.to_dict("records")
        for row in ranking:
            own = self.replications[self.replications.policy == row["policy"]]
            found = estimates_of(own).items()
            row["simulated"] = {name: {"mean": e.mean, "ci95": e.ci95} for name, e in found}
        head = {"format": FORMAT, "scenario": self.scenario.to_dict(), "metric": self.metric}
        tail = {"ranking": ranking, "left_out": self.left_out, "warnings": self.warnings}
        return strict(head | tail)


def compare(
    scenario: Scenario | None = None,
    policies: Sequence[str] | None = None,
    *,
    metric: str | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Rank the named policies, or all that apply, by `metric`.

    By default that is `load_per_round` under rounds, `delay` with links, and otherwise
    `network_load`. A key of the scenario's `[policy]` table goes to each policy that has it.
    """
    setting = prepare_setting(scenario)
    scenario = setting.scenario
    metric = main_metric(scenario, metric)
    if metric == "small_fraction":
        raise InputError("The ranking puts the lowest first. Rank by macro_fraction instead.")
    names = list(dict.fromkeys(policies or registry.all_policies()))
    registry.require_owners(scenario.policy.options, [*names, scenario.policy.name])
    registry.resolve(registry.adapted(scenario, scenario.policy.name).policy)
    studies, left_out, notes = {}, {}, list(setting.notes)
    for name in names:
        try:
            studies[name] = study = with_policy(setting, registry.adapted(scenario, name))
            study.require_feasible()
        except InputError as error:
            studies.pop(name, None)
            left_out[name] = str(error)

    studies, tables, rows = _on_the_same_requests(studies), [], []
    for place, (name, study) in enumerate(studies.items()):
        try:
            table, doubts = _replications(study, part_of(progress, place, len(studies)))
            rows.append(_describe(name, study, table, metric))
        except InputError as error:  # some limits show only in planning
            left_out[name] = str(error)
            continue
        tables.append(table)
        notes += [f"{name}: {note}" for note in study.setting.notes + doubts if note not in notes]
    if not rows:
        raise InputError("\n".join(["No policy applies.", *left_out.values()]))
    replications = pd.concat(tables, ignore_index=True)
    warn(notes)
    ranking = _ranked(rows, replications, metric)
    return Comparison(scenario, setting.description, metric, ranking, replications, left_out, notes)


def _on_the_same_requests(studies: dict[str, Study]) -> dict[str, Study]:
    """Where the measured requests depend on the warm-up, give all policies the longest."""
    if not studies:
        return studies
    first = next(iter(studies.values()))
    if first.scenario.run.warmup != "auto" or first.setting.forgets_warmup or first.setting.trace:
        return studies
    run = first.scenario.run.model_copy(update={"warmup": max(map(warmup_of, studies.values()))})
    return {
        name: replace(study, scenario=study.scenario.model_copy(update={"run": run}))
        for name, study in studies.items()
    }


def _replications(study: Study, progress: Progress | None) -> tuple[pd.DataFrame, list[str]]:
    count = study.scenario.run.replications
    done = [replicate(study, number, part_of(progress, number, count)) for number in range(count)]
    table = pd.DataFrame([each.row for each in done])
    table.insert(0, "policy", study.scenario.policy.name)
    return table, doubts_about(table) + link_doubts(study, done)


def _describe(name: str, study: Study, table: pd.DataFrame, metric: str) -> dict[str, Any]:
    policy, value = study.policy, estimates_of(table)[metric]
    cost = study.scenario.cost
    plain_load = metric == "network_load" and (cost.macro, cost.small) == (1, 0)
    bound_on = metric if plain_load and policy.bound_on == "macro_fraction" else policy.bound_on
    bound = policy.plan().figures.get("bound", math.nan) if policy.bound_on else math.nan
    foreseen = study.setting.trace is not None and policy.plan().table is not None
    return {
        "policy": name,
        "mean": value.mean,
        "ci95_low": value.ci95[0],
        "ci95_high": value.ci95[1],
        "theory": theory_of(study, saturation=False).metrics.get(metric, math.nan),
        "bound": bound,
        "bound_on": "" if math.isnan(bound) else bound_on,
        "average_capacity": policy.average_capacity,
        "caveat": "is planned from the whole trace" if foreseen else policy.caveat,
    }


def _ranked(rows: list[dict[str, Any]], replications: pd.DataFrame, metric: str) -> pd.DataFrame:
    ranking = pd.DataFrame(rows).sort_values("mean", kind="stable", ignore_index=True)
    values = replications.pivot(index="replication", columns="policy", values=metric)
    differences = [estimate(values[name] - values[ranking.policy[0]]) for name in ranking.policy]
    ranking.insert(0, "rank", ranking["mean"].rank(method="min", na_option="bottom").astype(int))
    ranking.insert(5, "difference", [each.mean for each in differences])
    ranking.insert(6, "difference_low", [each.ci95[0] for each in differences])
    ranking.insert(7, "difference_high", [each.ci95[1] for each in differences])
    return ranking
