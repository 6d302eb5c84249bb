"""`geocache sweep`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from geocache.cli import options

_ROWS_SHOWN = 40
_STOPPED = "Stopped. Finished runs are kept; the same command goes on."


def sweep(
    out: Annotated[
        Path, typer.Option("--out", metavar="DIR", help="The sweep's folder. Run again to go on.")
    ],
    scenario: options.ScenarioFile = None,
    workers: Annotated[int | None, typer.Option(help="Processes. Default: all cores.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    precision: Annotated[
        float | None, typer.Option(help="Replicate until the 95% interval is the mean ± this.")
    ] = None,
    metric: Annotated[
        str | None,
        typer.Option(help="For --precision. By default network_load, delay or load_per_round."),
    ] = None,
    max_replications: Annotated[int, typer.Option(help="For --precision.")] = 200,
    assignments: options.Set = None,
    map_file: options.Map = None,
    crs: options.Crs = None,
    seed: options.Seed = None,
    as_json: options.Json = False,
) -> None:
    """Run every combination in the scenario's sweep table."""
    study = options.scenario_from(scenario, assignments, map_file, crs, seed, sweeping=True)

    from geocache.cli import output
    from geocache.cli.progress import progress_bar
    from geocache.experiments.ranking_rules import ranking_metric
    from geocache.outputs.strict_json import to_json
    from geocache.sweeps import sweep as sweeping

    with progress_bar("Sweeping", _STOPPED) as progress:
        stored = sweeping.sweep(
            study,
            out,
            workers=workers,
            scheduler=scheduler,
            precision=precision,
            metric=metric,
            max_replications=max_replications,
            progress=progress,
        )
    if as_json:
        print(to_json(stored.to_dict()))
    else:
        metrics = [name for name in [metric or ranking_metric(study)] if name in stored.summary]
        titles, rows = sweeping.summary_rows(stored, metrics, _ROWS_SHOWN)
        output.print_table(titles, rows, left=len(stored.swept))
        if len(stored.summary) > _ROWS_SHOWN:
            print(f"summary.csv has all {len(stored.summary):,} points.")
    print(
        f"{stored.new_runs:,} new runs, {len(stored.results):,} in all. Open {out / 'report.html'}",
        file=sys.stderr,
    )
    if len(stored.failures):
        first = stored.failures.error[0]
        print(
            f"error: {len(stored.failures):,} runs failed; see failures.csv. The first: {first!r}",
            file=sys.stderr,
        )
        raise typer.Exit(1)
