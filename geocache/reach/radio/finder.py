"""The stations whose SINR reaches the threshold at a point, the highest first."""

import copy
from collections.abc import Callable

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline, kernel, prefetch
from geocache.reach.lists import NO_AMOUNTS, InRange
from geocache.reach.radio import quadtree, shadowing
from geocache.reach.radio.antennas import cast_shadows
from geocache.reach.radio.links import Channel, by_distance, channel_of
from geocache.reach.radio.memo import Memo
from geocache.reach.radio.propagation import shannon_rate
from geocache.reach.radio.quadtree import Quadtree, background_at, locate
from geocache.reach.radio.reception import Links, receive
from geocache.scenario.radio import Radio
from geocache.space.areas import Area

_RARE_INTERFERER, _RARE_SERVER = 3e-3, 1e-5
"""The chance below which a link is taken never to matter. It can be larger with interference,
where a link is compared with the least interference in its square."""
_MOST_PAIRS = 1 << 21
_HIGHEST_SIR = 1e12
_FEW = 64


class SignalFinder:
    """`antennas` are `antennas.records`. Lists have rates if `unit_bytes` is given."""

    def __init__(
        self,
        radio: Radio,
        area: Area,
        antennas: np.ndarray,
        margin: float = 0.0,
        beyond: Callable[[Floats], Floats] | None = None,
        unit_bytes: float | None = None,
    ) -> None:
        self._radio, self._area, self._unit_bytes = radio, area, unit_bytes
        self.antennas, self._channel = (
            antennas,
            channel_of(radio, area, bool(antennas["sharpness"].any())),
        )
        rare = _RARE_INTERFERER if radio.interference else _RARE_SERVER
        self._table = by_distance(radio, rare)
        margin = 0.0 if area.period is not None else max(margin, 0.05 * area.diameter)
        box = area.bounds + np.array([[-margin], [margin]])
        self._tree = quadtree.build(self._channel, self._table, antennas, box, beyond)
        self.memo: Memo | None = None
        self._shadows: int | None = None
        self.most_in_range = int(antennas["site"].max(initial=-1)) + 1
        """No point is in range of more stations."""
        if radio.interference:  # each has its share of the band's power
            most = self._tree.background.shape[1] * int(1 + 1 / self._channel.threshold)
        else:
            most = int(np.diff(self._tree.offsets)[1:].max())
        self.most_in_range = min(self.most_in_range, most)

    def under(self, shadows: int | None) -> "SignalFinder":
        """With the shadowing of another seed. The quadtree holds for them all."""
        if shadows is None:
            return self
        other = copy.copy(self)
        other.antennas, other._shadows = self.antennas.copy(), shadows
        cast_shadows(other.antennas, shadows)
        return other

    def query(self, points: Floats, rng: np.random.Generator | None = None) -> InRange:
        """On a torus, points must be wrapped. Each point takes one draw of `rng` for its fades."""
        if self.memo is None:
            return self._lists(*self._keyed(points, rng))
        return self.memo.answer(self._lists, self._shadows, *self._keyed(points, rng))

    def measure(
        self, points: Floats, rng: np.random.Generator | None = None
    ) -> tuple[InRange, Floats]:
        """Lists with each SINR as a plain ratio in `rates`, and each point's best SINR, which may
        be below the threshold."""
        return self._measure(*self._keyed(points, rng))

    def _keyed(self, points: Floats, rng: np.random.Generator | None) -> tuple[Floats, np.ndarray]:
        points = np.ascontiguousarray(points, float)
        if not self._channel.fading:
            return points, np.zeros(len(points), np.uint64)
        if rng is not None:
            return points, rng.bit_generator.random_raw(len(points))
        keys = np.random.default_rng(0).bit_generator.random_raw(len(points))
        return points, keys ^ shadowing.origins(points, 0)

    def _lists(self, points: Floats, keys: np.ndarray) -> InRange:
        found = self._measure(points, keys)[0]
        if self._unit_bytes is None:
            return found._replace(rates=NO_AMOUNTS)
        return found._replace(rates=shannon_rate(self._radio, found.rates) / 8 / self._unit_bytes)

    def _measure(self, points: Floats, keys: np.ndarray) -> tuple[InRange, Floats]:
        links = Links.empty(len(self.antennas))
        place = self._channel, self._table, shadowing.pattern(), self.antennas, self._tree, links
        parts, bests, size = [], [], _MOST_PAIRS // (self.most_in_range + 1) + 1
        for start in range(0, max(len(points), 1), size):
            block = slice(start, start + size)
            found = _query(*place, points[block], keys[block], self.most_in_range)
            offsets, stations, sinrs, best = found
            parts.append(InRange(offsets, stations, rates=sinrs))
            bests.append(best)
        return InRange.joined(parts), np.concatenate(bests)


@kernel
def _query(
    channel: Channel,
    table: Floats,
    pattern: Ints,
    antennas: np.ndarray,
    tree: Quadtree,
    links: Links,
    points: Floats,
    keys: np.ndarray,
    most: int,
) -> tuple[Ints, Ints, Floats, Floats]:
    offsets, best = np.zeros(len(points) + 1, np.int64), np.zeros(len(points))
    stations, sinrs = np.empty(len(points) * most, np.int32), np.empty(len(points) * most)
    totals = np.zeros(tree.background.shape[1])
    sites, ratios = np.empty(len(antennas), np.int32), np.empty(len(antennas))
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        leaf, across, up = locate(tree, x, y)
        listed = tree.antennas[tree.offsets[leaf] : tree.offsets[leaf + 1]]
        for index in listed:
            prefetch(antennas, index)
        receive(channel, table, pattern, antennas, listed, x, y, keys[i], links)
        if channel.interference:
            for band in range(len(totals)):
                totals[band] = background_at(tree, leaf, band, across, up)
        found, best[i] = _serving(channel, antennas, listed, links, totals, sites, ratios)
        first, count = offsets[i], min(found, most)
        offsets[i + 1] = first + count
        if found <= _FEW:
            _sort(sites, ratios, found)
            for place in range(count):
                stations[first + place], sinrs[first + place] = sites[place], ratios[place]
        else:
            for place, entry in enumerate(np.argsort(ratios[:found])[::-1][:count]):
                stations[first + place], sinrs[first + place] = sites[entry], ratios[entry]
    return offsets, stations[: offsets[-1]], sinrs[: offsets[-1]], best


@inline
def _serving(
    channel: Channel,
    antennas: np.ndarray,
    listed: Ints,
    links: Links,
    totals: Floats,
    sites: Ints,
    ratios: Floats,
) -> tuple[int, float]:
    """Write each site that can serve, with its best antenna's SINR. Gives their number, and the
    best SINR of all."""
    powers, bands = links.power, links.band
    if channel.interference and len(totals) == 1:
        totals[0] += powers[: len(listed)].sum()
    elif channel.interference:
        for place in range(len(listed)):
            totals[np.uint64(bands[place])] += powers[place]
    found, best, bar = 0, 0.0, 0.0
    for place in range(len(listed)):
        power, rest = powers[place], channel.noise
        if channel.interference:
            rest += max(totals[np.uint64(bands[place])] - power, power * (1 / _HIGHEST_SIR))
        if power < bar * rest:
            continue
        antenna = antennas[listed[place]]
        ratio = power / rest if antenna["site"] >= 0 else 0.0
        best = max(best, ratio)
        bar = min(best, channel.threshold)
        if ratio >= channel.threshold:
            if found and sites[found - 1] == antenna["site"]:
                ratios[found - 1] = max(ratios[found - 1], ratio)
            else:
                sites[found], ratios[found] = antenna["site"], ratio
                found += 1
    return found, best


@inline
def _sort(sites: Ints, ratios: Floats, count: int) -> None:
    for last in range(1, count):
        site, ratio, place = sites[last], ratios[last], last
        while place and ratios[place - 1] < ratio:
            sites[place], ratios[place] = sites[place - 1], ratios[place - 1]
            place -= 1
        sites[place], ratios[place] = site, ratio
