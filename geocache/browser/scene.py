"""What the map is drawn from. Arrays travel to the browser as base64 of 32-bit floats."""

import base64
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from geocache.arrays import Floats
from geocache.browser.live import LiveModel
from geocache.outputs import style
from geocache.policies.interface.caches import Batch, Outcome
from geocache.reach.discs.geometry import with_wrapped_copies
from geocache.space.areas import Cells

MOST_REQUESTS_DRAWN = 300
HIT, PARTIAL, MISS = range(3)

_COLOURS = {name: colour for name, (colour, _) in style.OUTCOMES.items()} | {
    "station": style.BLUE,
    "coverage": style.SKY,
    "ink": style.INK,
    "grey": style.GREY,
}


def packed(values: ArrayLike) -> str:
    return base64.b64encode(np.asarray(values, "<f4").tobytes()).decode()


def backdrop(model: LiveModel) -> dict[str, Any]:
    """What does not change during a run, in metres from the area's south-west corner."""
    area, sites = model.world.layout.area, model.sites
    origin, wraps = area.bounds[0], area.period is not None
    rings = shapely.get_rings(shapely.get_parts(area.outline))
    centres, radii = with_wrapped_copies(sites.positions, model.deployment.ranges, area)
    reach = (
        0
        if wraps or isinstance(area, Cells)
        else min(model.world.layout.margin, area.diameter / 10)
    )
    return {
        "size": (area.bounds[1] - origin).tolist(),
        "margin": float(reach + 0.01 * area.diameter),
        "wraps": wraps,
        "guards": bool(sites.guard.any()),
        "outline": [packed(shapely.get_coordinates(ring) - origin) for ring in rings],
        "stations": packed(np.c_[sites.positions - origin, model.deployment.ranges, sites.guard]),
        "discs": packed(np.c_[centres - origin, radii]),
        "opacity": float(np.clip(0.42 / max(model.world.coverage.mean, 1e-9), 0.01, 0.2)),
        "macro": (model.macro.position - origin).tolist(),
        "colours": _COLOURS,
    }


def frame(model: LiveModel) -> dict[str, Any]:
    """The users, and the latest requests of this step with a line to each station that sent."""
    origin = model.world.layout.area.bounds[0]
    marks, lines, room = [np.empty((0, 3))], [np.empty((0, 5))], MOST_REQUESTS_DRAWN
    counts = np.zeros(3, int)
    for batch, outcome, points in reversed(model.served):
        kinds = np.select([outcome.missing <= 0, outcome.missing < 1], [HIT, PARTIAL], MISS)
        counts += np.bincount(kinds, minlength=3)
        first = max(len(points) - room, 0)
        room -= len(points) - first
        marks.append(np.c_[points[first:] - origin, kinds[first:]])
        requests, ends = _senders(model, batch, outcome, points, first)
        lines.append(np.c_[points[requests] - origin, ends - origin, kinds[requests]])
    return {
        "step": model.steps_taken,
        "users": packed(model.user_positions - origin),
        "requests": packed(np.vstack(marks)),
        "lines": packed(np.vstack(lines)),
        "counts": dict(zip(style.OUTCOMES, counts.tolist(), strict=True)),
        "drawn": MOST_REQUESTS_DRAWN - room,
    }


def _senders(
    model: LiveModel, batch: Batch, outcome: Outcome, points: Floats, first: int
) -> tuple[Any, Floats]:
    """For each part that a small station sent: its request, and where the station is seen from
    there, which on a torus may be across the edge."""
    start = batch.offsets[first]
    entries = start + np.flatnonzero(outcome.fetched[start:] > 0)
    requests = batch.offsets.searchsorted(entries, "right") - 1
    stations = model.sites.positions[batch.stations[entries]]
    return requests, points[requests] + model.world.layout.area.path(points[requests], stations)
