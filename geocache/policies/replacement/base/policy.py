"""An eviction rule with a choice of the stations that act, and the theory of such caches."""

from typing import Any, ClassVar

import numpy as np

from geocache.arrays import Floats
from geocache.policies.interface.caches import Caches, Deployment
from geocache.policies.interface.cell_theory import cells_prediction
from geocache.policies.interface.policy import CellHits, NoTheoryError, Plan, Policy, Prediction
from geocache.policies.replacement.base.caches import ReplacementCaches
from geocache.policies.replacement.base.eviction import Eviction
from geocache.theory import probabilistic, replacement

CHE = "Che's approximation"


class Replacement(Policy):
    family = "Replacement"
    supports: ClassVar[frozenset[str]] = frozenset({"new files"})
    eviction: ClassVar[Eviction] = Eviction()
    store = "nearest"
    method: ClassVar[str] = CHE
    takes_head_start: ClassVar[bool] = True
    """Whether its caches ignore the clock, and the requests that have no station in range."""
    filled: tuple[Caches, float, int] | None = None
    """What a head start keeps for all replications: caches, their growth, and the requests."""

    def state(self, stations: int) -> Any:
        """The arrays that the eviction rule keeps besides the table."""

    def start(self, deployment: Deployment) -> Caches:
        return ReplacementCaches(self, deployment)

    @property
    def ages(self) -> bool:
        """Whether its caches reach their limit only through `age`."""
        return False

    def age(self, caches: Caches, rng: np.random.Generator) -> None:
        """Give the caches what they would have learnt from countless requests."""

    @property
    def admitted(self) -> float:
        """The share of its misses that a cache stores in the long run."""
        return getattr(self.options, "q", 1.0)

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
