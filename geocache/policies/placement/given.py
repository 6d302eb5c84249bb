"""A placement that was made elsewhere, read from a table."""

from typing import Any, ClassVar, Literal

import numpy as np

from geocache.errors import InputError
from geocache.policies.interface.caches import ROUNDING
from geocache.policies.interface.policy import PolicyOptions, Prediction
from geocache.policies.placement.inputs import Placed, PlanInputs
from geocache.policies.placement.plan_tables import read_plan
from geocache.policies.placement.supplied import Supplied
from geocache.policies.registry import register_policy
from geocache.scenario.values import FilePath
from geocache.world.world import World

_ONE_LAYOUT = (
    "is by station, but each replication draws other stations. Use a map, or set "
    "run.replications = 1 and keep the seed that the plan was made with."
)


@register_policy("given")
class Given(Supplied):
    """A plan of your own, from a table of station, file and fraction such as plan.csv."""

    supports = Supplied.supports | {"chunks"}
    knows_popularity = False  # or so it may be: see `caveat`

    class Options(PolicyOptions):
        file: FilePath | None = None
        numbered_from: Literal[0, 1] | None = None
        replan: ClassVar[None] = None
        half_life: ClassVar[None] = None

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        if options.file is None:
            raise InputError(
                'Policy "given" needs a plan. In the scenario, set policy.file to a table of '
                "station, file and fraction, such as the plan.csv of an earlier result."
            )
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
        sites = inputs.origins.sites
        if not self._by_station:
            return self._given._replace(rows=self.world.kinds_of(sites))
        if not np.array_equal(sites.positions, self.world.sites(0).positions):
            raise InputError(f"{self.options.file} {_ONE_LAYOUT}")
        return self._given

    @property
    def heeds_reach(self) -> bool:
        return False

    @property
    def caveat(self) -> str:
        return "was planned elsewhere, and may know the demand"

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
