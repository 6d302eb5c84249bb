"""What a placement by kind of station achieves where lists have limits or relays."""

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.reach.lists import InRange, Regions

_LISTS, _FEWEST_LISTS, _LISTS_FOR_ALL_FILES = 1 << 17, 64, 1 << 22


def sampled_service(
    regions: Regions, shares: Floats, chances: bool, sizes: Floats, values: Floats
) -> Floats:
    """Three rows by file: the chance of getting all of it, the mean share, and the share relayed.

    The lists name kinds in place of stations. A station of kind k holds `shares[k, f]` of file f,
    or with `chances`, all of it with that probability. Files of more value get more of the lists.
    """
    rng, totals = np.random.default_rng(0), regions.shares.cumsum()
    picks = totals.searchsorted((np.arange(_LISTS) + 0.5) / _LISTS * totals[-1])
    lists, values = regions.in_range.take(rng.permutation(picks)), values * shares.any(axis=0)
    counts = np.clip(_LISTS_FOR_ALL_FILES * values / (values.sum() or 1), _FEWEST_LISTS, _LISTS)
    counts = counts.astype(np.int64) * shares.any(axis=0)
    return _sampled(lists, np.ascontiguousarray(shares.T), chances, sizes, counts, rng)


@kernel
def _sampled(
    lists: InRange,
    shares: Floats,
    chances: bool,
    sizes: Floats,
    counts: Ints,
    rng: np.random.Generator,
) -> Floats:
    means, request = np.zeros((3, len(counts))), 0
    for file, count in enumerate(counts):
        for _ in range(count):
            request = (request + 1) % (len(lists.offsets) - 1)
            direct = relayed = spare = 0.0
            for entry in range(lists.offsets[request], lists.offsets[request + 1]):
                held = shares[file, lists.stations[entry]]
                if chances:
                    held = 1.0 if rng.random() < held else 0.0
                limit = lists.limits[entry] / sizes[file] if len(lists.limits) else np.inf
                if entry == lists.offsets[request]:
                    spare = limit - min(held, limit)
                if len(lists.relayed) and lists.relayed[entry]:
                    relayed += held
                else:
                    direct += min(held, limit)
            found = min(direct + min(relayed, spare), 1.0)
            means[0, file] += (found > 1 - 1e-9) / count
            means[1, file] += found / count
            means[2, file] += max(found - direct, 0.0) / count
    return means
