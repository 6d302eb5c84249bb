"""Which keys apply under which options, and which options do not go together."""

import math
from collections.abc import Iterator

from geocache.errors import InputError
from geocache.scenario import radio
from geocache.scenario.data import Bytes
from geocache.scenario.keys import Keys

MOST_REQUESTS = 1e12
MOST_POINTS = 100_000
MOST_STEPS = 1e9

_OF_TRACKS = (
    *("users.file", "users.crs", "users.gap", "users.top_speed", "users.training"),
    *("users.date_order", "users.time_scale"),
)

# For each key that chooses an option: the keys that only some of its values use.
_USED_BY: dict[str, dict[str, tuple[str, ...]]] = {
    "stations.layout": {
        "stations.density": ("poisson", "uniform", "hexagonal", "cluster"),
        "stations.count": ("poisson", "uniform", "hexagonal", "cluster", "separate"),
        "stations.cluster_size": ("cluster",),
        "stations.cluster_radius": ("cluster",),
        "stations.file": ("map",),
        "stations.crs": ("map",),
        "stations.columns": ("map",),
        "stations.layer": ("map",),
        "stations.skip_bad_rows": ("map",),
        "stations.neighbour_range": ("poisson", "uniform", "hexagonal", "cluster", "map"),
        "users.density": ("poisson", "uniform", "hexagonal", "cluster", "map"),
        "area.file": ("map",),
        "area.center": ("map",),
        "area.backdrop": ("map",),
        "area.shape": ("poisson", "uniform", "hexagonal", "cluster"),
        "area.width": ("poisson", "uniform", "hexagonal", "cluster"),
        "area.height": ("poisson", "uniform", "hexagonal", "cluster"),
        "area.radius": ("poisson", "uniform", "hexagonal", "cluster", "map"),
    },
    "area.shape": {
        "area.width": ("torus", "rectangle"),
        "area.height": ("torus", "rectangle"),
        "area.radius": ("disc",),
    },
    "demand.process": {
        "demand.shape": ("weibull",),
        "demand.streams": ("weibull",),
        "demand.lifetime": ("shot-noise",),
        "demand.rate": ("poisson", "weibull", "shot-noise"),
        "demand.file": ("trace",),
        "demand.columns": ("trace",),
        "demand.time_scale": ("trace",),
        "demand.date_order": ("trace",),
        "demand.skip_bad_rows": ("trace",),
        "library.files": ("poisson", "weibull", "shot-noise", "rounds"),
        "library.zipf": ("poisson", "weibull", "shot-noise", "rounds"),
        "library.popularity": ("poisson", "weibull", "shot-noise", "rounds"),
    },
    "users.mobility": {
        "users.speed": ("straight", "random-waypoint", "gauss-markov"),
        "users.density": ("scatter", "static", "random-waypoint"),
        "users.memory": ("gauss-markov",),
        **dict.fromkeys(_OF_TRACKS, ("tracks",)),
    },
}

_BY_STATION = ("stations.capacity", "links.small_rate")

# Keys that another key takes the place of.
_REPLACED_BY = {
    "stations.density": "stations.count",
    "library.files": "library.popularity",
    "library.zipf": "library.popularity",
    "users.count": "users.per_station",
    "area.center": "area.file",
}


def ignored_keys(scenario: Keys) -> dict[str, str]:
    """The keys that the chosen options would ignore, each with the reason."""
    ignored: dict[str, str] = {}
    for chooser, keys in _USED_BY.items():
        if chooser in ignored:
            continue
        choice = scenario.get(chooser)
        for key, users in keys.items():
            if choice not in users:
                reason = f'{chooser} is "{choice}"; it applies to {", ".join(users)}'
                ignored.setdefault(key, reason)
    for key, other in _REPLACED_BY.items():
        if scenario.get(other) is not None:
            ignored.setdefault(key, f"{other} is given, which takes its place")
    if scenario.stations.layout == "map" and scenario.area.center is None:
        ignored["area.radius"] = "a map has no area.center"
    if scenario.users.mobility == "tracks":
        reason = "each track is a user"
        ignored |= dict.fromkeys(("users.count", "users.per_station"), reason)
    elif scenario.users.density is None:
        reason = "there is no users.density to read, and there are no tracks"
        ignored |= dict.fromkeys(("users.columns", "users.skip_bad_rows"), reason)
    if not scenario.links.queued:
        reason = "no link has a queue; set links.macro_rate or links.small_rate"
        ignored |= dict.fromkeys(("links.slot", "links.service_cv"), reason)
    if not scenario.links.misses_timed:
        ignored["links.delayed_hits"] = "misses take no time; set links.macro_rate"
    if not scenario.gives("delivery.deadline") and "delivery.deadline" not in scenario.sweep:
        reason = 'there is no delivery.deadline, as in "2 min"'
        ignored |= dict.fromkeys(("delivery.deadline", "delivery.rate"), reason)
    if (
        scenario.stations.neighbour_range is None
        and "stations.neighbour_range" not in scenario.sweep
    ):
        ignored["cost.neighbour"] = "there is no stations.neighbour_range"
    if "budget" in scenario.policy.options and not scenario.gives("stations.capacity"):
        ignored["stations.capacity"] = "under policy.budget only a given capacity is a ceiling"
    return radio.ignored_keys(scenario) | ignored


def check(scenario: Keys) -> None:
    """Raise InputError if a key would be ignored, or if options contradict each other."""
    for key, reason in ignored_keys(scenario).items():
        if scenario.gives(key):
            raise InputError(f"{key} would be ignored because {reason}. Remove it.")
    for conflict in _conflicts(scenario):
        raise InputError(conflict)


def _conflicts(scenario: Keys) -> Iterator[str]:
    stations, users, run = scenario.stations, scenario.users, scenario.run
    if stations.layout == "map" and stations.file is None:
        yield 'stations.layout "map" needs stations.file, the file of station positions.'
    if stations.layout == "separate" and (stations.range == 0 or stations.count == 0):
        yield 'stations.layout "separate" needs stations.range and stations.count above 0.'
    lists = {key: isinstance(scenario.get(key), tuple) for key in _BY_STATION}
    for key, given in (lists | {"library.popularity": scenario.library.by_station}).items():
        if given and stations.layout in ("poisson", "cluster"):
            yield (
                f'{key} is given by station, but a "{stations.layout}" layout has a random number '
                "of stations. Give one for all, or choose a layout with a fixed number."
            )
    if isinstance(users.per_station, tuple) and stations.layout != "separate":
        yield 'users.per_station can be a list only if stations.layout is "separate".'
    if users.mobility == "gauss-markov" and isinstance(users.speed, tuple):
        yield 'users.speed is the mean speed under "gauss-markov". Give one number.'
    if (points := math.prod(map(len, scenario.sweep.values()))) > MOST_POINTS:
        yield f"sweep has {points:,} points; the limit is {MOST_POINTS:,}. Shorten its lists."
    if scenario.cost.neighbour > max(scenario.cost.macro - scenario.cost.small, 0):
        yield (
            "cost.neighbour plus cost.small is more than cost.macro, so no station would fetch "
            "from a neighbour. Lower it, or remove stations.neighbour_range."
        )
    yield from _track_conflicts(scenario)
    yield from _demand_conflicts(scenario)
    yield from radio.conflicts(scenario)
    length = run.duration + (0 if run.warmup == "auto" else run.warmup)
    if (requests := length * scenario.request_rate * run.replications) > MOST_REQUESTS:
        yield (
            f"The study has {requests:.3g} requests; the limit is {MOST_REQUESTS:.0e}. "
            "Lower run.duration, run.warmup, run.replications or demand.rate."
        )
    if (steps := length / run.step * run.replications) > MOST_STEPS:
        yield (
            f"The study has {steps:.3g} steps; the limit is {MOST_STEPS:.0e}. "
            "Raise run.step, or lower run.duration, run.warmup or run.replications."
        )


def _track_conflicts(scenario: Keys) -> Iterator[str]:
    users, tracks = scenario.users, scenario.users.mobility == "tracks"
    if tracks and users.file is None:
        yield 'users.mobility "tracks" needs users.file, the file or folder of tracks.'
    if tracks and scenario.stations.layout == "separate":
        yield 'Tracks need stations that have places, which a "separate" layout lacks. Use another.'
    for column in users.columns.model_dump(exclude_none=True):
        if (column in ("weight", "density")) == tracks:
            owner = "users.density" if tracks else "tracks"
            yield f"users.columns.{column} would be ignored because it is for {owner}. Remove it."


def _demand_conflicts(scenario: Keys) -> Iterator[str]:
    demand = scenario.demand
    if demand.process == "trace" and demand.file is None:
        yield 'demand.process "trace" needs demand.file, the file of requests.'
    sizes = scenario.library.sizes
    if demand.process in ("trace", "shot-noise") and not isinstance(sizes, Bytes | None):
        yield (
            f'library.sizes would be ignored because demand.process is "{demand.process}", which '
            'takes only one size for all files, in bytes, as in "20 MB". Remove it.'
        )
    if demand.streams == "station" and scenario.stations.layout != "separate":
        yield 'demand.streams "station" needs stations.layout = "separate".'
    if scenario.library.by_station and demand.process not in ("poisson", "rounds"):
        yield 'library.popularity can differ by station only under "poisson" or "rounds" demand.'
