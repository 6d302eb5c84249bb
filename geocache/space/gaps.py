"""How far users are from their nearest station, and so what range would cover them."""

import copy
import math

import numpy as np
from scipy.spatial import cKDTree

from geocache.arrays import Floats
from geocache.space.areas import Area
from geocache.space.coverage import PointSource
from geocache.space.layouts import FixedLayout, Layout

_POINTS = 1 << 14


def range_covering(
    share: float, layout: Layout, users: Area, uneven_users: PointSource | None
) -> float | None:
    """About the least range, to two digits, with a station in range of this share of the users.

    None if no range would do.
    """
    if isinstance(layout, FixedLayout):
        points = (uneven_users or users.even_points)(_POINTS)
        metres = float(np.quantile(_nearest(layout, points), share, method="higher"))
    else:
        metres = _by_formula(share, layout, users, uneven_users)
    if not 0 < metres < math.inf:
        return None
    unit = 10.0 ** (math.floor(math.log10(metres)) - 1)
    return float(f"{math.ceil(metres / unit) * unit:.2g}")


def _nearest(layout: FixedLayout, points: Floats) -> Floats:
    area = layout.area
    return cKDTree(area.wrap(layout.sites.positions), boxsize=area.period).query(points)[0]


def _by_formula(share: float, layout: Layout, users: Area, uneven: PointSource | None) -> float:
    """Upwards from the range at which the discs would just do if none overlapped."""
    if not layout.inside:
        return math.inf
    wider = copy.copy(layout)
    wider.reach = math.sqrt(share / (math.pi * layout.density))
    while (covered := wider.coverage(users, uneven).covered) < share:
        if wider.reach > layout.area.diameter:
            return math.inf
        wider.reach *= max(math.sqrt(math.log1p(-share) / math.log1p(-covered)), 1.001)
    return wider.reach
