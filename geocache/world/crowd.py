"""The users of one replication: where they are, and where their requests come from."""

import numpy as np

from geocache.arrays import Bools, Floats, Ints
from geocache.space.areas import Cells
from geocache.space.mobility import start_mobility
from geocache.space.paths import Legs
from geocache.tracks.recording import Tracks
from geocache.world.world import World


class Crowd:
    """Users with a home keep to that separate cell; they move in a disc that is shifted there."""

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        users, area, trace = world.scenario.users, world.user_area, world.trace
        self.cells = area if isinstance(area, Cells) and users.mobility == "scatter" else None
        """The separate cells, if a request's cell can be told without any geometry."""
        self._shifts = self._homes = None
        if isinstance(area, Cells) and world.homes is not None:
            self._shifts, area = area.centres[world.homes], area.cell
            self._homes = world.homes.astype(np.int32)
        self._area = area
        self._mobility = start_mobility(area, world.user_count, users, rng)
        self.positions = self._shifted(self._mobility.positions)
        self.scattered = users.mobility == "scatter"
        """Whether each request comes from a fresh position, rather than from its user's."""
        if trace is not None and trace.user_places is not None and not users.moving:
            self.positions = world.user_area.from_unit(trace.user_places)
            self.scattered = False

    def advance(self, seconds: float) -> None:
        self._mobility.advance(seconds)
        self.positions = self._shifted(self._mobility.positions)

    @property
    def present(self) -> Bools:
        """Who can request."""
        return np.ones(len(self.positions), bool)

    def walk(self, begin: float, end: float) -> list[Legs]:
        return self._mobility.walk(begin, end)

    def scatter(self, users: Ints, rng: np.random.Generator) -> Floats:
        points = self._area.sample(rng, len(users))
        return points if self._shifts is None else points + self._shifts[users]

    def cells_of(self, users: Ints, rng: np.random.Generator) -> Ints:
        """The one of `cells` that each of these users' requests comes from."""
        assert self.cells is not None
        if self.cells.count == 1:
            return np.zeros(len(users), np.int32)
        if self._homes is not None:
            return self._homes.take(users)
        return (rng.random(len(users)) * self.cells.count).astype(np.int32)

    def spots_in(self, cells: Ints) -> Floats:
        assert self.cells is not None
        return self.cells.centres[cells] + self.cells.cell.sample(self._mobility.rng, len(cells))

    def _shifted(self, points: Floats) -> Floats:
        return points if self._shifts is None else points + self._shifts


class _OnTracks(Crowd):
    """One who is absent is shown at the edge, or where they were last."""

    def __init__(self, world: World, rng: np.random.Generator, tracks: Tracks) -> None:
        super().__init__(world, rng)
        self._tracks, self._speedup, self._clock = tracks, world.speedup, 0.0
        self.advance(0.0)

    def advance(self, seconds: float) -> None:
        self._clock += seconds * self._speedup
        count = len(self.positions)
        points = self._tracks.paths.at(np.arange(count), np.full(count, self._clock))
        self.positions = np.clip(self._area.wrap(np.nan_to_num(points)), *self._area.bounds)

    @property
    def present(self) -> Bools:
        return self._tracks.present(self._clock)


def start_crowd(world: World, rng: np.random.Generator) -> Crowd:
    return Crowd(world, rng) if world.tracks is None else _OnTracks(world, rng, world.tracks)
