"""Which stations outside the area are guards, with a cache, and which only interfere."""

import math
from dataclasses import replace

import numpy as np
import shapely

from geocache.reach.radio import poisson
from geocache.reach.radio.antennas import records
from geocache.reach.radio.finder import SignalFinder
from geocache.scenario.radio import Radio
from geocache.space.areas import Area
from geocache.space.layouts import ClusterLayout, Layout, Sites

HORIZON = 50_000.0
"""Metres. A map's rows that are further from the area are left out."""
_SERVED_FROM_THE_BAND = 0.997
_SERVED_BY_INTERFERERS = 0.0005
"""The share of all service that is lost because the rarest servers get no cache."""
_SPACINGS_DRAWN = 8
_SEEDS, _POINTS = 32, 2048


def lone_range(radio: Radio) -> float:
    """The radius of a disc as large as the area that a station serves if only noise limits it."""
    alone = radio.model_copy(update={"interference": False, "noise": True})
    return math.sqrt(poisson.service(alone, 1.0).mean / math.pi)


def surround(layout: Layout, radio: Radio) -> Layout:
    """Set the guard band of a synthetic layout, and the ring of interferers around that."""
    if not layout.inside:
        return layout
    density = layout.density
    if isinstance(layout, ClusterLayout):  # a user between clusters is served from further away
        density /= max(layout.size, 1)
    service = poisson.service(radio, density)
    if layout.count is not None or layout.area.period is not None:  # it has no guards
        layout.margin = service.distance(0.5)
        return layout
    layout.margin = service.distance(_SERVED_FROM_THE_BAND)
    if radio.interference:
        spacing = math.sqrt(radio.reuse / density)
        layout.surroundings = max(1.5 * layout.margin, _SPACINGS_DRAWN * spacing)
    return layout


def with_guards(sites: Sites, area: Area, radio: Radio) -> tuple[Sites, float]:
    """A map's sites without those outside the area that hardly ever serve in it, and its margin.

    Their antennas stay. The choice is made over many draws of the shadowing, so that the number
    of stations does not depend on the scenario's seed.
    """
    assert sites.antennas is not None
    if not sites.guard.any():
        return sites, poisson.service(radio, len(sites) / area.size).distance(0.5)
    finder = SignalFinder(radio, area, records(sites.antennas, radio, area, 0, planned=True))
    served, rng = np.zeros(len(sites)), np.random.default_rng(0)
    for seed in range(_SEEDS):
        found = finder.under(seed).query(area.sample(rng, _POINTS), rng)
        served += np.bincount(found.stations, minlength=len(sites))
    outside = np.flatnonzero(sites.guard)
    rarest = outside[np.argsort(served[outside], kind="stable")]
    kept = np.ones(len(sites), bool)
    kept[rarest[served[rarest].cumsum() <= _SERVED_BY_INTERFERERS * served.sum()]] = False
    numbers = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
    sites = replace(
        sites,
        positions=sites.positions[kept],
        guard=sites.guard[kept],
        own_capacities=None if sites.own_capacities is None else sites.own_capacities[kept],
        antennas=sites.antennas._replace(sites=numbers[sites.antennas.sites]),
    )
    distances = shapely.distance(area.outline, shapely.points(sites.positions[sites.guard]))
    return sites, float(distances.max(initial=0))
