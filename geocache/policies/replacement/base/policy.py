"""An eviction rule with a choice of the stations that act, and the theory of such caches."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator

from geocache.arrays import Floats
from geocache.policies.interface import overlap_theory
from geocache.policies.interface.caches import Caches, Deployment
from geocache.policies.interface.cell_theory import cells_prediction
from geocache.policies.interface.policy import (
    CellHits,
    NoTheoryError,
    Plan,
    Policy,
    PolicyOptions,
    Prediction,
    Settling,
)
from geocache.policies.replacement.base.caches import ReplacementCaches
from geocache.policies.replacement.base.eviction import Eviction
from geocache.policies.replacement.structures.hash_table import HashTable
from geocache.scenario.values import PositiveSeconds, number
from geocache.theory import probabilistic, replacement
from geocache.world.world import World

CHE = "Che's approximation"
Admission = Annotated[float, BeforeValidator(number(least=1e-9, most=1))]


class PresetOptions(PolicyOptions):
    """For a name that says which stations act. None keeps a key out of stored scenarios."""

    q: Admission | None = None
    ttl: PositiveSeconds | None = None


class ReplacementOptions(PresetOptions):
    store: Literal["nearest", "all", "lazy", "delta"] | None = None


class Replacement(Policy):
    family = "Replacement"
    supports: ClassVar[frozenset[str]] = frozenset({"new files", "sizes"})
    Options: ClassVar[type[PolicyOptions]] = ReplacementOptions
    eviction: ClassVar[Eviction] = Eviction()
    store = "nearest"
    method: ClassVar[str] = CHE
    takes_head_start = True
    """Whether its caches ignore the clock, and the requests that have no station in range."""
    filled: tuple[Caches, float, int] | None = None
    """What a head start keeps for all replications: caches, their growth, and the requests."""

    def __init__(self, world: World, options: Any) -> None:
        self.store = getattr(options, "store", None) or self.store
        self.q: float = getattr(options, "q", None) or 1.0
        self.ttl: float | None = getattr(options, "ttl", None)
        self.takes_head_start &= self.ttl is None
        also = {"timed": self.ttl, "fractional capacity": world.library.sized}
        vars(self)["supports"] = self.supports | {key for key, holds in also.items() if holds}
        super().__init__(world, options)

    def state(self, table: HashTable) -> Any:
        """The arrays that the eviction rule keeps besides the table."""

    def start(self, deployment: Deployment) -> Caches:
        return ReplacementCaches(self, deployment, deployment.capacities)

    @property
    def library_size(self) -> float:
        """No cache has a use for more. With room to spare, so that rounding evicts nothing."""
        sized = self.library.sized
        return 1.000001 * float(self.library.sizes.sum()) if sized else self.world.most_files

    def settling(self) -> Settling:
        """Each place takes one store for each chunk. Timers may end the filling sooner."""
        filling = super().settling().seconds * self.scenario.library.chunks / self.q
        return Settling(min(filling, 2 * self.ttl) if self.ttl else filling, certain=False)

    def memory(self) -> dict[str, float]:
        rule = self.eviction
        slot = 60 + 4 * rule.notes + 16 * rule.ranked + 20 * bool(self.ttl)
        spare = (2 if rule.ghosts else 1) * (2 if rule.ghosts or self.library.sized else 1)
        return {"stations.capacity or the number of stations": slot * spare * self.total_capacity}

    @property
    def ages(self) -> bool:
        """Whether its caches reach their limit only through `age`."""
        return False

    def age(self, caches: Caches, rng: np.random.Generator) -> None:
        """Give the caches what they would have learnt from countless requests."""

    @property
    def admitted(self) -> float:
        """The share of its misses that a cache stores in the long run."""
        return self.q

    def single_cache(self, popularity: Floats, capacity: float, share: float) -> Floats:
        """The hit probabilities of one cache that sees this share of the area's requests."""
        raise NoTheoryError(f'No formula is known for "{self.name}".')

    def require_plain_files(self) -> None:
        """Every formula here is for whole files of one size, which stay until they are evicted."""
        unusual = {
            "files of unequal size": self.library.sized,
            "a timer": self.ttl is not None,
            "coded chunks": self.scenario.library.chunks > 1,
        }
        for what in filter(unusual.get, unusual):
            raise NoTheoryError(f'No formula is implemented for "{self.name}" with {what}.')

    def predict(self) -> Prediction:
        """Where no cells overlap, each cache is on its own, whatever `store` says."""
        self.require_plain_files()
        world = self.world
        if world.coverage.overlapping and not (self.nearest_only and world.fixed):
            presets = ("q-lru", "lru-all", "lru-lazy", "lru-delta")
            eviction = "lru" if self.name in presets else self.name
            return overlap_theory.predict(world, eviction, self.store, self.admitted)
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
        alike = len(world.capacities) == 1 and world.independent_requests and not self.library.sized
        alike &= self.library.rows is None and not world.reach.limited  # they know no limits
        if not alike or not world.coverage.overlapping:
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
