"""Counting what the macro station broadcasts in each round of `rounds` demand."""

import numpy as np

from geocache.arrays import Floats
from geocache.compiling import kernel
from geocache.policies.interface.caches import Batch, Outcome


class Broadcast:
    """Sends each missed file once a round: as much of it as any user lacks."""

    def __init__(self, sizes: Floats) -> None:
        self.sent = 0.0
        """Files since time 0."""
        self._sizes = sizes
        self._last = np.full((len(sizes), 2), -1.0)  # each file's last round, and the share sent

    def add(self, batch: Batch, outcome: Outcome) -> None:
        self.sent += _add(self._last, self._sizes, batch, outcome)


@kernel
def _add(last: Floats, sizes: Floats, batch: Batch, outcome: Outcome) -> float:
    sent = 0.0
    for request, file in enumerate(batch.files):
        if last[file, 0] != batch.times[request]:
            last[file, 0], last[file, 1] = batch.times[request], 0.0
        extra = max(outcome.missing[request] - last[file, 1], 0.0)
        last[file, 1] += extra
        sent += extra * sizes[file]
    return sent
