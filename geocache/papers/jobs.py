"""From a scenario file to the jobs that measure its points."""

from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from geocache.examples import RUNS
from geocache.papers.exhibits import Exhibit, Paper, Part
from geocache.papers.own_data import OwnMap, OwnTrace
from geocache.papers.points import Job
from geocache.scenario.files import load_scenario
from geocache.scenario.scenario import Scenario

QUICK_REPLICATIONS = 3
QUICK_SHORTENING = 20
QUICK_STEPS = 10


@dataclass(frozen=True)
class Choices:
    quick: bool = False
    map: OwnMap | None = None
    trace: OwnTrace | None = None


def scenario_file(paper: Paper, part: Part) -> Path:
    return RUNS / "papers" / paper.name / f"{part.file}.toml"


def jobs_of(paper: Paper, exhibit: Exhibit, part: Part, choices: Choices) -> list[Job]:
    swept = load_scenario(scenario_file(paper, part))
    if part.without:
        swept = swept.updated({f"sweep.{part.without}": None})
    simulated = _values(swept, part.along)
    if choices.quick and len(simulated) > 3:
        simulated = [simulated[1], simulated[len(simulated) // 2], simulated[-1]]
    elif part.between and part.along:
        finer = _refined(simulated, part.between)
        swept = swept.updated({f"sweep.{part.along}": finer})
    jobs = []
    for scenario in _scenarios(swept):
        chosen = part.along is None or scenario.get(part.along) in simulated
        if chosen or part.between:
            scenario = _shortened(scenario).updated(part.quick) if choices.quick else scenario
            jobs.append(Job(scenario, part.formulas, part.probe if chosen else None))
    if exhibit.needs == "map" and choices.map:
        return [replace(job, scenario=choices.map.adapt(job.scenario)) for job in jobs]
    if exhibit.needs == "trace" and choices.trace:
        return [choices.trace.adapt(job, part.traced) for job in jobs]
    return jobs


def _scenarios(swept: Scenario) -> list[Scenario]:
    return [swept.updated({"sweep": None, **point}) for point in swept.sweep_points()]


def _values(swept: Scenario, key: str | None) -> list[float]:
    if key is None:
        return []
    return list(dict.fromkeys(scenario.get(key) for scenario in _scenarios(swept)))


def _refined(values: list[float], between: int) -> list[float]:
    """With evenly spaced values in each gap. Large ones are whole, as capacities must be."""
    added = [x for low, high in pairwise(values) for x in np.linspace(low, high, between + 2)[1:-1]]
    whole = values[-1] > 20
    return sorted({*values, *(round(float(x), 0 if whole else 6) for x in added)})


def _shortened(scenario: Scenario) -> Scenario:
    duration = scenario.run.duration / QUICK_SHORTENING
    changes = {"run.duration": duration, "run.replications": QUICK_REPLICATIONS}
    if scenario.demand.process != "rounds" and not scenario.gives("run.step"):
        changes["run.step"] = scenario.run.duration / QUICK_STEPS
    return scenario.updated(changes)
