"""Searching over capacities, by theory or by simulation.

A larger cache relieves the macro link and loads the small links. So the stable capacities form
an interval, and within it the delay first falls and may then rise again: a plain bisection
could miss the answer.
"""

import bisect
import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from geocache.experiments.analysis import theory_of
from geocache.experiments.estimates import estimate
from geocache.experiments.replication import Progress, replicate
from geocache.policies.interface.policy import Policy
from geocache.policies.preparation import with_capacity
from geocache.scenario.data import Bytes
from geocache.theory.queueing import sojourn
from geocache.world.world import World

_CURVE_POINTS = {"theory": 32, "simulation": 6}
_SIMULATED_RESOLUTION = 0.01
_COLUMNS = ("miss_probability", "delay", "macro_load", "small_load")


def grain(world: World) -> int:
    """1, or for large sizes the power of ten below a tenth of the mean file."""
    return 10 ** max(math.floor(math.log10(world.mean_size)) - 1, 0)


def amount_text(world: World, amount: float) -> str:
    if world.unit_bytes is None:
        return f"{amount:,}" if world.library.sized else f"{amount:,} files"
    size = str(Bytes(amount * world.unit_bytes))
    return size if world.library.sized else f"{amount:,} files ({size})"


class CapacitySearch:
    def __init__(self, policy: Policy, method: str, most: int, progress: Progress | None) -> None:
        self.policy, self.method, self.most, self._progress = policy, method, most, progress
        self.grain = grain(policy.world)
        """Capacities are counted in steps of this many units of data."""
        self._tried: dict[int, dict[str, float]] = {}

    def at(self, capacity: int, name: str) -> float:
        if capacity not in self._tried:
            self._tried[capacity] = self._evaluate(
                with_capacity(self.policy, capacity * self.grain)
            )
            if self._progress is not None:
                self._progress(0.9 * len(self._tried) / (len(self._tried) + 12))
        return self._tried[capacity][name]

    def solve(
        self, max_delay: float | None, max_miss: float | None
    ) -> tuple[int | None, int | None, tuple[str, str] | None]:
        """The stable capacity, the capacity, and what prevents one."""
        stable = self._first(lambda c: self.at(c, "macro_load") < 1, 0)
        if stable is None:
            load = self.at(self.most, "macro_load")
            state = "an ever-growing queue" if math.isinf(load) else f"a load of {load:.3g}"
            reason = f"Even the largest useful cache leaves the macro link {state}."
            return None, None, ("macro link", reason)
        if self.at(stable, "small_load") >= 1:
            reason = f"The macro link needs {self._text(stable)}, which overloads a small link."
            return None, None, ("small links", reason)
        enough: int | None = stable
        if max_miss is not None:
            enough = self._first(lambda c: self.at(c, "miss_probability") <= max_miss, stable)
        if enough is None:
            return stable, None, self._least_miss()
        if self.at(enough, "small_load") >= 1:
            reason = (
                f"That miss probability needs {self._text(enough)}, which overloads a small link."
            )
            return stable, None, ("small links", reason)
        if max_delay is None:
            return stable, enough, None
        best = self._quick_enough(enough, max_delay)
        if self.at(best, "delay") > max_delay:
            return stable, None, self._slowest_link(best)
        return stable, self._bisect(lambda c: self.at(c, "delay") <= max_delay, enough, best), None

    def fill_curve(self, answer: int | None) -> None:
        top = (
            self.most
            if self.method == "theory" and not answer
            else min(self.most, 3 * (answer or 0) + 8)
        )
        for capacity in np.linspace(0, top, _CURVE_POINTS[self.method]).round():
            self.at(int(capacity), "delay")

    def doubts(self, answer: int | None) -> list[str]:
        """Theory's doubts at the answer, or where it came closest to one."""
        if answer is None:
            answer = min(self._tried, key=lambda capacity: self.at(capacity, "delay"))
        return list(
            theory_of(
                with_capacity(self.policy, answer * self.grain), saturation=False
            ).links.doubts
        )

    def curve(self) -> pd.DataFrame:
        table = pd.DataFrame.from_dict(self._tried, "index").sort_index()
        links = self.policy.scenario.links
        kept = (
            True,
            self.policy.scenario.timed,
            links.macro_rate is not None,
            links.small_rate is not None,
        )
        table.index *= self.grain
        return table.loc[:, list(kept)].rename_axis("capacity").reset_index()

    def _text(self, capacity: int) -> str:
        return amount_text(self.policy.world, capacity * self.grain)

    def _evaluate(self, policy: Policy) -> dict[str, float]:
        if self.method == "theory":
            theory = theory_of(policy, saturation=False, doubtful=True)
            loads = [theory.links.loads.get(kind, 0.0) for kind in ("macro", "small")]
            values = [theory.metrics["miss_probability"], theory.metrics.get("delay", math.nan)]
            return dict(zip(_COLUMNS, values + loads, strict=True))
        done = [replicate(policy, number) for number in range(policy.scenario.run.replications)]
        values = [estimate(each.row.get(n, math.nan) for each in done).mean for n in _COLUMNS[:2]]
        for macro in (True, False):
            links = [link for each in done for link in each.links if link.is_macro == macro]
            loads = [math.inf if link.unbounded else link.load for link in links] or [0.0]
            values.append(max(loads) if max(loads) >= 1 else float(np.mean(loads)))
        return dict(zip(_COLUMNS, values, strict=True))

    def _strides(self, start: int) -> list[int]:
        """Capacities from `start` to the largest, ever further apart: large caches are slow."""
        first = max(1, start // 16)
        offsets = [0] + [first * 3**power for power in range(40)]
        return sorted({min(start + offset, self.most) for offset in offsets})

    def _first(self, meets: Callable[[int], bool], start: int) -> int | None:
        """The smallest capacity from `start` on that meets a condition which then stays met."""
        low = start
        for high in self._strides(start):
            if meets(high):
                return self._bisect(meets, low, high)
            low = high + 1
        return None

    def _bisect(self, meets: Callable[[int], bool], low: int, high: int) -> int:
        """`high` meets the condition. Simulation resolves large capacities only to 1%."""
        step = 1 if self.method == "theory" else max(1, int(high * _SIMULATED_RESOLUTION / 2))
        candidates = [*range(low, high, step), high]
        return candidates[bisect.bisect_left(candidates[:-1], True, key=meets)]

    def _quick_enough(self, start: int, max_delay: float) -> int:
        """A capacity that meets the delay, or else the one with the least."""
        seen = []
        for capacity in self._strides(start):
            seen.append(capacity)
            if self.at(capacity, "delay") <= max_delay:
                return capacity
            if self.at(capacity, "small_load") >= 1:
                break
        place = int(np.argmin([self.at(capacity, "delay") for capacity in seen]))
        low, high = seen[max(place - 1, 0)], seen[min(place + 1, len(seen) - 1)]
        best = seen[place]
        while high - low > 2 and self.at(best, "delay") > max_delay:
            probe = (low + best) // 2 if best - low > high - best else (best + high + 1) // 2
            if self.at(probe, "delay") < self.at(best, "delay"):
                low, high, best = (low, best, probe) if probe < best else (best, high, probe)
            else:
                low, high = (probe, high) if probe < best else (low, probe)
        return min(sorted({low, (low + high) // 2, best, high}), key=lambda c: self.at(c, "delay"))

    def _least_miss(self) -> tuple[str, str]:
        world, miss = self.policy.world, self.at(self.most, "miss_probability")
        reason = f"Even the largest useful cache misses {miss:.3g}"
        if getattr(self.policy.options, "ttl", None) and miss > 1.01 - world.coverage.covered:
            return "timer", f"{reason}, and drops files when their timers end. Raise policy.ttl."
        if world.most_files > len(world.library) or world.trace is not None:
            reason += ", and a file's first request is a miss" * (not self.policy.knows_popularity)
        could_hit = world.independent_requests and world.trace is None
        spared = could_hit and miss > 1.01 - world.coverage.covered
        if spared and self.at(self.most, "small_load") > 0:
            return "small links", f"{reason}, because the policy spares the small links."
        return "coverage", f"{reason}."

    def _slowest_link(self, capacity: int) -> tuple[str, str]:
        links, delay = self.policy.scenario.links, self.at(capacity, "delay")
        macro = self.at(capacity, "miss_probability") * links.uplink_delay
        if links.macro_rate is not None:
            load = self.at(capacity, "macro_load")
            wait = float(sojourn(min(load, 1 - 1e-9), links.service_cv))
            macro += (
                self.at(capacity, "miss_probability")
                * wait
                * self.policy.world.mean_size
                / links.macro_rate
            )
        link = "macro link" if macro > delay / 2 else "small links"
        return link, (
            f"The least mean delay is {delay:.4g} s, at a capacity of {self._text(capacity)}, and "
            f"most of it is spent on the {link}."
        )
