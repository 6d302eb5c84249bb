"""What users ask for: a library, or a trace with the library that is fitted to it."""

from dataclasses import dataclass, field, replace

import numpy as np

from geocache.arrays import Floats
from geocache.demand import shot_noise
from geocache.demand.library import Library, build_library, per_file
from geocache.demand.trace import Trace, load_trace
from geocache.errors import InputError
from geocache.scenario.data import in_bytes
from geocache.scenario.scenario import Scenario
from geocache.space.layouts import Layout
from geocache.tracks.recording import Tracks
from geocache.world import memory

BYTES_PER_FILE = 150


@dataclass(frozen=True)
class Workload:
    library: Library
    shapes: Floats
    """The Weibull shape of each file's gaps between requests; 1 for Poisson demand."""
    trace: Trace | None = None
    positions: Floats | None = None
    """Where each request of the trace was made, if it says."""
    fit: dict[str, float] = field(default_factory=dict)
    """The trace's size and the parameters fitted to it."""
    tracks: Tracks | None = None


def read_workload(scenario: Scenario, layout: Layout, notes: list[str]) -> Workload:
    read = _recorded if scenario.demand.process == "trace" else _synthetic
    return read(scenario, layout, notes)


def _synthetic(scenario: Scenario, layout: Layout, notes: list[str]) -> Workload:
    tracks = None
    if scenario.users.mobility == "tracks":
        from geocache.tracks.loading import load_tracks  # slow to import

        tracks = load_tracks(scenario, layout, notes)
        scenario = tracks.complete(scenario)
    demand = scenario.demand
    streams = layout.inside if demand.streams == "station" else 1
    keys = "library.files" if streams == 1 else "library.files or stations.count"
    memory.require({keys: BYTES_PER_FILE * scenario.library.files * streams})
    library = build_library(scenario.library, notes)
    if demand.process == "shot-noise":
        each = demand.rate * demand.lifetime / len(library)
        if not shot_noise.FEWEST_REQUESTS_PER_FILE <= each <= 1e9:
            raise InputError(
                f"A file would get {each:.2g} requests in its life; the limits are "
                f"{shot_noise.FEWEST_REQUESTS_PER_FILE} and 1e9. Change demand.lifetime."
            )
    shape = demand.shape if demand.process == "weibull" else 1.0
    return Workload(library, per_file("demand.shape", shape, len(library)), tracks=tracks)


def _recorded(scenario: Scenario, layout: Layout, notes: list[str]) -> Workload:
    trace = load_trace(scenario.demand, notes)
    for key in ("users.count", "users.per_station"):
        if trace.users is not None and scenario.gives(key):
            raise InputError(f"{key} would be ignored because the trace names users. Remove it.")
    positions = None if trace.degrees is None else _placed(trace.degrees, scenario, layout, notes)
    tracks = None
    if scenario.users.mobility == "tracks":
        from geocache.tracks.matching import match  # slow to import

        trace, tracks = match(trace, scenario, layout, notes)
    library, fit = trace.fit()
    shape = fit["shape"]
    if tracks is not None:
        fit["rate"] = len(trace.times) / tracks.span
        if tracks.training:
            library, shape = _known_by(tracks.training, trace, library)
    trace, library = _with_sizes(trace, library, scenario)
    if scenario.demand.columns.size or in_bytes(scenario.stations.capacity):
        notes += trace.size_notes if scenario.library.sizes is None else []
    shapes = np.full(len(library), np.nan_to_num(shape, nan=1))
    return Workload(library, shapes, trace, positions, fit, tracks)


def _known_by(time: float, trace: Trace, library: Library) -> tuple[Library, float]:
    """The popularity and the shape of the requests before this time. Later files have no part."""
    count = trace.times.searchsorted(time)
    early, fit = replace(trace, times=trace.times[:count], files=trace.files[:count]).fit()
    popularity = np.pad(early.popularity, (0, len(library) - len(early)))
    return replace(library, popularity=popularity), fit["shape"]


def _with_sizes(trace: Trace, library: Library, scenario: Scenario) -> tuple[Trace, Library]:
    """A trace's own sizes count only if they are asked for, by their name or by a unit."""
    if (size := scenario.library.sizes) is not None:
        if trace.sizes_named:
            raise InputError("demand.columns.size and library.sizes both give sizes. Remove one.")
        library = replace(library, sizes=per_file("library.sizes", size, len(library)))
        used = "are not used, because library.sizes gives one size for all"
    elif trace.sizes is not None and (trace.sizes_named or in_bytes(scenario.stations.capacity)):
        library, used = replace(library, sizes=trace.sizes), "are used"
    else:
        used = (
            "are not used: every file counts as one. To use them, give stations.capacity in "
            'bytes, as in "500 MB"'
        )
    if trace.sizes is not None:
        trace = replace(trace, reading=f"{trace.reading} The sizes {used}.")
    return trace, library


def _placed(degrees: Floats, scenario: Scenario, layout: Layout, notes: list[str]) -> Floats:
    if layout.projection is None or scenario.users.mobility != "scatter" or scenario.users.density:
        raise InputError(
            f"{scenario.demand.file} gives positions, which need a map in degrees and no "
            "users.mobility or users.density. Use --map, or leave the positions out with "
            "demand.columns = {lat = false, lon = false}."
        )
    positions = np.nan_to_num(layout.projection.to_metres(degrees))
    if outside := int((~layout.area.contains(positions)).sum()):
        notes.append(
            f"{scenario.demand.file}: {outside:,} of {len(positions):,} requests come from "
            "outside the area. They count like the others."
        )
    return positions
