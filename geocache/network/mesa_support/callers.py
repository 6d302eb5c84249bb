"""What Mesa's tools mean when they make a model, but do not tell it.

`batch_run` keeps its iteration and its limit on steps to itself, and the Reset button of SolaraViz
drops every argument that is not in `model_params`. Both are read from the call stack. Neither tool
is imported, so the model works the same under a Mesa that lacks them.
"""

import inspect
import math
import sys
import warnings
from types import FrameType
from typing import Any, NamedTuple

from geocache.errors import GeocacheWarning, InputError
from geocache.network.agents import MobileUser, SmallStation
from geocache.network.mesa_support.base_model import SOLARA_VIZ
from geocache.policies.interface.policy import Policy
from geocache.policies.preparation import prepare, require_feasible
from geocache.scenario.scenario import Scenario
from geocache.scenario.tables import Run

_BATCH_RUNNER = "mesa.batchrunner"
_REPLICATIONS_PER_ITERATION = 1_000_000
_NO_LIMIT = "Pass max_steps=10**9 to batch_run: each run stops by itself after run.duration"


class StepLimit:
    """The steps that `batch_run` gives a run. `chosen` is false for its default."""

    def __init__(self, steps: float, chosen: bool) -> None:
        self._steps, self._may_warn = steps, not chosen

    def check(self, run: Run, warmup: float | None, least_warmup: float) -> None:
        """Raise InputError as soon as it is certain that no whole step will be measured."""
        seconds = least_warmup if warmup is None else warmup
        steps = math.ceil(seconds / run.step * (1 - 1e-12))
        if steps >= self._steps:
            raise InputError(
                f"batch_run would stop this run after {self._steps:,} steps, with nothing "
                f"measured: the warm-up takes at least {steps:,}. {_NO_LIMIT}. To look at the "
                "start from empty caches, set run.warmup = 0."
            )
        if self._may_warn and (seconds + run.duration) * (1 - 1e-12) > self._steps * run.step:
            self._may_warn = False
            warnings.warn(
                f"batch_run's default max_steps stops this run before its end. {_NO_LIMIT}.",
                GeocacheWarning,
                stacklevel=2,
            )


class Call(NamedTuple):
    """The arguments of a model."""

    scenario: Scenario | Policy | None
    replication: int | None
    user_class: type[MobileUser]
    station_class: type[SmallStation]
    rng: int | None
    keys: dict[str, Any]
    step_limit: StepLimit | None = None
    """None outside `batch_run`."""

    def as_meant(self, model: object) -> "Call":
        """With what the Mesa tool that is making this model, if any, has left out."""
        if isinstance(self.scenario, Policy):  # geocache's own calls say all that they mean
            return self
        if frame := _caller(SOLARA_VIZ, "do_reset"):
            earlier = getattr(frame.f_locals["model"].value, "_call", None)
            return self if earlier is None else self._typed()._after(earlier, type(model))
        if frame := _caller(_BATCH_RUNNER, "_model_run_func"):
            maker = frame.f_locals["model_cls"]
            wrapped = isinstance(maker, type) and not isinstance(model, maker)
            if "model" not in frame.f_locals and not wrapped:
                return self._in_batch(frame)
        return self

    def policy(self) -> Policy:
        scenario, keys = self.scenario, self.keys
        if keys or self.rng is not None:
            base = scenario.scenario if isinstance(scenario, Policy) else scenario or Scenario()
            scenario = base.updated(keys if self.rng is None else keys | {"seed": self.rng})
        policy = scenario if isinstance(scenario, Policy) else prepare(scenario)
        require_feasible(policy)
        return policy

    def without_plan(self) -> "Call":
        """What a model keeps, so that its copies need not carry the policy's plan."""
        given = self.scenario
        return self._replace(scenario=given.scenario) if isinstance(given, Policy) else self

    def _typed(self) -> "Call":
        """The box that Mesa's example pages have for the seed gives text."""
        keys = {key: _whole(value) if key == "seed" else value for key, value in self.keys.items()}
        return self._replace(rng=_whole(self.rng), keys=keys)

    def _after(self, earlier: "Call", kind: type[Any]) -> "Call":
        """Reset keeps each of the earlier arguments that it does not give anew.

        A subclass's own `__init__` may leave one out on purpose, so it keeps only the scenario.
        """
        if kind.__init__.__module__ != "geocache.network.model":
            return self._replace(scenario=self.scenario or earlier.scenario)
        unsaid = Call(None, None, MobileUser, SmallStation, None, {})
        values = zip(self, earlier, unsaid, strict=True)
        call = Call._make(old if new is default else new for new, old, default in values)
        rng = self.rng if "seed" in self.keys else call.rng
        return call._replace(rng=rng, keys=earlier.keys | self.keys)

    def _in_batch(self, frame: FrameType) -> "Call":
        """Each iteration is another replication, unless `batch_run` gives it a seed of its own."""
        options = inspect.signature(frame.f_globals["batch_run"]).parameters
        gives_seeds, iteration = "rng" in options, frame.f_locals["iteration"]
        if isinstance(self.scenario, tuple):
            raise InputError('batch_run takes a scenario apart. Pass {"scenario": [scenario]}.')
        batch = _caller(_BATCH_RUNNER, "batch_run")
        if gives_seeds and batch and "rng" in batch.f_locals["parameters"]:
            raise InputError(
                'batch_run overwrites "rng" in its parameters. Name that key "seed", or pass '
                "rng=[1, 2, 3] to batch_run itself."
            )
        if gives_seeds and self.rng is not None:
            iteration = 0
        if self.replication is not None:
            iteration = self.replication + iteration * _REPLICATIONS_PER_ITERATION
        steps = frame.f_locals["max_steps"]
        chosen = steps != options["max_steps"].default
        if not gives_seeds:  # Mesa 3.3 takes one step more than it is told to
            steps += 1
        return self._replace(replication=iteration, step_limit=StepLimit(steps, chosen))


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def _caller(module: str, function: str) -> FrameType | None:
    frame: FrameType | None = sys._getframe(1)
    while frame and (frame.f_code.co_name, frame.f_globals.get("__name__")) != (function, module):
        frame = frame.f_back
    return frame
