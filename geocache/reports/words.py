"""Numbers and figures in words, for the terminal and the pages alike."""

import math
from collections.abc import Sequence

from geocache.experiments.results import Analysis, Result
from geocache.outputs.files import figure
from geocache.policies.preparation import with_policy
from geocache.scenario.scenario import Scenario
from geocache.world.world import World

_BYTES = ("B", "kB", "MB", "GB", "TB", "PB")
_MEANINGS = {
    "requests": "Requests in one replication",
    "misses": "Those that needed the macro station",
    "miss_probability": "Share of requests that need the macro station",
    "macro_fraction": "Share of the data from the macro station",
    "small_fraction": "Share of the data from small stations",
    "neighbour_fraction": "Share of the data that a station fetches from its neighbours",
    "update_fraction": "Data written to caches, per unit of data requested",
    "network_load": "Traffic per unit of data requested, weighted by its cost",
    "load_per_round": "Files broadcast in a round",
    "stations_met": "Stations that a request meets before its deadline",
    "stations_used": "Stations that send a part of the file",
    "occupancy": "Mean content of a cache, in {unit}",
    "peak_occupancy": "Largest content of any cache, in {unit}",
    "macro_utilization": "Load of the macro link, where 1 is full",
    "small_utilization": "Mean load of a small link, where 1 is full",
    "max_stable_rate": "Requests per second at which the first link is full",
    "macro_backlog": "Transmissions at the macro link, waiting or in service",
    "small_backlog": "Transmissions at a small link, waiting or in service",
    "delay": "Mean {delay}, in seconds",
    "delay_p95": "95th percentile of the {delay}, in seconds",
    "delay_p99": "99th percentile of the {delay}, in seconds",
    "delay_of_hits": "Mean time to complete of the requests that hit, in seconds",
    "delayed_hit_wait": "Mean wait for files that are still on their way, in seconds",
}
_NAMES = {
    "miss_probability": "share of requests missed",
    "macro_fraction": "share of the data from the macro station",
    "network_load": "network load",
    "load_per_round": "load per round",
    "delay": "mean {delay}",
}
TRAFFIC = {
    "utilization": "Load of the link",
    "share_sent": "Share of the data sent",
    "first_choice": "Share of requests that try it first",
}
_FIGURES = {
    "probabilistic_miss": "For comparison, the best probabilistic placement misses",
    "pooled_miss": "For comparison, one pooled LRU cache (Che) misses",
    "pool_capacity": "Files in the pooled cache:",
    "cached_files": "Files in the plan:",
    "storage": "Storage in all:",
    "sites": "Sites with a cache:",
    "bound": "No plan of this kind has an expected {metric} below",
    "bound_estimate": "By an estimate, no plan of this kind has an expected {metric} below",
    "whole_files": "Of those, held whole at a station:",
    "groups": "Multicast groups:",
    "coding_parameter": "Stations that hold each subfile:",
    "subfiles": "Subfiles per file:",
    "subfiles_log10": "  ... which is 10 to the power of",
    "busy_share": "The link itself is busy for a share of",
    "uncoded_rate": "Without coding, the macro link would saturate at about",
    "rate_bound_estimate": "With a full group in every packet, at about",
    "rate_bound": "Whatever the caches hold, it cannot carry more than",
    "gap": "This plan's distance from that bound:",
    "gap_estimate": "This plan's distance from that estimate:",
}
CODING = {
    "checked": "requests checked",
    "failed": "files that were not rebuilt",
    "small_packets": "packets from small stations",
    "macro_packets": "packets from the macro station",
    "packets": "packets broadcast",
    "bytes_sent": "bytes broadcast",
    "bytes_counted": "bytes by the simulation's count",
    "rounded": "requests whose fractions were rounded to packets",
    "rlnc_failed": "files that a random linear code did not rebuild",
    "rlnc_expected": "  ... as theory expects",
}


def counted(number: float, thing: str) -> str:
    text = f"{number:,.0f}" if number >= 1000 else figure(number, 4)
    return f"{text} {thing}{'s' * (text != '1')}"


def percent(share: float) -> str:
    """To a tenth of a percent, but never rounded to none or to all."""
    if 0 < share < 0.01:
        return f"{100 * share:.2g}%" if share >= 1e-6 else "under 0.0001%"
    return "over 99.9%" if 0.9995 <= share < 1 else f"{share:.1%}"


def duration(seconds: float) -> str:
    unit, length = ("ms", 1e-3) if 0 < seconds < 0.1 else time_unit(seconds)
    return f"{figure(seconds / length, 3)} {unit}"


def time_unit(seconds: float) -> tuple[str, float]:
    """A unit in which this span is a handy number, and its length in seconds."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 5 * length:
            return unit, length
    return "s", 1


def data_unit(world: World, amount: float) -> tuple[str, float]:
    """A unit in which this much data is a handy number, and its size in the world's unit."""
    if world.unit_bytes is None:
        return "units of size" if world.library.sized else "files", 1
    power = min(int(math.log10(max(amount * world.unit_bytes, 1)) // 3), len(_BYTES) - 1)
    return _BYTES[power], 1000**power / world.unit_bytes


def data(world: World, amount: float) -> str:
    """In bytes where the scenario has them."""
    unit, size = data_unit(world, amount)
    return counted(amount, "file") if unit == "files" else f"{figure(amount / size, 4)} {unit}"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def interval(low: float, high: float, digits: int = 5) -> str:
    return "-" if math.isnan(low) else f"{figure(low, digits)} to {figure(high, digits)}"


def with_margin(mean: float, high: float) -> str:
    """To the digits that the interval supports."""
    if not high - mean > 1e-12:
        return figure(mean, 4)
    digits = max(1 - math.floor(math.log10(high - mean)), 0) if high - mean > 0.01 else 4
    return f"{mean:.{digits}f} ± {high - mean:.{digits}f}"


def name(metric: str, scenario: Scenario) -> str:
    return _NAMES.get(metric, metric).format(delay=delay_name(scenario))


def delay_name(scenario: Scenario) -> str:
    return "time to complete" if scenario.delivery.deadline else "delay"


def meaning(metric: str, world: World) -> str:
    unit = "bytes" if world.unit_bytes else "the unit of the sizes"
    text = _MEANINGS.get(metric, metric)
    return text.format(
        unit=unit if world.library.sized else "files", delay=delay_name(world.scenario)
    )


def coverage(result: Analysis) -> str:
    share, mean = result.network["covered"], result.network["mean_in_range"]
    if result.scenario.delivery.deadline:
        found = "meet a station before their deadline"
    else:
        found = "have a station in range"
    also = ", neighbours included" * result._world.reach.relays
    return f"{share:.1%} of requests {found}, {mean:.3g} on average{also}."


def readings(world: World) -> list[str]:
    """How the recorded inputs were read."""
    lines = world.reading.splitlines()
    if fit := world.fit:
        lines.append(
            f"The trace has {fit['requests']:,} requests for {fit['files']:,} files. Fitted: Zipf "
            f"exponent {figure(fit['zipf'])}, Weibull shape {figure(fit['shape'])}."
        )
    return lines


def replications(scenario: Scenario) -> str:
    return (
        f"{counted(scenario.run.replications, 'replication')} of {figure(scenario.run.duration)} s"
    )


def simulation(result: Result) -> str:
    warmup, extra = result.replications[["warmup", "head_start"]].mean()
    hurried = f" and a head start of {extra:,.0f} requests" * bool(extra)
    return f"{replications(result.scenario)}, after a warm-up of {figure(warmup)} s{hurried}."


def theory(result: Analysis) -> str:
    kind = "Exact theory" if result.theory_exact else "Approximate theory"
    return f"{kind}: {result.theory_note}" if result.theory else result.theory_note


def plan_figures(result: Analysis) -> list[str]:
    policy, lines = with_policy(result._world, result.scenario), []
    for key, value in result.plan.items():
        if not math.isnan(value):
            label = _FIGURES.get(key, "{key}:").format(key=key, metric=policy.bound_on or "value")
            lines.append(
                f"{label} {data(result._world, value) if key == 'storage' else figure(value)}"
            )
    if "bound_estimate" in result.plan:
        lines.append(f"A simulation may beat the estimate, because {policy.bound_doubt}.")
    return lines
