"""Caches that are planned anew at an interval, from the requests seen so far."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from geocache.arrays import Ints
from geocache.demand.library import Library
from geocache.policies.interface.caches import (
    HELD,
    MOMENT,
    PEAK,
    WRITTEN,
    Batch,
    Caches,
    Deployment,
    Outcome,
)
from geocache.policies.interface.policy import Settling
from geocache.policies.interface.stores import Stores
from geocache.policies.placement.fixed_caches import FixedCaches
from geocache.policies.placement.history import Estimate, RequestHistory
from geocache.policies.placement.inputs import Placed, PlanInputs, RequestOrigins
from geocache.world.world import World

_HALF_LIVES_TO_SETTLE = 7
_FEWEST_FILES_COUNTED = 1 << 15
_MANY_PLANS = 10_000


class Planner(Protocol):
    world: World

    def placed(self, inputs: PlanInputs) -> Placed: ...

    def drawn(self, placed: Placed, rng: np.random.Generator, files: Ints | None) -> Placed: ...

    def filled(self, deployment: Deployment, placed: Placed) -> FixedCaches: ...


class ReplannedCaches(Caches):
    """They start empty. At each multiple of `interval` they evict, and then write what is new."""

    def __init__(
        self,
        deployment: Deployment,
        planner: Planner,
        inputs: PlanInputs,
        interval: float,
        half_life: float | None,
    ) -> None:
        super().__init__(deployment)
        self._deployment, self._planner, self._inputs = deployment, planner, inputs
        world, stations, trace = inputs.world, len(deployment.sites), inputs.world.trace
        placed_requests = trace is not None and not (trace.users is None and trace.degrees is None)
        local = placed_requests or world.library.rows is not None
        most = max(_FEWEST_FILES_COUNTED, 4 * len(world.library), world.places.max() * 8)
        self._history = RequestHistory(
            stations, half_life, local, int(most), world.library.uneven_sizes
        )
        self._interval, self._due, self._news = interval, interval, False
        self._seed = int(self.rng.integers(2**63))
        nothing = sparse.csr_array((1, world.most_files))
        self._now = planner.filled(deployment, Placed(nothing, np.zeros(stations, np.int64)))

    def serve(self, batch: Batch) -> Outcome:
        outcomes, start = [self._now.serve(batch.part(0, 0))], 0
        while start < len(batch.times):
            self.advance(batch.times[start])
            end = max(int(batch.times.searchsorted(self._due)), start + 1)
            part, start, self._news = batch.part(start, end), end, True
            outcomes.append(self._now.serve(part))
            self._history.add(part)
        return Outcome(*map(np.concatenate, zip(*outcomes, strict=True)))

    def advance(self, now: float) -> None:
        """Without a request since the last plan, the next would be the same."""
        if self._due <= now * (1 + 1e-14):
            if self._news:
                self._replan(self._due)
            passed = math.floor(now * (1 + 2e-14) / self._interval)
            self._due, self._news = (passed + 1) * self._interval, False

    def contents(self, station: int) -> Mapping[int, float]:
        return self._now.contents(station)

    def holds(self, file: int) -> bool:
        """Whether any station has some of it."""
        return self._now.holds(file)

    def stores(self, batch: Batch, outcome: Outcome, misses: Ints) -> Stores:
        """A miss stores nothing."""
        return super().stores(batch, outcome, misses[:0])

    def _replan(self, now: float) -> None:
        estimate, before = self._history.estimate(now), self._now.stored()
        files, planner = estimate.files, self._planner
        inputs = _estimated(self._inputs, estimate, _among(before, files))
        placed = planner.drawn(planner.placed(inputs), np.random.default_rng(self._seed), files)
        entries = placed.shares.data, files[placed.shares.indices], placed.shares.indptr
        shares = sparse.csr_array(entries, (placed.shares.shape[0], before.shape[1]))
        self._now = planner.filled(self._deployment, Placed(shares.sorted_indices(), placed.rows))
        self.ledger[:, WRITTEN] += self._now.room_of((self._now.stored() - before).maximum(0))
        held = self._now.ledger[:, HELD]
        self.ledger[:, MOMENT] += (held - self.ledger[:, HELD]) * now
        self.ledger[:, HELD], self.ledger[:, PEAK] = held, np.maximum(self.ledger[:, PEAK], held)


def _among(stored: sparse.csr_array, files: Ints) -> sparse.csr_array:
    """The columns of these files."""
    entries = stored.tocoo()
    columns = pd.Index(files).get_indexer(entries.col)
    places = entries.row[columns >= 0], columns[columns >= 0]
    return sparse.csr_array((entries.data[columns >= 0], places), (stored.shape[0], len(files)))


def _estimated(inputs: PlanInputs, estimate: Estimate, previous: sparse.csr_array) -> PlanInputs:
    """The inputs with all that they say of the demand replaced by the estimate."""
    world, origins, known = copy.copy(inputs.world), inputs.origins, inputs.library
    sizes = known.sizes[estimate.files] if known.sized else np.ones(len(estimate.files))
    world.library, world.trace = Library(estimate.popularity, sizes, rows=estimate.rows), None
    if estimate.rows is None:
        shape = len(world.capacities), len(sizes)
        world.popularities = np.broadcast_to(estimate.popularity, shape)
    else:
        world.capacities = world.capacities[world.kinds_of(origins.sites)]
        world.kinds, world.popularities = np.arange(len(origins.sites)), estimate.rows
        origins = RequestOrigins(world, origins.sites, estimate.regions)
    return replace(inputs, world=world, origins=origins, rate=estimate.rate, previous=previous)


def settling(interval: float, half_life: float | None) -> Settling:
    """Counts that fade reach a steady state. Those that do not go on improving."""
    if half_life is None:
        return Settling(2 * interval, certain=False)
    plans = math.ceil(_HALF_LIVES_TO_SETTLE * half_life / interval) + 1
    return Settling(plans * interval, certain=True)


def doubts(world: World, interval: float, half_life: float | None) -> Iterator[str]:
    """What would make a run's numbers mislead, or the run slow."""
    run, needed = world.scenario.run, settling(interval, half_life).seconds
    warmup = run.warmup if run.warmup != "auto" else needed if world.trace is None else 0.0
    if (plans := (warmup + run.duration) / interval) > _MANY_PLANS:
        yield f"Each replication makes up to {plans:,.0f} plans. Raise policy.replan to save time."
    if plans <= 1:
        yield "The run ends before the first plan, so the caches stay empty. Lower policy.replan."
        return
    if world.trace is not None:
        return
    if half_life is None:
        yield (
            "Without policy.half_life the counts never fade, so the plan never settles. The "
            "results and their intervals hold for the time measured, not for the long run."
        )
    elif warmup < needed:
        yield (
            f"The plan is still learning until about {needed:,.6g} s, so the results depend on the "
            'empty start. Raise run.warmup to that, or set it to "auto".'
        )
    cycles = run.duration / interval
    if abs(cycles - round(cycles)) > 0.02 * cycles:
        yield (
            f"run.duration is {cycles:.3g} times policy.replan, so it measures too many or too few "
            "updates. Make it a whole multiple."
        )
