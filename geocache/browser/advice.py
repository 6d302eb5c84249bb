"""What would make a run useless, known before it starts, and the changes that cure it.

A new map keeps the settings that were on the page, and they may not suit it.
"""

import math
from typing import NamedTuple

import numpy as np

from geocache.browser.edits import Changes
from geocache.browser.live import Prepared
from geocache.reach.discs.discs import WELL_COVERED, Discs
from geocache.scenario.data import Bytes, in_bytes

_EASY_LOAD = 0.8


class Advice(NamedTuple):
    text: str
    changes: Changes


def advice_on(prepared: Prepared) -> list[Advice]:
    return [each for check in (_coverage, _macro_link, _small_links) if (each := check(prepared))]


def cure(advice: list[Advice]) -> Changes:
    return {key: value for each in advice for key, value in each.changes.items()}


def _coverage(prepared: Prepared) -> Advice | None:
    """The discs' own advice, unless the users' movement has made it needless."""
    world, scenario = prepared.policy.world, prepared.policy.scenario
    if not isinstance(discs := world.reach.standing, Discs):
        return None
    text = next((text for text in discs.advice(scenario) if text in world.notes), None)
    if text is None:
        return None
    changes: Changes = {"stations.columns.range": None} if scenario.stations.columns.range else {}
    return Advice(text, {"stations.range": discs.range_covering(WELL_COVERED)} | changes)


def _macro_link(prepared: Prepared) -> Advice | None:
    """The cure carries every request, so it holds for any range and policy."""
    world, scenario = prepared.policy.world, prepared.policy.scenario
    if (rate := scenario.links.macro_rate) is None:
        return None
    asked = float(np.sum(world.rates * world.library.sizes))
    load = prepared.theory.links.loads.get("macro")
    if load is None and scenario.stations.layout == "map" and asked >= rate:
        text = (
            f"The macro link may be overloaded: users ask for {asked / rate:.3g} times what it "
            "carries."
        )
    elif load is not None and 1 <= load < math.inf:
        text, asked = _overloaded("The macro link", load), max(asked, load * rate)
    else:
        return None
    return Advice(text, {"links.macro_rate": _like(rate, asked / _EASY_LOAD, world.unit_bytes)})


def _small_links(prepared: Prepared) -> Advice | None:
    """A radio's rates are not set by a key, so there the page only warns."""
    world, links = prepared.policy.world, prepared.policy.scenario.links
    if (load := prepared.theory.links.loads.get("small", 0)) < 1 or links.by_radio:
        return None
    wanted = world.small_rates * load / _EASY_LOAD
    rates = [_like(links.small_rate, rate, world.unit_bytes) for rate in wanted]
    changes = {"links.small_rate": rates if len(rates) > 1 else rates[0]}
    return Advice(_overloaded("A small station's link", load), changes)


def _overloaded(link: str, load: float) -> str:
    return f"{link} is overloaded: at a load of {load:.3g}, its queue grows for ever."


def _like(given: object, rate: float, unit_bytes: float | None) -> float:
    """A round rate of at least this, in bits per second if the given one has a unit."""
    if unit_bytes is None or not in_bytes(given):
        return _rounded_up(rate)
    return Bytes(_rounded_up(8 * rate * unit_bytes) / 8, per_second=True)


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")
