"""What each amount of storage achieves, by theory or by simulation."""

import math
import time
from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from geocache.errors import InputError
from geocache.experiments.analysis import theory_of
from geocache.experiments.estimates import estimate
from geocache.experiments.parallel.cores import Cores
from geocache.experiments.parallel.policies import (
    cores_for,
    import_the_model,
    memory_of,
    plans_each_station,
    share_runs,
)
from geocache.experiments.replication import Progress, replicate
from geocache.experiments.sizing.amounts import Amounts
from geocache.policies.interface.policy import Policy
from geocache.policies.placement.base import Placement
from geocache.policies.preparation import require_feasible

_METRICS = ("miss_probability", "delay", "macro_fraction", "network_load")
_NO_BOUND = {"bound": math.nan, "doubted": False}
_MANY_ENTRIES = 200_000


class Trials:
    """Idle cores try the amounts that a search will probably ask for next. Those count as tried
    only once it does ask, so the answer and the curve do not depend on the cores."""

    def __init__(
        self, amounts: Amounts, method: str, bound_on: str, cores: Cores, progress: Progress | None
    ) -> None:
        self.amounts, self.method, self.bound_on = amounts, method, bound_on
        self.tried: dict[int, dict[str, float]] = {}
        self._cores, self._progress = cores_for(amounts.policy, cores), progress
        self._ahead: dict[int, dict[str, float]] = {}
        self._seconds = self._need = 0.0
        """What the last trial took."""
        self.laborious = _plans_slowly(amounts.policy)
        """Whether plans take so long that bounds, which take longer, wait for `bound_at`."""
        if method == "simulation":
            import_the_model()

    def at(self, steps: int, name: str) -> float:
        if steps not in self.tried:
            self.tried[steps] = self._ahead.pop(steps, {}) or self._try(steps, self._report)
            self._report(0.0)
        return self.tried[steps][name]

    def bound_at(self, steps: int) -> float:
        if math.isnan(self.at(steps, "bound")):
            self.tried[steps] |= self._bound_of(self.amounts.policy_at(steps))
        return self.at(steps, "bound")

    def guess(self, steps: int, name: str) -> float:
        known = dict(sorted((self._ahead | self.tried).items()))
        values = np.nan_to_num([row[name] for row in known.values()], posinf=1e9)
        return float(np.interp(steps, list(known), values)) if known else math.nan

    def expect(self, likely: Iterable[int]) -> None:
        """The first of these is wanted now, and the others may follow in this order."""
        policy, (wanted, *later) = self.amounts.policy, likely
        replicated = self.method == "simulation" and policy.scenario.run.replications > 1
        busy = replicated and not (plans_each_station(policy) and policy.world.fixed)
        if self._unknown([wanted]) and not busy and self._cores.worth_sharing(self._seconds):
            self._try_together(self._unknown([wanted, *later])[: self._cores.count])

    def try_all(self, wanted: list[int]) -> None:
        self._try_together(self._unknown(wanted)[::-1])  # the slowest first
        for steps in wanted:
            self.at(steps, "delay")

    def curve(self) -> pd.DataFrame:
        table = pd.DataFrame.from_dict(self.tried, "index").sort_index()
        scenario = self.amounts.policy.scenario
        kept = {
            "miss_probability": True,
            "delay": scenario.timed,
            "macro_load": scenario.links.macro_rate is not None,
            "small_load": scenario.links.small_rate is not None,
        } | {name: table[name].notna().any() for name in (*_METRICS[2:], "bound")}
        names = {"bound": "bound_estimate"} if table.doubted.any() else {}
        table = table[[name for name in kept if kept[name]]].rename(columns=names)
        table.index *= self.amounts.step
        return table.rename_axis(self.amounts.varied).reset_index()

    def _unknown(self, amounts: list[int]) -> list[int]:
        return [each for each in dict.fromkeys(amounts) if each not in self.tried | self._ahead]

    def _report(self, _: float) -> None:
        if self._progress is not None:
            self._progress(0.9 * len(self.tried) / (len(self.tried) + 12))

    def _try_together(self, amounts: list[int]) -> None:
        def attempt(job: int, report: Progress) -> dict[str, float]:
            try:
                return self._try(amounts[job], report)
            except InputError:  # it comes up again if the search does ask for this amount
                return {}

        slow = self._cores.worth_sharing(self._seconds)
        found = self._cores.map(attempt, len(amounts), self._report, slow=slow, need=self._need)
        self._ahead |= {steps: row for steps, row in zip(amounts, found, strict=True) if row}

    def _try(self, steps: int, report: Progress) -> dict[str, float]:
        began, policy = time.monotonic(), self.amounts.policy_at(steps)
        row = _by_theory(policy) if self.method == "theory" else self._simulated(policy, report)
        row |= _NO_BOUND if self.laborious else self._bound_of(policy)
        self._seconds, self._need = time.monotonic() - began, memory_of(policy)
        return row

    def _bound_of(self, policy: Policy) -> dict[str, float]:
        least = policy.least(self.bound_on) if self.bound_on else math.nan
        return {"bound": least, "doubted": not math.isnan(least) and bool(policy.bound_doubt)}

    def _simulated(self, policy: Policy, report: Progress) -> dict[str, float]:
        require_feasible(policy)
        count, slow = policy.scenario.run.replications, self._cores.worth_sharing(self._seconds)
        done = share_runs(policy, self._cores, partial(replicate, policy), count, report, slow=slow)
        row = {n: estimate(each.row.get(n, math.nan) for each in done).mean for n in _METRICS}
        for name, macro in (("macro_load", True), ("small_load", False)):
            links = [link for each in done for link in each.links if link.is_macro == macro]
            loads = [math.inf if link.unbounded else link.load for link in links] or [0.0]
            row[name] = max(loads) if max(loads) >= 1 else float(np.mean(loads))
        return row


def _plans_slowly(policy: Policy) -> bool:
    """By the length of its lists and not by the clock, so that every machine gives one answer."""
    if not isinstance(policy, Placement) or policy.by_kind or not policy.world.fixed:
        return False
    return len(policy.inputs.regions.in_range.stations) > _MANY_ENTRIES


def _by_theory(policy: Policy) -> dict[str, float]:
    theory = theory_of(policy, saturation=False, doubtful=True)
    loads = {f"{kind}_load": theory.links.loads.get(kind, 0.0) for kind in ("macro", "small")}
    return {name: theory.metrics.get(name, math.nan) for name in _METRICS} | loads
