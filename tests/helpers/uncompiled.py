"""Short runs that reach the kernels. As a script, it prints their numbers."""

import json
import warnings
from unittest import mock

from pairs import BASE, NEEDS, POLICIES, SETTINGS
from support import scenario

import geocache
from geocache.policies.replacement.structures import hash_table

SHORT = scenario(BASE, run={"duration": 10, "warmup": 2, "step": 1, "replications": 1})
OVERLAPPING = {"stations": {"layout": "uniform", "count": 3, "range": 60, "capacity": 2}}
MORE = {
    "lru": ("macro queue", "both queues", "moving", "shot-noise", "rounds"),
    "sttl": ("weibull",),
}


def numbers():
    studies = {}
    for name in POLICIES:
        own = scenario(SHORT, policy__name=name, **NEEDS.get(name, {}))
        overlap = "lru" in name or "map" in name
        studies[name] = scenario(own, **OVERLAPPING, area__width=200) if overlap else own
        studies |= {f"{name}, {key}": scenario(own, **SETTINGS[key]) for key in MORE.get(name, ())}
        if name in ("arc", "lfu", "random", "sieve", "coded-lru", "s3-fifo", "tiny-lfu", "gdsf"):
            keys = {"policy__ttl": 2, "policy__store": "lazy", "library__sizes": [0.125, 0.5] * 6}
            studies[f"{name}, sizes"] = scenario(own, **keys)
    studies["chunks"] = scenario(studies["coded-lru, sizes"], library__chunks=4)
    studies["growth"] = scenario(SHORT, library={"files": 60, "sizes": [0.03125] * 59 + [1]})
    found = {}
    # With no free buckets, caches use the Bloom filter and look ahead, as large ones do.
    with warnings.catch_warnings(), mock.patch.object(hash_table, "_FREE_BUCKETS", 0):
        warnings.simplefilter("ignore", geocache.GeocacheWarning)
        for name, study in studies.items():
            result = geocache.run(study)
            rows = result.replications.select_dtypes("number").iloc[0].to_dict()
            for kind, table in {"run": rows, "theory": result.theory, "plan": result.plan}.items():
                found |= {f"{name}: {kind} {key}": float(value) for key, value in table.items()}
    return found


if __name__ == "__main__":
    print(json.dumps(numbers()))
