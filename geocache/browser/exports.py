"""The files that the page offers for download."""

import pandas as pd
import tomli_w

from geocache.browser.session import Session
from geocache.experiments.results import METRICS
from geocache.outputs.files import to_csv

_HEADING = (
    "# `geocache run` on this file gives the numbers that the page shows at the end of its run.\n"
    "# Raise run.replications for confidence intervals.\n"
)


def scenario_toml(session: Session) -> str:
    """An uploaded map is named relative to the scenario, since the server's copy will go."""
    scenario = session.source().policy.scenario
    keys, heading = scenario.to_dict(), _HEADING
    if session.rival:
        heading += "# Alone, its automatic warm-up may be shorter than beside another policy.\n"
    if session.upload is not None and scenario.stations.file == session.upload:
        keys["stations"]["file"] = session.upload.name
        heading += f"# Keep the map beside this file, named {session.upload.name}\n"
    return heading + tomli_w.dumps(keys)


def results_csv(session: Session) -> str:
    """Each metric so far, beside theory. With two policies, a column tells them apart."""
    model, rows = session.model, []
    with model.lock:
        for side in model.sides:
            metrics, theory = side.metrics(), side.prepared.theory.metrics
            rows += [
                (side.scenario.policy.name, name, metrics[name], theory.get(name, float("nan")))
                for name in METRICS
                if name in metrics
            ]
    table = pd.DataFrame(rows, columns=["policy", "metric", "simulated", "theory"])
    return to_csv(table if model.rival else table.drop(columns="policy"))


def steps_csv(session: Session) -> str:
    model = session.model
    with model.lock:
        tables = [side.datacollector.get_model_vars_dataframe() for side in model.sides]
        for table, side in zip(tables, model.sides, strict=True) if model.rival else ():
            table.insert(0, "policy", side.scenario.policy.name)
    return to_csv(pd.concat(tables))


FILES = {"scenario.toml": scenario_toml, "results.csv": results_csv, "steps.csv": steps_csv}
