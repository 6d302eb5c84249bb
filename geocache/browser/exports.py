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
    if session.upload is not None and scenario.stations.file == session.upload:
        keys["stations"]["file"] = session.upload.name
        heading += f"# Keep the map beside this file, named {session.upload.name}\n"
    return heading + tomli_w.dumps(keys)


def results_csv(session: Session) -> str:
    """Each metric so far, beside theory."""
    model = session.model
    with model.lock:
        metrics = model.metrics()
    names, theory = [name for name in METRICS if name in metrics], model.prepared.theory.metrics
    rows = [(name, metrics[name], theory.get(name, float("nan"))) for name in names]
    return to_csv(pd.DataFrame(rows, columns=["metric", "simulated", "theory"]))


def steps_csv(session: Session) -> str:
    model = session.model
    with model.lock:
        return to_csv(model.datacollector.get_model_vars_dataframe())


FILES = {"scenario.toml": scenario_toml, "results.csv": results_csv, "steps.csv": steps_csv}
