"""Sharing a study's jobs between the calling process and workers.

The caller starts on the jobs at once, and calls in workers only when the work proves long. So a
short study pays nothing, and a forked worker inherits the plans and kernels that are ready by then.
A job may share out jobs of its own, which get the cores that fall idle.
"""

import contextlib
import pickle
import tempfile
import time
import uuid
from collections.abc import Callable, Collection
from concurrent.futures import BrokenExecutor
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import psutil

from geocache.errors import shorten, warn
from geocache.experiments.parallel import processes
from geocache.experiments.parallel.board import Board, Work, shared_numbers
from geocache.experiments.replication import Progress
from geocache.world import memory

Found = TypeVar("Found")

WORTH_A_FORK = 0.3
"""Seconds of work. A fork costs about a sixth of that, mostly in copied pages."""
WORTH_AN_INTERPRETER = 3.0
_SECONDS_PER_LOOK = 0.01
_USABLE_MEMORY = 0.8


class Cores:
    """The cores of one study. Leaving its `with` block ends every worker."""

    def __init__(self, workers: int | None = 1) -> None:
        """None is all cores, unless the caller is itself one of several workers."""
        self._given = processes.checked_workers(workers)
        if self._given is None and processes.is_part_of_a_pool():
            self._given = 1
        self._forks = processes.can_fork()
        self._in_use = shared_numbers(1)
        self._in_use += 1
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> "Cores":
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """A fresh interpreter starts no workers of its own."""
        return Cores, (1,)

    @cached_property
    def count(self) -> int:
        return self._given or processes.usable_cores()

    def for_own_code(self) -> "Cores":
        """A user's classes may collect data as they run, which a worker would take with it."""
        return self if self._given else Cores(1)

    def worth_sharing(self, seconds: float) -> bool:
        """Whether work that takes this long should go to several processes."""
        running = self._forks or "_pool" in vars(self)
        return seconds >= (WORTH_A_FORK if running else WORTH_AN_INTERPRETER) and self.count > 1

    def map(
        self,
        work: Callable[[int, Progress], Found],
        count: int,
        progress: Progress | None = None,
        *,
        kept: Collection[int] = (),
        slow: bool = False,
        need: float = 0.0,
    ) -> list[Found]:
        """The results of `count` jobs, in order. Each takes `need` bytes of memory.

        The jobs in `kept` are done first, and in this process. Workers start at once for `slow`
        jobs, which may not report progress for long.
        """
        return _Jobs(self, work, count, progress, kept, slow, need).results()

    def _has_room(self, need: float) -> bool:
        """Whether a core is idle, and the memory would do if each worker grew as large as this."""
        wanted = self._in_use[0] + 1
        if wanted > self.count:
            return False
        each = psutil.Process().memory_info().rss + need
        return wanted * each <= self._memory

    @cached_property
    def _memory(self) -> float:
        free = psutil.virtual_memory().available + psutil.Process().memory_info().rss
        return min(_USABLE_MEMORY * memory.installed(), free)

    def _start(self, board: Board, work: Work) -> Any:
        """A worker on the board's jobs, as a future of `with_warnings`."""
        if self._forks:
            return processes.Forked(partial(_work_off, board, work))
        import cloudpickle

        if board.path is None:
            board.move_to(self._folder / uuid.uuid4().hex)
        parcel = cloudpickle.dumps((board, work))
        return self._pool.submit(_unpack_and_work_off, parcel)

    @cached_property
    def _folder(self) -> Path:
        folder = tempfile.TemporaryDirectory(prefix="geocache-", ignore_cleanup_errors=True)
        return Path(self._cleanup.enter_context(folder))

    @cached_property
    def _pool(self) -> Any:
        fitting = int(self._memory // psutil.Process().memory_info().rss)
        pool = processes.start_pool(max(min(self.count, fitting) - 1, 1))
        self._cleanup.callback(pool.shutdown, kill_workers=True)
        return pool


def _work_off(board: Board, work: Work) -> bytes:
    return processes.with_warnings(partial(board.work_off, work))


def _unpack_and_work_off(parcel: bytes) -> bytes:
    return _work_off(*pickle.loads(parcel))


class _Jobs:
    """One call of `Cores.map`, as the caller sees it."""

    def __init__(
        self,
        cores: Cores,
        work: Work,
        count: int,
        progress: Progress | None,
        kept: Collection[int],
        slow: bool,
        need: float,
    ) -> None:
        self._cores, self._work, self._count, self._progress = cores, work, count, progress
        self._kept, self._slow, self._need = kept, slow, need
        self._board = Board([job for job in range(count) if job not in kept], count)
        self._found: dict[int, Any] = {}
        self._workers: list[Any] = []
        self._began = self._next_look = time.monotonic()
        self._done, self._shared, self._hiring = 0.0, False, True

    def results(self) -> list[Any]:
        try:
            for jobs in (self._kept, self._board.taken()):
                for job in jobs:
                    self._do(job)
            self._wait()
        finally:
            for worker in self._workers:
                worker.cancel()
            self._cores._in_use -= len(self._workers)
            self._workers, self._hiring = [], False
        for job in range(self._count):
            if job not in self._found:  # its worker failed or died
                self._do(job)
        self._report(1.0)
        return [self._found[job] for job in range(self._count)]

    def _do(self, job: int) -> None:
        def note(done: float) -> None:
            self._board.note(job, done)
            if not self._shared:
                self._report((len(self._found) + done) / self._count)
            self._look()

        self._look()
        self._found[job] = self._work(job, note)
        self._board.note(job, 1.0)

    def _wait(self) -> None:
        """Meanwhile this process's core is free for the workers' own jobs."""
        self._cores._in_use -= 1
        try:
            while self._workers and len(self._found) < self._count:
                time.sleep(_SECONDS_PER_LOOK / 2)
                self._look()
        finally:
            self._cores._in_use += 1

    def _look(self) -> None:
        if (now := time.monotonic()) < self._next_look:
            return
        self._next_look = now + _SECONDS_PER_LOOK
        for worker in [worker for worker in self._workers if worker.done()]:
            self._collect(worker)
        self._report(self._board.done)
        if self._hiring and self._board.waiting and self._long(now - self._began):
            self._hire()

    def _report(self, done: float) -> None:
        self._done = max(self._done, done)
        if self._progress is not None:
            self._progress(self._done)

    def _long(self, spent: float) -> bool:
        if self._slow and self._cores.worth_sharing(WORTH_A_FORK):
            return True
        left = spent * (1 - self._done) / max(self._done, 1e-9)
        return spent >= WORTH_A_FORK and self._cores.worth_sharing(min(left, 4 * spent))

    def _hire(self) -> None:
        cores = self._cores
        for _ in range(self._board.waiting - len(self._workers)):
            if not cores._has_room(self._need):
                return
            cores._in_use += 1
            try:
                self._workers.append(cores._start(self._board, self._work))
                self._shared = True
            except Exception as error:  # a limit on processes, or code that cannot be sent
                self._do_without(f"A worker could not start ({shorten(error, 200)})")
                return

    def _collect(self, worker: Any) -> None:
        self._workers.remove(worker)
        try:
            message = worker.result()
        except BrokenExecutor:
            self._do_without("A worker died, perhaps for lack of memory")
        except Exception as error:
            self._do_without(f"A worker could not start ({shorten(error, 200)})")
        else:
            self._cores._in_use -= 1
            self._found |= processes.reissued(message)

    def _do_without(self, cause: str) -> None:
        """The worker's core stays counted as in use, so that no other takes its place."""
        if self._hiring:
            self._hiring = False
            warn([f"{cause}. The study goes on without it, and gives the same numbers."])
