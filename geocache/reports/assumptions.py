"""What a result rests on, in plain words, for a reader who has not seen the scenario."""

import math
from typing import Any

from geocache.outputs.files import figure
from geocache.policies.preparation import has_ceiling, with_policy
from geocache.reports import words
from geocache.scenario.data import Bytes
from geocache.world.world import World

_LAYOUTS = {
    "poisson": "placed at random, anew for each replication",
    "uniform": "placed at random, anew for each replication",
    "cluster": "in random clusters, anew for each replication",
    "hexagonal": "on a hexagonal lattice",
    "separate": "in cells that do not overlap",
}
_MOBILITY = {
    "static": "stand still, at random places",
    "straight": "move in straight lines",
    "random-waypoint": "move from one random point to the next",
    "gauss-markov": "wander",
}
_PROCESSES = {
    "poisson": "independent of each other",
    "weibull": "with Weibull gaps between those for one file",
    "shot-noise": "for files that appear and fade",
    "rounds": "in rounds of one from each user",
}
_RADIO_MODELS = {
    "power-law": "a power law",
    "umi": "3GPP's urban micro model",
    "uma": "3GPP's urban macro model",
}


def assumptions(world: World, policy: bool = True, capacity: bool = True) -> dict[str, str]:
    """By subject. A study that varies the `policy` or the `capacity` assumes none."""
    facts = {
        "Stations": _stations(world, capacity and has_ceiling(world.scenario)),
        "Coverage": _coverage(world),
        "Users": _users(world),
        "Requests": _requests(world),
        "Inputs": " ".join(words.readings(world)),
        "Delivery": _delivery(world),
        "Links": _links(world),
        "Policy": _policy(world) if policy else _keys_for_policies(world),
        "Costs": _costs(world),
    }
    return {subject: text for subject, text in facts.items() if text}


def _stations(world: World, capacity: bool) -> str:
    stations, layout = world.scenario.stations, world.layout
    where = f"from {stations.file.name}" if stations.file else _LAYOUTS[stations.layout]
    about = "About " * (layout.count is None)
    count = words.counted(round(layout.inside), "small station")
    text = f"{about}{count} in {layout.area.size / 1e6:.4g} km², {where}."
    if guards := round((layout.count or layout.inside) - layout.inside):
        text += f" Outside the area, {guards:,} more can serve it."
    if capacity:
        least, most = (
            words.data(world, each) for each in (world.capacities.min(), world.capacities.max())
        )
        text += (
            f" A cache holds at most {most}."
            if least == most
            else f" Capacities range from {least} to {most}."
        )
    return f"{text} A macro station reaches every user and has every file."


def _coverage(world: World) -> str:
    scenario = world.scenario
    if (model := scenario.radio.model) is not None:
        text = (
            f"A station serves where its SINR reaches {scenario.radio.threshold:g} dB. Path loss "
            f"follows {_RADIO_MODELS[model]}. Buildings, beamforming and scheduling are left out, "
            "and interference does not follow the load, so this is no coverage survey."
        )
    else:
        own = scenario.stations.columns.range is not None
        reach = "its own range" if own else f"{scenario.stations.range:g} m"
        text = f"A station serves everyone within {reach} and nobody beyond, with no interference."
    if (metres := scenario.stations.neighbour_range) is not None:
        text += f" A user's best station also fetches from stations within {metres:g} m of it."
    return text


def _users(world: World) -> str:
    users, count = world.scenario.users, words.counted(world.user_count, "user")
    if world.tracks is not None:
        part = f" The first {words.percent(users.training or 0)} of the recording is for training."
        part *= bool(users.training)
        return f"The requests come from {count} on recorded tracks.{part}"
    if world.trace_positions is not None:
        return "Each request comes from the place that the trace gives."
    spread = f"They are spread as in {users.density.name}." if users.density else ""
    if users.mobility == "scatter":
        return (
            f"Each request comes from a random place. {spread or 'All places are equally likely.'}"
        )
    speed = " to ".join(dict.fromkeys(f"{each:.3g}" for each in users.speeds))
    how = _MOBILITY[users.mobility] + f", at {speed} m/s" * users.moving
    return f"Users, {world.user_count:,} in all, {how}. {spread}"


def _requests(world: World) -> str:
    scenario, library = world.scenario, world.library
    rate = f"{figure(world.rate, 3)} a second"
    if scenario.demand.file is not None:
        text = f"As recorded in {scenario.demand.file.name}, {rate} on average."
    else:
        law = f"Zipf popularity of exponent {scenario.library.zipf:g}"
        law = law if scenario.library.popularity is None else "the given popularity"
        text = (
            f"{rate}, {_PROCESSES[scenario.demand.process]}. The library has "
            f"{words.counted(len(library), 'file')}, with {law}."
        )
    if library.sized:
        mean = words.data(world, world.mean_size)
        return f"{text} Files differ in size; a requested one has {mean} on average."
    return (
        f"{text} Each file has {words.data(world, 1)}."
        if world.unit_bytes
        else f"{text} All files have one size."
    )


def _delivery(world: World) -> str:
    delivery, chunks = world.scenario.delivery, world.scenario.library.chunks
    text = f"A file can be cut into {chunks:,} coded chunks, which add up across stations." * (
        chunks > 1
    )
    if not delivery.deadline:
        return text
    limit = f", at up to {_rate(delivery.rate)} from each" if delivery.rate else ""
    return (
        f"A request collects for {words.duration(delivery.deadline)} from the stations that its "
        f"user passes{limit}. The macro station then sends the rest. {text}"
    )


def _links(world: World) -> str:
    links = world.scenario.links
    if not links.queued:
        return "No link is ever congested."
    macro = (
        f"The macro link carries {_rate(links.macro_rate)}"
        if links.macro_rate
        else "The macro link has no limit"
    )
    if links.by_radio:
        small = "a small link sends at the Shannon rate of the user's SINR"
    elif isinstance(links.small_rate, tuple):
        small = "each small link has a rate of its own"
    else:
        small = (
            f"each small link carries {_rate(links.small_rate)}"
            if links.small_rate
            else "small links have no limit"
        )
    return f"{macro}, and {small}. Filling the caches takes no link time."


def _rate(rate: Any) -> str:
    if isinstance(rate, Bytes):
        return str(rate)
    if rate < 1:
        return f"one file in {words.duration(1 / rate)}"
    return f"{words.counted(rate, 'file')} a second"


def _keys(world: World) -> str:
    keys = world.scenario.to_dict()["policy"].items()
    return ", ".join(f"{key} = {value}" for key, value in keys if key != "name")


def _keys_for_policies(world: World) -> str:
    keys = _keys(world)
    return keys and f"Each policy gets those of these keys that it has: {keys}."


def _policy(world: World) -> str:
    policy = with_policy(world, world.scenario)
    about = (type(policy).__doc__ or "").strip().partition("\n")[0]
    keys = _keys(world)
    about += " It knows the popularity in advance." * policy.knows_popularity
    about += " A cache meets its capacity only on average." * policy.average_capacity
    return f"{policy.name}{f' ({keys})' * bool(keys)}. {about}"


def _costs(world: World) -> str:
    cost = world.scenario.cost
    weights = {
        "the macro station's data": cost.macro,
        "small stations' data": cost.small,
        "data from neighbours": cost.neighbour,
        "updates of the caches": cost.update,
    }
    if cost.neighbour:
        weights["data from neighbours"] += cost.small
    if cost.macro == 1 and math.fsum(weights.values()) == 1:
        return "The network load counts only what the macro station sends."
    parts = [f"{name} by {weight:g}" for name, weight in weights.items() if weight]
    return f"The network load weights {words.listed(parts)}." if parts else ""
