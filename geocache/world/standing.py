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
    return Discs(layout, users, uneven)
