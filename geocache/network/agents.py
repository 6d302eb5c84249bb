"""The agents. Each is a view of one row of the model's arrays, and can be subclassed.

What an agent shows is a snapshot: it does not change as the model goes on.
"""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from mesa.experimental.continuous_space import ContinuousSpaceAgent

from geocache.arrays import Floats
from geocache.network import metrics
from geocache.network.state import NetworkState
from geocache.policies.interface.contents import Contents


class LastRequest(NamedTuple):
    time: float
    file: int
    macro_share: float

    @property
    def outcome(self) -> str:
        """Either "hit", "partial" or "miss"."""
        return {0.0: "hit", 1.0: "miss"}.get(self.macro_share, "partial")


class _Stations(list["SmallStation"]):
    def __deepcopy__(self, memo: dict[int, Any]) -> "_Stations":
        """Mesa 3.5 deep-copies what it collects, and a station would bring its whole model."""
        with_model = bool(self) and id(self[0].model) in memo
        return _Stations(copy.deepcopy(each, memo) if with_model else each for each in self)


class NetworkAgent(ContinuousSpaceAgent):
    model: NetworkState

    def __init__(self, model: NetworkState, index: int, position: Floats) -> None:
        super().__init__(model.space, model)
        self.space.agent_positions[-1] = position  # the setter's bounds check is slow
        self.index = index
        """The agent's place among those of its kind."""

    @property
    def position(self) -> Floats:
        """Where the agent is now. Set it, or edit it in place, to move a user."""
        return self.space.position_of(self)

    @position.setter
    def position(self, position: Floats) -> None:
        ContinuousSpaceAgent.position.fset(self, position)

    def remove(self) -> None:
        raise NotImplementedError("Agents are rows of the model's arrays and cannot be removed.")


class MacroStation(NetworkAgent):
    """Reaches every user and has every file."""

    @property
    def requests_served(self) -> int:
        """The requests that it served, in full or in part, since time 0."""
        return int(self.model.meter.totals[metrics.MISSES])

    @property
    def data_sent(self) -> float:
        """Files sent to users since time 0."""
        return float(self.model.meter.totals[metrics.MACRO])

    @property
    def queue(self) -> float:
        """The files that its link has yet to send."""
        return 0.0 if self.model.links is None else self.model.links.macro.queue(self.model.now)


class SmallStation(NetworkAgent):
    """Has a cache, and serves users within its range. An overridden `step` runs once a step."""

    @property
    def range(self) -> float:
        return float(self.model.deployment.ranges[self.index])

    @property
    def capacity(self) -> float:
        return float(self.model.deployment.capacities[self.index])

    @property
    def guard(self) -> bool:
        """Whether it stands outside the area, and so counts in no cost or average."""
        return bool(self.model.sites.guard[self.index])

    @property
    def cache(self) -> Mapping[int, float]:
        """The share that it holds of each file. Only a `RequestPolicy` can change it."""
        contents = self.model.caches.contents(self.index)
        return Contents(contents) if type(contents) is dict else contents

    @property
    def timers(self) -> Mapping[int, float]:
        """Under a timer policy, the seconds until each file's next update."""
        ends = self.model.caches.timers(self.index)
        return {file: end - self.model.now for file, end in ends.items()}

    @property
    def occupancy(self) -> float:
        return self.model.caches.occupancy(self.index)

    @property
    def requests_served(self) -> int:
        """The requests that it served, in full or in part, since time 0."""
        return int(self.model.meter.stations[self.index, metrics.SERVED])

    @property
    def data_sent(self) -> float:
        """Files sent to users since time 0."""
        return float(self.model.meter.stations[self.index, metrics.SENT])

    @property
    def queue(self) -> float:
        """The files that its link has yet to send."""
        small = self.model.links and self.model.links.small
        return small.queue(self.index, self.model.now) if small else 0.0


class MobileUser(NetworkAgent):
    """Moves and requests files. The model calls `move`, `pick_file` and `step` if overridden."""

    def move(self, seconds: float) -> None:
        """Set `self.position` for a step of this length: by default, as `users.mobility` says."""
        self.position = self.model.crowd.positions[self.index]

    def pick_file(self, suggested: int, time: float) -> int:
        """The file to request at `time`: by default, the one that the demand process drew."""
        return suggested

    @property
    def present(self) -> bool:
        """False while a recorded track has a gap or is outside the area."""
        return bool(self.model.crowd.present[self.index])

    @property
    def stations_in_range(self) -> list[SmallStation]:
        """Where the user is now, the best first."""
        found = self.model.finder.query(np.array([self.position])).direct().stations
        return _Stations(self.model.stations[station] for station in found)

    @property
    def last_request(self) -> LastRequest | None:
        time, file, macro_share = self.model.meter.users[self.index].tolist()
        return None if np.isnan(time) else LastRequest(time, int(file), macro_share)
