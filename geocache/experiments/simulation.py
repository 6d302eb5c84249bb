"""Running a scenario's replications and summing them up."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from geocache.errors import warn
from geocache.experiments import saturation
from geocache.experiments.analysis import analyze_policy, overload_note
from geocache.experiments.estimates import Estimate, estimate
from geocache.experiments.interval_doubts import doubts_about
from geocache.experiments.link_doubts import link_doubts
from geocache.experiments.parallel.cores import Cores
from geocache.experiments.parallel.policies import plans_each_station, share_runs
from geocache.experiments.replication import Progress, Replication, part_of, replicate
from geocache.experiments.results import METRICS, Analysis, Result
from geocache.experiments.snapshots import Snapshots
from geocache.experiments.verification import verify
from geocache.network.links.downlinks import MACRO_LINK
from geocache.policies.interface import bounds
from geocache.policies.interface.policy import Policy
from geocache.policies.placement.base import Placement
from geocache.policies.preparation import prepare, require_backdrop, require_feasible
from geocache.scenario.scenario import Scenario

if TYPE_CHECKING:
    from geocache.network.agents import MobileUser, SmallStation

SHARES = ("miss_probability", "macro_fraction", "small_fraction", "neighbour_fraction")


def run(
    scenario: Scenario | None = None,
    *,
    progress: Progress | None = None,
    verify_coding: bool = False,
    user_class: "type[MobileUser] | None" = None,
    station_class: "type[SmallStation] | None" = None,
    workers: int | None = None,
) -> Result:
    """Simulate a scenario, and put theory beside it. Raises InputError on bad input.

    `verify_coding` also carries real bytes for a sample of requests; see `Result.coding`.
    Replications run in up to `workers` processes, which changes no number. The default is one for
    each core, but a policy or agents of your own stay in this process unless it is given.
    """
    cores = Cores(workers)
    policy = prepare(scenario)
    require_feasible(policy)
    require_backdrop(policy.world)
    warn(policy.world.notes)
    given = {"user_class": user_class, "station_class": station_class}
    classes = {name: agent for name, agent in given.items() if agent is not None}
    coding = None
    if verify_coding:
        coding, progress = verify(policy, classes, part_of(progress, 0, 2)), part_of(progress, 1, 2)
    with cores:
        result = replace(run_policy(policy, progress, cores, **classes), coding=coding)
    warn(result.warnings[len(policy.world.notes) :])
    return result


def run_policy(
    policy: Policy, progress: Progress | None = None, cores: Cores | None = None, **classes: Any
) -> Result:
    cores = cores or Cores()
    cores = cores.for_own_code() if classes else cores
    analysis, done, snapshots = _analysed_and_replicated(policy, progress, cores, classes)
    if classes:
        note = "The formulas do not cover agents of your own."
        analysis = replace(analysis, theory={}, theory_exact=False, theory_note=note, unstable=[])
        analysis = replace(analysis, plan=bounds.unproven(analysis.plan))
    if saturation.wanted(policy, done, analysis.theory):
        rates = saturation.saturating_rates(policy, done, cores, **classes)
        for each, rate in zip(done, rates, strict=True):
            each.row["max_stable_rate"] = rate

    replications = pd.DataFrame([each.row for each in done])
    simulated, unstable = estimates_of(replications), _unstable(policy, done)
    notes = [_overload_note(link, policy, done) for link in unstable]
    if analysis.unstable and not unstable:
        notes.append(f"Theory overloads {analysis.unstable[0]['link']}; the simulation does not.")
    notes += doubts_about([each.row for each in done], analysis.theory) + link_doubts(policy, done)
    return Result(
        **vars(replace(analysis, warnings=policy.world.notes + notes, unstable=unstable)),
        simulated=simulated,
        replications=replications,
        steps=pd.concat(snapshots.steps, ignore_index=True),
        stations=snapshots.stations,
        users=snapshots.users,
        _sightings=snapshots.sightings,
    )


def _analysed_and_replicated(
    policy: Policy, progress: Progress | None, cores: Cores, classes: dict[str, Any]
) -> tuple[Analysis, list[Replication], Snapshots]:
    """The workers inherit the plan, and replicate while this process finds its theory and bound."""
    began = time.monotonic()
    if plans_each_station(policy) and policy.world.fixed and not policy.options.replan:
        _ = cast(Placement, policy).first
    slow = cores.worth_sharing(time.monotonic() - began)

    def work(job: int, report: Progress) -> Any:
        if job == 0:
            return analyze_policy(policy)
        own = Snapshots(job - 1)
        return replicate(policy, job - 1, report, own, **classes), own

    count = policy.scenario.run.replications
    after_analysis = progress and (lambda done: progress(max(done + (done - 1) / count, 0.0)))
    analysis, *runs = share_runs(
        policy, cores, work, 1 + count, after_analysis, kept=[0], slow=slow
    )
    return analysis, [done for done, _ in runs], Snapshots.joined([own for _, own in runs])


def estimates_of(replications: Mapping[str, Any] | pd.DataFrame) -> dict[str, Estimate]:
    return {
        name: estimate(replications[name], 0.0, 1.0 if name in SHARES else math.inf)
        for name in METRICS
        if name in replications
    }


def _unstable(policy: Policy, done: list[Replication]) -> list[dict[str, Any]]:
    """The macro link and the busiest small link, if any replication overloaded them."""
    found = []
    for macro in (True, False):
        links = [link for each in done for link in each.links if link.is_macro == macro]
        worst = max(links, key=lambda link: (bool(link.unbounded), link.load), default=None)
        if worst and (worst.load >= 1 or worst.unbounded):
            load = estimate(link.load for link in links).mean
            limit = policy.world.rate / load if load else math.inf
            if load >= estimate(each.load for each in done).mean:  # the first to saturate
                limit = estimate(each.row.get("max_stable_rate", math.nan) for each in done).mean
            found.append(worst._replace(load=load).report(limit))
    return found


def _overload_note(link: dict[str, Any], policy: Policy, done: list[Replication]) -> str:
    if link["load"] >= 1 or "cause" in link:
        return overload_note(link, policy.world.rate)
    macro = link["link"] == MACRO_LINK
    loads = [other.load for each in done for other in each.links if other.is_macro == macro]
    return (
        f"Unstable in {sum(load >= 1 for load in loads)} of {len(done)} replications: "
        f"{link['link']} has a load of up to {max(loads):.4g}, and {link['load']:.4g} on average. "
        "If that is chance, a longer run.duration ends it; if it lasts, some of the random "
        "layouts or user positions overload the link."
    )
