"""What `analyze` and `run` return."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geocache.arrays import Floats
from geocache.errors import InputError, suggest
from geocache.experiments.estimates import Estimate
from geocache.experiments.gis_tables import region_table
from geocache.experiments.sightings import Sightings
from geocache.network.metrics import QUEUEING, Totals
from geocache.outputs.strict_json import FORMAT, strict
from geocache.reach.lists import Regions
from geocache.scenario.scenario import Scenario
from geocache.theory.quick_misses import require_telling_delay, why_misses_are_quick
from geocache.world.world import World

if TYPE_CHECKING:
    import geopandas

METRICS = (
    *("requests", "misses", "miss_probability"),
    *("macro_fraction", "small_fraction", "neighbour_fraction", "update_fraction"),
    *("network_load", "load_per_round", "stations_met", "stations_used"),
    *("occupancy", "peak_occupancy"),
    *("macro_utilization", "small_utilization", "max_stable_rate"),
    *("macro_backlog", "small_backlog", "delay", "delay_p95", "delay_p99", "delayed_hit_wait"),
    "delay_of_hits",
)


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """Theory and the plan for a scenario."""

    scenario: Scenario
    network: dict[str, float]
    """`stations` (the mean, if random), `area_km2`, `covered` and `mean_in_range`."""

    theory: dict[str, float]
    """The metrics that a formula gives."""

    theory_exact: bool
    theory_note: str
    """The formula that was used, or why there is none."""

    plan: dict[str, float]
    plan_table: pd.DataFrame | None
    coverage: pd.Series
    """The probability of each number of stations in range."""

    fit: dict[str, float]
    """For a trace: its `requests`, `files` and `rate`, and the fitted `zipf` and `shape`."""

    unstable: list[dict[str, Any]]
    """For each overloaded link: `link` (its name), `load` and `max_stable_rate`."""

    warnings: list[str]
    _world: World = field(kw_only=True)
    _by_region: tuple[Regions, dict[str, Floats]] | None = field(kw_only=True)
    _station_delays: Floats | None = field(default=None, kw_only=True)

    @property
    def regions(self) -> "geopandas.GeoDataFrame | None":
        """For a map-aware plan, each region with its stations and its miss probability."""
        if self._by_region is None or self._by_region[0].shapes is None:
            return None
        return region_table(self._world, *self._by_region)

    @property
    def title(self) -> str:
        """The policy and the network, in one line."""
        return f"{self.scenario.policy.name} on {self._world.description}"

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each metric."""
        return pd.DataFrame({"theory": pd.Series(self.theory, dtype=float)}).rename_axis("metric")

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints, with None for a value that is unbounded or undefined."""
        return strict(
            {
                "format": FORMAT,
                "scenario": self.scenario.to_dict(),
                "network": self.network,
                "theory": self.theory,
                "theory_exact": self.theory_exact,
                "theory_note": self.theory_note,
                "plan": self.plan,
                "fit": self.fit,
                "reading": self._world.reading,
                "unstable": self.unstable,
                "warnings": self.warnings,
            }
        )

    def __repr__(self) -> str:
        return f"{self.title}\n{self.summary.to_string(float_format='{:.6g}'.format, na_rep='')}"


@dataclass(frozen=True, eq=False, repr=False)
class Result(Analysis):
    """A simulation, beside the theory and the plan."""

    simulated: dict[str, Estimate]
    replications: pd.DataFrame
    """A row of metrics for each replication."""

    steps: pd.DataFrame
    """A row for each step of the first replications."""

    stations: pd.DataFrame
    """The small stations at the end of the first replication. With links, also their `delay`."""

    users: pd.DataFrame
    """The users at the end of the first replication."""

    coding: dict[str, float] | None = None
    """The counts from `verify_coding`. `failed` must be 0."""

    _sightings: Sightings = field(default_factory=Sightings, kw_only=True)

    def __post_init__(self) -> None:
        if self._station_delays is not None and "delay" in self.theory:
            asked = self._world.attached_shares > 0
            self.stations["delay_theory"] = np.where(asked, self._station_delays, np.nan)

    @property
    def summary(self) -> pd.DataFrame:
        rows = {}
        for name in METRICS:
            if name in self.simulated or name in self.theory:
                value = self.simulated.get(name, Estimate(math.nan, (math.nan, math.nan)))
                rows[name] = (value.mean, *value.ci95, self.theory.get(name, math.nan))
        columns = ["simulated", "ci95_low", "ci95_high", "theory"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("metric")

    def to_dict(self) -> dict[str, Any]:
        simulated = {name: {"mean": v.mean, "ci95": v.ci95} for name, v in self.simulated.items()}
        coding = {} if self.coding is None else {"coding": self.coding}
        return super().to_dict() | strict({"simulated": simulated} | coding)


def metrics_of(scenario: Scenario) -> list[str]:
    """The metrics that every replication of a scenario measures."""
    names = set(Totals._make([0.0] * len(Totals._fields)).metrics(scenario)) | {"peak_occupancy"}
    return [name for name in METRICS if name in names or (name in QUEUEING and "delay" in names)]


def main_metric(scenario: Scenario, wanted: str | None = None, *, ranking: bool = True) -> str:
    """The metric that the user names, or else the one that matters most in this scenario.

    A delay that rewards missing is never chosen. For a `ranking`, it may be refused.
    """
    links_swept = any(key.partition(".")[0] == "links" for key in scenario.sweep)
    if wanted := (wanted or "").lower():
        if wanted not in (available := metrics_of(scenario)):
            raise InputError(
                f"This scenario has no metric {wanted!r}. {suggest(wanted, available)}"
            )
        if ranking and wanted in QUEUEING:
            require_telling_delay(scenario, f"--metric {wanted} would mislead.")
        return wanted
    if scenario.demand.process == "rounds":
        return "load_per_round"
    telling = scenario.timed and (links_swept or not why_misses_are_quick(scenario))
    return "delay" if telling else "network_load"
