"""Theory and the optimal plan, with no simulation."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geocache.errors import warn
from geocache.experiments.link_theory import LinkTheory, link_theory
from geocache.experiments.movement_doubts import rush_notes
from geocache.experiments.results import Analysis
from geocache.policies.interface.policy import NoTheoryError, Policy, Prediction
from geocache.policies.preparation import prepare, require_backdrop
from geocache.scenario.scenario import Scenario
from geocache.world.world import World


class Theory(NamedTuple):
    metrics: dict[str, float]
    exact: bool
    note: str
    links: LinkTheory
    rough: bool = False


def analyze(scenario: Scenario | None = None) -> Analysis:
    """What theory says of a scenario, and the policy's plan. Raises InputError on bad input."""
    policy = prepare(scenario)
    require_backdrop(policy.world)
    analysis = analyze_policy(policy)
    warn(analysis.warnings)
    return analysis


def analyze_policy(policy: Policy) -> Analysis:
    world, theory, plan = policy.world, theory_of(policy, doubtful=True), policy.plan()
    coverage = world.coverage
    network = {
        "stations": world.layout.inside,
        "area_km2": world.layout.area.size / 1e6,
        "covered": min(coverage.covered, 1.0),
        "mean_in_range": coverage.mean,
    }
    distribution = pd.Series(coverage.distribution, name="probability").rename_axis("in_range")
    notes = world.notes + [overload_note(link, world.rate) for link in theory.links.unstable]
    notes += rush_notes(world, theory.links.loads)
    return Analysis(
        scenario=policy.scenario,
        network=network,
        theory=theory.metrics,
        theory_exact=theory.exact,
        theory_note=theory.note,
        plan=plan.figures,
        plan_table=plan.table,
        coverage=distribution,
        fit=world.fit,
        unstable=theory.links.unstable,
        warnings=notes,
        _world=world,
        _by_region=plan.by_region,
        _station_delays=theory.links.by_station,
    )


def theory_of(policy: Policy, saturation: bool = True, doubtful: bool = False) -> Theory:
    """Numbers that are in doubt go only to a caller that asks for them, and shows the note."""
    try:
        prediction = policy.predict()
    except NoTheoryError as reason:
        return Theory({}, False, str(reason), LinkTheory())
    world = policy.world
    if why := _beyond_formulas(prediction, world):
        return Theory({}, False, why, LinkTheory())
    timed = "timed" in policy.supports and prediction.links is None and prediction.update > 0
    doubt = prediction.doubt or _varying_rate(world, timed)
    if doubt and not doubtful:
        return Theory({}, False, doubt, LinkTheory())
    links = link_theory(world, prediction, saturation)
    if timed:
        links = links.without_saturation()  # the hits would change with the rate
    parts = [prediction.method, f"coverage: {world.coverage.method}"]
    if links.method:
        parts.append(f"links: {links.method}")
    if world.trace is not None:
        parts.append("demand: the steady state of the model fitted to the trace")
    note = "; ".join(parts)
    exact = prediction.exact and links.exact and world.trace is None and world.coverage.exact
    metrics = _metrics(prediction, policy) | links.metrics
    sentences = [f"{note[0].upper()}{note[1:]}.", doubt, *links.doubts]
    return Theory(metrics, exact, " ".join(filter(None, sentences)), links, prediction.rough)


def _beyond_formulas(prediction: Prediction, world: World) -> str:
    """Most formulas count the stations of a list, and know nothing else of it."""
    if world.reach.limited and not prediction.limited:
        return "No formula covers this policy where the time in range limits what a station sends."
    return ""


def _varying_rate(world: World, timed: bool) -> str:
    """Timers, and files that fade, make the hits depend on the rate."""
    by_the_clock = timed or world.scenario.demand.process == "shot-noise"
    if not by_the_clock or world.rush is None or not world.rush.notable:
        return ""
    return (
        "Theory takes the request rate as constant, but it follows the crowd, up to "
        f"{world.rush.peak:.2g} times its mean. So theory can be far off here."
    )


def overload_note(link: dict[str, Any], rate: float) -> str:
    if "cause" in link:
        return f"Unstable: {link['link']} has no steady-state delay, because {link['cause']}."
    limit = link["max_stable_rate"]
    could = f"; it could carry {limit:.4g}" if math.isfinite(limit) else ""
    return (
        f"Unstable: {link['link']} has a load of {link['load']:.4g}, so its queue grows for ever "
        f"and the delay is unbounded. The demand is {rate:.4g} requests per second{could}."
    )


def _metrics(prediction: Prediction, policy: Policy) -> dict[str, float]:
    library, metrics = policy.world.library, {}
    if prediction.hits is not None and prediction.shares is not None:
        macro = _share(library.traffic @ (1 - prediction.shares))
        relayed = prediction.relayed
        metrics = {
            "miss_probability": _share(library.popularity @ (1 - prediction.hits)),
            "macro_fraction": macro,
            "small_fraction": 1 - macro,
            "update_fraction": float(prediction.update),
            "network_load": policy.scenario.cost.load(macro, prediction.update, relayed or 0.0),
        }
        if relayed is not None:
            metrics["neighbour_fraction"] = _share(relayed)
        elif policy.world.reach.relays and policy.scenario.cost.neighbour:
            del metrics["network_load"]
    metrics["occupancy"] = round(prediction.occupancy, 9)
    if prediction.load_per_round is not None:
        metrics["load_per_round"] = prediction.load_per_round
    return metrics


def _share(value: Any) -> float:
    return float(np.clip(round(float(value), 14), 0, 1))
