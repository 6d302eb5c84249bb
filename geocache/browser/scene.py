"""What the map is drawn from. Arrays travel to the browser as base64 of 32-bit floats."""

import base64
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from geocache.arrays import Floats, Ints
from geocache.browser.live import LiveModel, Served
from geocache.maps.pictures.backdrop import Backdrop, view_of
from geocache.maps.pictures.stations import has_discs
from geocache.outputs import style
from geocache.policies.interface.caches import HELD
from geocache.reach.discs.geometry import with_wrapped_copies
from geocache.space.areas import Cells

MOST_REQUESTS_DRAWN = 300
MOST_LEGS_DRAWN = 8000
HIT, PARTIAL, MISS = range(3)

_COLOURS = {name: colour for name, (colour, _) in style.OUTCOMES.items()} | {
    "station": style.BLUE,
    "coverage": style.SKY,
    "neighbour": style.PINK,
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
    discs = has_discs(model.world.reach)
    ranges = model.deployment.ranges * discs
    centres, radii = with_wrapped_copies(sites.positions, ranges, area)
    in_range = model.world.reach.standing.coverage.mean if discs else 1.0
    reach = (
        0
        if wraps or isinstance(area, Cells)
        else min(model.world.layout.margin, area.diameter / (10 if discs else 40))
    )
    return {
        "size": (area.bounds[1] - origin).tolist(),
        "margin": float(reach + 0.01 * area.diameter),
        "wraps": wraps,
        "guards": bool(sites.guard.any()),
        "outline": [packed(shapely.get_coordinates(ring) - origin) for ring in rings],
        "stations": packed(np.c_[sites.positions - origin, ranges, sites.guard]),
        "discs": packed(np.c_[centres - origin, radii][radii > 0]),
        "opacity": float(np.clip(0.42 / max(in_range, 1e-9), 0.01, 0.2)),
        "macro": (model.macro.position - origin).tolist(),
        "colours": _COLOURS,
        "neighbours": model.scenario.stations.neighbour_range,
        "deadline": model.scenario.delivery.deadline,
        "tracks": _tracks(model),
        "features": _features(model.prepared.backdrop, origin),
    }


def frame(model: LiveModel) -> dict[str, Any]:
    """The users, and the latest requests of this step with a line to each station that sent."""
    origin = model.world.layout.area.bounds[0]
    marks, lines, room = [np.empty((0, 3))], [np.empty((0, 5))], MOST_REQUESTS_DRAWN
    counts, relays = np.zeros(3, int), [np.empty((0, 4))]
    for served in reversed(model.served):
        outcome, points = served.outcome, served.points
        kinds = np.select([outcome.missing <= 0, outcome.missing < 1], [HIT, PARTIAL], MISS)
        counts += np.bincount(kinds, minlength=3)
        first = max(len(points) - room, 0)
        room -= len(points) - first
        marks.append(np.c_[points[first:] - origin, kinds[first:]])
        requests, ends, caches = _senders(model, served, first)
        relays.append(
            (np.c_[ends, caches] - np.tile(origin, 2))[~np.isclose(ends, caches).all(axis=1)]
        )
        lines.append(np.c_[points[requests] - origin, ends - origin, kinds[requests]])
    return {
        "step": model.steps_taken,
        "policy": model.scenario.policy.name,
        "users": packed(model.user_positions[model.crowd.present] - origin),
        "requests": packed(np.vstack(marks)),
        "lines": packed(np.vstack(lines)),
        "relays": packed(np.vstack(relays)),
        "storage": _storage(model),
        "counts": dict(zip(style.OUTCOMES, counts.tolist(), strict=True)),
        "drawn": MOST_REQUESTS_DRAWN - room,
    }


def _senders(model: LiveModel, served: Served, first: int) -> tuple[Ints, Floats, Floats]:
    """For each part from a small station: its request, the station that sent it to the user, and
    the one that held it. They differ where a neighbour's part is relayed."""
    batch = served.batch
    start = batch.offsets[first]
    entries = senders = start + np.flatnonzero(served.outcome.fetched[start:] > 0)
    requests = batch.offsets.searchsorted(entries, "right") - 1
    if len(batch.relayed):
        senders = np.where(batch.relayed[entries], batch.offsets[requests], entries)
    ends = model.seen_from(served.points[requests], batch.stations[senders])
    return requests, ends, model.seen_from(ends, batch.stations[entries])


def _storage(model: LiveModel) -> str:
    """Each station's storage as a share of the largest; nothing if all have the same."""
    held = model.caches.ledger[:, HELD]
    storage = held * (held > 1e-9) if model.prepared.rationed else model.deployment.capacities
    alike = not len(storage) or storage.min() == storage.max() > 0
    return "" if alike else packed(storage / (storage.max() or 1))


def _tracks(model: LiveModel) -> str | None:
    """Both ends of the recording's legs that begin in view, or of a sample of them."""
    if model.world.tracks is None:
        return None
    paths, layout = model.world.tracks.paths, model.world.layout
    low, high = view_of(layout)
    in_view = ((paths.starts >= low) & (paths.starts <= high)).all(axis=1)
    legs = np.flatnonzero(in_view & paths.velocities.any(axis=1))
    legs = legs[:: len(legs) // MOST_LEGS_DRAWN + 1]
    starts = paths.starts[legs] - layout.area.bounds[0]
    shifts = paths.velocities[legs] * (paths.ends[legs] - paths.begins[legs])[:, None]
    return packed(np.c_[starts, starts + shifts])


def _features(shapes: Backdrop | None, origin: Floats) -> dict[str, str] | None:
    """A row of NaN ends each line and ring."""
    if shapes is None:
        return None

    def joined(lines: list[Floats]) -> str:
        gap = np.full((1, 2), np.nan)
        return packed(np.vstack([gap, *(part for line in lines for part in (line, gap))]) - origin)

    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapes.polygons)]
    points = packed(shapes.points - origin)
    return {"lines": joined(shapes.lines), "rings": joined(rings), "points": points}
