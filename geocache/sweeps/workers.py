"""Worker processes on this machine."""

import contextlib
import os
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from concurrent import futures

import loky
import psutil

from geocache.sweeps.store import Record
from geocache.sweeps.tasks import Task, failed, perform

TASKS_PER_WORKER = 4
DEATHS_ALLOWED = 2
# One thread each: the cores are taken, and a sum's rounding must not depend on their number.
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ENVIRONMENT["LOKY_MAX_MEMORY_LEAK_SIZE"] = "2e9"  # compiling alone exceeds the default of 300 MB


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
        self._pool = self._pool or start_pool(self._count)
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


def start_pool(count: int) -> loky.ProcessPoolExecutor:
    """Unlike multiprocessing's, these workers do not run the caller's script again."""
    return loky.ProcessPoolExecutor(
        count, initializer=_start_worker, initargs=(os.getpid(),), env=_ENVIRONMENT
    )


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end if the parent is killed."""

    def watch() -> None:
        # Not `getppid`: on Windows it never changes, and under a launcher it is not the parent.
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
