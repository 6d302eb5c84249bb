"""What the placements share that come from outside: from a user's function, or from a file."""

from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from geocache.arrays import Floats
from geocache.errors import InputError
from geocache.policies.interface.policy import CodingCheck
from geocache.policies.placement.base import Placement

TOLERANCE = 1e-6
"""How far a solver's rounding may take a share beyond 0 or 1, or a cache beyond its capacity."""

_OFF_A_CHUNK = 1e-2


class Supplied(Placement):
    supports: ClassVar[frozenset[str]] = frozenset({"fractional capacity", "sizes"})

    def coding_check(self, model: Any) -> CodingCheck:
        if (chunks := self.scenario.library.chunks) == 1:
            raise InputError(
                f'Policy "{self.name}" is not in chunks, so there is no coding to verify. '
                "Set library.chunks."
            )
        return self.chunk_check(model, chunks)


def first_fault(shares: Floats, chunks: int) -> tuple[int, str] | None:
    """The place of the first value that is no share of a file, and what is wrong with it."""
    for place in np.flatnonzero(~(np.abs(shares - 0.5) <= 0.5 + TOLERANCE)):
        return int(place), f"{shares[place]:.8g} is not between 0 and 1"
    off = np.abs(shares * chunks - np.rint(shares * chunks)) > _OFF_A_CHUNK
    for place in np.flatnonzero(off) if chunks > 1 else ():
        fault = f"{shares[place]:.8g} is not a whole number of chunks (library.chunks is {chunks})"
        return int(place), fault
    return None


def rounded(shares: Floats, chunks: int) -> Floats:
    """Without a solver's noise, under which a whole file would count as a miss."""
    if chunks > 1:
        return np.rint(shares * chunks) / chunks
    return np.where(np.abs(shares - np.rint(shares)) <= TOLERANCE, np.rint(shares), shares)


def trimmed(shares: sparse.csr_array, sizes: Floats, capacities: Floats) -> sparse.csr_array:
    """A cache that is full to within the tolerance gives up the excess from its parts of files."""
    whole = shares.multiply(shares == 1).tocsr()
    parts, excess = shares - whole, shares @ sizes - capacities
    room = np.where(excess > 1e-12 * capacities, parts @ sizes, 0.0)
    cut = np.divide(excess, room, out=np.zeros(len(room)), where=room > 0).clip(max=1)
    kept = sparse.csr_array(whole + parts.multiply(1 - cut[:, None]))
    kept.eliminate_zeros()
    return kept.sorted_indices()
