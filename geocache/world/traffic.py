"""Starting a world's request process."""

import numpy as np

from geocache.demand.processes import Poisson, Process, Rounds
from geocache.demand.renewal import Renewal, StationRenewal
from geocache.demand.shot_noise import ShotNoise
from geocache.demand.trace import Replay
from geocache.world.world import World


def start_demand(world: World, rng: np.random.Generator) -> Process:
    demand, library, users = world.scenario.demand, world.library, world.user_count
    if world.trace is not None:
        return Replay(world.trace, world.trace_positions, users, rng)
    if demand.process == "rounds":
        return Rounds(library, world.scenario.run.step * world.speedup, users, rng)
    if demand.process == "shot-noise":
        return ShotNoise(library, demand.rate, demand.lifetime, users, rng)
    if demand.streams == "station":
        assert world.homes is not None
        return StationRenewal(world.rates, world.shapes, world.homes, rng)
    if demand.process == "weibull":
        return Renewal(world.rates, world.shapes, users, rng)
    return Poisson(library, demand.rate, users, rng)
