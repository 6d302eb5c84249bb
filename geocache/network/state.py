"""What one replication consists of. The agents and the parts of the model all read this."""

from collections.abc import Callable
from typing import Any

import numpy as np

from geocache.arrays import Floats
from geocache.network.downloads import Downloads
from geocache.network.links.downlinks import Bottleneck, Downlinks
from geocache.network.mesa_support.base_model import MesaModel
from geocache.network.mesa_support.space import Space
from geocache.network.metrics import Meter
from geocache.policies.interface.broadcast import Broadcast
from geocache.policies.interface.caches import Batch, Caches, Deployment, Outcome
from geocache.world.crowd import start_crowd
from geocache.world.streams import Stream
from geocache.world.world import World


class NetworkState(MesaModel):
    caches: Caches
    broadcast: Broadcast | None
    links: Downlinks | None
    downloads: Downloads | None = None
    """With a deadline, how the latest batch's requests were served over time."""
    own_moves = own_files = False
    """Whether a user's own class overrides `move`, and `pick_file`."""

    def __init__(self, world: World, replication: int) -> None:
        self.world, self._replication = world, replication
        super().__init__(rng=self.stream(Stream.AGENTS))
        self.scenario, self.running, self.now = world.scenario, True, 0.0
        self.sites = sites = world.sites(replication)
        self.finder = world.reach.finder(sites)
        self.crowd = start_crowd(world, self.stream(Stream.MOBILITY))
        self.space = Space(world.layout, self.random, 1 + len(sites) + world.user_count)
        self.stations: list[Any] = []
        self.users: list[Any] = []
        self.stepping: list[Any] = []
        """The agents whose `step` is overridden."""
        rng = self.stream(Stream.POLICY)
        self.deployment = Deployment.of(world, sites, self.stations, self.users, rng)
        self.meter = Meter(len(sites), world.user_count, world.library.uneven_sizes)
        self.watchers: list[Callable[[Batch, Outcome, Floats], None]] = []
        """Each is shown every batch, its outcome and where its requests came from."""

    def overloaded(self) -> list[Bottleneck]:
        links = [] if self.links is None else self.links.bottlenecks(self.now)
        return [link for link in links if link.load >= 1 or link.unbounded]

    @property
    def user_positions(self) -> Floats:
        """The users' rows of the Mesa space's own array. Ask anew each time: Mesa replaces it."""
        return self.space.agent_positions[1 + len(self.sites) :][: len(self.users)]

    def stream(self, stream: Stream, warmup: bool = False) -> np.random.Generator:
        return stream.rng(self.world.scenario.seed, self._replication, warmup)
