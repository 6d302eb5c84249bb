"""Caches that an agent sets before each step, and what it may see of them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pydantic import StrictBool

from geocache.arrays import Floats, Ints
from geocache.errors import InputError, shorten
from geocache.learning import kernels
from geocache.learning.columns import Change, FixedColumns, MostRequested
from geocache.network.metrics import ratio
from geocache.policies.interface.caches import (
    WRITTEN,
    Batch,
    Caches,
    Deployment,
    Outcome,
    Usage,
    all_missed,
)
from geocache.policies.interface.stores import Stores
from geocache.scenario.tables import Table
from geocache.scenario.values import PositiveCount, PositiveSeconds
from geocache.world.world import World

Observation = dict[str, Any]
Act = Callable[[Observation], Any]
LAYERS = ("requests", "history", "held", "nearby")
"""The parts of an observation that are by station and column."""
_SINGLE = np.dtype(np.float32)


class Settings(Table):
    """The options of an environment, which an agent keeps when it becomes a policy."""

    files: PositiveCount | None = None
    coded: StrictBool = False
    half_life: PositiveSeconds | None = None
    shuffle: StrictBool = True


class AgentCaches(Caches):
    """With `act` they ask it for each step's action. Without, `apply` must be called.

    `shape` may have more rows than this replication has stations. Those have no capacity.
    """

    def __init__(
        self,
        deployment: Deployment,
        world: World,
        settings: Settings,
        shape: tuple[int, int],
        act: Act | None,
    ) -> None:
        super().__init__(deployment)
        self._act, self._settings, self._shape = act, settings, shape
        self._step, library = world.scenario.run.step, world.library
        self._chunks = world.scenario.library.chunks if settings.coded else 0
        self._fading = 0.5 ** (self._step / settings.half_life) if settings.half_life else 1.0
        self._library_sizes, self._unit = library.uneven_sizes, float(library.sizes.mean())
        self._library_length, self._rooms = len(library), deployment.capacities.astype(float)
        self._shown_rooms = np.zeros(shape[0], np.float32)
        self._shown_rooms[: len(self._rooms)] = self._rooms / self._unit
        self._inside = (~deployment.sites.guard).astype(float)
        self.steps, self._due = 0, False
        self.restart()

    def restart(self) -> None:
        """Forget the requests so far. The caches must be empty."""
        settings, shape = self._settings, self._shape
        self.columns: FixedColumns | MostRequested
        if settings.files is not None:
            self.columns = MostRequested(
                shape[1], settings.half_life, self._library_length, self.steps * self._step
            )
        else:
            order = self.rng.permutation if settings.shuffle else np.arange
            self.columns = FixedColumns(order(shape[1]))
        self.held: Floats = np.zeros(shape)
        self._history: Floats = np.zeros(shape)
        self._totals, self._pairs = np.zeros(shape[1]), np.zeros((len(self._rooms),) * 2)
        self._batches: list[Batch] = []
        self._asked: list[Ints] = []
        """Each batch's columns."""
        self._first_step, self._weights = self.steps, 0.0
        self._look_up_sizes()
        self._in_effect: tuple[Ints, Floats] = self.columns.files, self.held
        nothing = np.zeros((len(LAYERS), *shape), np.float32), np.zeros(shape[1], np.float32)
        self.observation = self._shown(*nothing)
        """That of the end of the last step."""

    def begin(self) -> None:
        self._due = self._act is not None
        self._ask()

    def apply(self, action: Any) -> None:
        """Set the caches for the step that comes next. As for a plan, the first filling is free."""
        single = getattr(action, "dtype", None) == _SINGLE
        try:
            values = np.ascontiguousarray(action, _SINGLE if single else float)
        except (TypeError, ValueError):
            raise InputError(f"An action is an array of numbers, not {shorten(action)}.") from None
        if values.shape != self.held.shape:
            raise InputError(
                f"The action has the shape {np.shape(action)}. It needs a row for each station and "
                f"a column for each file: here, the shape {self.held.shape}."
            )
        caches = self.held, self._sizes, self._rooms, self.ledger
        if not kernels.apply(values, self._chunks, *caches, self.steps * self._step):
            row, column = np.argwhere(np.isnan(values))[0]
            raise InputError(f"The action is NaN in row {row}, column {column}. Give a number.")
        self._in_effect = self.columns.files, self.held
        if self.steps == self._first_step:
            self.ledger[:, WRITTEN] = 0

    def serve(self, batch: Batch) -> Outcome:
        self._ask()
        outcome, columns = all_missed(batch), self.columns.of(batch.files)
        kernels.serve(self.held, columns, batch, outcome)
        self._batches.append(batch)
        self._asked.append(columns)
        return outcome

    def advance(self, now: float) -> None:
        if now > self.steps * self._step:
            self._ask()
        if now >= (self.steps + 1) * self._step:
            self.end_step()

    def end_step(self) -> None:
        self.steps, self._due = self.steps + 1, self._act is not None
        batches, asked, self._batches, self._asked = self._batches, self._asked, [], []
        change = self.columns.update(batches, self.steps * self._step)
        if change is not None:
            self._move_columns(change)
            asked = [self.columns.of(batch.files) for batch in batches]
        seen = np.zeros((len(LAYERS), *self.held.shape), np.float32)
        if self._fading < 1:
            self._totals *= self._fading
        self._weights = self._fading * self._weights + 1
        for batch, columns in zip(batches, asked, strict=True):
            kernels.count(seen, self._totals, self._pairs, columns, batch.offsets, batch.stations)
        weight = 1 / self._weights
        overall = kernels.observe(seen, self._history, weight, self.held, self._pairs, self._totals)
        if change is not None:
            overall = (change.rates * self._step).astype(np.float32)
        self.observation = self._shown(seen, overall)

    def usage(self, now: float) -> Usage:
        """The same as for any caches, but sooner, since every step asks for it."""
        held, _, written, moment = self._inside.dot(self.ledger).tolist()
        return Usage(ratio(held * now - moment, len(self.counted)), written)

    def contents(self, station: int) -> Mapping[int, float]:
        files, held = self._in_effect
        columns = np.flatnonzero(held[station])
        return dict(zip(files[columns].tolist(), held[station, columns].tolist(), strict=True))

    def stores(self, batch: Batch, outcome: Outcome, misses: Ints) -> Stores:
        """A miss stores nothing."""
        return super().stores(batch, outcome, misses[:0])

    def _ask(self) -> None:
        """Put off until the step has begun, so that the updates count in that step."""
        if self._due and self._act is not None:
            self._due = False
            self.apply(self._act(self.observation))

    def _move_columns(self, change: Change) -> None:
        def moved(values: Floats) -> Floats:
            return values.take(change.sources, axis=1) * (change.sources >= 0)

        self.held, self._history = moved(self.held), moved(self._history)
        self._look_up_sizes()

    def _look_up_sizes(self) -> None:
        files, sizes = self.columns.files, self._library_sizes
        self._sizes = (files >= 0) * (sizes[files] if len(sizes) else 1.0)
        self._shown_sizes = (self._sizes / self._unit).astype(np.float32)

    def _shown(self, seen: Any, overall: Any) -> Observation:
        return {
            "requests": seen[kernels.REQUESTS],
            "history": seen[kernels.HISTORY],
            "held": seen[kernels.HOLDS],
            "nearby": seen[kernels.NEARBY],
            "overall": overall,
            "sizes": self._shown_sizes.copy(),
            "capacities": self._shown_rooms.copy(),
        }
