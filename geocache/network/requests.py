"""One replication's requests: when they come, from where, for what, and who can serve them."""

import operator
from collections.abc import Iterator

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.demand.processes import Arrivals
from geocache.errors import InputError
from geocache.network.state import NetworkState
from geocache.network.trail import start_trail
from geocache.policies.interface.caches import Batch
from geocache.reach.lists import InRange
from geocache.reach.paths.collecting import Timeline, standing_timeline
from geocache.world.streams import Stream
from geocache.world.traffic import start_demand

_MOST_PER_BATCH, _MOST_PAIRS_PER_BATCH = 1 << 16, 1 << 21
_SHOWN = 128


class Requests:
    def __init__(self, model: NetworkState, nearest_only: bool) -> None:
        self._model, self._nearest_only = model, nearest_only
        self.trail = start_trail(model)
        listed = model.finder.most_in_range + (0 if self.trail is None else int(self.trail.met))
        self._batch_size = min(_MOST_PER_BATCH, _MOST_PAIRS_PER_BATCH // (listed + 1) + 1)
        self._one_each: Ints = np.zeros(1, np.int64)
        self._geometric = model.world.reach.limited or model.scenario.links.by_radio
        self.timeline: Timeline | None = None
        """With a deadline, when the latest batch's requests were in range of their stations."""
        self.met = 0
        """The stations that they met."""

    def start(self, warmup: bool) -> None:
        """A warm-up on streams of its own leaves the measured requests the same for any length."""
        model = self._model
        self._demand = start_demand(model.world, model.stream(Stream.DEMAND, warmup))
        self._demand.speedup, self._demand.origin = model.world.speedup, model.now
        self._places_rng = model.stream(Stream.POSITIONS, warmup)
        self._fading_rng = model.stream(Stream.FADING, warmup)
        self._files_rng = model.stream(Stream.LOCAL_FILES, warmup)

    def until(self, end: float) -> Iterator[tuple[Batch, Floats]]:
        """Each batch, and where its requests came from: all of them only if someone watches."""
        while self.trail is not None and self.trail.horizon < end:
            yield from self._until(self.trail.horizon)
            self.trail.look_further()
        yield from self._until(end)

    def _until(self, end: float) -> Iterator[tuple[Batch, Floats]]:
        model = self._model
        deadline, sizes = model.world.scenario.delivery.deadline, model.world.library.uneven_sizes
        while (arrivals := self._demand.take(end, self._batch_size)) is not None:
            if self.trail is not None:
                in_range, points, self.timeline = self.trail.follow(arrivals.users, arrivals.times)
            else:
                in_range, points = self._locate(arrivals)
                if deadline:
                    self.timeline = standing_timeline(in_range, arrivals.times, deadline)
            if deadline:
                self.met = len(in_range.stations) - int(np.count_nonzero(in_range.relayed))
            if self._nearest_only:
                in_range = in_range.only_nearest()
            files = self._files(arrivals, in_range)
            yield Batch.of(arrivals.times, files, arrivals.users, in_range, sizes), points

    def _locate(self, arrivals: Arrivals) -> tuple[InRange, Floats]:
        """A user who scatters is left at their last request."""
        model, users, rng = self._model, arrivals.users, self._places_rng
        crowd, positions = model.crowd, model.user_positions
        if model.own_moves:  # an edit in place can leave a user beyond the edge of a torus
            points = model.world.layout.area.wrap(positions.take(users, axis=0))
        elif crowd.cells is not None and not self._geometric:
            return self._in_cells(users, crowd.cells_of(users, rng), positions)
        elif arrivals.positions is None and not crowd.scattered:
            points = positions.take(users, axis=0)
        else:
            given = arrivals.positions
            points = crowd.scatter(users, rng) if given is None else given
            if not model.scenario.users.moving:
                _jump(positions, users, points)
        return model.finder.query(points, self._fading_rng), points

    def _in_cells(self, users: Ints, cells: Ints, positions: Floats) -> tuple[InRange, Floats]:
        """The place within a separate cell changes no result, so few requests are given one."""
        if len(self._one_each) <= len(users):
            self._one_each = np.arange(2 * len(users) + 1)
        crowd, shown = self._model.crowd, slice(0 if self._model.watchers else -_SHOWN, None)
        if crowd.scattered:
            points = crowd.spots_in(cells[shown])
            _jump(positions, users[shown], points)
        else:
            points = positions.take(users[shown], axis=0)
        return InRange(self._one_each[: len(users) + 1], cells), points

    def _files(self, arrivals: Arrivals, in_range: InRange) -> Ints:
        model, world, files = self._model, self._model.world, arrivals.files
        if world.library.rows is not None:
            uniforms = self._files_rng.random(len(files))
            files = world.library.pick_by_station(in_range.nearest(), uniforms)
        if not model.own_files:
            return files
        rows = zip(arrivals.users.tolist(), files.tolist(), arrivals.times.tolist(), strict=True)
        picked = [operator.index(model.users[user].pick_file(*row)) for user, *row in rows]
        for file in (min(picked), max(picked)):
            if not 0 <= file < world.most_files:
                raise InputError(
                    f"pick_file returned {file}, but files are numbered 0 to "
                    f"{world.most_files - 1}."
                )
        return np.array(picked, np.int32)


@kernel
def _jump(positions: Floats, users: Ints, points: Floats) -> None:
    for request, user in enumerate(users):
        positions[user, 0], positions[user, 1] = points[request, 0], points[request, 1]
