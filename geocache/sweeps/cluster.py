"""Workers of a Dask cluster, which need share no disk with this machine."""

import hashlib
import time
from concurrent import futures
from pathlib import Path
from typing import Any

import distributed

from geocache.errors import InputError
from geocache.scenario.scenario import paths_in
from geocache.sweeps.points import Inputs, parts_of
from geocache.sweeps.store import Record
from geocache.sweeps.tasks import Task, failed, perform
from geocache.sweeps.workers import TASKS_PER_WORKER, Workers

CONNECT_SECONDS = 10
_FEWEST_TASKS = 8
_SECONDS_PER_HEADCOUNT = 5
_SAME = "Install the same geocache for the scheduler and for every worker, and restart them."


class ShippedFiles(distributed.WorkerPlugin):
    """The scheduler gives these to every worker, also to one that joins later."""

    def __init__(self, files: dict[str, bytes]) -> None:
        self.files = files

    def setup(self, worker: Any) -> None:
        for name, content in self.files.items():
            path = Path(worker.local_directory, name)
            if not path.exists() or path.read_bytes() != content:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)


class ClusterWorkers(Workers):
    """Dask itself gives a dead worker's tasks to the others."""

    def __init__(self, address: str, paths: set[Path], inputs: Inputs) -> None:
        super().__init__()
        self._address, self._names = address, {}
        files: dict[str, bytes] = {}
        for path in paths:
            folder = f"geocache/{hashlib.sha256(inputs.of(path).encode()).hexdigest()[:20]}"
            self._names[path] = f"{folder}/{path.name}"
            for part in parts_of(path):
                files[f"{folder}/{part.relative_to(path.parent).as_posix()}"] = part.read_bytes()
        try:
            self._client = distributed.Client(
                address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler: cannot reach {address} ({error}). Is it running?"
            ) from None
        self._plugin = f"geocache-{self._client.id}"
        try:
            self._client.register_plugin(ShippedFiles(files), name=self._plugin)
        except Exception as error:
            self._client.close()
            raise InputError(
                f"--scheduler: the cluster could not take the study ({error!r}). {_SAME}"
            ) from None
        self._executor = self._client.get_executor(pure=False)
        self._threads, self._counted = 0, 0.0

    def collect(self, timeout: float) -> list[Record]:
        if self._client.status != "running":
            raise self._lost()
        try:
            if time.monotonic() > self._counted + _SECONDS_PER_HEADCOUNT:
                self._threads, self._counted = (
                    sum(self._client.nthreads().values()),
                    time.monotonic(),
                )
            while self.queue and len(self.running) < max(
                TASKS_PER_WORKER * self._threads, _FEWEST_TASKS
            ):
                task = self.queue.popleft()
                names = {key: self._names[path] for key, path in paths_in(task.keys).items()}
                self.running[self._executor.submit(_perform_there, _Sealed(task), names)] = task
        except (OSError, RuntimeError, distributed.client.ClosedClientError):
            raise self._lost() from None
        records = []
        for future in futures.wait(self.running, timeout, futures.FIRST_COMPLETED).done:
            task = self.running.pop(future)
            error = futures.CancelledError() if future.cancelled() else future.exception()
            if isinstance(error, futures.CancelledError):
                self.queue.appendleft(task)
            elif error is None:
                records.append(future.result())
            else:
                died = isinstance(error, distributed.KilledWorker)
                records.append(failed(task, repr(error) if died else f"{error!r}. {_SAME}"))
        return records

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        if self._client.status == "running":
            self._client.unregister_worker_plugin(self._plugin)
        self._client.close()

    def _lost(self) -> InputError:
        return InputError(
            f"The scheduler at {self._address} is gone. Finished runs are kept; start it again, "
            "and the same command goes on."
        )


class _Sealed:
    """Keeps Dask from looking inside a task for keys of its own."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _perform_there(sealed: _Sealed, names: dict[str, str]) -> Record:
    home = distributed.get_worker().local_directory
    return perform(sealed.task, {key: Path(home, name) for key, name in names.items()})
