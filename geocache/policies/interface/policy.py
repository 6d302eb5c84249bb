"""What a policy declares and provides."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.errors import InputError
from geocache.policies.interface import bounds
from geocache.policies.interface.broadcast import Broadcast
from geocache.policies.interface.caches import Caches, Deployment
from geocache.policies.interface.macro_link import MULTICAST, MacroLink
from geocache.policies.interface.requirements import (
    ONE_POPULARITY,
    POISSON_DEMAND,
    NeedError,
    one_whole_capacity,
)
from geocache.reach.lists import Regions
from geocache.scenario.tables import Table
from geocache.world.world import World

if TYPE_CHECKING:
    import pandas as pd


class PolicyOptions(Table):
    """The base of a policy's own keys in the `[policy]` table: a Pydantic model."""


class NoTheoryError(Exception):
    """No formula covers this case. The message says why."""


class CellHits(NamedTuple):
    """Hit probabilities where only a request's nearest station in range can serve it."""

    rows: Ints
    """Each station's row of `hits`."""

    hits: Floats
    independent: bool
    """Whether requests hit independently of each other, as Pollaczek-Khinchine needs."""


@dataclass(frozen=True)
class Prediction:
    """What theory expects in the steady state."""

    method: str
    exact: bool
    hits: Floats | None
    """For each file, the probability that the small stations serve a request in full."""

    shares: Floats | None
    """For each file, the mean share that they serve."""

    occupancy: float
    update: float = 0.0
    """Data written to caches per unit of requested data."""

    cells: CellHits | None = None
    load_per_round: float | None = None
    links: dict[str, float] | None = None
    """The metrics of the macro link, if the policy runs it in its own way."""

    unbounded: str | None = None
    """Why that link's queue grows for ever, whatever its load."""

    limited: bool = False
    """Whether it heeds the limits on what each station can send."""

    relayed: float | None = None
    """The share of the requested data that comes through neighbours, if it is worked out."""

    rough: bool = False
    """Whether its usual error is too large to choose a capacity by."""

    doubt: str = ""
    """A sentence that says why its error may be far larger than usual."""

    @property
    def whole(self) -> bool:
        """Whether a request is served in full by small stations or not at all."""
        return (
            self.hits is not None
            and self.shares is not None
            and np.allclose(self.hits, self.shares, 0, 1e-12)
        )


@dataclass(frozen=True)
class Plan:
    """What an optimiser decided, or the figures to hold a policy against."""

    figures: dict[str, float] = field(default_factory=dict)
    table: "pd.DataFrame | None" = None
    by_region: tuple[Regions, dict[str, Floats]] | None = None


class Settling(NamedTuple):
    """How long caches need to reach their steady state."""

    seconds: float
    certain: bool
    """Whether that long is known to be enough. If not, it is the least to wait before testing."""


class CodingCheck(Protocol):
    """Follows a running model with real bytes."""

    @property
    def finished(self) -> bool: ...

    def result(self) -> dict[str, float]:
        """Counts, of which `failed` must be 0."""


class Policy(ABC):
    """One policy in one world. Its docstring's first line describes it to users."""

    name: ClassVar[str]
    family: ClassVar[str] = "Custom"
    Options: ClassVar[type[PolicyOptions]] = PolicyOptions
    supports: ClassVar[frozenset[str]] = frozenset()
    """Any of: "chunks" (`library.chunks`), "sizes", "fractional capacity", "new files"
    (shot-noise demand), "timed" (its outcomes depend on the time between requests),
    "adaptive link" (its macro link gets more efficient as its queue grows)."""

    nearest_only: ClassVar[bool] = False
    """Whether each user is attached to the nearest station in range, and sees no other."""
    bound_on: ClassVar[str] = ""
    """The metric that the plan's `bound` is on, if it has one."""
    knows_popularity: bool = False
    """Whether it is planned from the true demand, which other policies have to learn."""
    knows_future: bool = False
    """Whether it sees requests before they come, as does a plan made from a whole trace."""

    def __init__(self, world: World, options: Any) -> None:
        self.world, self.options = world, options
        self.scenario, self.library = world.scenario, world.library
        if self.knows_popularity and world.trace is not None and not self.scenario.users.training:
            self.knows_future = True
        if self.scenario.library.chunks > 1 and "chunks" not in self.supports:
            raise NeedError(
                f'library.chunks would be ignored because policy "{self.name}" does not cut files '
                'into that many chunks. Remove it, or set policy.name = "coded".',
                {"library.chunks": None},
            )
        if self.library.sized and "sizes" not in self.supports:
            raise NeedError(
                f'Policy "{self.name}" needs files of one size. Remove library.sizes or the '
                "column of sizes, or use a placement, a timer or a replacement policy.",
                ONE_POPULARITY if self.scenario.library.sizes is None else {"library.sizes": None},
            )
        if world.most_files > len(self.library) and "new files" not in self.supports:
            replans = "replan" in self.Options.model_fields
            cure = "Set policy.replan." if replans else "Use a policy such as lru, fifo or sieve."
            raise NeedError(
                f'Policy "{self.name}" needs a fixed library, but under "shot-noise" demand new '
                f"files appear for ever. {cure}",
                POISSON_DEMAND,
            )
        if world.most_files > len(self.library) and self.library.sized:
            raise NeedError(
                'The new files of "shot-noise" demand all have one size. Remove the size column '
                "of library.popularity.",
                ONE_POPULARITY,
            )
        if self.scenario.delivery.deadline and self.family == MULTICAST:
            raise NeedError(
                f'Policy "{self.name}" codes a broadcast against the one cache that each user is '
                "attached to, so no download can follow a user. Remove delivery.deadline.",
                {"delivery.deadline": None, "delivery.rate": None},
            )
        if "fractional capacity" not in self.supports and not self.library.sized:
            self.require_whole_capacity(f'policy "{self.name}" stores whole files')

    @abstractmethod
    def start(self, deployment: Deployment) -> Caches:
        """The caches of one replication, at time 0."""

    def broadcast(self, deployment: Deployment) -> Broadcast | None:
        """What counts the load of each round, under `rounds` demand."""
        return Broadcast(self.library.sizes) if self.scenario.demand.process == "rounds" else None

    def macro_link(self, deployment: Deployment, rng: np.random.Generator) -> MacroLink | None:
        """The policy's own way to run the macro link. None is first in, first out."""
        return None

    def predict(self) -> Prediction:
        raise NoTheoryError(f'No formula is known for "{self.name}".')

    def plan(self) -> Plan:
        return Plan()

    def least(self, metric: str) -> float:
        """The lowest expected value that a plan of this kind can give a metric; NaN if unknown.

        It is a bound unless there is a `bound_doubt`.
        """
        return math.nan

    @property
    def bound_doubt(self) -> str:
        """Why `least` is only an estimate for what is simulated, if it is."""
        return bounds.doubt_about(self.world)

    def bound_figures(self, achieved: float | None = None) -> dict[str, float]:
        """The plan's `bound`, and its `gap` if it has `achieved` a value, named as they deserve."""
        least = self.least(self.bound_on)
        if math.isnan(least):
            return {}
        gap = {} if achieved is None else {"gap": max(0.0, round(achieved - least, 10))}
        figures = {"bound": least} | gap
        return bounds.unproven(figures) if self.bound_doubt else figures

    def coding_check(self, model: Any) -> CodingCheck:
        raise InputError(
            f'Policy "{self.name}" codes nothing, so there is no coding to verify. '
            "Use coded, a timer policy or a coded multicast policy."
        )

    def settling(self) -> Settling:
        """By default, the time for two requests for every place in every cache."""
        return Settling(2 * self.total_capacity / self.world.rate, certain=False)

    def memory(self) -> dict[str, float]:
        """The bytes that one replication's caches need, under the keys that set them."""
        return {"stations.capacity or the number of stations": 52 * self.total_capacity}

    @property
    def average_capacity(self) -> bool:
        """Whether a cache meets its capacity only on average."""
        return False

    @property
    def caveat(self) -> str:
        """Why a comparison flatters this policy, besides what `compare` finds out itself."""
        return ""

    @property
    def total_capacity(self) -> float:
        """The files that all stations can hold together."""
        return float(self.world.places[self.world.kinds].mean() * self.world.layout.most_drawn)

    def note_free_updates(self) -> None:
        """For a policy that writes files which no request has fetched."""
        note = (
            f"The files that {self.name} writes to caches take no time and do not load the links, "
            "so the delay and the utilization leave out update_fraction."
        )
        if self.scenario.links.macro_rate is not None and note not in self.world.notes:
            self.world.notes.append(note)

    def require_whole_capacity(self, reason: str) -> None:
        for capacity in self.world.capacities[self.world.capacities % 1 != 0]:
            raise NeedError(
                f"stations.capacity is {capacity:g}, but {reason}. "
                f"Use {np.floor(capacity):.0f} or {np.ceil(capacity):.0f}.",
                one_whole_capacity(self.world),
            )

    def coverage_by_kind(self) -> tuple[Floats, Floats]:
        """See `Coverage.by_kind`."""
        if self.library.rows is not None:
            raise NoTheoryError("Popularity by station has a formula only for separate cells.")
        if self.world.kinds.any() and self.world.coverage.regions is None:
            raise NoTheoryError("Unequal capacities have a formula only on a fixed layout.")
        return self.world.coverage.by_kind(self.world.kinds)
