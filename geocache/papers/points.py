"""One point of a figure: its theory, and its simulated replications."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from geocache.experiments.analysis import theory_of
from geocache.experiments.estimates import Estimate, estimate
from geocache.experiments.replication import replicate
from geocache.policies.interface.policy import Policy
from geocache.policies.preparation import prepare, require_feasible
from geocache.scenario.scenario import Scenario

Probe = Callable[[Policy, int], dict[str, Any]]
"""Simulates the replication of this number, and returns its metrics."""

Formulas = Callable[[Policy], dict[str, float]]


def metrics(policy: Policy, number: int) -> dict[str, Any]:
    return replicate(policy, number).row


def formulas(policy: Policy) -> dict[str, float]:
    return theory_of(policy, saturation=False).metrics


def formulas_and_plan(policy: Policy) -> dict[str, float]:
    return policy.plan().figures | theory_of(policy).metrics


@dataclass(frozen=True, eq=False)
class Point:
    scenario: Scenario
    theory: dict[str, float]
    replications: pd.DataFrame
    """Empty where the figure has only a line."""

    def __getitem__(self, key: str) -> Any:
        return self.scenario.get(key)

    def simulated(self, metric: str) -> Estimate:
        return estimate(self.replications.get(metric, []))

    def values(self, metric: str, theory: str | None = None) -> dict[str, float]:
        """The columns that all figures share. `theory` names a formula other than the metric's."""
        return columns(self.theory.get(theory or metric, math.nan), self.simulated(metric))


def columns(theory: float, simulated: Estimate) -> dict[str, float]:
    low, high = simulated.ci95
    return {"theory": theory, "simulated": simulated.mean, "ci95_low": low, "ci95_high": high}


@dataclass(frozen=True, eq=False)
class Job:
    scenario: Scenario
    formulas: Formulas
    probe: Probe | None
    """None for theory alone."""

    replayed: Scenario | None = None
    """What is simulated, if not the scenario itself: a trace, where theory has a model of it."""

    @property
    def key(self) -> str:
        """The same for jobs that do the same work, so that figures share their points."""
        scenarios = [each.to_dict() for each in (self.scenario, self.replayed) if each is not None]
        return repr((scenarios, self.formulas, self.probe))

    def run(self) -> Point:
        policy, rows = prepare(self.scenario), []
        theory = self.formulas(policy)
        if self.probe is not None:
            policy = policy if self.replayed is None else prepare(self.replayed)
            require_feasible(policy)
            rows = [self.probe(policy, n) for n in range(policy.scenario.run.replications)]
        return Point(self.scenario, theory, pd.DataFrame(rows))
