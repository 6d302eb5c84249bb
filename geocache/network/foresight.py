"""Drawing the requests ahead of the clock, for caches that need to know the future."""

import copy
from collections.abc import Iterator
from itertools import count
from types import SimpleNamespace

import numpy as np

from geocache.arrays import offsets_of
from geocache.errors import InputError
from geocache.network.measurement import Measurement
from geocache.network.requests import Requests
from geocache.network.state import NetworkState
from geocache.policies.interface.caches import NO_REQUESTS, Batch


def foretell(
    model: NetworkState, requests: Requests, measurement: Measurement, step_end: float
) -> None:
    """Tell the caches the requests until the run ends, or until some time after the warm-up's next
    test. Call it at the start and after each such test, which may restart the demand."""
    if model.caches.foresight is None:
        return
    if model.own_moves or model.own_files:
        raise InputError(
            f'Policy "{model.scenario.policy.name}" draws the requests ahead, which it cannot do '
            "for users with their own move or pick_file. Record their requests as a trace."
        )
    horizon = measurement.end
    if measurement.began is None:
        horizon = measurement.next_look + min(model.caches.foresight, model.scenario.run.duration)
    batches = [NO_REQUESTS, *_rehearsal(model, requests, step_end, measurement.next_look, horizon)]
    counts = np.concatenate([np.diff(batch.offsets) for batch in batches])
    future = Batch(*map(np.concatenate, zip(*(batch[:5] for batch in batches), strict=True)))
    model.caches.foresee(future._replace(offsets=offsets_of(counts)))


def _rehearsal(
    model: NetworkState, requests: Requests, step_end: float, look: float, horizon: float
) -> Iterator[Batch]:
    """Copies of the users and the demand take the model's own steps, and so make its draws."""
    world, step, now = model.world, model.scenario.run.step, model.now
    shared = (
        world,
        world.library,
        world.trace,
        world.trace_positions,
        world.user_area,
        world.tracks,
    )
    twin = SimpleNamespace(world=world, finder=model.finder, own_moves=False, own_files=False)
    twin.scenario = model.scenario
    twin.user_positions, twin.watchers = model.user_positions.copy(), model.watchers
    memo = {id(part): part for part in shared} | {id(model): twin}
    twin.crowd, requests = copy.deepcopy((model.crowd, requests), memo)
    for number in count(round(step_end / step)):
        end = number * step
        if end > step_end and model.scenario.users.moving and requests.trail is None:
            twin.crowd.advance(end - now)
            twin.user_positions[:] = twin.crowd.positions
        last = end >= horizon * (1 - 1e-12)
        for stop in [look] * (now <= look <= end) + [horizon if last else end]:
            yield from (batch for batch, _ in requests.until(stop))
        if last:
            return
        now = end
