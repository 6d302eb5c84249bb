"""CachingEnv against the same environment on a plain Mesa model."""

import time
from collections.abc import Callable, Iterator

import mesa
import numpy as np
from harness import Finding
from mesa.experimental.continuous_space import ContinuousSpace, ContinuousSpaceAgent

import geocache

STATIONS, FILES, REQUESTS, CAPACITY, RANGE, WIDTH, UPDATE_COST = 10, 100, 100, 10, 150, 600, 0.1
STEPS, REPEATS = 50, 30


class Station(ContinuousSpaceAgent):
    def __init__(self, model: "PlainModel", index: int, position: np.ndarray) -> None:
        super().__init__(model.space, model)
        self.index, self.position = index, position
        self.cache: set[int] = set()


class PlainModel(mesa.Model):
    """Each request has a radius query. No observation or reward needs the stations in order."""

    def __init__(self, positions: np.ndarray, nearest_first: bool) -> None:
        super().__init__(rng=1)
        self.nearest_first = nearest_first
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
            stations, distances = self.space.get_agents_in_radius(point, RANGE)
            if self.nearest_first:
                stations = [stations[i] for i in distances.argsort()]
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


def cpu_seconds(*works: Callable[[], object]) -> list[tuple[float, object]]:
    """Each one's least time and last result. They take turns, so all meet the same machine."""
    found: list[tuple[float, object]] = [(np.inf, None)] * len(works)
    for _ in range(REPEATS):
        for index, work in enumerate(works):
            began, result = time.process_time(), work()
            found[index] = min(found[index][0], time.process_time() - began), result
    return found


def measure() -> Iterator[Finding]:
    env = geocache.CachingEnv(
        geocache.Scenario(
            stations={"layout": "uniform", "count": STATIONS, "range": RANGE, "capacity": CAPACITY},
            library={"files": FILES},
            demand={"rate": REQUESTS},
            cost={"update": UPDATE_COST},
            run={"step": 1, "duration": (REPEATS + 1) * STEPS},
        )
    )
    actions = np.random.default_rng(0).random((STEPS, STATIONS, FILES), np.float32)
    env.reset(seed=0)
    plain, sorting = (PlainModel(env.model.sites.positions, order) for order in (False, True))
    (ours, reward), (theirs, plain_reward), (sorted_seconds, _) = cpu_seconds(
        lambda: np.mean([env.step(action)[1] for action in actions]),
        lambda: np.mean([plain.act(action)[1] for action in actions]),
        lambda: np.mean([sorting.act(action)[1] for action in actions]),
    )
    yield Finding(
        "CachingEnv, steps per second over plain Mesa",
        theirs / ours,
        f"{STEPS / ours:,.0f} against {STEPS / theirs:,.0f}, with 10 stations, 100 files and 100 "
        f"requests a step; mean reward {reward:.3f} against {plain_reward:.3f}; "
        f"{sorted_seconds / ours:.1f} times if plain Mesa sorts stations by distance, as ours does",
        at_least=15,
    )
    [(resets, _)] = cpu_seconds(lambda: [env.reset() for _ in range(20)])
    yield Finding(
        "CachingEnv, a reset in steps",
        (resets / 20) / (ours / STEPS),
        f"{resets / 20 * 1e3:.2f} ms against {ours / STEPS * 1e3:.3f} ms",
        at_most=50,
    )
