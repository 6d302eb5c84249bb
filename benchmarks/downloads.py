"""What it costs for a download to follow its user."""

from collections.abc import Iterator

from harness import Finding, simulate, timed

import geocache

REQUESTS = 1_000_000


def measure() -> Iterator[Finding]:
    """720 stations on a torus. A range of 43.7 m has 12 in range, and so has 20 m over 119 m."""
    for name in ("most-popular", "lru"):
        base = geocache.Scenario(
            stations={"layout": "uniform", "count": 720, "range": 43.7},
            users={"mobility": "static"},
            policy={"name": name},
            demand={"rate": 500},
            run={"duration": REQUESTS / 500, "warmup": 0},
        )
        still, _ = timed(lambda base=base: simulate(base))
        for rate in (None, "1/min"):
            keys = {"stations.range": 20, "users.mobility": "straight", "users.speed": 1}
            moving = base.updated(keys | {"delivery.deadline": 118.6, "delivery.rate": rate})
            seconds, metrics = timed(lambda moving=moving: simulate(moving))
            yield Finding(
                f"{name}, {'1 file a minute' if rate else 'any rate'}: a request "
                "that meets 12 stations over one that has 12 in range and stands still",
                seconds / still,
                f"{seconds / REQUESTS * 1e9:.0f} against {still / REQUESTS * 1e9:.0f} ns; "
                f"{metrics['stations_met']:.1f} stations met",
                at_most=5,
            )
