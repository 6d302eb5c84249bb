"""Load and delay on FIFO links, for caches of whole files.

"Bottleneck" equations are those of Rezaei and Khalaj (2016); "two-tier" ones, of Rezaei et al.,
"Delay and stability analysis of caching in heterogeneous cellular networks".

Both papers let all requests for a file in one slot share a transmission. Their slot is no longer
than a transmission. In a longer slot, a request may come when the transmission has ended, so
`Network.windows` takes the slot's place in their formulas.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from geocache.arrays import Floats
from geocache.scenario.tables import Links
from geocache.theory import renewal


@dataclass(frozen=True)
class Groups:
    """Groups of alike stations, each of which serves its own users. Rows are groups."""

    stations: Floats
    shares: Floats
    """The share of all requests at one station of the group."""

    popularity: Floats
    hits: Floats
    """p_hit(i, n), by group and file."""

    small_rates: Floats
    """Infinite for a link without a queue."""


class ByLink(NamedTuple):
    """A value for the macro link, and one for each group's small links."""

    macro: float
    small: Floats

    @property
    def all(self) -> Floats:
        return np.append(self.macro, self.small)


@dataclass(frozen=True)
class Network:
    groups: Groups
    links: Links
    shapes: Floats | None = None
    """Weibull shapes, if each station's requests for a file are a renewal process."""

    def loads(self, rate: float, windows: ByLink | None = None) -> ByLink:
        """Bottleneck (2) and (6), two-tier (5) and (8), if requests merge within `windows`.

        By default they merge within the slot. Behind a long queue they do, so those loads decide
        whether a link is stable.
        """
        groups, slot = self.groups, self.links.slot
        rates = rate * groups.shares[:, None] * groups.popularity
        if slot:
            far, near = windows or (slot, np.full(len(rates), slot))
            asked = self._asked(rates * far)
            missed = np.log1p(-np.minimum(asked * (1 - groups.hits), 1 - 1e-16))
            macro = -np.expm1(groups.stations @ missed).sum() / far
            if (near != far).any():
                asked = self._asked(rates * near[:, None])
            small = (asked * groups.hits).sum(axis=1) / near
        else:
            macro = groups.stations @ (rates * (1 - groups.hits)).sum(axis=1)
            small = (rates * groups.hits).sum(axis=1)
        macro_rate = self.links.macro_rate or math.inf
        return ByLink(float(macro) / macro_rate, small / groups.small_rates)

    def windows(self, rate: float) -> ByLink:
        """The slot, or a shorter one in which the papers' formulas merge as much as the link does.

        A request shares all of an earlier one's transmission while that waits, and on average
        half while it is sent. A slot of twice the wait plus the service time merges as much.
        The wait depends on the load, so each link's window is a fixed point.
        """
        low = self._windows_at(self.loads(rate).all)
        high = np.full(len(low), self.links.slot)
        while (high > low * (1 + 1e-7)).any():
            tried = np.sqrt(low * high)
            found = self._windows_at(self.loads(rate, ByLink(tried[0], tried[1:])).all)
            low = np.maximum(low, np.minimum(tried, found))
            high = np.minimum(high, np.maximum(tried, found))
        return ByLink(float(high[0]), high[1:])

    def shortest_windows(self) -> ByLink:
        """Those of links that are nearly always idle."""
        windows = self._windows_at(np.zeros(len(self.groups.stations) + 1))
        return ByLink(float(windows[0]), windows[1:])

    def delays(self, loads: ByLink) -> Floats:
        """Two-tier (2) and (4): the mean delay in each group, if the links are this busy.

        It is infinite wherever the macro link or the group's own is overloaded.
        """
        groups, links = self.groups, self.links
        stable = loads.all < 1
        times = sojourn(np.where(stable, loads.all, 0), links.service_cv) * self._service_times
        hits = (groups.popularity * groups.hits).sum(axis=1)
        delays = hits * (links.hit_delay + times[1:]) + (1 - hits) * (links.uplink_delay + times[0])
        return np.where(stable[0] & stable[1:], delays, np.inf)

    def delay(self, loads: ByLink) -> float:
        """Bottleneck (36) and two-tier (11), with stations weighted by requests, not equally."""
        if loads.all.max() >= 1:
            return math.inf
        return float((self.groups.stations * self.groups.shares) @ self.delays(loads))

    def saturating_rates(self, rate: float) -> tuple[float, float]:
        """The request rates at which the macro link, and the first small link, reach load 1."""
        macro = _saturating(lambda rate: self.loads(rate).macro, rate)
        return macro, _saturating(lambda rate: float(self.loads(rate).small.max()), rate)

    @property
    def _service_times(self) -> Floats:
        return 1 / np.append(self.links.macro_rate or math.inf, self.groups.small_rates)

    def _windows_at(self, loads: Floats) -> Floats:
        """An overloaded link has the whole slot, and so has one without a queue."""
        queued = (loads < 1) & (self._service_times > 0)
        spans = 2 * sojourn(np.where(queued, loads, 0), self.links.service_cv) - 1
        return np.minimum(np.where(queued, spans * self._service_times, np.inf), self.links.slot)

    def _asked(self, means: Floats) -> Floats:
        """p_req: the probability of a request in a slot. Lemma 1 of both papers."""
        return -np.expm1(-means) if self.shapes is None else renewal.age_below(means, self.shapes)


def sojourn(load: float | Floats, service_cv: float) -> Floats:
    """The Pollaczek-Khinchine mean time at a link, in mean service times."""
    return np.asarray(1 + load * (1 + service_cv**2) / (2 * (1 - load)))


def _saturating(load: Callable[[float], float], rate: float) -> float:
    """Merging makes the load concave in the rate, and may keep it below 1 for ever."""
    if load(rate) < 1e-15:
        return math.inf
    low = high = rate
    while load(low) > 1:
        low, high = low / 4, low
    while load(high) < 1:
        if high > 1e12 * rate:
            return math.inf
        low, high = high, high * max(2, 1 / load(high))
    return low if low == high else float(brentq(lambda r: load(r) - 1, low, high, rtol=1e-10))
