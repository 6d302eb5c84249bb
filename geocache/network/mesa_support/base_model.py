"""`mesa.Model`, with the differences between Mesa's versions evened out."""

import math
import sys
from typing import Any

import mesa

SOLARA_VIZ = "mesa.visualization.solara_viz"


class MesaModel(mesa.Model):
    _scenario: Any = None
    _last_id = 0

    @property
    def scenario(self) -> Any:
        """Hidden from SolaraViz, which in Mesa 3.5 refuses a scenario not of Mesa's own class."""
        return None if sys._getframe(1).f_globals.get("__name__") == SOLARA_VIZ else self._scenario

    @scenario.setter
    def scenario(self, scenario: Any) -> None:
        self._scenario = scenario

    def release(self) -> None:
        """Free the memory of a model that is no longer needed, ahead of the garbage collector."""
        self.__dict__.clear()

    if hasattr(mesa.Agent, "_ids"):

        def register_agent(self, agent: Any) -> None:
            """Mesa 3.3 counts ids in a class attribute, which keeps every model alive, and in
            which a copied model starts again from 1. So the model counts them."""
            mesa.Agent._ids.pop(self, None)
            agent.unique_id = self._last_id = self._last_id + 1
            super().register_agent(agent)

    if hasattr(mesa.Model, "run_until"):

        def run_for(self, duration: float) -> None:
            """Take this many steps, or fewer if the run ends first."""
            self.run_until(self.time + duration)

        def run_until(self, end_time: float) -> None:
            """Step until Mesa's `time`, which counts steps, reaches this, or the run ends."""
            if end_time < self.time:
                super().run_until(end_time)  # Mesa warns
            while self.running and self.time < end_time:
                super().run_until(min(end_time, math.floor(self.time) + 1))
