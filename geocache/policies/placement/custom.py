"""A user's own optimiser: one method from popularity, reach and capacities to a placement."""

import copy
from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from geocache.arrays import Floats, Ints
from geocache.errors import InputError, shorten
from geocache.policies.interface.caches import Caches, Deployment
from geocache.policies.placement import supplied
from geocache.policies.placement.checking import checked
from geocache.policies.placement.inputs import PlanInputs
from geocache.policies.registry import PickledByName
from geocache.theory.regional.problem import Problem, service
from geocache.world.streams import Stream


class PlacementProblem:
    """What to plan from. Each request has one of some lists of stations that can serve it.

    Under `replan` the files are those requested so far, and the popularity is an estimate.
    Every array is the optimiser's own copy.
    """

    def __init__(self, inputs: PlanInputs) -> None:
        self._inputs, library, scenario = inputs, inputs.library, inputs.world.scenario
        self.popularity: Floats = library.popularity.copy()
        self.local_popularity: Floats | None = None if library.rows is None else library.rows.copy()
        """By station and file, if popularity depends on a request's `first` station."""
        self.sizes: Floats = library.sizes.copy()
        self.capacities: Floats = inputs.capacities.copy()
        """By station, in the unit of `sizes`."""
        self.positions: Floats = inputs.origins.sites.positions.copy()
        self.chunks: int = scenario.library.chunks
        self.rng = Stream.POLICY.rng(scenario.seed, 0, warmup=True)

    @cached_property
    def weights(self) -> Floats:
        """Each list's share of the requests."""
        return self._inputs.regions.shares.copy()

    @cached_property
    def first(self) -> Ints:
        """Each list's best station, or -1. Where the order changes nothing, it is any station."""
        return self._inputs.regions.in_range.nearest()

    @cached_property
    def reach(self) -> sparse.csr_array:
        """By list and station: 1 if the station is in the list."""
        return self._by_list(np.empty(0), 1.0)

    @cached_property
    def limits(self) -> sparse.csr_array:
        """Where `reach` is 1: the most data that the station can send, which may be infinite."""
        return self._by_list(self._inputs.regions.in_range.limits, np.inf)

    @cached_property
    def relayed(self) -> sparse.csr_array:
        """By list and station: 1 if it sends through the `first`, and within that one's limit."""
        return self._by_list(self._inputs.regions.in_range.relayed, 0.0)

    @cached_property
    def previous(self) -> Floats:
        """By station and file: what is held now. That is nothing, except under `replan`."""
        held = self._inputs.previous
        return np.zeros((len(self.capacities), len(self.sizes))) if held is None else held.toarray()

    def macro_fraction(self, placement: Any) -> float:
        """The share of the requested data that a placement leaves to the macro station."""
        problem = self._posed
        by_rank = problem.by_rank(_as_matrix(placement, self._inputs, "macro_fraction was given"))
        served = problem.popularity @ service(problem, by_rank).shares
        return float(1 - served / (problem.popularity @ problem.asked()))

    @cached_property
    def _posed(self) -> Problem:
        return self._inputs.posed(self._inputs.values, self._inputs.regions)

    def _by_list(self, values: Any, otherwise: float) -> sparse.csr_array:
        offsets, stations, *_ = self._inputs.regions.in_range
        values = values.astype(float) if len(values) else np.full(len(stations), otherwise)
        shape = len(offsets) - 1, len(self.capacities)
        return sparse.csr_array((values, stations, offsets), shape, copy=True).sorted_indices()


class PlacementPolicy(supplied.Supplied, PickledByName):
    """The base of an optimiser of your own. Override `solve`; `self.options` has its keys."""

    family = "Custom"
    uses_chunks: ClassVar[bool] = False
    """Whether it accepts `library.chunks`, and then holds whole numbers of chunks."""

    def __init_subclass__(cls, **keys: Any) -> None:
        super().__init_subclass__(**keys)
        cls.supports = cls.supports | {"chunks"} if cls.uses_chunks else cls.supports - {"chunks"}
        if not issubclass(cls.Options, usual := PlacementPolicy.Options):
            names = {"__module__": cls.__module__, "__qualname__": f"{cls.__qualname__}.Options"}
            bases = (usual,) if issubclass(usual, cls.Options) else (cls.Options, usual)
            cls.Options = type("Options", bases, names)  # type: ignore[misc, assignment]

    @abstractmethod
    def solve(self, problem: PlacementProblem) -> Any:
        """The share of each file to hold, by station and file, as a dense or sparse array."""

    def start(self, deployment: Deployment) -> Caches:
        """Under `replan`, what `solve` keeps in `self` must not reach the next replication."""
        if not self.options.replan:
            return super().start(deployment)
        own = copy.copy(self)
        own.inputs = self.inputs
        return super(PlacementPolicy, own).start(deployment)

    def place(self, inputs: PlanInputs) -> sparse.csr_array:
        source, chunks = f'Policy "{self.name}": solve returned', self.scenario.library.chunks
        found = _as_matrix(self.solve(PlacementProblem(inputs)), inputs, source)
        shares = checked(found, inputs, self.name).shares
        if fault := supplied.first_fault(shares.data, chunks):
            station = shares.indptr.searchsorted(fault[0], "right") - 1
            raise InputError(
                f"{source} a share of file {shares.indices[fault[0]]} at station {station} that "
                f"cannot be held: {fault[1]}."
            )
        shares.data = supplied.rounded(shares.data, chunks)
        return supplied.trimmed(shares, inputs.library.sizes, inputs.capacities)


def _as_matrix(placement: Any, inputs: PlanInputs, source: str) -> sparse.csr_array:
    shape = len(inputs.capacities), len(inputs.library)
    try:
        matrix = placement if sparse.issparse(placement) else np.asarray(placement, float)
        found = f"an array of shape {matrix.shape}" if matrix.shape else shorten(placement)
    except (TypeError, ValueError):
        matrix, found = np.empty(0), shorten(placement)
    if matrix.shape != shape:
        raise InputError(
            f"{source} {found}. A placement has a row for each station and a column for each "
            f"file: here, the shape {shape}."
        )
    shares = sparse.csr_array(matrix, dtype=float, copy=True)
    shares.sum_duplicates()
    shares.eliminate_zeros()
    return shares
