"""The episodes that both environments play: each is one run of the Mesa model."""

import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pydantic import ValidationError

from geocache.arrays import Floats, Ints
from geocache.errors import InputError, nearest, shorten, suggest, warn
from geocache.learning import held_out
from geocache.learning.caches import Act, AgentCaches, Observation, Settings
from geocache.learning.policy import AgentPolicy, agent_class
from geocache.network.model import CachingModel
from geocache.policies import registry
from geocache.policies.interface.policy import Policy
from geocache.policies.placement.plan_tables import read_plan
from geocache.policies.preparation import prepare_world, require_feasible, retimed, with_policy
from geocache.scenario.files import load_scenario
from geocache.scenario.messages import explain
from geocache.scenario.scenario import Scenario
from geocache.scenario.tables import to_seed
from geocache.world.world import World

RENDER_MODES = ["rgb_array"]
_TRAINING_REPLICATIONS = 2**40, 2**63
"""Far beyond the numbers that `run`, `compare` and sweeps give their replications."""
_MOST_STEPS_SKIPPED = 40
_FEWEST_REQUESTS = 10
_STEPS_TRIED = 5
_UNBOUNDED = float(np.finfo(np.float32).max)


class Episodes:
    def __init__(
        self, scenario: Scenario | str | PathLike[str] | None, render_mode: str | None, **keys: Any
    ) -> None:
        if render_mode not in (None, *RENDER_MODES):
            hint = suggest(str(render_mode), RENDER_MODES)
            raise InputError(f"There is no render_mode {shorten(render_mode)}. {hint}")
        self.settings = _settings(keys)
        scenario = load_scenario(scenario) if isinstance(scenario, str | PathLike) else scenario
        world = prepare_world(scenario)
        with registry.in_worker(agent_class("the agent", self.settings)):
            policy = with_policy(world, registry.adapted(world.scenario, "the agent"))
        require_feasible(policy)
        warn(policy.world.notes + _reward_doubts(world))
        self.held_out = (scenario or Scenario()).updated(held_out.changes(world))
        self.training_end = held_out.training_end(world)
        queued, run = world.scenario.links.queued, world.scenario.run
        if run.warmup == "auto" and self.training_end is None and not queued:
            policy = retimed(policy, warmup=0.0)  # as it would turn out, after checks at each reset
        assert isinstance(policy, AgentPolicy)
        self.policy, self.world, self.shape = policy, policy.world, policy.shape
        self._mean_size = float(world.library.sizes.mean())
        self._model: CachingModel | None = None
        self._played: set[int] = set()
        self._skipped = -1

    @property
    def model(self) -> CachingModel:
        if self._model is None:
            raise ResetNeeded("There is no episode yet. Call reset().")
        return self._model

    @property
    def caches(self) -> AgentCaches:
        return self.model.caches  # type: ignore[return-value]

    def observation_space(self, local: bool) -> spaces.Dict:
        stations, files = self.shape
        grid = (files,) if local else (stations, files)
        parts = {
            "requests": spaces.Box(0, _UNBOUNDED, grid),
            "history": spaces.Box(0, _UNBOUNDED, grid),
            "held": spaces.Box(0, 1, grid),
            "nearby": spaces.Box(0, max(stations, 1), grid),
            "sizes": spaces.Box(0, _UNBOUNDED, (files,)),
        }
        if local:
            return spaces.Dict({**parts, "capacity": spaces.Box(0, _UNBOUNDED, (1,))})
        parts["overall"] = spaces.Box(0, _UNBOUNDED, (files,))
        return spaces.Dict({**parts, "capacities": spaces.Box(0, _UNBOUNDED, (stations,))})

    def action_space(self, local: bool) -> spaces.Box:
        """Shares need double precision, or three thirds would not make a whole file."""
        shape = self.shape[1:] if local else self.shape
        return spaces.Box(0, 1, shape, np.float64 if self.settings.coded else np.float32)

    def start(
        self, rng: np.random.Generator, seeded: bool, options: Mapping[str, Any] | None
    ) -> Observation:
        policy: Policy = self.policy
        replication, skipped = self._asked_for(options or {}), 0
        if replication is None:
            replication = int(rng.integers(*_TRAINING_REPLICATIONS))
            if self.training_end is not None:
                skipped = self._steps_to_skip(rng, seeded, self.training_end)
                begin = skipped * policy.scenario.run.step
                policy = retimed(policy, warmup=begin, duration=self.training_end - begin)
        self.close()
        self._model = model = CachingModel(policy, replication=replication)
        model._history.keep_one_row()  # `info` has each step, and a row costs half of one
        for _ in range(skipped):
            model.step()
        if skipped:
            self.caches.restart()
        self._totals = model.measurement.totals()
        return self.caches.observation

    def step(self, action: Any) -> tuple[Observation, float, dict[str, Any]]:
        """The observation, the reward and the step's metrics."""
        model: Any = self.model
        caches: AgentCaches = model.caches
        if not model.running:
            raise ResetNeeded("The episode is over. Call reset().")
        steps, warming = caches.steps, model.warmup is None
        caches.apply(action)
        model.step()
        if caches.steps == steps:  # the run has ended within a step
            caches.end_step()
        before, self._totals = self._totals, model.measurement.totals()
        during = self._totals.since(before)
        info: dict[str, Any] = during.metrics(self.world.scenario)
        load = info["network_load"] if during.requests else self.idle_load(during.written)
        info["time"], info["warmup"] = model.now, warming
        if not model.running:
            info["run"] = model.metrics()
        return caches.observation, -load, info

    def idle_load(self, written: Any) -> Any:
        """Where nothing is requested, updates count as if one file of the mean size were."""
        return self.world.scenario.cost.update * written / self._mean_size

    def first_actions(self, act: Act) -> list[Floats]:
        """An agent's, in an episode that is always the same and leaves the present one alone."""
        model = CachingModel(self.policy, replication=_TRAINING_REPLICATIONS[0])
        actions: list[Floats] = []
        caches: Any = model.caches
        while model.running and len(actions) < _STEPS_TRIED:
            caches.apply(action := act(caches.observation))
            actions.append(np.array(action, float))
            model.step()
        model.release()
        return actions

    def close(self) -> None:
        if self._model is not None:
            self._model.release()
        self._model = None

    def render(self) -> Any:
        from geocache.learning.picture import picture  # Matplotlib is slow to import

        return picture(self.model, self.caches.observation)

    @property
    def files(self) -> Ints:
        return self.caches.columns.files.copy()

    def action_for(self, plan: Any) -> Any:
        shape = len(self.model.stations), len(self.world.library)
        if isinstance(plan, pd.DataFrame | str | PathLike):
            notes: list[str] = []
            source = plan if isinstance(plan, pd.DataFrame) else Path(plan)
            placed, by_station = read_plan(source, self.world, None, notes)
            warn(notes)
            rows = placed.rows if by_station else self.model.deployment.kinds
            if by_station and not np.array_equal(self.model.sites.positions, self._first_positions):
                raise InputError("The plan is by station, but each episode draws other stations.")
            shares = placed.shares[rows].toarray()
        elif (shares := np.asarray(plan, float)).shape != shape:
            raise InputError(
                f"A plan is a table such as plan_table, or an array of the shape {shape}, by "
                f"station and file. This has the shape {shares.shape}."
            )
        if not self.settings.coded and (shares % 1).any():
            raise InputError("The plan holds parts of files. Give the environment coded=True.")
        files, action = self.files, np.zeros(self.shape, self.action_space(False).dtype)
        known = (files >= 0) & (files < shape[1])
        action[: shape[0], known] = shares[:, files[known]]
        if np.count_nonzero(action) < np.count_nonzero(shares):
            warn([
                "The plan holds files that have no column now, so the action leaves them out. To "
                "play the whole plan, make the environment without the option files."
            ])  # fmt: skip
        return action

    @property
    def _first_positions(self) -> Floats:
        return self.world.sites(0).positions

    def _asked_for(self, options: Mapping[str, Any]) -> int | None:
        """Wrappers pass options of their own, so only a slip for ours is refused."""
        for key in options:
            if key != "replication" and nearest(str(key), ["replication"]):
                raise InputError(f"reset has no option {shorten(key)}. Did you mean replication?")
        if options.get("replication") is None:
            return None
        try:
            replication = to_seed(options["replication"])
        except ValueError as error:
            raise InputError(f"The option replication {error}.") from None
        if replication in self._played or (self._played and self.training_end is not None):
            warn([
                "This episode repeats requests that run and compare measure. An agent that is "
                "trained on them does better there than it could in use. To train, leave out the "
                "option replication."
            ])  # fmt: skip
        self._played.add(replication)
        return replication

    def _steps_to_skip(self, rng: np.random.Generator, seeded: bool, end: float) -> int:
        """Episodes on one recording differ by where they begin."""
        most = min(_MOST_STEPS_SKIPPED, math.floor(end / self.world.scenario.run.step / 4))
        choices = [count for count in range(most + 1) if seeded or count != self._skipped]
        self._skipped = int(rng.choice(choices or [0]))
        return self._skipped


def _reward_doubts(world: World) -> list[str]:
    """Rewards are ratios, whose mean is the run's load only if steps request alike amounts."""
    library, requests = world.library, world.rate * world.scenario.run.step
    spread = library.popularity @ library.sizes**2 / (library.popularity @ library.sizes) ** 2
    alike = world.scenario.demand.process == "rounds" and not library.sized
    if alike or requests >= _FEWEST_REQUESTS * spread * (1 - 1e-9):
        return []
    uneven, enough = " of uneven sizes" * library.sized, _FEWEST_REQUESTS * spread / world.rate
    return [
        f"A step has about {requests:,.3g} requests{uneven}, so the mean reward is not the run's "
        'network load, and an agent learns to lower something else. Report info["run"], or raise '
        f"run.step above {enough:.3g} s."
    ]


def _settings(keys: dict[str, Any]) -> Settings:
    try:
        settings = Settings(**keys)
    except ValidationError as error:
        raise InputError(explain(error, list(Settings.model_fields))) from None
    if settings.files is not None and not settings.shuffle:
        raise InputError(
            "shuffle=False would be ignored because files puts the most requested first. Remove it."
        )
    return settings
