"""Stored results as pandas tables."""

import math
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from geocache.errors import InputError
from geocache.experiments.results import METRICS
from geocache.experiments.simulation import estimates_of
from geocache.outputs.strict_json import strict
from geocache.sweeps.store import FORMAT, MANIFEST, Store, read_json


@dataclass(frozen=True, eq=False)
class StoredResults:
    """A folder that `sweep` or `save` wrote. A saved run or analysis is one point."""

    folder: Path
    manifest: dict[str, Any]
    """`manifest.json`, or for what `save` wrote, `summary.json`."""

    swept: list[str]
    results: pd.DataFrame
    """A row for each point and replication: the swept keys, then the metrics."""

    summary: pd.DataFrame
    """A row for each point. Each metric has its mean, and `_low`, `_high` and `_theory`.
    A plan adds `network_load_bound`, or where that is unproven `network_load_bound_estimate`."""

    failures: pd.DataFrame
    """A row for each run that failed, with its `error`."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """The other tables that `save` wrote, by name."""

    new_runs: int = 0
    """How many runs the call to `sweep` did."""

    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return strict(
            {
                "format": FORMAT,
                "scenario": self.manifest["scenario"],
                "runs": len(self.results),
                "new_runs": self.new_runs,
                "summary": self.summary.to_dict("records"),
                "failures": self.failures.to_dict("records"),
                "warnings": self.warnings,
            }
        )


def load_results(folder: str | PathLike[str]) -> StoredResults:
    """Open a sweep's folder, finished or not, or one that `save` or `--out` wrote."""
    store = Store(Path(folder))
    manifest = store.manifest()
    if manifest is None:
        return _load_saved(store.folder)
    by_point: dict[str, list[dict[str, Any]]] = {point["key"]: [] for point in manifest["points"]}
    for (key, _), record in sorted(store.records().items()):
        by_point.setdefault(key, []).append(record)
    results, summary, failures = [], [], []
    for point in manifest["points"]:
        labels, records = point["values"], by_point[point["key"]]
        rows = [record["row"] for record in records if "row" in record]
        results += [labels | row for row in rows]
        first = records[0] if records else {}
        theory, bounds = first.get("theory", {}), first.get("bounds", {})
        summary.append(labels | _summarised(rows, theory) | bounds)
        failures += [
            labels | {name: record[name] for name in ("replication", "error")}
            for record in records
            if "error" in record
        ]
    swept = list(manifest["points"][0]["values"])
    return StoredResults(
        *(store.folder, manifest, swept),
        results=pd.DataFrame(results, columns=None if results else [*swept, "replication"]),
        summary=pd.DataFrame(summary),
        failures=pd.DataFrame(failures, columns=[*swept, "replication", "error"]),
    )


def swept_text(value: Any) -> str:
    """A swept key's value for people to read; a dash where the key does not apply."""
    if pd.isna(value):
        return "-"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _summarised(rows: list[dict[str, Any]], theory: dict[str, float]) -> dict[str, Any]:
    columns = {
        name: [row.get(name, math.nan) for row in rows]
        for name in METRICS
        if any(name in row for row in rows)
    }
    summary: dict[str, Any] = {"replications": len(rows)}
    for name, value in estimates_of(columns).items():
        summary |= {name: value.mean, f"{name}_low": value.ci95[0], f"{name}_high": value.ci95[1]}
    return summary | {f"{name}_theory": value for name, value in theory.items()}


def _load_saved(folder: Path) -> StoredResults:
    if not (folder / "summary.json").is_file():
        raise InputError(f"{folder} has neither {MANIFEST} nor summary.json. Check the path.")
    document = read_json(folder / "summary.json")
    tables = {path.stem: pd.read_csv(path) for path in sorted(folder.glob("*.csv"))}
    results = tables.pop("replications", pd.DataFrame())
    swept = ["policy"] if "policy" in results else []
    theory = (
        tables["summary"].set_index("metric").theory.dropna().to_dict()
        if "summary" in tables
        else {}
    )
    groups = results.groupby("policy", sort=False) if swept else [(None, results)]
    summary = [
        dict.fromkeys(swept, name) | _summarised(rows.to_dict("records"), theory)
        for name, rows in groups
    ]
    failures = pd.DataFrame(columns=["replication", "error"])
    return StoredResults(folder, document, swept, results, pd.DataFrame(summary), failures, tables)
