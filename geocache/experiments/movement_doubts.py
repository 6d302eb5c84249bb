"""Why the outcome of downloads, or of a run on recorded tracks, may mislead."""

import math
from collections.abc import Iterator, Mapping

from geocache.experiments.estimates import estimate
from geocache.experiments.replication import Replication
from geocache.policies.interface.policy import Policy
from geocache.world.world import World

_MEANS = ("update_fraction", "occupancy", "warmup", "head_start")
_BUSY = _QUICK = 0.25
_BRIEF = 0.01
_LONG_QUEUE = 10
"""In transmissions."""


def movement_doubts(policy: Policy, done: list[Replication]) -> list[str]:
    rows = [each.row for each in done if each.row["requests"]]
    if not rows:
        return []
    means = {name: estimate(row[name] for row in rows).mean for name in _MEANS}
    loads = _mean_loads(done)
    doubts = [*_cold_start(policy, means), *rush_notes(policy.world, loads)]
    if policy.scenario.delivery.deadline:
        doubts += [*_shared_air(loads.get("small", 0.0)), *_quick_turnover(policy, means)]
    return doubts


def rush_notes(world: World, loads: Mapping[str, float]) -> list[str]:
    """For the "macro" or busiest "small" link, if it keeps up on average but not with a crowd."""
    if world.rush is None or not loads or (load := max(loads.values())) >= 1:
        return []
    macro = loads.get("macro") == load
    rate = world.scenario.links.macro_rate if macro else world.small_rates.mean()
    behind, peak = world.rush.longest_backlog(load), load * world.rush.peak
    if not behind * (rate or 0) > _LONG_QUEUE * world.mean_size:
        return []
    return [
        f"The {'macro' if macro else 'busiest small'} link has a load of {load:.2g} on average, "
        f"but of about {peak:.2g} when most users are present, and then falls about "
        f"{float(f'{behind:.2g}'):,g} s behind. max_stable_rate is for the average. The link keeps "
        f"up at all times only below a mean of about {world.rate / peak:.3g} requests per second."
    ]


def _mean_loads(done: list[Replication]) -> dict[str, float]:
    links = [link for each in done for link in each.links if not link.unbounded]
    kinds = {"macro" if link.is_macro else "small": link.is_macro for link in links}
    return {
        kind: estimate(link.load for link in links if link.is_macro == macro).mean
        for kind, macro in kinds.items()
    }


def _cold_start(policy: Policy, means: dict[str, float]) -> Iterator[str]:
    world, run = policy.world, policy.scenario.run
    if world.tracks is None or world.trace is not None or run.warmup != "auto":
        return
    settling = policy.settling()
    brief = settling.certain and settling.seconds <= _BRIEF * run.duration
    if not (brief or means["warmup"] or means["head_start"]) and means["update_fraction"]:
        yield (
            f"{policy.name} can take no head start, so it begins the recording with cold caches "
            "and misses more than it would in use. Set users.training = 0.5 to measure every "
            "policy on the second half."
        )


def _shared_air(load: float) -> Iterator[str]:
    if load > _BUSY:
        yield (
            f"The busiest small link has a load of {load:.2g}. Its queue adds to the delay, but "
            "takes nothing from what a station can send before the deadline, so macro_fraction "
            "is too low. Lower demand.rate, or set delivery.rate to a user's share of the link."
        )


def _quick_turnover(policy: Policy, means: dict[str, float]) -> Iterator[str]:
    """With independent requests a cache is alike at any moment, so the moment does not matter."""
    world = policy.world
    written = means["update_fraction"] * world.rate * world.mean_size / (world.layout.inside or 1)
    turnover = written * world.scenario.delivery.deadline / (means["occupancy"] or math.inf)
    bursty = world.trace is not None or not world.independent_requests
    if bursty and world.scenario.users.moving and turnover > _QUICK:
        yield (
            f"Within one deadline a cache rewrites {turnover:.2g} times what it holds. A request "
            "reads and changes the caches on its path at the moment when it is made, not as its "
            "user passes them, which can flatter a policy when requests come in bursts."
        )
