"""A whole sweep: validating it, running what is missing, and writing its tables and report."""

import io
import re
from dataclasses import replace
from os import PathLike
from pathlib import Path

import tomli_w

from geocache.errors import InputError, some, warn
from geocache.experiments.interval_doubts import doubts_about
from geocache.experiments.parallel.processes import checked_workers, usable_cores
from geocache.experiments.ranking_rules import ranking_metric
from geocache.experiments.replication import Progress
from geocache.outputs.files import check_folder, figure, to_csv, to_image
from geocache.reports.page import Table
from geocache.scenario.scenario import Scenario
from geocache.scenario.values import argument, number
from geocache.sweeps.page import MOST_ROWS, sweep_page
from geocache.sweeps.points import Inputs, Point, describe, points_of
from geocache.sweeps.running import Backlog, Precision, start_workers, write_manifest
from geocache.sweeps.store import Record, Store
from geocache.sweeps.tables import StoredResults, load_results, swept_text

MOST_RUNS = 2_000_000
SHOWN = (
    "miss_probability",
    "network_load",
    "load_per_round",
    "macro_utilization",
    "delay",
    "neighbour_fraction",
    "stations_used",
)
_BESIDE = {"theory": "theory", "bound": "bound", "bound_estimate": "estimated bound"}
_MOST_DOUBTS = 5


def sweep(
    scenario: Scenario,
    folder: str | PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    precision: float | None = None,
    metric: str | None = None,
    max_replications: int = 200,
    progress: Progress | None = None,
) -> StoredResults:
    """Run every point of `scenario.sweep` into a folder, skipping the runs that it already has.

    Runs go to `workers` processes (by default one for each core), or to the Dask `scheduler` at
    that address. With `precision`, a point is replicated until the 95% interval of `metric` is
    that close to its mean. A run that fails is listed in `failures`, and the others go on.
    """
    if workers is not None and scheduler is not None:
        raise InputError("--workers would be ignored with --scheduler. Remove one.")
    count = checked_workers(workers)
    check_folder(Path(folder), [])
    inputs, store = Inputs(), Store(Path(folder))
    if (runs := len(scenario.sweep_points()) * scenario.run.replications) > MOST_RUNS:
        raise InputError(f"The sweep has {runs:,} runs; the limit is {MOST_RUNS:,}. Shorten it.")
    points = points_of(scenario, inputs)
    target = _precision(points, precision, metric, max_replications)
    with (
        start_workers(count or usable_cores(), scheduler, points, inputs) as pool,
        store.locked(),
    ):
        notes = write_manifest(store, scenario, points, inputs)
        notes += _notes_on(points)
        warn(notes)
        backlog = Backlog(store, points, target)
        backlog.work_off(pool, progress)
        stored = load_results(folder)
        doubts = _doubts(stored, target) + _doubts_at_points(store, points)
        stored = replace(stored, new_runs=backlog.new_runs, warnings=notes + doubts)
        for name, content in _derived_files(stored, target).items():
            store.replace(name, content)
    warn(doubts)
    return stored


def _precision(
    points: list[Point], margin: float | None, metric: str | None, most: int
) -> Precision | None:
    if margin is None:
        if metric is not None:
            raise InputError("--metric would be ignored without --precision. Give both.")
        return None
    metric = ranking_metric(points[0].scenario, metric, ranking=False)
    most = argument("--max-replications", most, number(least=2, most=1e6, whole=True))
    return Precision(metric, argument("--precision", margin, number(least=1e-12)), most)


def _notes_on(points: list[Point]) -> list[str]:
    """Each note once. One that holds at only some points says what those have in common."""
    holders: dict[str, list[Point]] = {}
    for point in points:
        for note in point.notes:
            holders.setdefault(note, []).append(point)
    notes = []
    for note, having in holders.items():
        labels = having[0].labels
        common = {
            key: labels[key] for key in labels if all(p.labels[key] == labels[key] for p in having)
        }
        where = describe(common) if len(having) < len(points) else ""
        notes.append(f"{where}: {note}" if where else note)
    return notes


def _doubts(stored: StoredResults, target: Precision | None) -> list[str]:
    if stored.results.empty:
        return []
    doubts, summary = [], stored.summary
    if "delay" in summary and (unstable := int((summary.delay == float("inf")).sum())):
        doubts.append(f"Unstable: at {unstable} of {len(summary)} points a link is overloaded.")
    if target is not None and target.metric in summary:
        wide = summary[f"{target.metric}_high"] - summary[target.metric] > target.margin
        if wide.any():
            doubts.append(
                f"{wide.sum()} of {len(summary)} points did not reach the precision in "
                f"{target.most} replications. Raise --max-replications or run.duration."
            )
    return doubts


def _doubts_at_points(store: Store, points: list[Point]) -> list[str]:
    """A point's doubts in full, or for many points each kind once with the points that have it."""
    runs: dict[str, list[Record]] = {point.key: [] for point in points}
    for (key, _), record in sorted(store.records().items()):
        if "row" in record and key in runs:
            runs[key].append(record)
    kinds: dict[str, list[tuple[str, str]]] = {}
    for point in points:
        if records := runs[point.key]:
            rows, first = [record["row"] for record in records], records[0]
            for doubt in first.get("doubts", []) + doubts_about(rows, first.get("theory", {})):
                where = describe(point.labels) or "The run"
                kinds.setdefault(re.sub(r"\d[\d,.e+-]*", "", doubt), []).append((where, doubt))
    return [note for found in kinds.values() for note in _in_brief(found)]


def _in_brief(found: list[tuple[str, str]]) -> list[str]:
    notes = [f"{where}: {doubt}" for where, doubt in found[:_MOST_DOUBTS]]
    if more := [f"({where})" for where, _ in found[_MOST_DOUBTS:]]:
        notes[-1] += f" The like holds at {some(more)}."
    return notes


def _derived_files(stored: StoredResults, target: Precision | None) -> dict[str, str | bytes]:
    from geocache.sweeps.plots import plot_sweep  # Matplotlib is slow to import

    metrics = [name for name in SHOWN if name in stored.summary]
    plots = {name: to_image(plot_sweep(stored, name)) for name in metrics}
    mixed = [key for key in stored.swept if stored.results[key].dtype == object]
    summary, parquet = Table(*summary_rows(stored, metrics, MOST_ROWS)), io.BytesIO()
    stored.results.astype(dict.fromkeys(mixed, "string")).to_parquet(parquet, index=False)
    return {
        "scenario.toml": tomli_w.dumps(stored.manifest["scenario"]),
        "results.csv": to_csv(stored.results),
        "results.parquet": parquet.getvalue(),
        "summary.csv": to_csv(stored.summary),
        "failures.csv": to_csv(stored.failures),
        **{f"{name}.png": image for name, image in plots.items()},
        "report.html": sweep_page(stored, summary, plots, target).html(),
    }


def summary_rows(
    stored: StoredResults, metrics: list[str], most: int
) -> tuple[list[str], list[list[str]]]:
    """The titles and the first rows of the summary, as text for people."""
    beside = {n: [end for end in _BESIDE if f"{n}_{end}" in stored.summary] for n in metrics}
    titles = [*stored.swept, "runs"]
    for name in metrics:
        titles += [name, "± 95%", *(_BESIDE[end] for end in beside[name])]
    rows = []
    for row in stored.summary.head(most).to_dict("records"):
        cells = [swept_text(row[key]) for key in stored.swept]
        cells.append(str(row["replications"]))
        for name in metrics:
            margin = max(row[f"{name}_high"] - row[name], row[name] - row[f"{name}_low"])
            cells += [figure(row[name]), figure(margin, 2)]
            cells += [figure(row[f"{name}_{end}"]) for end in beside[name]]
        rows.append(cells)
    return titles, rows
