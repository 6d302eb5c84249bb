"""What sharing out a policy's replications has to know of the policy."""

import importlib
from collections.abc import Callable, Collection

from geocache.experiments.parallel.cores import Cores, Found
from geocache.experiments.replication import Progress
from geocache.policies.interface.policy import Policy
from geocache.policies.placement.base import Placement
from geocache.policies.preparation import memory_needs


def cores_for(policy: Policy, cores: Cores) -> Cores:
    built_in = type(policy).__module__.startswith("geocache.policies.")
    return cores if built_in else cores.for_own_code()


def plans_each_station(policy: Policy) -> bool:
    """Such planning can take long, and reports no progress."""
    return isinstance(policy, Placement) and not policy.by_kind


def memory_of(policy: Policy) -> float:
    return sum(memory_needs(policy).values())


def import_the_model() -> None:
    """Once for all forks, and before a job's time is taken: Mesa takes seconds to import."""
    importlib.import_module("geocache.network.model")


def share_runs(
    policy: Policy,
    cores: Cores,
    work: Callable[[int, Progress], Found],
    count: int,
    progress: Progress | None = None,
    *,
    kept: Collection[int] = (),
    slow: bool = False,
) -> list[Found]:
    """`Cores.map` for jobs that run this policy, which keeps the notes that it makes in them."""
    import_the_model()
    before = list(policy.world.notes)

    def with_notes(job: int, report: Progress) -> tuple[Found, list[str]]:
        return work(job, report), list(policy.world.notes)

    slow = slow or (plans_each_station(policy) and not policy.world.fixed)
    found = cores_for(policy, cores).map(
        with_notes, count, progress, kept=kept, slow=slow, need=memory_of(policy)
    )
    made = dict.fromkeys(note for _, notes in found for note in notes if note not in before)
    policy.world.notes[:] = [*before, *made]
    return [result for result, _ in found]
