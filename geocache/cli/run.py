"""`geocache run`."""

from typing import Annotated

import typer

from geocache.cli import options

Workers = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Processes to use, which changes no number. One replication is never split. "
        "Default: one for each core, but one for a policy of your own.",
    ),
]


def run(
    scenario: options.ScenarioFile = None,
    assignments: options.Set = None,
    map_file: options.Map = None,
    crs: options.Crs = None,
    seed: options.Seed = None,
    as_json: options.Json = False,
    out: options.Out = None,
    verify_coding: Annotated[
        bool,
        typer.Option("--verify-coding", help="Also rebuild real files from the chunks fetched."),
    ] = False,
    workers: Workers = None,
) -> None:
    """Simulate a scenario, and print the results beside theory."""
    study = options.scenario_from(scenario, assignments, map_file, crs, seed)

    from geocache.cli import output
    from geocache.cli.progress import progress_bar
    from geocache.experiments import simulation

    output.check_out(out)
    with progress_bar("Simulating") as progress:
        result = simulation.run(
            study, progress=progress, verify_coding=verify_coding, workers=workers
        )
    output.deliver(result, as_json, out, output.print_result)
    if result.coding and result.coding["failed"]:
        raise typer.Exit(1)
