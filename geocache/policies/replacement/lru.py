"""Least recently used, and its variants for overlapping cells."""

from geocache.arrays import Floats
from geocache.compiling import inline
from geocache.policies.registry import register_policy
from geocache.policies.replacement.base import Eviction, Replacement
from geocache.policies.replacement.base.policy import Admission, PresetOptions, ReplacementOptions
from geocache.policies.replacement.structures.hash_table import HashTable, refresh
from geocache.theory import replacement


@inline
def _hit(table: HashTable, state: None, station: int, slot: int) -> None:
    refresh(table, station, slot)


@register_policy("lru")
class Lru(Replacement):
    """The nearest holder serves and refreshes; a miss is stored at the nearest station.

    The distributed LRU of Avrachenkov et al. (2017), Section 6.
    """

    eviction = Eviction(hit=_hit)

    def single_cache(self, popularity: Floats, capacity: float, share: float) -> Floats:
        if self.scenario.demand.streams == "station" or self.world.trace is not None:
            share = 1.0
        return replacement.lru_hits(
            popularity, capacity, self.admitted, self.renewal_shapes(), share
        )


@register_policy("q-lru")
class QLru(Lru):
    """Like lru, but a miss is stored only with probability q."""

    class Options(ReplacementOptions):
        q: Admission = 0.1


@register_policy("lru-all")
class LruAll(Lru):
    """Every holder in range refreshes; a miss is stored at every station in range.

    The multi-LRU-All of Giovanidis and Avranas (2016).
    """

    store = "all"
    Options = PresetOptions


@register_policy("lru-lazy")
class LruLazy(Lru):
    """Only a sole holder refreshes; with probability q a miss is stored at a random station.

    The q-LRU-Lazy of Leonardi and Neglia (2018).
    """

    store = "lazy"

    class Options(PresetOptions):
        q: Admission = 0.01


@register_policy("lru-delta")
class LruDelta(LruLazy):
    """Each station refreshes, or with probability q stores, in proportion to what its copy adds.

    The qLRU-Delta of Neglia et al. (2021). For the hit ratio, only a sole copy in range adds.
    """

    store = "delta"
