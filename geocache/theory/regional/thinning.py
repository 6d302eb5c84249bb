"""Fewer regions that stand for all of them."""

import numpy as np

from geocache.arrays import Floats, Ints


def thinned(weights: Floats, costs: Floats, most: float) -> tuple[Ints, Floats]:
    """Which regions to keep at about this cost in all, and their new weights.

    Those that are heavy for their cost stay as they are. Of the others, a systematic sample is
    kept, so the error is least if like regions come together.
    """
    if costs.sum() <= most:
        return np.arange(len(weights)), weights
    merits = weights / np.sqrt(costs)
    scale = most / (merits @ costs)
    for _ in range(30):
        scale *= most / (np.minimum(scale * merits, 1) @ costs)
    chances = np.minimum(scale * merits, 1)
    kept = np.flatnonzero(np.diff(np.floor(0.5 + chances.cumsum()), prepend=0))
    return kept, weights[kept] / chances[kept]
