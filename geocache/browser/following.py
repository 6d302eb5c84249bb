"""One download at a time, with all that the map needs to show it gathering its parts."""

from typing import Any

import numpy as np

from geocache.arrays import Floats
from geocache.browser.live import LiveModel, Served
from geocache.browser.scene import packed
from geocache.network.trail import path_finder

_STEPS_TO_WATCH = 30
"""With fewer steps in a deadline, the page replays a download on a clock of its own."""
_POINTS = 241
_SEVERAL = 6
_LINGER = 0.15
"""The share of a deadline for which a finished download stays on the map."""


class Follower:
    """Follows the same request under each policy on the page."""

    def __init__(self, model: LiveModel) -> None:
        self._model, self._deadline = model, model.scenario.delivery.deadline
        self._live = self._deadline >= _STEPS_TO_WATCH * model.scenario.run.step
        self._downloads: list[dict[str, Any]] = []
        self._until = 0.0

    def shown(self) -> dict[str, Any] | None:
        """`elapsed` is None if the page is to replay the download."""
        model = self._model
        if self._deadline and model.served and (not self._live or model.now >= self._until):
            self._choose()
        if not self._downloads:
            return None
        elapsed = model.now - self._downloads[0]["asked"] if self._live else None
        return {"sides": self._downloads, "elapsed": elapsed, "deadline": self._deadline}

    def _choose(self) -> None:
        """The request of this step with the most to show: several stations, over a long time."""
        served = max(self._model.served, key=lambda each: _interest(each).max(initial=-1))
        if not len(served.points):
            return
        request = int(_interest(served).argmax())
        time, user = served.batch.times[request], served.batch.users[request]
        downloads = []
        for side in self._model.sides:
            for own in side.served:
                same = np.isclose(own.batch.times, time, 1e-13, 0) & (own.batch.users == user)
                if same.any():
                    downloads.append(download_of(side, own, int(same.argmax())))
                    break
        if len(downloads) == len(self._model.sides):
            self._downloads = downloads
            self._until = time + max(each["end"] for each in downloads) + _LINGER * self._deadline


def download_of(model: LiveModel, served: Served, request: int) -> dict[str, Any]:
    """Times are in seconds after the request. `path` has even times until the deadline."""
    batch, world, deadline = served.batch, model.world, model.scenario.delivery.deadline
    assert served.downloads is not None
    origin, missing = world.layout.area.bounds[0], float(served.outcome.missing[request])
    path, user, file = _path(model, served, request), batch.users[request], batch.files[request]
    first, end = batch.offsets[request : request + 2]
    bursts = [np.empty((0, 8))]
    for entry in first + np.flatnonzero(served.outcome.fetched[first:end] > 0):
        sender = first if len(batch.relayed) and batch.relayed[entry] else entry
        spans = _spans(model, served, request, sender) * [1, 1, served.outcome.fetched[entry]]
        user_at = path[np.rint(spans[:, 0] / deadline * (_POINTS - 1)).astype(int)]
        antenna = model.seen_from(user_at, np.full(len(spans), batch.stations[sender]))
        cache = model.seen_from(antenna, np.full(len(spans), batch.stations[entry]))
        stations = np.full(len(spans), batch.stations[entry])
        bursts.append(np.c_[spans, stations, antenna - origin, cache - origin])
    table, names = np.vstack(bursts), world.library.names
    return {
        "asked": float(batch.times[request]),
        "user": str(user if world.tracks is None else world.tracks.names[user])[:40],
        "file": str(names[file] if names is not None and file < len(names) else file)[:40],
        "chunks": model.scenario.library.chunks,
        "path": packed(path - origin),
        "bursts": packed(table[np.argsort(table[:, 0], kind="stable")]),
        "missing": missing,
        "end": deadline if missing else float(served.downloads.finished[request]),
    }


def _interest(served: Served) -> Floats:
    assert served.downloads is not None
    used = np.diff(np.r_[0, np.cumsum(served.outcome.fetched > 0)][served.batch.offsets])
    return np.minimum(used, _SEVERAL) * (served.downloads.finished + 1e-6)


def _path(model: LiveModel, served: Served, request: int) -> Floats:
    """On a torus it goes on across the edge. It stops where a track has a gap."""
    start, timeline, area = served.points[request], served.timeline, model.world.layout.area
    if served.paths is None or timeline is None:
        return np.tile(start, (_POINTS, 1))
    times = timeline.begins[request] + np.linspace(0, model.scenario.delivery.deadline, _POINTS)
    users = np.full(_POINTS, served.batch.users[request])
    points = area.wrap(served.paths.at(users, np.minimum(times, timeline.ends[request])))
    return start + np.vstack([[0, 0], area.path(points[:-1], points[1:]).cumsum(axis=0)])


def _spans(model: LiveModel, served: Served, request: int, entry: int) -> Floats:
    """Each time that an entry's station sends: the beginning, the end, and the part of its data."""
    timeline, downloads, station = served.timeline, served.downloads, served.batch.stations[entry]
    assert timeline is not None
    assert downloads is not None
    contacts, spans = timeline.contacts, np.arange(timeline.lows[request], timeline.highs[request])
    spans = spans[contacts.stations[spans] == station]
    first, last = downloads.begins[entry], downloads.ends[entry]
    begins, ends = (
        np.clip(times[spans] - timeline.begins[request], first, last)
        for times in (contacts.begins, contacts.ends)
    )
    if not (kept := ends > begins).any():  # with no limit on the rate, it takes no time
        return np.array([[first, last, 1.0]])
    data = (ends - begins)[kept]
    if len(contacts.rates):
        data *= np.minimum(contacts.rates[spans[kept]], path_finder(model).rates[station])
    return np.c_[begins[kept], ends[kept], data / data.sum()]
