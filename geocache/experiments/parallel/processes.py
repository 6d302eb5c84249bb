"""Worker processes on this machine: forked copies of this one, or fresh interpreters."""

import contextlib
import contextvars
import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from concurrent import futures
from typing import Any, NoReturn

import numpy as np
import psutil

from geocache.scenario.values import argument, number, optional

MOST_WORKERS = 1024
_HANG_AFTER_FORK = ("jax", "tensorflow")


def checked_workers(workers: int | None) -> int | None:
    return argument("--workers", workers, optional(number(least=1, most=MOST_WORKERS, whole=True)))


def usable_cores() -> int:
    """Those that the affinity mask and a container's quota allow."""
    import loky

    return loky.cpu_count()


def is_part_of_a_pool() -> bool:
    """Whether this is somebody's worker process or thread, whose siblings use the other cores."""
    in_worker = multiprocessing.current_process().name != "MainProcess"
    return in_worker or threading.current_thread() is not threading.main_thread()


def can_fork() -> bool:
    """A fork keeps the locks that other threads hold, and breaks macOS's system libraries.

    Daemon threads, such as those of a notebook, only wait for messages.
    """
    others = set(threading.enumerate()) - {threading.current_thread()}
    alone = all(thread.daemon for thread in others)
    return sys.platform == "linux" and alone and sys.modules.keys().isdisjoint(_HANG_AFTER_FORK)


def start_pool(count: int, environment: dict[str, str] | None = None) -> Any:
    """Unlike multiprocessing's, these workers do not run the caller's script again."""
    import loky

    leak = {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"}  # compiling alone exceeds the default of 300 MB
    return loky.ProcessPoolExecutor(
        count, initializer=_start_worker, initargs=(os.getpid(),), env=leak | (environment or {})
    )


class Forked:
    """A copy of this process that makes one call. It starts in milliseconds, with every module,
    kernel and plan that this one has. It is read like a `Future`."""

    def __init__(self, call: Callable[[], bytes]) -> None:
        _flush()
        self._pipe, theirs = multiprocessing.Pipe(duplex=False)
        parent = os.getpid()
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                self._pid = os.fork()  # Python warns of any thread, even an idle one of OpenBLAS
            if not self._pid:
                _live(lambda: theirs.send_bytes(call()), parent)
        finally:
            theirs.close()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def done(self) -> bool:
        return self._pipe.poll()

    def result(self) -> bytes:
        try:
            return self._pipe.recv_bytes()
        except (EOFError, OSError):
            raise futures.BrokenExecutor from None
        finally:
            self._end([])

    def cancel(self) -> None:
        """End it at once, with the copies that it has made."""
        if not self._pipe.closed:
            with contextlib.suppress(psutil.NoSuchProcess):
                self._end(psutil.Process(self._pid).children(recursive=True))

    def _end(self, descendants: list[Any]) -> None:
        self._pipe.close()
        with contextlib.suppress(ProcessLookupError, ChildProcessError):
            os.kill(self._pid, signal.SIGKILL)
            os.waitpid(self._pid, 0)
        for process in descendants:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()


def with_warnings(call: Callable[[], Any]) -> bytes:
    """In a worker: the call's result and its warnings, for `reissued`."""
    import cloudpickle

    with warnings.catch_warnings(record=True) as caught:
        result = call()
    _flush()
    issued = [(str(each.message), each.category, each.filename, each.lineno) for each in caught]
    return cloudpickle.dumps((result, issued))


def reissued(message: bytes) -> Any:
    result, issued = pickle.loads(message)
    for warning in dict.fromkeys(issued):
        warnings.warn_explicit(*warning)
    return result


def _live(call: Callable[[], None], parent: int) -> NoReturn:
    """The whole life of a fork, which must never return to its parent's code."""
    try:
        _start_worker(parent)
        gc.freeze()  # a collection would touch, and so copy, the parent's memory
        np.random.seed()  # noqa: NPY002 (or every copy would draw the same numbers from it)
        # HiGHS and OpenMP keep a pool for each thread. This thread's pools did not survive.
        thread = threading.Thread(target=contextvars.copy_context().run, args=(call,))
        thread.start()
        thread.join()
    finally:
        os._exit(0)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()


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
