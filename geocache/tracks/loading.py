"""From a scenario's `users` table to its tracks."""

from dataclasses import replace

import numpy as np

from geocache.errors import InputError
from geocache.scenario.scenario import DEFAULT_REQUESTS, Scenario
from geocache.space.layouts import Layout
from geocache.tracks.clipping import stays_in
from geocache.tracks.fixes import Fixes, read_fixes
from geocache.tracks.legs import join
from geocache.tracks.placing import to_layout, why_outside
from geocache.tracks.presence import Presence
from geocache.tracks.recording import Tracks

_FEW_INSIDE = 0.02
_DOWNLOADS, _SOME_TIME, _MUCH_TIME = 4096, 0.005, 0.2
_LONG_RUN = 100 * DEFAULT_REQUESTS


def load_tracks(scenario: Scenario, layout: Layout, notes: list[str]) -> Tracks:
    fixes = read_fixes(scenario.users, notes)
    tracks = follow(fixes, float(fixes.times.max()), scenario, layout, notes)
    seconds = tracks.measured[1] - tracks.measured[0]
    if not scenario.gives("run.duration") and (count := scenario.demand.rate * seconds) > _LONG_RUN:
        notes.append(
            f"At this demand.rate, the recording's {lasting(seconds)} have {count:.2g} requests in "
            "each replication. For a quicker run, remove demand.rate or set run.duration."
        )
    return tracks


def follow(
    fixes: Fixes, span: float, scenario: Scenario, layout: Layout, notes: list[str]
) -> Tracks:
    """The recording is played from time 0 to `span`."""
    metres, placing = to_layout(fixes, scenario.users.crs, layout)
    paths, gaps = join(fixes, metres, scenario.users, notes)
    users, begins, ends = stays_in(layout.area, paths)
    kept = (ends > 0) & (begins < span)
    if not kept.any():
        why = "They do only before or after the trace." * bool(len(kept))
        why = why or why_outside(fixes, metres, layout)
        raise InputError(f"{fixes.path}: the tracks never enter the area. {why}")
    presence = Presence(len(fixes.names), users[kept], np.maximum(begins[kept], 0), ends[kept])
    tracks = Tracks(fixes.names, paths, presence, span, *_parts(scenario, span, presence))
    inside = float((ends - begins).sum() / (paths.ends - paths.begins).sum())
    if inside < _FEW_INSIDE:
        notes.append(
            f"{fixes.path}: users spend only {100 * inside:.2g}% of their time inside the area, "
            "and all requests come from that part. Check that the area is where the tracks are."
        )
    count = len(fixes.names)
    said = (
        fixes.reading,
        placing,
        f"{count:,} user{' has' if count == 1 else 's have'} {len(metres):,} fixes over "
        f"{lasting(span)}, {inside:.0%} of the time inside the area.",
        gaps,
        f"On average {tracks.mean_present:,.{2 if tracks.mean_present < 100 else 0}f} are present, "
        f"and at most {presence.most:,}.",
        f"Plans know only the first {lasting(tracks.training)}, which are not measured."
        * bool(tracks.training),
        *_time_lost(tracks, layout, scenario.delivery.deadline, notes),
    )
    return replace(tracks, reading=" ".join(filter(None, said)))


def _time_lost(tracks: Tracks, layout: Layout, deadline: float, notes: list[str]) -> list[str]:
    """Sentences on the time in which downloads collect less. A large share goes to `notes`."""
    if not deadline:
        return []
    paths, rng = tracks.paths, np.random.default_rng(0)
    users, starts = tracks.moments(_DOWNLOADS, rng, planning=False)
    legs = [
        first + max(int(paths.begins[first:end].searchsorted(start, "right")) - 1, 0)
        for first, end, start in zip(
            paths.offsets[users], paths.offsets[users + 1], starts, strict=True
        )
    ]
    times = starts + deadline * rng.random(len(starts))
    gone = times > paths.stops[legs]
    outside = ~gone & ~layout.area.contains(paths.at(users, times)) & (layout.area.period is None)
    causes = {
        "users are outside the area, where only guard stations serve. A larger area would count "
        "any others there.": outside.mean(),
        "the user's track has ended or broken off, and nothing is collected.": gone.mean(),
    }
    said: list[str] = []
    for cause, share in causes.items():
        if share > _SOME_TIME:
            sentence = f"In {share:.0%} of the time until a deadline, {cause}"
            (notes if share > _MUCH_TIME else said).append(sentence)
    return said


def _parts(
    scenario: Scenario, span: float, presence: Presence
) -> tuple[float, tuple[float, float]]:
    """The end of the training, and the measured time."""
    run, training = scenario.run, scenario.users.training or 0.0
    training *= span if training < 1 else 1
    whole = f"the recording, which lasts {span:.10g} s"
    if training >= span:
        raise InputError(f"users.training leaves nothing of {whole}. Lower it.")
    start = training if run.warmup == "auto" else run.warmup
    if start < training * (1 - 1e-9):
        raise InputError(
            f"run.warmup ends before users.training does, at {training:.10g} s, so plans would be "
            "measured on what they know. Raise run.warmup, or remove it."
        )
    end = start + run.duration if scenario.gives("run.duration") else span
    if start >= span or end > span * (1 + 1e-6):
        first = "users.training" if run.warmup == "auto" and training else "run.warmup"
        raise InputError(
            f"{first} and run.duration go beyond {whole}. Lower them, or leave run.duration out."
        )
    if presence.spent(end) <= presence.spent(start):
        raise InputError(
            f"Nobody is inside the area in the measured time, from {start:g} to {end:g} s of the "
            "recording. Change run.duration, run.warmup or users.training."
        )
    if training and not presence.spent(training):
        raise InputError(
            f"Nobody is inside the area during users.training; the first comes at "
            f"{presence.next_time(0):g} s. Raise it."
        )
    return training, (start, end)


def lasting(seconds: float) -> str:
    units = (("days", 86_400), ("hours", 3600), ("minutes", 60))
    unit, size = next((each for each in units if seconds >= 2 * each[1]), ("seconds", 1))
    return f"{float(f'{seconds / size:.3g}'):,g} {unit}"
