"""Keeping the part of a trace or of tracks that an agent trains on apart from what is measured."""

import zlib
from typing import Any, NamedTuple

from geocache.world.world import World


class Bookmark(NamedTuple):
    """A place in a recording, which holds under another file name or `time_scale`."""

    recording: int
    place: float


def measured(world: World) -> tuple[float, float] | None:
    """When measurement starts and ends. None unless all replications share a recording."""
    if world.tracks is not None:
        return world.tracks.measured
    if world.trace is None:
        return None
    run = world.scenario.run
    start = 0.0 if run.warmup == "auto" else run.warmup
    return start, start + run.duration


def training_end(world: World) -> float | None:
    """Training has the time before the measurement, or if there is none, half of that."""
    if (times := measured(world)) is None:
        return None
    return times[0] or float(f"{times[1] / 2:.6g}")


def changes(world: World) -> dict[str, Any]:
    """The keys under which nothing that training saw is measured, and steps stay as they were."""
    times, end, scenario = measured(world), training_end(world), world.scenario
    if times is None or end is None or times[0]:
        return {}
    keys = {"run.warmup": end, "run.step": scenario.run.step}
    if scenario.gives("run.duration"):
        keys["run.duration"] = times[1] - end
    if scenario.demand.process not in ("trace", "rounds"):
        keys["demand.rate"] = scenario.demand.rate
    return keys


def bookmarks(world: World, seconds: float) -> list[Bookmark]:
    found = []
    if (trace := world.trace) is not None:
        mark = zlib.crc32(trace.files[:100].tobytes() + repr(list(trace.names[:10])).encode())
        found.append(Bookmark(mark, float(trace.times.searchsorted(seconds))))
    if (tracks := world.tracks) is not None:
        mark = zlib.crc32(f"{list(tracks.names)} {len(tracks.paths.begins)}".encode())
        found.append(Bookmark(mark, round(seconds / tracks.span, 9)))
    return found


def overlaps(world: World, trained_to: list[Bookmark]) -> bool:
    """Whether this world measures some of a recording that was trained on up to these places."""
    times, ends = measured(world), dict(trained_to)
    starts = [] if times is None else bookmarks(world, times[0])
    return any(place < ends.get(recording, 0) for recording, place in starts)
