"""Theory for replacement policies where cells overlap. docs/lru-theory.md gives its errors."""

import math

import numpy as np

from geocache.arrays import Floats, Ints, offsets_of
from geocache.policies.interface.policy import NoTheoryError, Prediction
from geocache.reach.lists import InRange, Regions
from geocache.space.layouts import Sites
from geocache.theory import replacement
from geocache.theory.overlap import markov_chain, mean_field, multi_lru
from geocache.theory.overlap.rules import ALL, NEAREST, STORES, Groups, Rule
from geocache.world.world import World

MOST_PAIRS = 1e6
"""Of a sampled user and a station in range. The time to solve grows with them."""

_USERS_PER_STATION = 16
_FEWEST_USERS, _MOST_USERS = 4096, 1 << 20
_ENOUGH_STATIONS, _MOST_LAYOUTS = 500, 32
_MUCH_OVERLAP, _LARGE_CACHES, _FEW_FILES = 4, 0.1, 8
_CHAIN = "the Markov chains of Leonardi and Neglia"


def predict(world: World, eviction: str, store: str, q: float) -> Prediction:
    """For caches without a timer. Raises NoTheoryError where no approximation applies."""
    rule = Rule(STORES.index(store), q, refreshes=eviction == "lru")
    _require_covered(world, eviction, rule)
    groups = Groups.of(world.library.popularity)
    few = world.fixed and world.layout.most_drawn <= markov_chain.MOST_STATIONS
    plain = rule == Rule(NEAREST, 1.0, True) and len(world.capacities) == 1 and not few
    doubt = doubt_about(world, eviction, store, q)
    if plain or rule.store == ALL:
        method, hits, occupancy, update = _from_coverage(world, groups, rule)
    else:
        regions, capacities, counted = _sample(world)
        solver = markov_chain if few else mean_field
        method = _CHAIN if few else f"a mean-field solution of {_CHAIN}"
        hits, stored, converged = solver.solve(regions, capacities, groups, rule)
        update = float(stored[counted].sum())
        occupancy = _occupancy(regions, capacities, counted, groups, rule)
        if not converged and not doubt:
            doubt = "Theory's iteration did not converge, so its error is unknown."
    by_file = groups.by_file(hits)
    usual = "" if doubt else ", usually within 0.02 of the miss probability"
    return Prediction(
        method + usual, False, by_file, by_file, occupancy, update, rough=True, doubt=doubt
    )


def doubt_about(world: World, eviction: str, store: str, q: float) -> str:
    """Why the error may be large here, if it may."""
    coverage, files = world.coverage, np.count_nonzero(world.library.popularity)
    in_range = coverage.mean / coverage.covered
    capacity = world.capacities[world.kinds].mean()
    share = in_range * capacity / files
    if in_range > _MUCH_OVERLAP:
        cause = f"a covered user has {in_range:.2g} stations in range"
    elif share > _LARGE_CACHES:
        cause = f"the caches in a user's range have room for {min(share, 1):.0%} of the files"
    elif 0 < capacity < _FEW_FILES and (eviction, store, q) != ("lru", "nearest", 1):
        cause = f"a cache holds fewer than {_FEW_FILES} files"
    elif world.reach.relays:
        cause = "stations that fetch from each other do not fill their caches independently"
    elif world.scenario.users.moving:
        cause = "it takes each request to come from a fresh position"
    else:
        return ""
    return f"Theory's miss probability can be off by 0.05 or more here, because {cause}."


def _require_covered(world: World, eviction: str, rule: Rule) -> None:
    needs = {
        "LRU, FIFO or random eviction": eviction in ("lru", "fifo", "random"),
        "Poisson demand": world.independent_requests,
        "one popularity at all stations": world.library.rows is None,
        "files of one size": not world.library.sized,
        "users who do not stand still": world.scenario.users.mobility != "static",
        'LRU, q = 1 and equal capacities for store = "all"': rule.store != ALL
        or (rule.refreshes and rule.q == 1 and len(world.capacities) == 1),
    }
    for need in (need for need, met in needs.items() if not met):
        raise NoTheoryError(f"Where cells overlap, the formulas need {need}.")


def _from_coverage(world: World, groups: Groups, rule: Rule) -> tuple[str, Floats, float, float]:
    """The method, each group's hit probability, the occupancy and the update traffic."""
    coverage, capacity = world.coverage.distribution, float(world.capacities[0])
    popularity, asked = world.library.popularity, groups.members >= 0
    alone = popularity * replacement.lru_hits(popularity, capacity)
    traffic = groups.popularity * groups.counts
    held = np.minimum(np.bincount(groups.members[asked], alone[asked]) / traffic, 1.0)
    in_range = np.arange(len(coverage))
    if rule.store == ALL:
        cells = world.coverage.covered * world.layout.most_drawn / world.coverage.mean
        name, hits = "similar", multi_lru.similar_hits(held, in_range, cells)
        copies = in_range
    else:
        name, hits = "independent", multi_lru.independent_hits(held, in_range)
        copies = np.sign(in_range)
    written = float(traffic @ (1 - hits) @ (copies * coverage)) * (capacity > 0)
    method = f"the approximation of {name} caches of Giovanidis and Avranas"
    occupancy = min(capacity, float(groups.counts.sum()))
    return method, hits @ coverage, occupancy, written * _share_inside(world, rule)


def _share_inside(world: World, rule: Rule) -> float:
    """Of the copies that are written. Guard stations count in no update traffic."""
    layouts = _layouts(world)
    if not any(sites.guard.any() for sites in layouts):
        return 1.0
    inside = total = 0.0
    for sites in layouts:
        in_range = world.reach.sample(sites, 4 * _FEWEST_USERS // len(layouts)).in_range
        stations = (in_range if rule.store == ALL else in_range.only_nearest()).stations
        inside, total = inside + np.count_nonzero(~sites.guard[stations]), total + len(stations)
    return inside / total if total else 1.0


def _layouts(world: World) -> list[Sites]:
    count = min(math.ceil(_ENOUGH_STATIONS / max(world.layout.inside, 1)), _MOST_LAYOUTS)
    return [world.sites(number) for number in range(1 if world.fixed else count)]


def _sample(world: World) -> tuple[Regions, Floats, Ints]:
    """Lists of the stations that can store, those stations' capacities, and the ones that count.

    Several draws of a random layout stand side by side, as one.
    """
    coverage, layouts = world.coverage, _layouts(world)
    stations = sum(map(len, layouts))
    covered_users = max(_USERS_PER_STATION * stations, _FEWEST_USERS)
    users, pairs = (
        covered_users / coverage.covered,
        covered_users * coverage.mean / coverage.covered,
    )
    if pairs > MOST_PAIRS or users > _MOST_USERS:
        raise NoTheoryError(
            f"The network is too large for this policy's formula, which would have to sample "
            f"{users:,.0f} users with {pairs:,.0f} stations in range between them; the limits are "
            f"{_MOST_USERS:,} and {MOST_PAIRS:,.0f}. Study a smaller area."
        )
    lists, weights, first = [], [], 0
    for sites in layouts:
        sample = world.reach.sample(sites, math.ceil(users / len(layouts)))
        parts = [(sample.in_range, sample.shares)]
        if world.user_area is world.layout.area and not world.reach.uneven:
            # A cell that is too small for the sample still fills its cache in the end.
            beside = world.reach.finder(sites).query(sites.positions[~sites.guard])
            parts.append((beside, np.full(len(beside.offsets) - 1, sample.shares[0] / 10)))
        lists += [(np.diff(each.offsets), each.stations + first) for each, _ in parts]
        weights += [shares for _, shares in parts]
        first += len(sites)
    counts, listed = map(np.concatenate, zip(*lists, strict=True))
    shares = _matched(np.concatenate(weights), counts, coverage.distribution)
    capacities = np.concatenate([world.capacities[world.kinds_of(sites)] for sites in layouts])
    storing = capacities[listed] > 0
    counts = np.diff(offsets_of(storing.view(np.int8))[offsets_of(counts)])
    in_range = InRange(offsets_of(counts[counts > 0]), listed[storing].astype(np.int32))
    counted = np.flatnonzero(~np.concatenate([sites.guard for sites in layouts]))
    return _without_repeats(Regions(shares[counts > 0], in_range)), capacities, counted


def _matched(shares: Floats, counts: Ints, distribution: Floats) -> Floats:
    """Weights under which a sample has the true distribution of the number in range."""
    sampled = np.bincount(counts, shares)
    true = np.r_[distribution, np.zeros(len(sampled))][: len(sampled)]
    shares = shares * true[counts] / sampled[counts] * (counts > 0)
    return shares * distribution[1:].sum() / max(shares.sum(), 1e-300)


def _without_repeats(regions: Regions) -> Regions:
    """Unlike `Regions.merged`, this keeps lists apart that differ in order."""
    offsets, stations, *_ = regions.in_range
    seen: dict[bytes, float] = {}
    for share, start, end in zip(regions.shares, offsets[:-1], offsets[1:], strict=True):
        listed = stations[start:end].tobytes()
        seen[listed] = seen.get(listed, 0.0) + share
    counts = np.array([len(listed) // stations.itemsize for listed in seen], int)
    stations = np.frombuffer(bytearray().join(seen), stations.dtype)
    return Regions(np.array(list(seen.values())), InRange(offsets_of(counts), stations))


def _occupancy(
    regions: Regions, capacities: Floats, counted: Ints, groups: Groups, rule: Rule
) -> float:
    in_range = regions.in_range.only_nearest() if rule.store == NEAREST else regions.in_range
    reached = np.bincount(in_range.stations, minlength=len(capacities)) > 0
    held = (np.minimum(capacities, groups.counts.sum()) * reached)[counted]
    return float(held.mean()) if len(held) else np.nan
