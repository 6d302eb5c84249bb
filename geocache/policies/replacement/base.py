"""What all replacement policies share: their caches, their theory, and finding a holder."""

import pkgutil
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from geocache.arrays import Floats
from geocache.compiling import inline
from geocache.policies.interface.caches import Batch, Caches, Deployment, Outcome, all_missed
from geocache.policies.interface.cell_theory import cells_prediction
from geocache.policies.interface.policy import CellHits, NoTheoryError, Plan, Policy, Prediction
from geocache.policies.replacement import recency_list as shelf
from geocache.policies.replacement.prefetching import look_ahead
from geocache.policies.replacement.recency_list import NONE, Shelves
from geocache.theory import probabilistic, replacement

CHE = "Che's approximation"


class ShelfCaches(Caches):
    """Caches of whole files, served by `kernel(shelves, ledger, batch, outcome, *extras)`.

    If `chances`, the last argument is one uniform number for each request.
    """

    def __init__(
        self, deployment: Deployment, kernel: Callable[..., None], chances: bool = False
    ) -> None:
        super().__init__(deployment)
        self.shelves = shelf.empty_shelves(deployment.useful_capacities.astype(np.int64))
        self.extras: tuple[Any, ...] = ()
        self._kernel, self._chances = kernel, chances

    def __getstate__(self) -> dict[str, Any]:
        """The kernel goes by name, since Numba compiles an unpickled one all over again."""
        return vars(self) | {"_kernel": f"{self._kernel.__module__}:{self._kernel.__name__}"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _kernel=pkgutil.resolve_name(state["_kernel"]))

    def serve(self, batch: Batch) -> Outcome:
        outcome = all_missed(batch)
        chances = (self.rng.random(len(batch.times)),) if self._chances else ()
        self._kernel(self.shelves, self.ledger, batch, outcome, *self.extras, *chances)
        return outcome

    def contents(self, station: int) -> Mapping[int, float]:
        return dict.fromkeys(shelf.oldest_first(self.shelves, station), 1.0)


class Replacement(Policy):
    family = "Replacement"
    supports: ClassVar[frozenset[str]] = frozenset({"new files"})
    method: ClassVar[str] = CHE
    takes_head_start: ClassVar[bool] = True
    """Whether its caches ignore the clock, and the requests that have no station in range."""
    filled: tuple[Caches, float, int] | None = None
    """What a head start keeps for all replications: caches, their growth, and the requests."""

    @property
    def ages(self) -> bool:
        """Whether its caches reach their limit only through `age`."""
        return False

    def age(self, caches: Caches, rng: np.random.Generator) -> None:
        """Give the caches what they would have learnt from countless requests."""

    @property
    def admitted(self) -> float:
        """The share of its misses that a cache stores in the long run."""
        return 1.0

    def single_cache(self, popularity: Floats, capacity: float, share: float) -> Floats:
        """The hit probabilities of one cache that sees this share of the area's requests."""
        raise NoTheoryError(f'No formula is known for "{self.name}".')

    def predict(self) -> Prediction:
        """Where no cells overlap, each cache is on its own."""
        world = self.world
        if world.coverage.overlapping and not (self.nearest_only and world.fixed):
            raise NoTheoryError(f'No formula is known for "{self.name}" where cells overlap.')
        shares = world.attached_shares
        seen = (
            np.sign(shares) if world.independent_requests else shares.round(3) + 1e-4 * (shares > 0)
        )
        kinds = np.broadcast_to(world.kinds, len(shares))
        _, first, rows = np.unique(np.c_[kinds, seen], True, True, axis=0)
        hits, held = np.zeros((len(first), len(self.library))), np.zeros(len(first))
        for row, (kind, share) in enumerate(zip(kinds[first], shares[first], strict=True)):
            if share:
                popularity, capacity = world.popularities[kind], world.capacities[kind]
                hits[row] = self.single_cache(popularity, capacity, share)
                held[row] = min(capacity, np.count_nonzero(popularity))
        inside = held[rows.ravel()][~world.sites(0).guard]
        occupancy = float(inside.mean()) if len(inside) else np.nan
        cells = CellHits(rows.ravel(), hits, independent=False)
        admitted = self.admitted * (held > 0)
        return cells_prediction(world, cells, self.method, False, occupancy, admitted)

    def plan(self) -> Plan:
        """The yardsticks of Avrachenkov et al. (2017), Figures 8 and 9, as miss probabilities."""
        world, popularity = self.world, self.library.popularity
        alike = len(world.capacities) == 1 and world.independent_requests
        if not alike or self.library.rows is not None or not world.coverage.overlapping:
            return Plan()
        capacity = float(world.capacities[0])
        shares = probabilistic.optimum(popularity, capacity, world.coverage.distribution)
        best = probabilistic.hit_probabilities(shares[None], *self.coverage_by_kind())
        pooled = replacement.lru_hits(popularity, capacity * world.coverage.mean)
        return Plan(
            {
                "probabilistic_miss": float(popularity @ (1 - best)),
                "pooled_miss": float(popularity @ (1 - pooled)),
            }
        )

    def renewal_shapes(self) -> Floats | None:
        """None if requests are independent."""
        if self.scenario.demand.process == "shot-noise":
            raise NoTheoryError("No formula is implemented for shot-noise demand.")
        return None if self.world.independent_requests else self.world.shapes


@inline
def serve_from_nearest(
    shelves: Shelves, batch: Batch, outcome: Outcome, request: int
) -> tuple[int, int]:
    """Serve a request from the nearest holder in range, and return that station and its slot.

    On a miss, return the nearest station that can store anything, or NONE; and NONE.
    """
    look_ahead(shelves.marks, shelves, batch, request)
    nearest = NONE
    for entry in range(batch.offsets[request], batch.offsets[request + 1]):
        station = batch.stations[entry]
        slot = shelf.find(shelves, station, batch.files[request])
        if slot != NONE:
            outcome.fetched[entry], outcome.missing[request] = 1.0, 0.0
            return station, slot
        if nearest == NONE and shelves.stations[station, shelf.CAPACITY] > 0:
            nearest = station
    return nearest, NONE
