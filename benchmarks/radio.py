"""A radio's lists of stations, against a NumPy sum over all stations, and on a larger network."""

import math
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from harness import Finding, timed

import geocache
from geocache.arrays import Floats, Ints
from geocache.reach.interface import Finder
from geocache.reach.radio.antennas import cast_shadows
from geocache.space.areas import Area
from geocache.world.world import World

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
import plain_radio

DENSITY = 100  # stations per km²
REQUESTS, SUMMED, BLOCK, SEEDS = 100_000, 60_000, 50, 20
THRESHOLD = 10**-0.6


def network(model: str, stations: int, density: float = DENSITY) -> tuple[Area, Floats, Any]:
    """The area, the stations' positions, and a finder that remembers no answer."""
    side = 1000 * math.sqrt(stations / density)
    world = World(
        geocache.Scenario(
            area={"shape": "rectangle", "width": side},
            stations={"layout": "uniform", "count": stations},
            radio={"model": model},
        )
    )
    sites = world.sites(0)
    return world.layout.area, sites.positions, world.reach.finder(sites)


def summed(powers: Callable, points: Floats, stations: Floats) -> Ints:
    """In blocks that fit the processor's cache, which is NumPy's fastest way."""
    rng, counts = np.random.default_rng(0), []
    for block in np.split(points, len(points) // BLOCK):
        received = powers(plain_radio.distances(block, stations), rng)
        needed = (received.sum(axis=1) + plain_radio.NOISE) * THRESHOLD / (1 + THRESHOLD)
        counts.append((received >= needed[:, None]).sum(axis=1))
    return np.concatenate(counts)


def cost(area: Area, finder: Finder) -> float:
    points = area.sample(np.random.default_rng(1), REQUESTS)
    return timed(lambda: finder.query(points))[0] / REQUESTS


def against_numpy(model: str, powers: Callable) -> list[Finding]:
    area, stations, finder = network(model, 2000)
    points, ours = area.sample(np.random.default_rng(2), SUMMED), cost(area, finder)
    seconds, counts = timed(lambda: summed(powers, points, stations), repeats=1)
    found = []
    for seed in range(SEEDS if model == "umi" else 1):  # NumPy draws each link's shadow anew
        cast_shadows(finder.antennas, seed)
        found.append(finder.query(points).counts)
    mine, plain = plain_radio.at_least(np.concatenate(found)), plain_radio.at_least(counts)
    return [
        Finding(
            f"{model} on 2,000 stations, requests per second over NumPy's",
            seconds / SUMMED / ours,
            f"{1e6 * ours:.2f} µs against {1e6 * seconds / SUMMED:.0f} µs",
            at_least=20,
        ),
        Finding(
            f"{model}, largest difference in the share with at least 1, 2 and 3 stations",
            float(np.abs(mine - plain).max()),
            f"{mine.round(4)} against {plain.round(4)}",
            at_most=0.005,
        ),
    ]


def measure() -> list[Finding]:
    findings = against_numpy("umi", plain_radio.umi_powers)
    findings += against_numpy("power-law", plain_radio.power_law_powers)
    networks = network("umi", 2000), network("umi", 20_000), network("umi", 2000, DENSITY / 100)
    small, large = (cost(area, finder) for area, _, finder in networks[:2])
    sizes = [len(pickle.dumps(finder)) / len(stations) for _, stations, finder in networks]
    return [
        *findings,
        Finding(
            "umi, cost of a request on 20,000 stations over that on 2,000",
            large / small,
            f"{1e6 * large:.2f} µs against {1e6 * small:.2f} µs",
            at_most=2,
        ),
        Finding(
            "umi, memory for each station, with ten times the stations or a hundred times the area",
            max(sizes[1:]) / sizes[0],
            "{:,.0f} bytes; {:,.0f} with more stations; {:,.0f} with more area".format(*sizes),
            at_most=2,
        ),
    ]
