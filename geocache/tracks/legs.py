"""From fixes to straight legs, with a break at each gap and each impossible jump."""

import numpy as np

from geocache.arrays import Bools, Floats, offsets_of
from geocache.errors import InputError, shorten
from geocache.scenario.tables import Users
from geocache.space.paths import Paths
from geocache.tracks.fixes import Fixes

NOISE = 50.0
"""The metres by which a fix may be off, so that a quick succession of them is no jump."""

_MANY = 0.25


def join(fixes: Fixes, metres: Floats, users: Users, notes: list[str]) -> tuple[Paths, str]:
    """The paths, and a sentence on their gaps."""
    seconds, moves = np.diff(fixes.times), np.diff(metres, axis=0)
    lengths, linked = np.hypot(*moves.T), fixes.users[1:] == fixes.users[:-1]
    gaps = linked & (seconds > users.gap) & (not fixes.unbroken)
    jumps = linked & ~gaps & ~(lengths <= users.top_speed * seconds + NOISE)
    legs = np.flatnonzero(linked & ~gaps & ~jumps & (seconds > 0))
    doubts = [_on_jumps(fixes, jumps, seconds, lengths, linked, users)] if jumps.any() else []
    if gaps.sum() > _MANY * linked.sum():
        doubts.append(
            f"{fixes.path}: {gaps.sum() / linked.sum():.0%} of the times between two fixes are "
            f"longer than users.gap, {users.gap:g} s, and users are absent during those. Their "
            f"median is {np.median(seconds[gaps]):,.0f} s. To join such fixes, raise users.gap."
        )
    if not len(legs):
        lone = "Each user needs fixes at two times or more. Check the columns in users.columns."
        raise InputError(" ".join([f"{fixes.path} has no path to follow.", *(doubts or [lone])]))
    notes += doubts
    offsets = offsets_of(np.bincount(fixes.users[legs], minlength=len(fixes.names)))
    velocities = moves.take(legs, axis=0) / seconds[legs, None]
    times = fixes.times[legs], fixes.times[legs + 1]
    count = int(gaps.sum())
    said = f"Users are absent in {count:,} gap{'s' * (count > 1)} of over {users.gap:g} s."
    return Paths(offsets, *times, metres.take(legs, axis=0), velocities), said * bool(count)


def _on_jumps(
    fixes: Fixes, jumps: Bools, seconds: Floats, lengths: Floats, linked: Bools, users: Users
) -> str:
    found = np.flatnonzero(jumps)
    worst = int(found[(lengths[found] / np.maximum(seconds[found], 1)).argmax()])
    cure = "If they are real, raise users.top_speed."
    if len(found) > _MANY * linked.sum():
        cure = f"So many suggest a wrong user or time in users.columns, or users.time_scale. {cure}"
    return (
        f"{fixes.path}: {len(found):,} of {linked.sum():,} moves between fixes are faster than "
        f"{users.top_speed:g} m/s, so their users count as absent meanwhile. The worst takes "
        f"{shorten(fixes.names[fixes.users[worst]])} {lengths[worst] / 1e3:,.2f} km in "
        f"{seconds[worst]:.3g} s ({fixes.at(worst + 1)}). {cure}"
    )
