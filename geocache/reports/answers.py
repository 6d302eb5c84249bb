"""The answer to a study: one sentence that stands alone, and a few that qualify it."""

import decimal
import math
from collections.abc import Iterator

import pandas as pd

from geocache.experiments.comparison import Comparison
from geocache.experiments.estimates import Estimate
from geocache.experiments.results import Analysis, Result
from geocache.experiments.sizing import Sizing
from geocache.outputs.files import figure
from geocache.policies.placement.base import Placement
from geocache.policies.preparation import with_policy
from geocache.reports import words
from geocache.world.world import World

_SHARES = ("miss_probability", "macro_fraction", "small_fraction", "neighbour_fraction")


def of_result(result: Analysis) -> list[str]:
    values, name = _values(result), result.scenario.policy.name
    source = (
        ""
        if isinstance(result, Result)
        else f" in {'exact' if result.theory_exact else 'approximate'} theory"
    )
    if "load_per_round" in values:
        load = _with_interval("load_per_round", values["load_per_round"], " files a round")
        first = f"With {name}, the macro station broadcasts {load}{source}."
    elif "macro_fraction" in values:
        mean, (low, high) = values["macro_fraction"].mean, values["macro_fraction"].ci95
        share = _with_interval(
            "small_fraction", Estimate(1 - mean, (1 - high, 1 - low)), " of the requested data"
        )
        first = f"With {name}, the caches serve {share}{source}; the macro station sends the rest."
    elif isinstance(result, Result):
        first = "No request was measured. Raise run.duration or demand.rate."
    else:
        first = (
            f"No formula gives the share that {name} serves here. Simulate it with geocache run."
        )
    more = *_delay(result, values), *_plan(result), *_hindsight(result), words.coverage(result)
    return [first, " ".join(more)]


def _values(result: Analysis) -> dict[str, Estimate]:
    theory = {name: Estimate(value, (math.nan, math.nan)) for name, value in result.theory.items()}
    values = result.simulated if isinstance(result, Result) else theory
    return {name: value for name, value in values.items() if not math.isnan(value.mean)}


def _delay(result: Analysis, values: dict[str, Estimate]) -> Iterator[str]:
    if "delay" in values and math.isinf(values["delay"].mean):
        yield "A link is overloaded, so the delay grows without limit."
    elif "delay" in values:
        delay = _with_interval("delay", values["delay"])
        yield f"The {words.name('delay', result.scenario)} is {delay}."
        if result.scenario.delivery.deadline and "miss_probability" in values:
            late = words.percent(values["miss_probability"].mean)
            yield f"That includes the {late} of downloads that need the macro station."
    if "stations_used" in values:
        yield f"On average, {values['stations_used'].mean:.3g} stations send a part of the file."
    if "neighbour_fraction" in values:
        share = words.percent(values["neighbour_fraction"].mean)
        yield f"Stations fetch {share} of the data from their neighbours."


def _plan(result: Analysis) -> Iterator[str]:
    plan, world = {k: v for k, v in result.plan.items() if not math.isnan(v)}, result._world
    if "storage" in plan and "sites" in plan:
        storage = words.data(world, plan["storage"])
        sites = words.counted(len(world.sites(0)), "site")
        which = "The plan" if world.fixed else "On the first random layout, the plan"
        yield f"{which} stores {storage} in all, at {plan['sites']:,.0f} of the {sites}."
    metric = with_policy(world, result.scenario).bound_on
    served = {"macro_fraction": "of the data", "miss_probability": "of the requests in full"}
    if metric in served and "bound" in plan:
        most = words.percent(1 - plan["bound"])
        yield f"No plan of this kind can be expected to serve more than {most} {served[metric]}."
    elif metric in served and "bound_estimate" in plan:
        most = words.percent(1 - plan["bound_estimate"])
        yield f"By an estimate, no plan of this kind can serve more than {most} {served[metric]}."


def _hindsight(result: Analysis | Sizing) -> Iterator[str]:
    policy = with_policy(result._world, result.scenario)
    if isinstance(policy, Placement) and policy._knows_tracks:
        yield (
            "The plan is judged on the tracks that it was made for, so it may do worse on other "
            "days. Set users.training to test that."
        )


def _text(metric: str, value: float) -> str:
    if metric in _SHARES and math.isfinite(value):
        return words.percent(value)
    timed = metric.startswith("delay") and math.isfinite(value)
    return words.duration(value) if timed else figure(value, 3)


def _with_interval(metric: str, value: Estimate, unit: str = "") -> str:
    low, high = (_text(metric, end) for end in value.ci95)
    return f"{_text(metric, value.mean)}{unit}" + f" (95% interval {low} to {high})" * (low != high)


def of_comparison(comparison: Comparison, world: World) -> list[str]:
    ranking, metric = comparison.ranking, comparison.metric
    rivals = ranking[ranking.knows_future == ranking.knows_future[0]]
    best, others = rivals.iloc[0], rivals[1:]
    value = _with_interval(metric, Estimate(best["mean"], (best.ci95_low, best.ci95_high)))
    name = words.name(metric, world.scenario)
    if math.isinf(best["mean"]):
        return [f"Every policy overloads a link, so none has a finite {name}."]
    if others.empty:
        first = f"With {best.policy}, the {name} is {value}."
    else:
        first = f"Of {len(rivals)} policies, {best.policy} has the lowest {name}: {value}."
    more = [*_runners_up(others, metric)]
    if best.caveat:
        more.append(f"Note that {best.policy} {words.listed(best.caveat.split('; '))}.")
    if len(rivals) < len(ranking):
        more.append("Policies that know the future are ranked apart.")
    return [first, " ".join(more)]


def _runners_up(others: pd.DataFrame, metric: str) -> Iterator[str]:
    if len(level := others[others.difference_low <= 0]):
        yield f"This run cannot tell it apart from {words.listed(level.policy.tolist())}."
    if len(behind := others.drop(level.index)):
        second = behind.iloc[0]
        yield f"Next is {second.policy}, at {_text(metric, second['mean'])}."
        if math.isfinite(second["mean"]) and math.isnan(second.difference_low):
            yield "One replication does not show whether that difference is chance."


def of_sizing(sizing: Sizing) -> list[str]:
    name, goal = sizing.scenario.policy.name, words.listed(targets(sizing))
    if sizing.capacity is None:
        thing = "choice of sites" if sizing.varied == "sites" else "amount of storage"
        return [f"With {name}, no {thing} keeps {goal}.", sizing.reason or ""]
    need = {
        "capacity": "{} at each site",
        "budget": "{} of storage in all",
        "sites": "a cache at {}",
    }[sizing.varied].format(varied(sizing, sizing.capacity))
    more = [f"Found by {sizing.method}."]
    if sizing.least:
        hedge = "By an estimate, no" if "bound_estimate" in sizing.curve else "No"
        more.append(
            f"{hedge} plan of this kind does it with less than {varied(sizing, sizing.least)}."
        )
    if sizing.stable_capacity and sizing.stable_capacity != sizing.capacity:
        more.append(f"The links are stable from {varied(sizing, sizing.stable_capacity)}.")
    more += _hindsight(sizing)
    first = f"With {name}, it takes {need if sizing.capacity else 'no cache'} to keep {goal}."
    return [first, " ".join(more)]


def targets(sizing: Sizing) -> list[str]:
    limits = {
        "miss_probability": sizing.max_miss,
        "network_load": sizing.max_load,
        "delay": sizing.max_delay,
    }
    found = [
        f"the {words.name(metric, sizing.scenario)} within {_text(metric, limit)}"
        for metric, limit in limits.items()
        if limit is not None
    ]
    return found + ["the links stable"] * (sizing.scenario.links.queued or not found)


def varied(sizing: Sizing, amount: float) -> str:
    """An answer is rounded up and a lower limit down, so that what is said of each stays true."""
    if sizing.varied == "sites":
        return words.counted(amount, "site")
    world, enough = sizing._world, amount in (sizing.capacity, sizing.stable_capacity)
    unit, size = words.data_unit(world, amount)
    if unit != "files" and (enough or amount == sizing.least):
        digits = decimal.Context(4, decimal.ROUND_UP if enough else decimal.ROUND_DOWN)
        amount = float(digits.create_decimal(f"{amount / size:.12g}")) * size
    return words.data(world, amount)
