"""Running jobs on several cores. A job's numbers depend only on its scenario."""

from collections.abc import Generator, Mapping
from concurrent.futures import BrokenExecutor, as_completed

from geocache.errors import InputError
from geocache.experiments.parallel.processes import start_pool, usable_cores
from geocache.papers.points import Job, Point
from geocache.sweeps.workers import ONE_THREAD


def finished(
    jobs: Mapping[str, Job], workers: int | None
) -> Generator[tuple[str, Point], None, None]:
    """Each job's key and point, as it ends. Closing the generator stops the workers."""
    count = min(workers or usable_cores(), len(jobs))
    if count <= 1:
        yield from ((key, job.run()) for key, job in jobs.items())
        return
    pool = start_pool(count, ONE_THREAD)
    try:
        keys = {pool.submit(job.run): key for key, job in jobs.items()}
        for future in as_completed(keys):
            yield keys[future], future.result()
    except BrokenExecutor:
        raise InputError("A worker died, perhaps for lack of memory. Lower --workers.") from None
    finally:
        pool.shutdown(kill_workers=True)
