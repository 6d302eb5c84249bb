"""The scenario and the command that give a result again."""

import platform
import shlex

import pandas as pd

from geocache.experiments.comparison import Comparison
from geocache.experiments.results import Analysis, Result
from geocache.experiments.sizing import Sizing
from geocache.reports.page import Section, repetition
from geocache.version import __version__

_TARGETS = ("max_delay", "max_miss", "max_load")


def how_to_repeat(result: Analysis | Comparison | Sizing) -> Section:
    version = {"Version": f"geocache {__version__}, on Python {platform.python_version()}"}
    command = shlex.join(["geocache", *_arguments(result)])
    return repetition(command, result.scenario.to_toml(), version)


def _arguments(result: Analysis | Comparison | Sizing) -> list[str]:
    if isinstance(result, Comparison):
        names = ",".join([*pd.unique(result.replications.policy), *result.left_out])
        return ["compare", "scenario.toml", f"--policies={names}", f"--metric={result.metric}"]
    if isinstance(result, Sizing):
        flags = {name.replace("_", "-"): getattr(result, name) for name in _TARGETS}
        flags["vary"] = None if result.varied == "capacity" else result.varied
        both = result.method == "theory" and result.confirmation is not None
        flags["method"] = None if both else result.method
        given = (f"--{name}={value}" for name, value in flags.items() if value is not None)
        return ["size", "scenario.toml", *given]
    if isinstance(result, Result):
        return ["run", "scenario.toml", *["--verify-coding"] * (result.coding is not None)]
    return ["analyze", "scenario.toml"]
