"""CachingEnv against the same environment on a plain Mesa model."""

import time
from collections.abc import Callable, Iterator

import mesa
import numpy as np
from harness import Finding
from mesa.experimental.continuous_space import ContinuousSpace, ContinuousSpaceAgent

import geocache

STATIONS, FILES, REQUESTS, CAPACITY, RANGE, WIDTH, UPDATE_COST = 10, 100, 100, 10, 150, 600, 0.1
STEPS = 200


class Station(ContinuousSpaceAgent):
    def __init__(self, model: "PlainModel", index: int, position: np.ndarray) -> None:
        super().__init__(model.space, model)
        self.index, self.position = index, position
        self.cache: set[int] = set()


class PlainModel(mesa.Model):
    """As in plain_mesa.py, each request has a radius query and puts the nearest station first."""

    def __init__(self, positions: np.ndarray) -> None:
        super().__init__(rng=1)
        self.space = ContinuousSpace([[0, WIDTH], [0, WIDTH]], True, self.random, STATIONS)
        self.stations = [Station(self, *each) for each in enumerate(positions)]
        weights = 1 / np.arange(1, FILES + 1)
        self.popularity = weights / weights.sum()
        self.history, self.pairs = np.zeros((STATIONS, FILES)), np.zeros((STATIONS, STATIONS))

    def step(self) -> None:
        count = self.rng.poisson(REQUESTS)
        files = self.rng.choice(FILES, count, p=self.popularity).tolist()
        self.requests, self.asked, self.misses = np.zeros((STATIONS, FILES)), count, 0
        for file, point in zip(files, self.rng.random((count, 2)) * WIDTH, strict=True):
            found, distances = self.space.get_agents_in_radius(point, RANGE)
            stations = [found[i] for i in distances.argsort()]
            self.misses += not any(file in station.cache for station in stations)
            for station in stations:
                self.requests[station.index, file] += 1
                for other in stations:
                    self.pairs[station.index, other.index] += 1

    def act(self, scores: np.ndarray) -> tuple[dict[str, np.ndarray], float]:
        held, written = np.zeros((STATIONS, FILES)), 0
        for station, best in zip(self.stations, np.argsort(-scores)[:, :CAPACITY], strict=True):
            before, station.cache = station.cache, set(best.tolist())
            written += len(station.cache - before)
            held[station.index, best] = 1
        self.step()
        self.history += (self.requests - self.history) / self.steps
        nearby = self.pairs / np.maximum(self.pairs.diagonal(), 1)[:, None] @ held - held
        seen = {"requests": self.requests, "history": self.history, "held": held, "nearby": nearby}
        return seen, -(self.misses + UPDATE_COST * written) / self.asked


def cpu_seconds(work: Callable[[], object], repeats: int = 7) -> tuple[float, object]:
    timings = []
    for _ in range(repeats):
        began, result = time.process_time(), work()
        timings.append(time.process_time() - began)
    return min(timings), result


def measure() -> Iterator[Finding]:
    env = geocache.CachingEnv(
        geocache.Scenario(
            stations={"layout": "uniform", "count": STATIONS, "range": RANGE, "capacity": CAPACITY},
            library={"files": FILES},
            demand={"rate": REQUESTS},
            cost={"update": UPDATE_COST},
            run={"step": 1, "duration": 10 * STEPS},
        )
    )
    actions = np.random.default_rng(0).random((STEPS, STATIONS, FILES), np.float32)
    env.reset(seed=0)
    plain = PlainModel(env.model.sites.positions)
    ours, reward = cpu_seconds(lambda: np.mean([env.step(action)[1] for action in actions]))
    theirs, plain_reward = cpu_seconds(lambda: np.mean([plain.act(each)[1] for each in actions]))
    yield Finding(
        "CachingEnv, steps per second over plain Mesa",
        theirs / ours,
        f"{STEPS / ours:,.0f} against {STEPS / theirs:,.0f}, with 10 stations, 100 files and 100 "
        f"requests a step; mean reward {reward:.3f} against {plain_reward:.3f}",
        at_least=15,
    )
    resets, _ = cpu_seconds(lambda: [env.reset() for _ in range(20)])
    yield Finding(
        "CachingEnv, a reset in steps",
        (resets / 20) / (ours / STEPS),
        f"{resets / 20 * 1e3:.2f} ms against {ours / STEPS * 1e3:.3f} ms",
        at_most=50,
    )
