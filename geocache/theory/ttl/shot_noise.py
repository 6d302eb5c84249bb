"""The timer slots under shot-noise demand, where a cache cannot tell one new file from another.

A file with volume V gets its requests at the rate V exp(-age / L) / L. Over all requests, the
volume still to come is even between 0 and V, so with c = 1 - exp(-t / L) the next request for the
same file is more than t away with probability E[1 - exp(-V c)] / (c E[V]).
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from geocache.arrays import Floats

_GRID = 2000


def slots(volumes: Floats, lifetime: float, edges: Floats) -> tuple[Floats, Floats]:
    """The share of the requests in each slot, and the mean number of files in each but the last.

    `volumes` are those of the files of one lifetime. Slot j starts `edges[j]` after a request.
    """
    volumes = volumes[volumes > 0]
    _, alike, counts = np.unique(np.log(volumes).round(2), return_inverse=True, return_counts=True)
    volumes = np.bincount(alike, volumes) / counts
    end = max(edges[-1], 1e-9)
    times = np.union1d(edges, np.geomspace(1e-4 * min(lifetime / volumes[-1], end), end, _GRID))
    faded = np.maximum(-np.expm1(-times / lifetime), 1e-100)
    last_requests = -np.expm1(-np.outer(faded, volumes)) @ counts / faded
    files, at_edges = (
        cumulative_trapezoid(last_requests, times, initial=0),
        times.searchsorted(edges),
    )
    longer = np.minimum.accumulate(last_requests[at_edges] / last_requests[0])
    return -np.diff(longer, append=0), np.diff(files[at_edges]) / lifetime
