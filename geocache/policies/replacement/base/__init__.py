"""What all eviction rules share: the policy, its caches, and which stations act."""

from geocache.policies.replacement.base.eviction import Eviction
from geocache.policies.replacement.base.policy import Replacement

__all__ = ["Eviction", "Replacement"]
