"""LRU caches with coded delivery: Algorithm 2 of Rezaei and Khalaj (2016)."""

import math
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator

from geocache.arrays import Bools, Floats, Ints
from geocache.compiling import inline, kernel
from geocache.policies.interface.caches import Deployment
from geocache.policies.interface.cell_theory import cell_groups
from geocache.policies.interface.macro_link import MULTICAST, MacroLink, require_own_link
from geocache.policies.interface.policy import NoTheoryError, Plan, PolicyOptions, Prediction
from geocache.policies.interface.requirements import POISSON_DEMAND, NeedError
from geocache.policies.multicast.virtual_queues import (
    FACTOR,
    FILE,
    FREE,
    HEAD,
    LAG,
    LENGTH,
    SLOT,
    TAIL,
    TIME,
    Arrived,
    QueuedLink,
    Queues,
    admit,
    deliver,
    head,
    hit_in_the_queue,
    hit_on_the_way,
    transmit,
)
from geocache.policies.multicast.xor_checks import HeadsCheck
from geocache.policies.registry import register_policy
from geocache.policies.replacement.lru import Lru
from geocache.policies.replacement.structures import hash_table
from geocache.policies.replacement.structures.hash_table import HashTable
from geocache.policies.replacement.structures.recency_list import NONE
from geocache.scenario.tables import Links
from geocache.scenario.values import number
from geocache.theory.queueing import Network
from geocache.world.world import World

_COUNT, _LAST_TIME = range(2)
_NEVER_IDLE = 0.9


@register_policy("cdls")
class Cdls(Lru):
    """LRU caches; stations that hold each other's missed files get them in one XOR packet."""

    family = MULTICAST
    supports = frozenset({"new files", "timed", "adaptive link"})
    nearest_only = True

    class Options(PolicyOptions):
        group: Annotated[int, BeforeValidator(number(least=2, most=64, whole=True))] = 2

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        require_own_link(self.name, world)
        if self.scenario.demand.process == "rounds":
            raise NeedError(
                'Policy "cdls" has no rounds to count. Use another demand.process.', POISSON_DEMAND
            )

    def macro_link(self, deployment: Deployment, rng: np.random.Generator) -> MacroLink:
        return _HeadsLink(deployment, self.options.group, self.scenario.links, rng)

    def predict(self) -> Prediction:
        prediction, most = super().predict(), self.plan().figures["rate_bound_estimate"]
        cause = f"even with coding it can carry only about {most:.4g} requests per second"
        return replace(prediction, links={}, unbounded=cause if self.world.rate > most else None)

    def plan(self) -> Plan:
        """Proposition 5: the link saturates between LRU's rate and `group` times that."""
        try:
            cells = super().predict().cells
        except NoTheoryError:
            return Plan()
        assert cells is not None
        groups, _ = cell_groups(self.world, cells, self.world.attached_shares)
        network = Network(groups, self.scenario.links.model_copy(update={"slot": 0.0}))
        rate = network.saturating_rates(self.world.rate)[0]
        rates = {"uncoded_rate": rate, "rate_bound_estimate": self.options.group * rate}
        return Plan(rates | {"rate_bound": self._rate_bound()})

    def _rate_bound(self) -> float:
        """Of independent requests, no cache hits more than one with the most popular files."""
        world, links = self.world, self.scenario.links
        separate = self.scenario.stations.layout == "separate"
        if not separate or self.scenario.demand.process != "poisson" or links.macro_rate is None:
            return math.nan
        kinds = zip(world.popularities, world.capacities, strict=True)
        misses = np.array([np.sort(p)[::-1][int(capacity) :].sum() for p, capacity in kinds])
        miss = float((world.attached_shares * misses[world.kinds]).sum())
        return self.options.group * links.macro_rate / miss if miss else math.inf

    def coding_check(self, model: Any) -> HeadsCheck:
        return HeadsCheck(model)

    def memory(self) -> dict[str, float]:
        return {key: 3 * size for key, size in super().memory().items()}


class _Knowledge(NamedTuple):
    """The macro station's own copy of the caches, which it keeps from the requests.

    A miss takes a slot of the LRU list at once, but the slot's old file stays until the new one
    arrives. Only what is really there can decode a packet.
    """

    listed: HashTable
    stored: HashTable
    misses: Ints
    """By slot of `listed`: the queued entry that brings its file, or NONE."""

    arrivals: Floats
    """By slot, once that entry has left the queue: when the file arrives."""

    asking: Ints
    """The stations whose queue is not empty."""

    unpaired: Bools
    """By station: its head pairs with no other, and neither head nor cache has gained since."""

    counters: Floats
    members: Ints


class _HeadsLink(QueuedLink):
    def __init__(
        self, deployment: Deployment, group: int, links: Links, rng: np.random.Generator
    ) -> None:
        queues = len(deployment.sites) + 1
        super().__init__(queues - 1, links, rng)
        capacities = np.append(deployment.useful_capacities, 0).astype(np.int64)
        self._known = _Knowledge(
            hash_table.empty_table(capacities),
            hash_table.empty_table(capacities),
            np.full(capacities.sum(), NONE, np.int64),
            np.zeros(capacities.sum()),
            np.zeros(queues, np.int64),
            np.zeros(queues, bool),
            np.zeros(2),
            np.zeros(group, np.int64),
        )
        self._before = (0, 0)

    def run(self, arrived: Arrived, until: float) -> None:
        _run(self.queues, self._known, arrived, until)

    def restart(self) -> None:
        super().restart()
        self._before = (self.waiting, self.taken)

    def load(self, seconds: float) -> float:
        """Longer queues offer more pairs, so this link can be busy nearly always and still keep up.

        It is overloaded only if its backlog has grown by more than chance explains. Its load is
        then the requests that it took in for each that it delivered. If it was also idle for long,
        as before a rush, that is scaled by the share of the time that it was busy.
        """
        busy, grown = super().load(seconds), self.waiting - self._before[0]
        taken = self.taken - self._before[1]
        if grown > 10 + 1.5 * math.sqrt(taken):
            return taken / max(taken - grown, 1) * (busy if busy < _NEVER_IDLE else 1)
        return min(busy, 1 - 1e-6)


@kernel
def _run(queues: Queues, known: _Knowledge, arrived: Arrived, until: float) -> None:
    for request, time in enumerate(arrived.times):
        _send_until(queues, known, time)
        station, file = arrived.stations[request] % len(known.asking), arrived.files[request]
        slot = hash_table.find(known.listed, station, file)
        if slot != NONE:
            hash_table.refresh(known.listed, station, slot)
        else:
            hash_table.push(known.listed, station, file)
        known.counters[_LAST_TIME] = time
        if slot != NONE and arrived.missing[request] == 0:
            if known.misses[slot] == NONE:
                hit_on_the_way(queues, arrived, request, known.arrivals[slot])
            else:
                hit_in_the_queue(queues, arrived, request, known.misses[slot])
            continue
        if not admit(queues, arrived, request):
            continue
        entry, slot = queues.ends[station, TAIL], known.listed.newest[station]
        queues.entries[entry, SLOT] = slot
        if slot != NONE:
            known.misses[slot] = entry
        if queues.ends[station, LENGTH] == 1:
            known.asking[int(known.counters[_COUNT])], known.unpaired[station] = station, False
            known.counters[_COUNT] += 1
    _send_until(queues, known, until)


@inline
def _send_until(queues: Queues, known: _Knowledge, now: float) -> None:
    """Start every packet that is due before `now`."""
    while known.counters[_COUNT] and max(queues.state[FREE], known.counters[_LAST_TIME]) < now:
        start = max(queues.state[FREE], known.counters[_LAST_TIME])
        size = _choose(queues, known)
        transmit(queues, start, 1.0, head(queues, known.members[0], FACTOR))
        for station in known.members[:size]:
            file, slot = int(head(queues, station, FILE)), int(head(queues, station, SLOT))
            if not hash_table.is_full(known.stored, station):
                hash_table.append(known.stored, station, file)
            elif slot != NONE:
                hash_table.replace(known.stored, station, slot, file)
            if slot != NONE and known.misses[slot] == queues.ends[station, HEAD]:
                known.misses[slot] = NONE
                known.arrivals[slot] = queues.state[FREE] + queues.state[LAG]
            known.unpaired[station] = False
            deliver(queues, station, start, 1.0)
        kept = 0
        for station in known.asking[: int(known.counters[_COUNT])]:
            known.asking[kept] = station
            kept += queues.ends[station, LENGTH] > 0
        known.counters[_COUNT] = kept


@inline
def _choose(queues: Queues, known: _Knowledge) -> int:
    """Fill `members` with stations that can share a packet, or else with the oldest head's."""
    asking, members = known.asking[: int(known.counters[_COUNT])], known.members
    for first in asking:
        if known.unpaired[first]:
            continue
        members[0], size = first, 1
        for other in asking:
            if other != first and _can_join(queues, known, size, other):
                members[size], size = other, size + 1
                if size == len(members):
                    break
        if size > 1:
            return size
        known.unpaired[first] = True
    members[0] = asking[0]
    for other in asking:
        if head(queues, other, TIME) < head(queues, members[0], TIME):
            members[0] = other
    return 1


@inline
def _can_join(queues: Queues, known: _Knowledge, size: int, station: int) -> bool:
    for place in range(size):
        member = known.members[place]
        if not (_holds(queues, known, member, station) and _holds(queues, known, station, member)):
            return False
    return True


@inline
def _holds(queues: Queues, known: _Knowledge, station: int, asker: int) -> bool:
    return hash_table.find(known.stored, station, int(head(queues, asker, FILE))) != NONE
