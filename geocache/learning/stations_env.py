"""The model as a PettingZoo parallel environment, with an agent for each station."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, Literal

import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding
from pettingzoo import ParallelEnv

from geocache.arrays import Floats
from geocache.errors import InputError, shorten, some, suggest
from geocache.learning.caches import LAYERS, Act, Observation
from geocache.learning.episodes import RENDER_MODES, Episodes
from geocache.learning.members import Members
from geocache.policies.interface.caches import WRITTEN, Batch, Outcome
from geocache.scenario.scenario import Scenario

_REWARDS = ("shared", "local")


class StationsEnv(Members, ParallelEnv):
    """`CachingEnv`, with each station's row as the observation and the action of its own agent.

    The shared reward is minus the step's network load. A local one is minus the load of the
    requests that the station could serve, with its own updates.
    """

    metadata = {"name": "geocache_stations_v0", "render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        scenario: Scenario | str | PathLike[str] | None = None,
        *,
        reward: Literal["shared", "local"] = "shared",
        files: int | None = None,
        coded: bool = False,
        half_life: float | str | None = None,
        shuffle: bool = True,
        render_mode: str | None = None,
    ) -> None:
        if reward not in _REWARDS:
            raise InputError(
                f"There is no reward {shorten(reward)}. {suggest(str(reward), _REWARDS)}"
            )
        self._episodes = episodes = Episodes(
            scenario, render_mode, files=files, coded=coded, half_life=half_life, shuffle=shuffle
        )
        self.render_mode, self._local = render_mode, reward == "local"
        self.possible_agents = _names(episodes.shape[0])
        self.agents: list[str] = []
        everyone = self.possible_agents
        self.observation_spaces = {name: episodes.observation_space(True) for name in everyone}
        self.action_spaces = {name: episodes.action_space(True) for name in everyone}
        self._everything = episodes.observation_space(False)
        self.state_space = spaces.flatten_space(self._everything)
        self._rng = seeding.np_random()[0]

    def observation_space(self, agent: str) -> spaces.Dict:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], dict[str, dict[str, Any]]]:
        """As in `CachingEnv`."""
        if seed is not None:
            self._rng = seeding.np_random(seed)[0]
        observation = self._episodes.start(self._rng, seed is not None, options)
        self.agents = list(self.possible_agents)
        if self._local:
            self._traffic = _LocalTraffic(len(self.agents), self._episodes)
            self.model.watchers.append(self._traffic.add)
        return _by_station(observation), {name: {} for name in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """A station that is given no action keeps what it holds."""
        names, held = self.possible_agents, self._episodes.caches.held
        if unknown := [name for name in actions if name not in self.action_spaces]:
            raise InputError(f"There is no agent {some(unknown)}. They are {some(names, 3)}.")
        rows = [actions.get(name, row) for name, row in zip(names, held, strict=True)]
        observation, reward, info = self._episodes.step(_stacked(rows, held.shape[1]))
        rewards = (-self._traffic.loads()).tolist() if self._local else [reward] * len(names)
        over = "run" in info
        self.agents = [] if over else self.agents
        return (
            _by_station(observation),
            dict(zip(names, rewards, strict=True)),
            dict.fromkeys(names, False),
            dict.fromkeys(names, over),
            {name: dict(info) for name in names},
        )

    def state(self) -> Any:
        """The observation of `CachingEnv`, flattened, for a central critic."""
        return spaces.flatten(self._everything, self._episodes.caches.observation)

    def action_for(self, plan: Any) -> dict[str, Any]:
        """This episode's actions for a plan. See `CachingEnv.action_for`."""
        return dict(zip(self.possible_agents, self._episodes.action_for(plan), strict=True))

    def _whole(self, act: Any) -> Act:
        return _EachStation(act)


@dataclass(frozen=True)
class _EachStation:
    act: Act | Mapping[str, Act]

    def __call__(self, observation: Observation) -> Floats:
        rows = []
        for name, own in _by_station(observation).items():
            act = self.act.get(name) if isinstance(self.act, Mapping) else self.act
            if act is None:
                raise InputError(
                    f"The agent has no function for {name}. Give one for each station."
                )
            rows.append(act(own))
        return _stacked(rows, len(observation["sizes"]))


class _LocalTraffic:
    """For each station, the data of the requests in whose lists it is."""

    def __init__(self, stations: int, episodes: Episodes) -> None:
        self._episodes, self._written = episodes, np.zeros(stations)
        self._data = np.zeros((3, stations))

    def add(self, batch: Batch, outcome: Outcome, points: Floats) -> None:
        sizes, count = self._episodes.world.library.uneven_sizes, len(batch.times)
        requests = np.repeat(np.arange(count), np.diff(batch.offsets))
        relayed = outcome.fetched * (batch.relayed if len(batch.relayed) else 0)
        shares = np.ones(count), outcome.missing, np.bincount(requests, relayed, count)
        for total, share in zip(self._data, shares, strict=True):
            data = share * sizes[batch.files] if len(sizes) else share
            total += np.bincount(batch.stations, data[requests], len(total))

    def loads(self) -> Floats:
        """Since the last call."""
        (asked, macro, relayed), self._data = self._data, np.zeros_like(self._data)
        ledger = self._episodes.caches.ledger
        before, self._written = self._written, np.zeros(len(asked))
        self._written[: len(ledger)] = ledger[:, WRITTEN]
        written, whole = self._written - before, np.where(asked > 0, asked, 1)
        cost: Any = self._episodes.world.scenario.cost
        load = cost.load(macro / whole, written / whole, relayed / whole)
        return np.where(asked > 0, load, self._episodes.idle_load(written))


def _names(count: int) -> list[str]:
    return [f"station_{station}" for station in range(count)]


def _by_station(observation: Observation) -> dict[str, Observation]:
    capacities = observation["capacities"]
    return {
        name: {layer: observation[layer][row] for layer in LAYERS}
        | {"sizes": observation["sizes"].copy(), "capacity": capacities[row : row + 1]}
        for row, name in enumerate(_names(len(capacities)))
    }


def _stacked(rows: Sequence[Any], files: int) -> Any:
    for station, row in enumerate(rows):
        if np.shape(row) != (files,):
            raise InputError(
                f"The action of station_{station} has the shape {np.shape(row)}. It needs a number "
                f"for each file: here, the shape {(files,)}."
            )
    return np.array(rows)
