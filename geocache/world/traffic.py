"""Starting a world's request process."""

import numpy as np

from geocache.demand.processes import Poisson, Process, Rounds
from geocache.demand.renewal import Renewal, StationRenewal
from geocache.demand.shot_noise import ShotNoise
from geocache.demand.trace import Replay
from geocache.tracks.demand import Placed, PresentRounds, Thinned, Warped
from geocache.tracks.recording import Tracks
from geocache.world.world import World


def start_demand(world: World, rng: np.random.Generator) -> Process:
    demand, library, users = world.scenario.demand, world.library, world.user_count
    if world.tracks is not None:
        return _on_tracks(world, world.tracks, rng)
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


def _on_tracks(world: World, tracks: Tracks, rng: np.random.Generator) -> Process:
    """Each user who is present makes `each` requests a second."""
    demand, library = world.scenario.demand, world.library
    each = demand.rate / tracks.mean_present
    if world.trace is not None:
        return Placed(Replay(world.trace, None, 1, rng), tracks, world.trace.users is not None)
    if demand.process == "rounds":
        return PresentRounds(library, world.scenario.run.step * world.speedup, tracks, rng)
    if demand.process == "shot-noise":
        rate = each * tracks.presence.most
        return Thinned(ShotNoise(library, rate, demand.lifetime, 1, rng), tracks)
    if demand.process == "weibull":
        return Warped(Renewal(each * library.popularity, world.shapes, 1, rng), tracks)
    return Warped(Poisson(library, each, 1, rng), tracks)
