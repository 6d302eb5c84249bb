"""Checking a policy's coding on real bytes."""

from typing import Any

from geocache.experiments.replication import Progress
from geocache.policies.interface.policy import Policy


def verify(policy: Policy, classes: dict[str, Any], progress: Progress | None) -> dict[str, float]:
    """Run the first replication once more, with payloads for a sample of its requests."""
    from geocache.network.model import CachingModel

    model = CachingModel(policy, **classes)
    check = policy.coding_check(model)
    while model.running and not check.finished:
        model.step()
        if progress is not None:
            progress(min(model.now / policy.scenario.run.duration, 1.0))
    counts = check.result()
    model.release()
    return counts
