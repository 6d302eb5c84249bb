"""From a scenario to the reach of users who stand still."""

from geocache.reach.discs.discs import Discs
from geocache.reach.interface import Reach
from geocache.scenario.scenario import Scenario
from geocache.space.areas import Area, PointSource
from geocache.space.layouts import Layout


def standing_reach(
    scenario: Scenario,
    layout: Layout,
    users: Area,
    uneven: PointSource | None,
    unit_bytes: float | None,
    notes: list[str],
) -> Reach:
    """Who can serve a user at one place."""
    if scenario.radio.model is None:
        return Discs(layout, users, uneven)
    from geocache.reach.radio.radio import Radio  # only a radio needs its kernels

    rate_unit = unit_bytes if scenario.links.by_radio else None
    return Radio(layout, users, uneven, scenario.radio, scenario.seed, rate_unit)
