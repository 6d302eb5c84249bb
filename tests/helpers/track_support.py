"""Small recordings for the tests of tracks."""

import numpy as np
from support import scenario

from geocache.world.traffic import start_demand
from geocache.world.world import World

# In a square of 100 m, a is inside during 10-110 s; b during 50-100 s and 1,000-1,050 s.
TWO = (
    "user,time,x,y\na,0,-10,50\na,120,110,50\nb,50,20,20\nb,100,20,70\nb,1000,80,80\nb,1050,80,80\n"
)


def on_tracks(folder, text=TWO, name="tracks.csv", **keys):
    (folder / name).write_text(text)
    base = {"area__shape": "rectangle", "area__width": 100, "library__files": 50}
    base |= {"users__mobility": "tracks", "users__file": folder / name}
    return scenario(**base | keys)


def world_on(folder, text=TWO, **keys):
    return World(on_tracks(folder, text, **keys))


def all_requests(world, most=10**6, seed=0):
    """The times, files, users and positions of the whole recording's requests."""
    process, blocks = start_demand(world, np.random.default_rng(seed)), []
    process.speedup = world.speedup
    while (block := process.take(1e15, most)) is not None:
        blocks.append(block)
    return [np.concatenate(column) for column in zip(*blocks, strict=True)]
