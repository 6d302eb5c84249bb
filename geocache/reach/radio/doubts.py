"""Settings and layouts under which a radio's numbers could mislead."""

import math
from collections.abc import Iterator

import numpy as np
import shapely

from geocache.arrays import Floats
from geocache.reach.lists import Coverage
from geocache.reach.radio import poisson
from geocache.reach.radio.propagation import model_of
from geocache.scenario.radio import STANDARD_FREQUENCIES, Radio
from geocache.scenario.scenario import Scenario
from geocache.space.layouts import Antennas, FixedLayout, Layout

FEWEST_ON_A_TORUS = 100
"""Stations on each band. With fewer, a torus is no likeness of an endless network."""
_FEW_COVERED = 0.5
_LONGEST_LINK = 5000.0
_HULL_SHARE = 0.9
_MANY_USERS = 0.25
_MOST_BITS = 8
_OCCUPIED = 0.9
"""The share of a channel that carries signal."""


def doubts(radio: Radio, layout: Layout, coverage: Coverage, scenario: Scenario) -> Iterator[str]:
    antennas = layout.sites.antennas if isinstance(layout, FixedLayout) else None
    model = model_of(radio)
    one_band = radio.reuse == 1 and (antennas is None or not np.ptp(antennas.frequency))
    if radio.interference and one_band and radio.threshold >= 0 and layout.inside > 1:
        yield (
            f"At a radio.threshold of {radio.threshold:g} dB on one shared band, no user has two "
            "stations in range, so caches cannot cooperate. Cells overlap below 0 dB, or with "
            "radio.reuse above 1."
        )
    if coverage.covered < _FEW_COVERED and layout.inside:
        yield (
            f"Only {coverage.covered:.1%} of requests have a station whose SINR reaches "
            f"{radio.threshold:g} dB, so caching can change little. Lower radio.threshold, or "
            f"raise radio.power{' or radio.reuse' * radio.interference}."
        )
    if model.sight_decay:
        yield from _outside_the_standard(radio, layout, antennas)
    if radio.interference and layout.inside > 1:
        yield from _edge(radio, layout, antennas)
    if antennas is not None and radio.interference:
        yield from _overlapping_carriers(radio, antennas)
    if layout.shadowed and scenario.run.replications == 1:
        yield (
            "One replication has only one draw of the shadowing, whereas theory and plans are "
            "averages over many. Raise run.replications."
        )
    if layout.shadowed and scenario.links.small_rate is not None and not scenario.links.by_radio:
        yield (
            "Each draw of the shadowing loads the stations differently. Theory takes their mean "
            "loads, so it understates the wait at busy small links."
        )


def rate_doubts(radio: Radio, sinr: Floats) -> Iterator[str]:
    """From the best SINR of a sample of users."""
    served = sinr[sinr >= 10 ** (radio.threshold / 10)]
    if len(served) and (share := np.mean(np.log2(1 + served) > _MOST_BITS)) > _MANY_USERS:
        yield (
            f"{share:.0%} of served users have a Shannon rate above {_MOST_BITS} bit/s for each "
            "hertz, the most that 256-QAM carries, so a real station would be slower."
        )


def _overlapping_carriers(radio: Radio, antennas: Antennas) -> Iterator[str]:
    gaps = np.diff(np.unique(antennas.frequency))
    if len(gaps) and gaps.min() < _OCCUPIED * radio.bandwidth:
        yield (
            f"Two of the map's frequencies are only {gaps.min() / 1e6:g} MHz apart, so channels of "
            f"{radio.bandwidth / 1e6:g} MHz would overlap. They are taken not to interfere, which "
            "flatters SINR and rates. Lower radio.bandwidth."
        )


def _outside_the_standard(radio: Radio, layout: Layout, antennas: Antennas | None) -> Iterator[str]:
    model = model_of(radio)
    usual = model_of(Radio(model=radio.model)).height
    heights = np.array([model.height])
    if antennas is not None:
        heights = np.nan_to_num(antennas.height, nan=model.height)
        low, high = STANDARD_FREQUENCIES
        if odd := np.count_nonzero((antennas.frequency < low) | (antennas.frequency > high)):
            yield (
                f"{odd:,} of the map's antennas have a frequency outside {low / 1e9:g} to "
                f"{high / 1e9:g} GHz, where {model.name} holds. Their path loss is extrapolated."
            )
    if (odd_heights := (heights < usual / 2.5) | (heights > usual * 2.5)).any():
        which = f"{odd_heights.sum():,} of the map's heights are"
        yield (
            f"{which if np.ptp(heights) else f'A height of {heights[0]:g} m is'} far from the "
            f"{usual:g} m for which {model.name} was measured, so path loss is extrapolated."
        )
    if layout.inside and poisson.service(radio, layout.density).distance(0.9) > _LONGEST_LINK:
        yield (
            f"Many links are longer than the {_LONGEST_LINK / 1e3:g} km up to which {model.name} "
            "holds, so their path loss is extrapolated."
        )
    if -math.expm1(-layout.density * math.pi * model.nearest**2) > _MANY_USERS:
        yield (
            f"At {layout.density * 1e6:,.0f} stations per km², many users are nearer to one than "
            f"the {model.nearest:g} m from which {model.name} holds. They count as that far away, "
            "which lowers their SINR. Lower stations.density, or enlarge the area."
        )


def _edge(radio: Radio, layout: Layout, antennas: Antennas | None) -> Iterator[str]:
    flattered = "so users near the edge meet less interference than in a larger network."
    if layout.area.period is not None:
        if layout.inside < FEWEST_ON_A_TORUS * radio.reuse:
            yield (
                f"The torus has only {layout.inside / radio.reuse:.3g} stations on a band. The "
                "network around it interferes with its mean power alone, which is rough for so "
                "few. Enlarge the area."
            )
    elif antennas is not None:
        hull = shapely.multipoints(antennas.positions).convex_hull
        around = layout.area.outline.buffer(layout.density**-0.5)
        if hull.intersection(around).area < _HULL_SHARE * around.area or not hull.contains(
            layout.area.outline.buffer(1.0)
        ):
            yield (
                f"The map ends at or near the edge of the area, {flattered} To count the stations "
                "around an area, choose one well inside the map with area.center and area.radius."
            )
    elif layout.network_box is None:
        yield (
            f"This layout has no stations outside the area, {flattered} A torus has no edge, and "
            "a poisson layout goes on beyond it."
        )
