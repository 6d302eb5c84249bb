"""Searching for the least storage that is enough.

More storage relieves the macro link and loads the small links. So the stable amounts form
an interval, and within it the delay first falls and may then rise again: a plain bisection
could miss the answer.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np

from geocache.experiments.analysis import theory_of
from geocache.experiments.sizing.trials import Trials
from geocache.theory.queueing import sojourn

_CURVE_POINTS = {"theory": 32, "simulation": 6}
_PLANNED_CURVE_POINTS, _LABORIOUS_CURVE_POINTS = 9, 4
_MOST_INTERPOLATIONS, _MOST_LABORIOUS_BOUNDS = 6, 3
_RESOLUTION = 0.01
_STABLE = math.nextafter(1, 0)
_TARGETS = {"miss_probability": "miss probability", "network_load": "network load"}


class Targets(NamedTuple):
    """The most that each metric may be."""

    delay: float | None
    miss_probability: float | None
    network_load: float | None


class Search:
    """Amounts are in the steps of `Amounts`."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._amounts, self.at = trials, trials.amounts, trials.at
        self.policy, self.most = self._amounts.policy, self._amounts.most

    def solve(self, targets: Targets) -> tuple[int | None, int | None, tuple[str, str] | None]:
        """The least that is stable, the least that meets the targets, and what prevents that."""
        text = self._amounts.text
        stable = self._first("macro_load", _STABLE, 0)
        if stable is None:
            load = self.at(self.most, "macro_load")
            state = "an ever-growing queue" if math.isinf(load) else f"a load of {load:.3g}"
            reason = f"Even {self._amounts.largest} leaves the macro link {state}."
            return None, None, ("macro link", reason + self._cure())
        if self.at(stable, "small_load") >= 1:
            reason = f"The macro link needs {text(stable)}, which overloads a small link."
            return None, None, ("small links", reason)
        enough = stable
        for name, words in _TARGETS.items():
            if (target := getattr(targets, name)) is None:
                continue
            if (found := self._first(name, target, enough)) is None:
                return stable, None, self._least_miss(name)
            if self.at(enough := found, "small_load") >= 1:
                reason = f"That {words} needs {text(enough)}, which overloads a small link."
                return stable, None, ("small links", reason)
        if targets.delay is None:
            return stable, enough, None
        best = self._quick_enough(enough, targets.delay)
        if self.at(best, "delay") > targets.delay:
            return stable, None, self._slowest_link(best)
        return stable, self._bisect("delay", targets.delay, enough, best), None

    def least_possible(self, answer: int | None, targets: Targets) -> int | None:
        """One step more than an amount whose bound misses the target, as all smaller ones must."""
        trials = self._trials
        target = getattr(targets, trials.bound_on, None)
        if answer is None or target is None or not trials.bound_at(answer) <= target:
            return None  # there is no bound, or a simulation was lucky

        def least() -> int:
            tried = (each for each in trials.tried if each <= answer)
            return max((each + 1 for each in tried if self.at(each, "bound") > target), default=0)

        if trials.laborious:
            self._bound_below(answer, target)
        else:
            low = least()
            self._bisect("bound", target, low, min(each for each in trials.tried if each >= low))
        return least()

    def _bound_below(self, amount: int, target: float) -> None:
        """A few bounds, where they should just miss the target if the gap to the plan stays."""
        trials, name = self._trials, self._trials.bound_on
        for _ in range(_MOST_LABORIOUS_BOUNDS - 1):
            if trials.bound_at(amount) > target or not amount:
                return
            level = target + 1.15 * (self.at(amount, name) - trials.bound_at(amount))
            worse = (each for each in trials.tried if each < amount and self.at(each, name) > level)
            low = max(worse, default=0)
            high = min(each for each in trials.tried if each > low)
            amount = int(min(self._crossing(name, level, low, high), amount - self._step(amount)))
        trials.bound_at(amount)

    def fill_curve(self, answer: int | None) -> None:
        trials, top = self._trials, min(self.most, 3 * (answer or 0) + 8)
        if self._amounts.varied == "capacity" and not trials.laborious:
            top = self.most if trials.method == "theory" and not answer else top
            amounts = np.linspace(0, top, _CURVE_POINTS[trials.method])
        else:  # each point takes a plan, and the curve bends most near 0
            top = min(top, 2 * (answer or 0) + 8) if trials.laborious else top
            top = top if answer else max(*trials.tried, self._strides(0)[:4][-1])
            count = _LABORIOUS_CURVE_POINTS if trials.laborious else _PLANNED_CURVE_POINTS
            amounts = top * np.linspace(0, 1, count) ** 1.5
            apart = np.abs(amounts[:, None] - list(trials.tried)).min(axis=1)
            amounts = amounts[(apart > top / (3 * count)) | (amounts == 0)]
        trials.try_all([int(amount) for amount in amounts.round()])

    def doubts(self, answer: int | None) -> list[str]:
        """Theory's doubts at the answer, or where it came closest to one."""
        if answer is None:
            answer = min(self._trials.tried, key=lambda amount: self.at(amount, "delay"))
        return list(theory_of(self._amounts.policy_at(answer), saturation=False).links.doubts)

    def _strides(self, start: int) -> list[int]:
        """Amounts from `start` to the largest, ever further apart: large caches are slow."""
        first = max(self._amounts.first_stride, start // 16)
        offsets = [0] + [first * 3**power for power in range(40)]
        return sorted({min(start + offset, self.most) for offset in offsets})

    def _first(self, name: str, limit: float, start: int) -> int | None:
        """The least amount from `start` on that is within a limit, which it then stays within."""
        if self._trials.laborious:
            return self._extrapolate(name, limit, start)
        low, strides = start, self._strides(start)
        for place, high in enumerate(strides):
            self._trials.expect(strides[place:])
            if self.at(high, name) <= limit:
                return self._bisect(name, limit, low, high)
            low = high + 1
        return None

    def _step(self, amount: int) -> int:
        """Simulations and budgets are resolved only to 1%."""
        if self._trials.method == "theory" and self._amounts.varied != "budget":
            return 1
        return max(1, int(amount * _RESOLUTION / (2 if self._amounts.varied == "capacity" else 1)))

    def _crossing(self, name: str, limit: float, low: int, high: int) -> float:
        """Where the limit is reached, if values fall in line with the logarithm of the storage."""
        above, below = (self._trials.tried.get(end, {}).get(name, math.nan) for end in (low, high))
        if not (limit < above < math.inf and below < above):
            return math.inf if below > limit else (low + high) / 2
        shift, share = high / 20, min((above - limit) / (above - below), 100)
        return float((low + shift) * ((high + shift) / (low + shift)) ** share - shift)

    def _extrapolate(self, name: str, limit: float, start: int) -> int | None:
        """As `_first`, without plans that are far too large."""
        short, amount = start - 1, start
        while not self.at(amount, name) <= limit:
            if amount == self.most:
                return None
            ahead = self._strides(start)[1]
            if amount > start:
                ahead = int(min(1.05 * self._crossing(name, limit, short, amount), 9 * amount))
            short, amount = amount, min(max(ahead, amount + 1), self.most)
        return self._interpolate(name, limit, short + 1, amount)

    def _interpolate(self, name: str, limit: float, low: int, high: int) -> int:
        """As `_bisect`, in fewer plans."""
        short, tries = low - 1, 0
        while high - short > (step := self._step(high)):
            tries += 1
            probe = self._crossing(name, limit, short, high)
            probe = probe if tries <= _MOST_INTERPOLATIONS else (short + high) / 2
            amount = min(max(math.ceil(min(probe, high)), short + step), high - step)
            short, high = (short, amount) if self.at(amount, name) <= limit else (amount, high)
        return high

    def _bisect(self, name: str, limit: float, low: int, high: int) -> int:
        """The least amount from `low` on that is within the limit, as `high` is."""
        if self._amounts.varied != "capacity" or self._trials.laborious:
            return self._interpolate(name, limit, low, high)
        candidates = range(low, high, self._step(high))
        path: list[int] = []

        def probably_meets(amount: int) -> bool:
            path.append(amount)
            return self._trials.guess(amount, name) <= limit

        def meets(amount: int) -> bool:
            path.clear()
            bisect.bisect_left(candidates, True, key=probably_meets)
            self._trials.expect(path[path.index(amount) :] if amount in path else [amount])
            return self.at(amount, name) <= limit

        place = bisect.bisect_left(candidates, True, key=meets)
        return candidates[place] if place < len(candidates) else high

    def _quick_enough(self, start: int, max_delay: float) -> int:
        """An amount that meets the delay, or else the one with the least."""
        seen: list[int] = []
        strides = self._strides(start)
        for amount in strides:
            self._trials.expect(strides[len(seen) :])
            seen.append(amount)
            if self.at(amount, "delay") <= max_delay:
                return amount
            if self.at(amount, "small_load") >= 1:
                break
        place = int(np.argmin([self.at(amount, "delay") for amount in seen]))
        low, high = seen[max(place - 1, 0)], seen[min(place + 1, len(seen) - 1)]
        best = seen[place]
        while high - low > 2 and self.at(best, "delay") > max_delay:
            probe = (low + best) // 2 if best - low > high - best else (best + high + 1) // 2
            if self.at(probe, "delay") < self.at(best, "delay"):
                low, high, best = (low, best, probe) if probe < best else (best, high, probe)
            else:
                low, high = (probe, high) if probe < best else (low, probe)
        return min(sorted({low, (low + high) // 2, best, high}), key=lambda c: self.at(c, "delay"))

    def _cure(self) -> str:
        """If the storage has other limits, and more of it could serve more."""
        keys, missed = self._amounts.other_limits, self.at(self.most, "macro_fraction")
        short = missed > 1.01 - self.policy.world.coverage.covered
        return f" Raise {' or '.join(keys)}." if keys and short else ""

    def _least_miss(self, name: str) -> tuple[str, str]:
        world, miss = self.policy.world, self.at(self.most, "miss_probability")
        verb = "misses" if name == "miss_probability" else "leaves a network load of"
        reason = f"Even {self._amounts.largest} {verb} {self.at(self.most, name):.3g}"
        if cure := self._cure():
            return "storage", f"{reason}.{cure}"
        if getattr(self.policy.options, "ttl", None) and miss > 1.01 - world.coverage.covered:
            return "timer", f"{reason}, and drops files when their timers end. Raise policy.ttl."
        if world.most_files > len(world.library) or world.trace is not None:
            reason += ", and a file's first request is a miss" * (not self.policy.knows_popularity)
        could_hit = world.independent_requests and world.trace is None
        spared = could_hit and miss > 1.01 - world.coverage.covered
        if spared and self.at(self.most, "small_load") > 0:
            return "small links", f"{reason}, because the policy spares the small links."
        return "coverage", f"{reason}."

    def _slowest_link(self, amount: int) -> tuple[str, str]:
        links, delay = self.policy.scenario.links, self.at(amount, "delay")
        least = f"The least mean delay is {delay:.4g} s, with {self._amounts.phrase(amount)}"
        if self.policy.scenario.delivery.deadline:
            missed = self.at(amount, "miss_probability")
            reason = f"{least}, when {missed:.0%} of the downloads last until the deadline."
            return "storage" if self._cure() else "coverage", reason + self._cure()
        macro = self.at(amount, "miss_probability") * links.uplink_delay
        if links.macro_rate is not None:
            load = self.at(amount, "macro_load")
            wait = float(sojourn(min(load, 1 - 1e-9), links.service_cv))
            macro += (
                self.at(amount, "miss_probability")
                * wait
                * self.policy.world.mean_size
                / links.macro_rate
            )
        link = "macro link" if macro > delay / 2 else "small links"
        cure = self._cure() if link == "macro link" else ""
        return link, f"{least}, and most of it is spent on the {link}.{cure}"
