"""What would make a run useless, known before it starts, and the changes that cure it.

A new map keeps the settings that were on the page, and they may not suit it.
"""

import math
from typing import NamedTuple

import numpy as np

from geocache.browser.controls import as_text
from geocache.browser.edits import Changes
from geocache.browser.live import Prepared
from geocache.reach.discs.discs import FEW_COVERED, WELL_COVERED, Discs

_EASY_LOAD = 0.8


class Advice(NamedTuple):
    text: str
    changes: Changes


def advice_on(prepared: Prepared) -> list[Advice]:
    return [each for check in (_coverage, _macro_link, _small_links) if (each := check(prepared))]


def cure(advice: list[Advice]) -> Changes:
    return {key: value for each in advice for key, value in each.changes.items()}


def _coverage(prepared: Prepared) -> Advice | None:
    world, stations = prepared.policy.world, prepared.policy.scenario.stations
    if stations.layout != "map" or (covered := world.coverage.covered) >= FEW_COVERED:
        return None
    if not isinstance(world.reach, Discs) or not (
        metres := world.reach.range_covering(WELL_COVERED)
    ):
        return None
    return Advice(
        f"Only {100 * covered:.2g}% of requests have a station in range. "
        f"A range of {as_text(metres)} m covers about {WELL_COVERED:.0%}.",
        {"stations.range": metres}
        | ({"stations.columns.range": None} if stations.columns.range else {}),
    )


def _macro_link(prepared: Prepared) -> Advice | None:
    """The cure carries every request, so it holds for any range and policy."""
    world, scenario = prepared.policy.world, prepared.policy.scenario
    if (rate := scenario.links.macro_rate) is None:
        return None
    asked = float(np.sum(world.rates * world.library.sizes))
    load = prepared.theory.links.loads.get("macro")
    if load is None and scenario.stations.layout == "map" and asked >= rate:
        text = (
            f"The macro link may be overloaded: users ask for {asked:.3g} files a second, and it "
            f"carries {rate:.3g}."
        )
    elif load is not None and 1 <= load < math.inf:
        text, asked = _overloaded("The macro link", load), max(asked, load * rate)
    else:
        return None
    return Advice(text, {"links.macro_rate": _rounded_up(asked / _EASY_LOAD)})


def _small_links(prepared: Prepared) -> Advice | None:
    if (load := prepared.theory.links.loads.get("small", 0)) < 1:
        return None
    rates = [_rounded_up(rate * load / _EASY_LOAD) for rate in prepared.policy.world.small_rates]
    changes = {"links.small_rate": rates if len(rates) > 1 else rates[0]}
    return Advice(_overloaded("A small station's link", load), changes)


def _overloaded(link: str, load: float) -> str:
    return f"{link} is overloaded: at a load of {load:.3g}, its queue grows for ever."


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")
