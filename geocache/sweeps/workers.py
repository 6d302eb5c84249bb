"""Worker processes on this machine."""

from abc import ABC, abstractmethod
from collections import deque
from concurrent import futures

import loky

from geocache.experiments.parallel.processes import start_pool
from geocache.sweeps.store import Record
from geocache.sweeps.tasks import Task, failed, perform

TASKS_PER_WORKER = 4
DEATHS_ALLOWED = 2
# One thread each: the cores are taken, and a sum's rounding must not depend on their number.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Workers(ABC):
    def __init__(self) -> None:
        self.queue: deque[Task] = deque()
        self.running: dict[futures.Future[Record], Task] = {}

    @property
    def busy(self) -> bool:
        return bool(self.queue or self.running)

    @abstractmethod
    def collect(self, timeout: float) -> list[Record]:
        """Hand out queued tasks, and wait this long for any to finish."""

    @abstractmethod
    def close(self) -> None:
        """Stop at once. Runs under way are lost."""


class LocalWorkers(Workers):
    """A dead worker takes the pool with it. Its tasks then run singly, to find the culprit."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self._count = count
        self._pool: loky.ProcessPoolExecutor | None = None
        self._suspects: deque[Task] = deque()
        self._deaths = 0

    @property
    def busy(self) -> bool:
        return super().busy or bool(self._suspects)

    def collect(self, timeout: float) -> list[Record]:
        records, broken = [], not self._hand_out()
        for future in futures.wait(self.running, timeout, futures.FIRST_COMPLETED).done:
            if isinstance(error := future.exception(), futures.BrokenExecutor):
                broken = True
            else:
                task = self.running.pop(future)
                records.append(future.result() if error is None else failed(task, repr(error)))
        if broken:
            return records + self._recover()
        if records and self._suspects:
            self._suspects.popleft()
            self._deaths = 0
        return records

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None

    def _hand_out(self) -> bool:
        """False if the pool turns out to be broken."""
        self._pool = self._pool or start_pool(self._count, ONE_THREAD)
        try:
            if self._suspects and not self.running:
                self.running[self._pool.submit(perform, self._suspects[0])] = self._suspects[0]
            while (
                self.queue
                and not self._suspects
                and len(self.running) < TASKS_PER_WORKER * self._count
            ):
                future = self._pool.submit(perform, self.queue[0])
                self.running[future] = self.queue.popleft()
        except futures.BrokenExecutor:
            return False
        return True

    def _recover(self) -> list[Record]:
        self.close()
        lost, self.running = list(self.running.values()), {}
        if not self._suspects:
            self._suspects.extend(lost)
        elif lost:
            self._deaths += 1
            if self._deaths == DEATHS_ALLOWED:
                self._deaths = 0
                return [failed(self._suspects.popleft(), "The worker died, perhaps out of memory.")]
        return []
