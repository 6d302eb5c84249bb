"""The Mesa space, whose array holds the agents' positions."""

from collections.abc import Callable, Iterable, Sequence
from random import Random
from typing import Any

import numpy as np
from mesa.experimental.continuous_space import ContinuousSpace

from geocache.arrays import Floats
from geocache.space.layouts import Layout


class Space(ContinuousSpace):
    """Gives agents copies of their positions, where Mesa gives views that change with each step.

    An edit to the latest copy still moves its agent: it is written back before the array is read.
    """

    def __init__(self, layout: Layout, random: Random, agents: int) -> None:
        corners, wraps = layout.area.bounds, layout.area.period is not None
        if not wraps:
            margin = layout.margin + 1e-3 * layout.area.diameter
            corners = corners + np.array([[-margin], [margin]])
        self._lent: dict[Any, tuple[Floats, list[float]]] = {}
        """Each agent's latest copy, and what that held when it was last looked at."""
        self._acting = False
        super().__init__(corners.T, wraps, random, agents)

    @property
    def agent_positions(self) -> Floats:
        """Sliced each time, since a stored view would come apart from the array in a copy."""
        return self._agent_positions[: self._n_agents]

    @agent_positions.setter
    def agent_positions(self, view: Floats) -> None:
        """Mesa stores its view here."""

    @property
    def _agent_positions(self) -> Floats:
        if self._lent:
            self._take_back()
        return self._array

    @_agent_positions.setter
    def _agent_positions(self, array: Floats) -> None:
        self._array = array

    def position_of(self, agent: Any) -> Floats:
        row = self._array[self._agent_to_index[agent]]
        if lent := self._lent.get(agent):
            _write_back(*lent, row)
            if self._acting and lent[1] == row.tolist():
                return lent[0]
        position = row.copy()
        self._lent[agent] = position, position.tolist()
        return position

    def let_act(self, agents: Iterable[Any], action: Callable[[Any], None]) -> None:
        """Within one agent's action, a position stays the same array for as long as it is true."""
        for agent in agents:
            self._take_back()
            self._acting = True
            try:
                action(agent)
            finally:
                self._acting = False

    def put_first(self, agents: Sequence[Any]) -> None:
        """Move other agents' rows behind these, whose rows then never shift."""
        if len(agents) < self._n_agents:
            own = set(agents)
            for other in [agent for agent in self.active_agents if agent not in own]:
                position = self.agent_positions[self._agent_to_index[other]].copy()
                self._remove_agent(other)
                self._add_agent(other)
                self.agent_positions[-1] = position

    def _take_back(self) -> None:
        for agent, lent in list(self._lent.items()):
            _write_back(*lent, self._array[self._agent_to_index[agent]])
        if not self._acting:
            self._lent.clear()


def _write_back(position: Floats, seen: list[float], row: Floats) -> None:
    for axis, value in enumerate(position.tolist()):
        if value != seen[axis]:
            row[axis] = seen[axis] = value
