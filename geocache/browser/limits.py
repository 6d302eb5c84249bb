"""What the page refuses to run, so that no value keeps the server busy for long."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from geocache.errors import InputError
from geocache.policies.interface.policy import Policy
from geocache.policies.placement.map_aware import MapAware
from geocache.policies.placement.supplied import Supplied
from geocache.reach.paths.tracing import piece_length
from geocache.scenario.scenario import Scenario

MOST_STATIONS = 10_000
MOST_IN_RANGE = 100
MOST_USERS = 10_000
MOST_FILES = 200_000
MOST_CHUNKS = 200
MOST_REQUESTS_PER_STEP = 50_000
MOST_PIECES_OF_PATH = 2_000_000
MOST_CACHE_MEGABYTES = 500
MOST_UPLOAD_BYTES = 5_000_000
MOST_SECONDS = 20.0

# These bound single calls into compiled code, which `time_limit` cannot interrupt.
MOST_CHUNK_CHOICES = 2e9
MOST_HIGHS_FILES = 200
MOST_OVERLAP = 20_000
"""For a plan by the map: stations times the square of the mean number in range."""

_ELSEWHERE = "or run it with `geocache run`"


def check_scenario(scenario: Scenario) -> None:
    """The limits that can be checked before anything is built."""
    stations, area = scenario.stations, scenario.area
    if stations.layout != "map":
        size = math.pi * area.radius**2 if area.shape == "disc" else area.width * area.height
        count = stations.density * size / 1e6 if stations.count is None else stations.count
        _at_most(count, MOST_STATIONS, "stations", "their number, their density or the area")
    _at_most(scenario.library.files, MOST_FILES, "files", "library.files")
    _at_most(scenario.library.chunks, MOST_CHUNKS, "chunks in a file", "library.chunks")


def check_policy(policy: Policy) -> None:
    """The limits that depend on the scenario's files, checked before any plan is made."""
    world, scenario, layout = policy.world, policy.scenario, policy.world.layout
    files, chunks = len(world.library), scenario.library.chunks
    _at_most(layout.inside, MOST_STATIONS, "stations", "their number with `geocache map extract`")
    standing = world.reach.standing
    reach = "stations.range" if scenario.radio.model is None else "radio.power or radio.reuse"
    _at_most(layout.most_drawn, 3 * MOST_STATIONS, "stations in and around the area", reach)
    about = min(standing.poisson_mean, layout.most_drawn)
    _at_most(about, MOST_IN_RANGE, "stations in range of a user", reach)
    _at_most(world.user_count, MOST_USERS, "users", "their number")
    if scenario.users.moving and world.tracks is None:
        metres = world.user_count * scenario.users.speeds[1] * scenario.delivery.deadline
        pieces = metres and metres / piece_length(standing)[0]
        keys = "delivery.deadline, users.speed or users.count"
        _at_most(pieces, MOST_PIECES_OF_PATH, "pieces of path to follow at once", keys)
    _at_most(files, MOST_FILES, "files", "their number")
    requests = world.rate * scenario.run.step
    _at_most(requests, MOST_REQUESTS_PER_STEP, "requests in a step", "run.step or demand.rate")
    megabytes = sum(policy.memory().values()) / 1e6
    _at_most(megabytes, MOST_CACHE_MEGABYTES, "MB of caches", "stations.capacity or library.files")
    if "chunks" in policy.supports and not isinstance(policy, MapAware | Supplied):
        choices = files * min(world.capacities.max(), files) * chunks**2
        keys = "library.chunks, library.files or stations.capacity"
        _at_most(choices, MOST_CHUNK_CHOICES, "choices of chunks to weigh", keys)
    longer = filter(scenario.get, ("delivery.deadline", "stations.neighbour_range"))
    reach = " or ".join([*longer, reach])
    in_range = world.coverage.mean  # more than above in clusters, along paths and with neighbours
    _at_most(in_range, MOST_IN_RANGE, "stations that can serve a request", reach)
    if isinstance(policy, MapAware):
        overlap = layout.inside * in_range**2
        _at_most(
            overlap, MOST_OVERLAP, "overlaps to plan for", f"{reach}, or the number of stations"
        )
    if scenario.policy.options.get("solver") == "highs":
        slots = max(scenario.policy.options.get("updates", layout.inside), 10) / 10
        _at_most(files, MOST_HIGHS_FILES / slots, 'files for solver "highs"', "library.files")


def check_upload(name: str, size: int) -> None:
    if size > MOST_UPLOAD_BYTES:
        raise InputError(
            f"{name} has {size / 1e6:,.1f} MB; the limit for an upload is "
            f"{MOST_UPLOAD_BYTES / 1e6:g} MB. Cut it with `geocache map extract`, or use --map."
        )


@contextmanager
def time_limit(work: str) -> Iterator[None]:
    """Raise InputError at this thread's first call of a geocache function after MOST_SECONDS.

    Other libraries are never interrupted, and the clock restarts while Numba compiles.
    """
    deadline = time.monotonic() + MOST_SECONDS

    def on_call(frame: FrameType, event: str, argument: Any) -> None:
        nonlocal deadline
        module = frame.f_globals.get("__name__") or ""
        if module == "numba.core.compiler":
            deadline = time.monotonic() + MOST_SECONDS
        elif module.startswith("geocache.") and module != __name__ and time.monotonic() > deadline:
            raise InputError(
                f"{work} took more than {MOST_SECONDS:g} s, the limit in the browser. "
                f"Make the scenario smaller, {_ELSEWHERE}."
            )

    previous = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(previous)


def _at_most(amount: float, limit: float, what: str, cure: str) -> None:
    if amount > limit:
        raise InputError(
            f"The scenario has {amount:,.0f} {what}; the limit in the browser is {limit:,.0f}. "
            f"Lower {cure}, {_ELSEWHERE}."
        )
