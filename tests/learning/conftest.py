import numpy as np
import pytest
from support import TOWN, scenario

import geocache
from geocache.policies import registry

SMALL = geocache.Scenario(
    stations={"layout": "separate", "count": 3, "capacity": 2},
    library={"files": 12},
    demand={"rate": 30},
    cost={"update": 0.2, "small": 0.1},
    run={"duration": 12, "step": 1, "replications": 2},
)
ON_MAP = {"layout": "map", "file": TOWN, "range": 120, "capacity": 2}


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", registry.all_policies())


@pytest.fixture
def study(tmp_path):
    """A small scenario under any of the named settings, and with other keys."""
    rng = np.random.default_rng(0)
    items = rng.zipf(1.4, 600) % 20
    trace = "".join(f"{time / 25},f{item},u{time % 9}\n" for time, item in enumerate(items))
    (tmp_path / "trace.csv").write_text(f"time,item,user\n{trace}")
    places = 300 + rng.normal(0, 15, (8, 25, 2)).cumsum(axis=1)
    fixes = [f"u{u},{t},{x},{y}\n" for u in range(8) for t, (x, y) in enumerate(places[u])]
    (tmp_path / "tracks.csv").write_text("user,time,x,y\n" + "".join(fixes))
    hexagons = {"layout": "hexagonal", "count": 16, "range": 150, "capacity": 2}
    settings = {
        "map": {"stations": ON_MAP},
        "random layout": {"stations": hexagons | {"layout": "poisson"}},
        "guards": {"stations": hexagons, "area": {"shape": "disc", "radius": 200}},
        "sizes": {"library__sizes": ["1 GB", "300 MB"] * 6, "stations__capacity": "1.4 GB"},
        "queues": {"links": {"macro_rate": 60, "delayed_hits": True}, "run__warmup": 2.5},
        "short last step": {"run__duration": 5.5},
        "trace": {
            "demand": {"process": "trace", "file": tmp_path / "trace.csv"},
            "library": {},
            "run": {"step": 1},
        },
        "tracks": {
            "stations": hexagons,
            "users": {"mobility": "tracks", "file": tmp_path / "tracks.csv", "top_speed": 200},
            "run": {"step": 1, "replications": 2},
        },
        "radio": {"stations": ON_MAP, "stations__range": None, "radio": {"model": "umi"}},
        "deadline": {
            "users": {"mobility": "straight", "speed": 20},
            "delivery": {"deadline": 3, "rate": 0.2},
        },
        "neighbours": {"stations__neighbour_range": 200, "cost__neighbour": 0.3},
        "shot-noise": {"demand": {"process": "shot-noise", "rate": 30, "lifetime": 5}},
    }

    def make(*names, **keys):
        made = SMALL
        for name in names:
            made = scenario(made, **settings[name])
        return scenario(made, **keys)

    return make
