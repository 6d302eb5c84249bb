"""The macro link under PCCS and WPCS. A request ends with the last packet of its round."""

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import inline, kernel
from geocache.policies.multicast.virtual_queues import (
    FACTOR,
    LENGTH,
    Arrived,
    QueuedLink,
    Queues,
    admit,
    deliver,
    head,
    send_alone,
    transmit,
)
from geocache.scenario.tables import Links


class RoundLink(QueuedLink):
    """PCCS: each station's k-th request is in round k. A packet goes once all its members asked.

    `loads[j]` is what can be sent when j stations have. If not `coded`, nobody waits for others.
    """

    def __init__(self, loads: Floats, coded: bool, links: Links, rng: np.random.Generator) -> None:
        super().__init__(len(loads) - 1, links, rng)
        self._loads, self._coded = loads, coded
        self._present = np.zeros(0, np.int64)  # a ring: the stations that have asked, by round
        self._oldest = np.zeros(1, np.int64)

    def enlarge(self, size: int) -> None:
        super().enlarge(size)
        present = np.roll(self._present, -self._oldest[0])
        self._present = np.pad(present, (0, len(self.queues.entries) - len(present)))
        self._oldest[0] = 0

    def run(self, arrived: Arrived, until: float) -> None:
        _run_rounds(self.queues, arrived, self._loads, self._coded, self._present, self._oldest)


class WindowLink(QueuedLink):
    """WPCS: at a window's end, the queues' heads go together, then the next, until none wait."""

    def __init__(
        self, loads: Floats, window: float, links: Links, rng: np.random.Generator
    ) -> None:
        super().__init__(len(loads) - 1, links, rng)
        self._loads, self._window = loads, window
        self._asking = np.zeros(len(loads), np.int64)  # the stations with a request in this window
        self._open = np.zeros(2)  # their number, and the window's end

    def run(self, arrived: Arrived, until: float) -> None:
        _run_windows(
            self.queues, arrived, self._loads, self._window, self._asking, self._open, until
        )


@kernel
def _run_rounds(
    queues: Queues, arrived: Arrived, loads: Floats, coded: bool, present: Ints, oldest: Ints
) -> None:
    for request, station in enumerate(arrived.stations):
        time = arrived.times[request]
        if not admit(queues, arrived, request):
            continue
        if station < 0 or not coded:
            send_alone(queues, station, time, 1.0)
            continue
        place = (oldest[0] + queues.ends[station, LENGTH] - 1) % len(present)
        present[place] += 1
        amount = loads[present[place]] - loads[present[place] - 1]
        transmit(queues, time, amount, arrived.factors[request])
        if present[place] == len(loads) - 1:
            present[place], oldest[0] = 0, (place + 1) % len(present)
            for member in range(len(loads) - 1):
                deliver(queues, member, time, loads[-1])


@kernel
def _run_windows(
    queues: Queues,
    arrived: Arrived,
    loads: Floats,
    window: float,
    asking: Ints,
    current: Floats,
    until: float,
) -> None:
    for request, station in enumerate(arrived.stations):
        time = arrived.times[request]
        _close_window(queues, loads, asking, current, time)
        if not admit(queues, arrived, request):
            continue
        if station < 0:
            send_alone(queues, station, time, 1.0)
        elif queues.ends[station, LENGTH] == 1:
            asking[int(current[0])] = station
            current[0], current[1] = current[0] + 1, (np.floor(time / window) + 1) * window
    _close_window(queues, loads, asking, current, until)


@inline
def _close_window(queues: Queues, loads: Floats, asking: Ints, current: Floats, now: float) -> None:
    while current[0] and now >= current[1]:
        count, current[0] = int(current[0]), 0
        transmit(queues, current[1], loads[count], head(queues, asking[0], FACTOR))
        for place in range(count):
            station = asking[place]
            deliver(queues, station, current[1], loads[count])
            if queues.ends[station, LENGTH]:
                asking[int(current[0])] = station
                current[0] += 1
