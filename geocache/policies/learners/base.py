"""What the learners share: they improve for ever, so their results belong to an age."""

from typing import Any

from geocache.policies.interface.policy import Policy, Settling
from geocache.world.world import World


class Learner(Policy):
    family = "Learner"

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        if world.trace is None and not self.settles:
            self.note(
                f"{self.name} never settles, because it goes on learning. Its results and their "
                "intervals hold for caches of this run's age, not for the long run. A longer "
                "run.warmup or run.duration changes them by more than the interval shows."
            )

    @property
    def settles(self) -> bool:
        """Whether it forgets, and so has a steady state."""
        return False

    @property
    def total_capacity(self) -> float:
        return float(self.world.places[self.world.kinds].mean() * self.world.layout.most_drawn)

    def note(self, text: str) -> None:
        if text not in self.world.notes:
            self.world.notes.append(text)

    def settling(self) -> Settling:
        """With no steady state to wait for, it learns for as long as it is then measured."""
        return Settling(self.scenario.run.duration, certain=True)
