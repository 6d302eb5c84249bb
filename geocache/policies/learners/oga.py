"""Online gradient ascent on coded shares: Paschos, Destounis, Vigneri and Iosifidis (2019).

A request earns the data that small stations send. Distances weigh each file by its size, so the
supergradient is 1 at each station in range if the request fell short, and otherwise 0. The
projection then lowers all of a station's shares by one amount. A share is kept as a level above
the station's floor, so that lowering them all is one addition.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator

from geocache.arrays import Floats
from geocache.compiling import inline, kernel
from geocache.policies.interface.caches import (
    HELD,
    WRITTEN,
    Batch,
    Caches,
    Deployment,
    Outcome,
    all_missed,
    book,
    fetch,
)
from geocache.policies.interface.policy import PolicyOptions, Settling
from geocache.policies.learners import share_table
from geocache.policies.learners.base import Learner
from geocache.policies.learners.share_table import FILE, FREE, LEVEL, NONE, RANK, ShareTable
from geocache.policies.registry import register_policy
from geocache.scenario.values import number, optional
from geocache.world.world import World

CAPACITY, FLOOR, SIZES, DATA, MISSED, LAST_MISS = range(6)
"""Columns of a station's state. SIZES and DATA add up its files' whole sizes and held parts.
MISSED adds up the sizes of the requests that it has learnt from."""

_SHARES_PER_PLACE = 20
_LIFETIMES_TO_SETTLE = 5


@register_policy("oga")
class Oga(Learner):
    """After a miss, each station in range holds more of that file and less of all others.

    The no-regret policy of Paschos et al. (2019) for overlapping caches.
    """

    supports: ClassVar[frozenset[str]] = frozenset({"sizes", "fractional capacity", "new files"})

    class Options(PolicyOptions):
        learning_rate: Annotated[
            float | None, BeforeValidator(optional(number(least=1e-6, most=1)))
        ] = None

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        self.note(
            "oga holds parts of files, and miss_probability counts every request that lacks any "
            "part. Judge it by macro_fraction, which is what it lowers."
        )

    @property
    def lifetime(self) -> float:
        """The seconds in which misses fade from the step size, as files do under shot noise."""
        demand = self.scenario.demand
        return demand.lifetime / self.world.speedup if demand.process == "shot-noise" else math.inf

    @property
    def settles(self) -> bool:
        return self.options.learning_rate is not None or self.lifetime < math.inf

    def settling(self) -> Settling:
        if not self.settles:
            return super().settling()
        filling = 2 * self.total_capacity / self.world.rate / (self.options.learning_rate or 1)
        fading = _LIFETIMES_TO_SETTLE * self.lifetime if self.lifetime < math.inf else 0.0
        return Settling(max(filling, fading), certain=False)

    def start(self, deployment: Deployment) -> Caches:
        step = self.options.learning_rate or 0.0
        return _OgaCaches(deployment, self.library.uneven_sizes, step, self.lifetime)

    def memory(self) -> dict[str, float]:
        every_file = self.world.layout.most_drawn * float(self.world.most_files)
        shares = min(_SHARES_PER_PLACE * self.total_capacity, every_file)
        return {"stations.capacity or the number of stations": share_table.BYTES_PER_NODE * shares}


class _OgaCaches(Caches):
    def __init__(self, deployment: Deployment, sizes: Floats, step: float, lifetime: float) -> None:
        super().__init__(deployment)
        self._table = share_table.empty_table(len(deployment.sites))
        self._state = np.zeros((len(deployment.sites), 6))
        self._state[:, CAPACITY] = deployment.capacities
        self._rule = (np.array(sizes, float), float(step), float(lifetime))

    def serve(self, batch: Batch) -> Outcome:
        outcome, done = all_missed(batch), 0
        while True:
            done = _serve(self._table, self._state, self.ledger, batch, outcome, done, *self._rule)
            if done == len(batch.times):
                return outcome
            self._table = share_table.enlarged(self._table)

    def contents(self, station: int) -> Mapping[int, float]:
        nodes = share_table.nodes_of(self._table, station)
        files = self._table.nodes[nodes, FILE].tolist()
        shares = np.minimum(self._table.keys[nodes, LEVEL] - self._state[station, FLOOR], 1.0)
        return {
            f: share for f, share in sorted(zip(files, shares.tolist(), strict=True)) if share > 0
        }


@kernel
def _serve(
    table: ShareTable,
    state: Floats,
    ledger: Floats,
    batch: Batch,
    outcome: Outcome,
    start: int,
    sizes: Floats,
    fixed_step: float,
    lifetime: float,
) -> int:
    """Serve from `start` on, and return the first request for which the table has no room."""
    for request in range(start, len(batch.times)):
        first, end = batch.offsets[request], batch.offsets[request + 1]
        if table.pool[FREE] < end - first:
            return request
        file, time = batch.files[request], batch.times[request]
        for entry in range(first, end):
            node = share_table.find(table, batch.stations[entry], file)
            if fetch(
                batch, outcome, request, entry, _share(table, state, batch.stations[entry], node)
            ):
                break
        for entry in range(first, end if outcome.missing[request] else first):
            station, size = batch.stations[entry], _size(sizes, file)
            if not state[station, CAPACITY]:
                continue
            fading = math.exp((state[station, LAST_MISS] - time) / lifetime)
            state[station, MISSED] = fading * state[station, MISSED] + size
            state[station, LAST_MISS] = time
            step = fixed_step or math.sqrt(state[station, CAPACITY] / state[station, MISSED])
            ledger[station, WRITTEN] += size * _ascend(table, state, sizes, station, file, step)
            if state[station, FLOOR] > 1:
                _lower_floor(table, state, sizes, station)
            held = min(state[station, DATA], state[station, CAPACITY])
            book(ledger, station, held - ledger[station, HELD], time)
    return len(batch.times)


@inline
def _ascend(
    table: ShareTable, state: Floats, sizes: Floats, station: int, file: int, step: float
) -> float:
    """Raise a file's share by `step`, project exactly, and return the share that it gained.

    The cut that would fit the cache is worked out as if no share could reach 0. While it exceeds
    the smallest share, that file goes and the cut is worked out again.
    """
    node = share_table.find(table, station, file)
    in_heap, before, size = node != NONE, _share(table, state, station, node), _size(sizes, file)
    if in_heap:
        state[station, SIZES] -= size
        state[station, DATA] -= size * before
    else:
        node = share_table.add(table, station, file)
    while True:
        others, excess = state[station, SIZES], state[station, DATA] - state[station, CAPACITY]
        cut = max((excess + size * (before + step)) / (others + size), 0.0)
        if excess + size <= 0:
            cut = 0.0
        elif others > 0:  # the file's share may stop at 1
            cut = min(cut, (excess + size) / others)
        top = table.tops[station]
        if top == NONE or table.keys[top, RANK] - state[station, FLOOR] > cut:
            break
        share_table.pop(table, station)
        if top == node:
            in_heap = False
        elif table.keys[top, LEVEL] > table.keys[top, RANK]:
            share_table.push(table, station, top)
        else:
            gone = _size(sizes, table.nodes[top, FILE])
            state[station, SIZES] -= gone
            state[station, DATA] -= gone * _share(table, state, station, top)
            share_table.remove(table, top)
    after = min(before + step - cut, 1.0)
    state[station, FLOOR] += cut
    state[station, DATA] += size * after - others * cut
    state[station, SIZES] += size
    table.keys[node, LEVEL] = state[station, FLOOR] + after
    if not in_heap:
        share_table.push(table, station, node)
    return max(after - before, 0.0)


@kernel
def _lower_floor(table: ShareTable, state: Floats, sizes: Floats, station: int) -> None:
    """Back to 0, with the sums made anew, so that rounding errors do not build up."""
    state[station, SIZES] = state[station, DATA] = 0.0
    for node in share_table.nodes_of(table, station):
        table.keys[node, LEVEL] -= state[station, FLOOR]
        table.keys[node, RANK] -= state[station, FLOOR]
        size = _size(sizes, table.nodes[node, FILE])
        state[station, SIZES] += size
        state[station, DATA] += size * table.keys[node, LEVEL]
    state[station, FLOOR] = 0.0


@inline
def _share(table: ShareTable, state: Floats, station: int, node: int) -> float:
    return 0.0 if node == NONE else max(table.keys[node, LEVEL] - state[station, FLOOR], 0.0)


@inline
def _size(sizes: Floats, file: int) -> float:
    return sizes[file] if len(sizes) else 1.0
