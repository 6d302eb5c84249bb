"""Every built-in policy, what it needs, and the settings to pair it with."""

import numpy as np
from support import ROOT, TOWN

import geocache
from geocache.policies.registry import all_policies

POLICIES = [
    name for name, policy in all_policies().items() if policy.__module__.startswith("geocache")
]
POLICIES.remove("given")  # it needs a file that fits the setting
BASE = geocache.Scenario(
    stations={"layout": "separate", "count": 3, "range": 150, "capacity": 2},
    library={"files": 12},
    run={"duration": 40, "warmup": 10, "step": 1, "replications": 2},
    demand={"rate": 6},
)
TIMERS, PARTITION = {"ttl", "fttl", "sttl"}, {"pccs", "wpcs"}
ROUNDS = {"hybrid", "pure-coded", "pure-uncoded"}
REPLACEMENT = {name for name in POLICIES if all_policies()[name].family == "Replacement"}
OWN_LINK = {"min-delay", "cdls", *PARTITION}
NEEDS = {name: {"links__macro_rate": 40} for name in OWN_LINK}
NEEDS |= {name: {"demand": {"process": "rounds"}, "users": {"count": 6}} for name in ROUNDS}
SETTINGS = {
    **{
        layout: {"stations__layout": layout, "stations__count": 6}
        for layout in ("poisson", "uniform", "hexagonal", "cluster", "separate")
    },
    "no stations": {"stations__layout": "poisson", "stations__count": 0},
    "disc with guards": {"stations__layout": "poisson", "area": {"shape": "disc", "radius": 200}},
    "map": {"stations": {"layout": "map", "file": TOWN, "range": 60, "capacity": 2}},
    "map's own ranges": {
        "stations": {
            "layout": "map",
            "file": ROOT / "maps/synthetic-mixed.csv",
            "columns": {"range": "range"},
        }
    },
    "unequal capacities": {"stations__capacity": [0, 1, 3]},
    "popularity by station": {"library": {"popularity": np.arange(1, 13).reshape(3, 4) % 5}},
    "sizes": {"library__sizes": [1, 2] * 6},
    "moving": {"users__mobility": "gauss-markov"},
    "deadline": {"delivery": {"deadline": 5, "rate": 0.3}},
    "downloads that move": {
        "stations__layout": "uniform",
        "stations__count": 6,
        "users__mobility": "straight",
        "users__speed": 30,
        "delivery": {"deadline": 5, "rate": 0.3},
    },
    "neighbours": {
        "stations": {
            "layout": "uniform",
            "count": 6,
            "range": 150,
            "capacity": 2,
            "neighbour_range": 300,
        }
    },
    "weibull": {"demand": {"process": "weibull", "rate": 6}},
    "station streams": {"demand": {"process": "weibull", "streams": "station", "rate": 6}},
    "shot-noise": {"demand": {"process": "shot-noise", "rate": 6, "lifetime": 20}},
    "rounds": {"demand": {"process": "rounds"}, "users": {"per_station": [1, 0, 3]}},
    "trace": {"library": {}, "users": {}},
    "macro queue": {"links": {"macro_rate": 40, "slot": 0.5}},
    "small queues": {"links": {"small_rate": [9, 20, 30], "service_cv": 1}},
    "both queues": {"links": {"macro_rate": 40, "small_rate": 30, "hit_delay": 0.1}},
    "overload": {"links": {"macro_rate": 0.1, "small_rate": 0.01}},
    "delays alone": {"links": {"hit_delay": 0.1, "uplink_delay": 1}},
}
