"""A user's map or trace, in place of the synthetic stand-ins."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from geocache.errors import InputError
from geocache.papers.points import Job
from geocache.policies.preparation import prepare
from geocache.scenario.scenario import Scenario

BERLIN_DENSITY = 18.324
STAND_INS = {
    "map": "Synthetic stand-in: made-up stations, not the paper's Berlin map. Give one with --map.",
    "trace": "Synthetic stand-in: independent Zipf requests in steady state, not the paper's "
    "YouTube trace. Give one with --trace.",
}


@dataclass(frozen=True)
class OwnMap:
    file: Path
    density: float
    warnings: list[str]

    @classmethod
    def read(cls, file: Path) -> "OwnMap":
        world = prepare(Scenario(stations={"layout": "map", "file": file})).world
        layout = world.layout
        return cls(file, layout.inside / layout.area.size * 1e6, world.notes)

    @property
    def note(self) -> str:
        return (
            f"Map: {self.file.name}, {self.density:.4g} stations per km². "
            "Ranges are scaled to reach as many stations as in the paper."
        )

    def adapt(self, scenario: Scenario) -> Scenario:
        scale = math.sqrt(BERLIN_DENSITY / self.density)
        changes: dict[str, Any] = {"stations.range": scenario.stations.range * scale}
        if scenario.stations.layout == "map":
            return scenario.updated(changes | {"stations.file": self.file})
        poisson = {"stations.density": self.density, "area.width": scenario.area.width * scale}
        return scenario.updated(changes | poisson)


@dataclass(frozen=True)
class OwnTrace:
    file: Path
    fit: dict[str, float]
    warnings: list[str]

    @classmethod
    def read(cls, file: Path) -> "OwnTrace":
        demand = {"process": "trace", "file": file}
        world = prepare(Scenario(stations={"layout": "separate"}, demand=demand)).world
        if world.fit["files"] < 2:
            raise InputError(f"{file} asks for only one file. Give a longer trace.")
        return cls(file, world.fit, world.notes)

    @property
    def note(self) -> str:
        return (
            f"Trace: {self.file.name}, {self.fit['requests']:,} requests for "
            f"{self.fit['files']:,} files, replayed once from cold caches at each rate. Theory: "
            f"independent requests, Zipf {self.fit['zipf']:.2f}, in steady state. "
            "Capacities are the paper's share of the library."
        )

    def adapt(self, job: Job, changes: Mapping[str, Any]) -> Job:
        """Theory gets the trace's fitted library, and the simulation its requests."""
        paper = job.scenario
        capacity = paper.get("stations.capacity") * self.fit["files"] / paper.library.files
        library = {"files": self.fit["files"], "zipf": self.fit["zipf"]}
        fitted = paper.updated(
            {"library": library, "stations.capacity": math.ceil(capacity), **changes}
        )
        pace = self.fit["rate"] / paper.demand.rate
        demand = {"process": "trace", "file": self.file, "time_scale": pace}
        replayed = fitted.updated({"library": None, "run": None, "demand": demand})
        if paper.policy.name == "most-popular":  # which would know the trace's future
            replayed = replayed.updated({"policy.name": "lfu"})
        return replace(job, scenario=fitted, replayed=replayed)
