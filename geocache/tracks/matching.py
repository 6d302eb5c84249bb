"""A trace's requests, matched to tracks by the user's name and put on one clock with them."""

from dataclasses import replace

import numpy as np
import pyarrow

from geocache.arrays import Bools, Ints
from geocache.demand.trace import Trace, _hashed
from geocache.demand.trace_files import open_trace
from geocache.errors import InputError, shorten, some
from geocache.inputs.times import TimeReader
from geocache.scenario.scenario import Scenario
from geocache.scenario.tables import Demand
from geocache.space.layouts import Layout
from geocache.tracks.clock import Origin, origin_of
from geocache.tracks.fixes import Fixes, read_fixes
from geocache.tracks.formats.part import plain
from geocache.tracks.formats.table import with_date
from geocache.tracks.loading import follow
from geocache.tracks.recording import Tracks


def match(
    trace: Trace, scenario: Scenario, layout: Layout, notes: list[str]
) -> tuple[Trace, Tracks]:
    """The time that both cover is played. The trace keeps the requests that have a place then."""
    fixes, path = read_fixes(scenario.users, notes), scenario.demand.file
    names, origin = _names_and_origin(trace, scenario.demand)
    users = None if trace.users is None else _track_numbers(names, fixes, scenario)[trace.users]
    lead, said = _lead(trace, origin, fixes, scenario.demand)
    start, end = max(lead, 0.0), min(float(fixes.times.max()), lead + trace.span)
    tracks = follow(replace(fixes, times=fixes.times - start), end - start, scenario, layout, notes)
    times = trace.times + (lead - start)

    faults = {"are before or after the tracks": (times < 0) | (times >= tracks.span)}
    if users is None:
        faults["come while nobody is inside the area"] = tracks.presence.counts(times) == 0
    else:
        known = set(fixes.names)
        strangers = some([shorten(name) for name in names if name not in known], 3)
        faults = {f"are from users who have no track ({strangers})": users < 0} | faults
        absent = ~tracks.presence.includes(users, times)
        faults["come while their user is absent or outside the area"] = absent
    kept, counted = np.ones(len(times), bool), []
    for fault, bad in faults.items():
        if count := np.count_nonzero(bad & kept):
            counted.append(f"{count:,} {fault}")
        kept &= ~bad
    left_out = (
        f"{path}: left out {np.count_nonzero(~kept):,} of {len(kept):,} requests. Of those, "
        f"{'; '.join(counted)}."
    )
    users, times = None if users is None else users[kept], times[kept]
    parts = {"the measured time": tracks.measured, "users.training": (0, tracks.training)}
    for name, part in parts.items():
        if part[1] and not np.ptp(times.searchsorted(part)):
            cure = left_out if counted else "Change users.training or the keys of [run]."
            raise InputError(f"No request of the trace is left in {name}. {cure}")
    notes += [left_out] * bool(counted)
    who = "its user's track" if users is not None else "any user who is present"
    reading = f"{tracks.reading} Each request comes from {who}. {said}"
    reading += " Plans and theory take the popularity from the first part." * bool(tracks.training)
    trace = replace(_only(trace, kept), times=times, users=users, user_places=None)
    return trace, replace(tracks, reading=reading, requests=(users, times))


def _names_and_origin(trace: Trace, demand: Demand) -> tuple[list[str], Origin | None]:
    """What a trace by itself has no use for: its users' names, and the moment of its time 0."""
    names, origin = [], None
    with open_trace(demand, []) as table:
        if trace.user_places is not None:
            found = plain(table.values["user"]).unique().drop_null().to_pylist()
            found = [str(name) for name in found]
            by_place = dict(zip(map(tuple, _hashed(found).tolist()), found, strict=True))
            names = [by_place.get(tuple(place), "") for place in trace.user_places.tolist()]
        if "time" in table.values:
            values, title = plain(table.values["time"]), table.name("time")
            if "date" in table.values:
                values, title = with_date(table.values["date"], values), ""
            values = values.filter(pyarrow.array(_complete(table.values)))
            reader = TimeReader(table.at, "demand", demand.date_order, demand.time_scale)
            times = reader.read(values, title)
            origin = None if np.isnan(times.seconds).all() else origin_of(values, times, reader)
    return names, origin


def _complete(values: dict[str, pyarrow.ChunkedArray]) -> Bools:
    """The rows that have their item and user."""
    columns = (plain(values[role]) for role in ("item", "user") if role in values)
    cells = (column.cast(pyarrow.string()).fill_null("").to_pandas() for column in columns)
    return np.all([each != "" for each in cells], axis=0)


def _track_numbers(names: list[str], fixes: Fixes, scenario: Scenario) -> Ints:
    """For each of the trace's users; -1 for one who has no track."""
    numbers = {name: number for number, name in enumerate(fixes.names)}
    if not any(name in numbers for name in names):
        raise InputError(
            f"{scenario.demand.file}: no user has a track. The trace has "
            f"{some(list(map(shorten, names)), 3)}, and the tracks have "
            f"{some(list(map(shorten, fixes.names)), 3)}. Give them the same names, or set "
            "demand.columns.user = false to give each request to any user who is present."
        )
    return np.array([numbers.get(name, -1) for name in names], np.int32)


def _lead(trace: Trace, origin: Origin | None, fixes: Fixes, demand: Demand) -> tuple[float, str]:
    """The seconds from the first fix to the first request, and how that was decided."""
    if origin is None or origin.dated != fixes.origin.dated:
        return 0.0, "The trace starts with the tracks, since they have no clock in common."
    lead = origin.seconds - fixes.origin.seconds
    if -trace.span < lead < fixes.times.max():
        zone = ", on which a time without a zone is UTC" * origin.dated
        return lead, f"The trace and the tracks share a clock{zone}."
    if trace.users is not None:
        raise InputError(
            f"{demand.file} and the tracks have no time in common: the trace starts at "
            f"{_shown(origin)}, and the tracks at {_shown(fixes.origin)}. Check their time zones, "
            "or set demand.columns.user = false to start both together, with any user who is "
            "present making each request."
        )
    return 0.0, "The trace starts with the tracks, since they have no time in common."


def _shown(origin: Origin) -> str:
    if origin.dated:
        return f"{np.datetime64(int(origin.seconds), 's')} UTC".replace("T", " ", 1)
    return f"{origin.seconds:g} s"


def _only(trace: Trace, kept: Bools) -> Trace:
    """With the files of these requests alone, numbered again as they first appear."""
    files, firsts, numbers = np.unique(trace.files[kept], return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    names = [trace.names[file] for file in files[order].tolist()]
    sizes = None if trace.sizes is None else trace.sizes[files[order]]
    return replace(
        trace, files=np.argsort(order).astype(np.int32)[numbers], names=names, sizes=sizes
    )
