"""Random eviction."""

from geocache.compiling import inline
from geocache.policies.registry import register_policy
from geocache.policies.replacement.base import Eviction
from geocache.policies.replacement.fifo import Fifo
from geocache.policies.replacement.structures.hash_table import FIRST, SIZE, HashTable


@inline
def _victim(table: HashTable, state: None, station: int, chance: float) -> int:
    place = int(chance * table.stations[station, SIZE])
    return table.members[table.stations[station, FIRST] + place]


@register_policy("random")
class Random(Fifo):
    """Evicts a file chosen at random."""

    eviction = Eviction(victim=_victim, draws=True)
