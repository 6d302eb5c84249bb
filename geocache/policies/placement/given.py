"""A placement that was made elsewhere, read from a table."""

from typing import Any, ClassVar, Literal

import numpy as np

from geocache.coding.parameters import MOST_PACKETS
from geocache.errors import InputError
from geocache.policies.interface.caches import ROUNDING
from geocache.policies.interface.policy import Prediction
from geocache.policies.placement.inputs import Placed, PlanInputs
from geocache.policies.placement.map_aware import MapAware
from geocache.policies.placement.plan_tables import read_plan
from geocache.policies.placement.supplied import TOLERANCE, Supplied
from geocache.policies.registry import register_policy
from geocache.scenario.values import FilePath
from geocache.world.world import World

_ONE_LAYOUT = (
    "is by station, but each replication draws other stations. Use a map, or set "
    "run.replications = 1 and keep the seed that the plan was made with."
)


@register_policy("given")
class Given(Supplied, MapAware):
    """A plan of your own, from a table of station, file and fraction such as plan.csv.

    It takes `budget` and `sites` as the map-aware plans do, and so has their bound.
    """

    supports = Supplied.supports | {"chunks"}
    knows_popularity = False  # or so it may be: see `caveat`

    class Options(MapAware.Options):
        file: FilePath | None = None
        numbered_from: Literal[0, 1] | None = None
        replan: ClassVar[None] = None  # type: ignore[misc]
        half_life: ClassVar[None] = None  # type: ignore[misc]

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        if options.file is None:
            raise InputError(
                'Policy "given" needs a plan. In the scenario, set policy.file to a table of '
                "station, file and fraction, such as the plan.csv of an earlier result."
            )
        world = self.world  # a budget may have lifted its capacities
        notes: list[str] = []
        self._given, self._by_station = read_plan(options.file, world, options.numbered_from, notes)
        if self._by_station and not world.fixed:
            if self.scenario.run.replications > 1:
                raise InputError(f"{options.file} {_ONE_LAYOUT}")
            notes.append(
                f"{options.file} is by station, and the layout is random. The plan meets the "
                "stations that it was made for only if the seed is the same."
            )
        if not self._given.shares.nnz:
            notes.append(f"{options.file} holds no file, so the caches are empty.")
        if world.trace is not None:
            notes.append(
                f"If {options.file} was made from the requests that are measured, it knows the "
                "future and does better than it could in use. Leave those out with run.warmup."
            )
        world.notes += [note for note in notes if note not in world.notes]

    def place(self, inputs: PlanInputs) -> Placed:
        sites, placed = inputs.origins.sites, self._given
        if not self._by_station:
            placed = placed._replace(rows=self.world.kinds_of(sites))
        elif not np.array_equal(sites.positions, self.world.sites(0).positions):
            raise InputError(f"{self.options.file} {_ONE_LAYOUT}")
        held = (placed.shares @ self.library.sizes)[placed.rows]
        limits = (
            ("budget", held.sum(), self.budget),
            ("sites", np.count_nonzero(held), self.options.sites),
        )
        for key, used, most in limits:
            if most is not None and used > most * (1 + TOLERANCE):
                raise InputError(
                    f"{self.options.file} uses {used:.8g}, but policy.{key} allows {most:.8g}. "
                    "Hold less, or raise that key."
                )
        return placed

    @property
    def chunks(self) -> int:
        return MOST_PACKETS

    @property
    def bound_chunks(self) -> None:  # type: ignore[override]
        return None

    @property
    def heeds_reach(self) -> bool:
        return False

    @property
    def caveat(self) -> str:
        own = "was planned elsewhere, and may know the demand"
        return "; ".join(filter(None, [own, super().caveat]))

    @property
    def _knows_tracks(self) -> bool:
        """That is not known either."""
        return False

    def _predict(self) -> Prediction:
        """Over random layouts, a plan for all stations alike needs only the number in range."""
        world, shares = self.world, self._given.shares
        if world.fixed or self._by_station:
            return super()._predict()
        (weights, mixes), held = self.coverage_by_kind(), np.unique(shares.indices)
        found = mixes @ shares[:, held].toarray()
        hits, served = np.zeros((2, len(self.library)))
        hits[held], served[held] = weights @ (found >= 1 - ROUNDING), weights @ found.clip(max=1)
        occupancy = world.mean_over_stations(shares @ self.library.sizes)
        method = "the plan, summed over the number of stations in range"
        return Prediction(method, True, hits, served, occupancy)
