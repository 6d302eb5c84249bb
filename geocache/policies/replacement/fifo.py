"""First in, first out."""

from geocache.arrays import Floats
from geocache.policies.interface.policy import NoTheoryError
from geocache.policies.registry import register_policy
from geocache.policies.replacement.base import Replacement
from geocache.theory import replacement


@register_policy("fifo")
class Fifo(Replacement):
    """Evicts the file that was stored first."""

    def single_cache(self, popularity: Floats, capacity: float, share: float) -> Floats:
        if self.renewal_shapes() is not None and self.world.trace is None:
            raise NoTheoryError(f'The formula for "{self.name}" needs Poisson demand.')
        return replacement.random_hits(popularity, capacity)
