"""A policy's refusal of a scenario, and the changes that would answer it."""

import math
from collections.abc import Mapping
from typing import Any

from geocache.errors import InputError
from geocache.world.world import World

POISSON_DEMAND = {"demand.process": "poisson", "demand.streams": None}
ONE_POPULARITY = {"library.popularity": None}
_SPARE_LINK_RATE = 1.25


class NeedError(InputError):
    """`changes`, for `Scenario.updated`, are one way to meet the need. The browser makes them."""

    def __init__(self, message: str, changes: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.changes = changes or {}


def one_whole_capacity(world: World) -> dict[str, Any]:
    mean = world.capacities[world.kinds].mean()
    return {"stations.capacity": math.ceil(mean), "stations.columns.capacity": None}


def require_macro_rate(policy: str, world: World) -> None:
    if world.scenario.links.macro_rate is None:
        raise NeedError(
            f'Policy "{policy}" needs a queue at the macro station. Set links.macro_rate.',
            {"links.macro_rate": float(f"{_SPARE_LINK_RATE * world.rate:.2g}")},
        )
