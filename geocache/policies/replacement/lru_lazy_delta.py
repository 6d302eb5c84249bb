"""LRU variants that spread different files over overlapping cells.

A copy is worth keeping only where it is the one copy in range. As q goes to 0, both tend to a
placement that no single station can improve.
"""

from geocache.arrays import Floats
from geocache.compiling import inline, kernel
from geocache.policies.interface.caches import Batch, Caches, Deployment, Outcome, all_missed
from geocache.policies.interface.policy import PolicyOptions
from geocache.policies.registry import register_policy
from geocache.policies.replacement import recency_list as shelf
from geocache.policies.replacement.base import ShelfCaches
from geocache.policies.replacement.lru import Admission, Lru
from geocache.policies.replacement.prefetching import look_ahead
from geocache.policies.replacement.recency_list import NONE, Shelves


class _Sparing(Lru):
    class Options(PolicyOptions):
        q: Admission = 0.01


@register_policy("lru-lazy")
class LruLazy(_Sparing):
    """Only a sole holder refreshes; with probability q a miss is stored at a random station.

    The q-LRU-Lazy of Leonardi and Neglia (2018).
    """

    def start(self, deployment: Deployment) -> Caches:
        caches = ShelfCaches(deployment, _serve_lazy, chances=True)
        caches.extras = (self.admitted,)
        return caches


@register_policy("lru-delta")
class LruDelta(_Sparing):
    """Each station refreshes, or with probability q stores, in proportion to what its copy adds.

    The qLRU-Delta of Neglia et al. (2021). For the hit ratio, a copy adds 1 if no other station
    in range has the file, and otherwise 0.
    """

    def start(self, deployment: Deployment) -> Caches:
        return _DeltaCaches(deployment, self.admitted)


class _DeltaCaches(ShelfCaches):
    def __init__(self, deployment: Deployment, q: float) -> None:
        super().__init__(deployment, _serve_delta)
        self._q = q

    def serve(self, batch: Batch) -> Outcome:
        outcome, chances = all_missed(batch), self.rng.random(len(batch.stations))
        _serve_delta(self.shelves, self.ledger, batch, outcome, self._q, chances)
        return outcome


@kernel
def _serve_lazy(
    shelves: Shelves, ledger: Floats, batch: Batch, outcome: Outcome, q: float, chances: Floats
) -> None:
    for request, file in enumerate(batch.files):
        first, in_range = (
            batch.offsets[request],
            batch.offsets[request + 1] - batch.offsets[request],
        )
        if not _serve(shelves, batch, outcome, request) and in_range and chances[request] < q:
            station = batch.stations[first + int(chances[request] / q * in_range)]
            shelf.push(shelves, ledger, station, file, batch.times[request])


@kernel
def _serve_delta(
    shelves: Shelves, ledger: Floats, batch: Batch, outcome: Outcome, q: float, chances: Floats
) -> None:
    for request, file in enumerate(batch.files):
        if not _serve(shelves, batch, outcome, request):
            for entry in range(batch.offsets[request], batch.offsets[request + 1]):
                if chances[entry] < q:
                    shelf.push(shelves, ledger, batch.stations[entry], file, batch.times[request])


@inline
def _serve(shelves: Shelves, batch: Batch, outcome: Outcome, request: int) -> bool:
    """Serve from the nearest holder, and refresh it unless there is another. False on a miss."""
    look_ahead(shelves.marks, shelves, batch, request)
    holder = held_in = NONE
    for entry in range(batch.offsets[request], batch.offsets[request + 1]):
        slot = shelf.find(shelves, batch.stations[entry], batch.files[request])
        if slot != NONE:
            if holder != NONE:
                return True
            holder, held_in = batch.stations[entry], slot
            outcome.fetched[entry], outcome.missing[request] = 1.0, 0.0
    if holder != NONE:
        shelf.refresh(shelves, holder, held_in)
    return holder != NONE
