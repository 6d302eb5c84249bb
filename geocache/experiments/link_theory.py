"""From a policy's hit probabilities to the load and delay of the links."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.network.links.downlinks import MACRO_LINK, Bottleneck
from geocache.policies.interface.cell_theory import cell_groups
from geocache.policies.interface.policy import Prediction
from geocache.theory.queueing import ByLink, Groups, Network, sojourn
from geocache.world.world import World

_MUCH_MERGING = 0.05
"""Where merging saves more of a link's load than this, the formulas are rough."""
_MUCH_RUSH = 0.02
"""Where a varying crowd adds more than this share to the delay, the formulas give none."""
_OF_QUEUES = ("delay", "macro_backlog", "small_backlog")


@dataclass(frozen=True)
class LinkTheory:
    metrics: dict[str, float] = field(default_factory=dict)
    exact: bool = True
    method: str = ""
    loads: dict[str, float] = field(default_factory=dict)
    """The load of "macro" and of the busiest "small" link, as far as they are known."""

    unstable: list[dict[str, Any]] = field(default_factory=list)
    has_delay: bool = False
    """Whether a formula gives the delay when the links are stable."""

    by_station: Floats | None = None
    """The mean delay of the requests for which each station is the nearest in range."""

    doubts: tuple[str, ...] = ()
    """Why the formulas may be far off."""

    def without_saturation(self) -> "LinkTheory":
        metrics = {name: value for name, value in self.metrics.items() if name != "max_stable_rate"}
        unstable = [link | {"max_stable_rate": math.nan} for link in self.unstable]
        return replace(self, metrics=metrics, unstable=unstable)


def link_theory(world: World, prediction: Prediction, saturation: bool = True) -> LinkTheory:
    """`saturation` asks for the maximum stable rate too, which takes longest."""
    theory, links, rush = _steady(world, prediction, saturation), world.scenario.links, world.rush
    if rush is None or not links.queued or not theory.metrics:
        return theory
    load = theory.loads.get("macro", 0.0)
    calm = load * rush.peak < 1 and load * rush.variance <= _MUCH_RUSH * (1 - load) ** 2
    if calm and links.small_rate is None and not (links.slot and rush.notable):
        return theory
    metrics = {k: v for k, v in theory.metrics.items() if k not in _OF_QUEUES or v == math.inf}
    doubt = "Demand comes and goes with the users, so no formula gives the delay."
    doubt += " More requests merge than theory counts." * bool(links.slot)
    return LinkTheory(
        metrics, False, "the mean load", theory.loads, theory.unstable, doubts=(doubt,)
    )


def _steady(world: World, prediction: Prediction, saturation: bool) -> LinkTheory:
    """For demand at a constant rate."""
    links = world.scenario.links
    if prediction.links is not None:
        return _given(prediction.links, world, prediction.unbounded)
    if not links.timed or prediction.shares is None:
        return LinkTheory()
    plain = not (world.scenario.delivery.deadline or links.by_radio or world.library.sized)
    plain &= not (world.reach.relays and links.small_rate is not None)
    if not (prediction.whole and plain) or world.scenario.demand.process == "rounds":
        return _mean_load(world, prediction)
    poisson = world.independent_requests or world.trace is not None
    own_streams = world.scenario.demand.streams == "station" or world.layout.inside == 1
    if links.slot and not poisson and not own_streams:
        return LinkTheory(method="merging has a formula only if each cell has its own streams")

    cells = prediction.cells if world.fixed else None
    if cells is None:  # with no formula for who serves whom, the whole area is one cell
        one, popularity = np.ones(1), world.library.popularity[None]
        groups = Groups(one, one, popularity, prediction.shares[None], one * np.inf)
        group_of: Ints = np.empty(0, int)
    else:
        groups, group_of = cell_groups(world, cells, world.attached_shares)
    network = Network(groups, links, None if poisson else world.shapes)
    complete = cells is not None or links.small_rate is None
    windows, demanded = network.windows(world.rate), network.loads(world.rate)
    shortened = bool((windows.all < links.slot).any())
    busy = network.loads(world.rate, windows) if shortened else demanded
    metrics, busiest = _utilization(world, network, busy, group_of), {}
    if links.macro_rate is not None:
        busiest["macro"] = Bottleneck(MACRO_LINK, demanded.macro)
    if links.small_rate is not None and len(group_of):
        busiest["small"] = Bottleneck.busiest_of(demanded.small[group_of])
    loads = {kind: link.load for kind, link in busiest.items()}
    if max(loads.values(), default=0) >= 1:
        metrics["delay"] = math.inf
    elif complete and poisson:
        metrics["delay"] = network.delay(busy)
    unstable = []
    if saturation and links.queued:
        rates = dict(zip(("macro", "small"), network.saturating_rates(world.rate), strict=True))
        if complete:
            metrics["max_stable_rate"] = min(rates.values())
        unstable = [link.report(rates[kind]) for kind, link in busiest.items() if link.load >= 1]
    doubts = _doubts(world, prediction, network, busy) if complete or not poisson else ()
    exact = cells is not None and cells.independent and not links.slot and not doubts
    method = "Pollaczek-Khinchine" if poisson else "utilization under renewal demand"
    if shortened:
        method += (
            ", with less merging than in the papers' formula, which stops applying where "
            "links.slot is longer than a transmission"
        )
    by_station = network.delays(busy)[group_of] if poisson and len(group_of) else None
    return LinkTheory(
        metrics, exact, method, loads, unstable, complete and poisson, by_station, doubts
    )


def _doubts(
    world: World, prediction: Prediction, network: Network, busy: ByLink
) -> tuple[str, ...]:
    links, doubts = network.links, []
    if network.shapes is not None:  # there is no formula for the delay
        twice = "Theory lets requests merge that a cache would hit, so its link load is too low."
        return (twice,) if links.slot and prediction.update and network.shapes.min() < 1 else ()
    if links.slot and busy.all.max() < 1:
        apart = replace(network, links=links.model_copy(update={"slot": 0.0})).loads(world.rate)
        if (busy.all < (1 - _MUCH_MERGING) * apart.all).any():
            doubts.append("So many requests merge that theory's delay can be off by a third.")
    if links.delayed_hits and prediction.update:
        doubts.append("Theory ignores delayed hits, so its delay is too low.")
    return tuple(doubts)


def _utilization(world: World, network: Network, busy: ByLink, group_of: Ints) -> dict[str, float]:
    """Utilization and backlog."""
    links, counted, metrics = network.links, {}, {}
    if links.macro_rate is not None:
        counted["macro"] = np.array([busy.macro])
    if links.small_rate is not None and len(group_of):
        counted["small"] = busy.small[group_of][~world.sites(0).guard]
    for kind, loads in counted.items():
        if len(loads):
            metrics[f"{kind}_utilization"] = float(loads.mean())
        if len(loads) and network.shapes is None:
            metrics[f"{kind}_backlog"] = float(_backlog(loads, links.service_cv).mean())
    return metrics


def _backlog(loads: Floats, service_cv: float) -> Floats:
    tame = np.where(loads < 1, loads, 0)
    return np.where(loads < 1, tame * sojourn(tame, service_cv), np.inf)


def _mean_load(world: World, prediction: Prediction) -> LinkTheory:
    """Where service times are not all alike: the macro link's load, if nothing is merged."""
    links, library = world.scenario.links, world.library
    if links.slot or links.macro_rate is None or prediction.shares is None:
        return LinkTheory()
    load = float((world.rates * library.sizes) @ (1 - prediction.shares)) / links.macro_rate
    limit = world.rate / load if load > 0 else math.inf
    return _given({"macro_utilization": load, "max_stable_rate": limit}, world)


def _given(figures: dict[str, float], world: World, cause: str | None = None) -> LinkTheory:
    """From figures for the macro link alone."""
    metrics, unstable = dict(figures), []
    load = figures.get("macro_utilization", math.nan)
    if load >= 1 or cause:
        metrics["delay"] = math.inf
        limit = figures.get("max_stable_rate", world.rate / load)
        unstable.append(Bottleneck(MACRO_LINK, load, cause).report(limit))
    if world.scenario.links.small_rate is not None:
        metrics.pop("max_stable_rate", None)
    loads = {"macro": math.inf} if cause else {} if math.isnan(load) else {"macro": load}
    return LinkTheory(metrics, loads=loads, unstable=unstable)
