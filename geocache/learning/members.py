"""The public members that both environments have."""

from abc import ABC, abstractmethod
from typing import Any

from geocache.arrays import Ints
from geocache.learning.caches import Act
from geocache.learning.episodes import Episodes
from geocache.network.model import CachingModel
from geocache.scenario.scenario import Scenario


class Members(ABC):
    _episodes: Episodes
    render_mode: str | None

    @property
    def held_out(self) -> Scenario:
        """The scenario to compare on. It measures nothing that a training episode plays."""
        return self._episodes.held_out

    @property
    def model(self) -> CachingModel:
        """The Mesa model of this episode, until the next `reset`. It is not for the agent."""
        return self._episodes.model

    @property
    def files(self) -> Ints:
        """The file that each column now stands for, or -1. It is not for the agent."""
        return self._episodes.files

    def render(self) -> Any:
        """With `render_mode="rgb_array"`, a picture of the map and of what the caches hold."""
        return self._episodes.render() if self.render_mode else None

    def close(self) -> None:
        self._episodes.close()

    @abstractmethod
    def _whole(self, act: Any) -> Act:
        """An agent of this environment, as a function from all that is observed to all actions."""
