"""Every policy with every layout, demand and kind of link: it works, or is refused with reason."""

import json
import math
import warnings

import numpy as np
import pytest
from pairs import BASE, NEEDS, OWN_LINK, PARTITION, POLICIES, REPLACEMENT, ROUNDS, SETTINGS, TIMERS
from support import scenario

import geocache

REFUSED = {
    "unequal capacities": TIMERS | PARTITION,
    "popularity by station": TIMERS,
    "sizes": ROUNDS | PARTITION | {"cdls"},
    "deadline": ROUNDS | PARTITION | {"cdls"},
    "downloads that move": ROUNDS | PARTITION | {"cdls"},
    "weibull": ROUNDS,
    "station streams": ROUNDS | TIMERS,
    "shot-noise": set(POLICIES) - REPLACEMENT - TIMERS - {"cdls", "oga"},
    "rounds": TIMERS | {"cdls"},
    "trace": ROUNDS,
    "small queues": OWN_LINK,
    "delays alone": OWN_LINK,
}


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.slow
def test_every_policy(setting, tmp_path):
    keys = SETTINGS[setting]
    if setting == "trace":
        rows = "".join(f"{t / 5},{t * t % 11},u{t % 7}\n" for t in range(300))
        (tmp_path / "t.csv").write_text(f"time,item,user\n{rows}")
        keys = keys | {"demand": {"process": "trace", "file": tmp_path / "t.csv"}}
    refused = set()
    for name in POLICIES:
        study = scenario(scenario(BASE, policy__name=name, **NEEDS.get(name, {})), **keys)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", geocache.GeocacheWarning)
                result = geocache.run(study)
        except geocache.InputError as error:
            assert f'Policy "{name}"' in str(error)  # noqa: PT017
            refused.add(name)
            continue
        json.dumps(result.to_dict(), allow_nan=False)
        rows = result.replications
        assert (rows.requests > 0).all(), name
        assert (rows.macro_fraction <= 1 + 1e-12).all(), name
        if setting != "sizes":
            assert (rows.macro_fraction <= rows.miss_probability + 1e-12).all(), name
        if name not in TIMERS | {"probabilistic"}:
            assert not (rows.peak_occupancy > np.max(study.stations.capacity) + 1e-6).any(), name
        if study.timed:
            assert (rows.delay >= 0).all(), name
            assert setting != "overload" or (rows.delay == math.inf).all(), name
    assert refused == REFUSED.get(setting, set())
