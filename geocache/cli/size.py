"""`geocache size`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from geocache.cli import options

if TYPE_CHECKING:
    from geocache.experiments.sizing import Sizing


def size(
    scenario: options.ScenarioFile = None,
    max_delay: Annotated[
        str | None,
        typer.Option(metavar="TIME", help='The longest mean delay, such as 10 or "50 ms".'),
    ] = None,
    max_miss: Annotated[float | None, typer.Option(help="The highest miss probability.")] = None,
    method: Annotated[
        str, typer.Option(help="theory, simulation, or auto: theory if any, checked by simulation.")
    ] = "auto",
    assignments: options.Set = None,
    map_file: options.Map = None,
    crs: options.Crs = None,
    seed: options.Seed = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Find the smallest cache that is stable and meets your targets."""
    study = options.scenario_from(scenario, assignments, map_file, crs, seed)

    from geocache.cli import output
    from geocache.cli.progress import progress_bar
    from geocache.experiments import sizing

    output.check_out(out)
    targets: dict[str, Any] = {"max_delay": max_delay, "max_miss": max_miss, "method": method}
    with progress_bar("Sizing") as progress:
        result = sizing.size(study, **targets, progress=progress)
    output.deliver(result, as_json, out, _print)


def _print(sizing: "Sizing") -> None:
    from geocache.cli import output
    from geocache.experiments.sizing.search import amount_text

    say = output.console().print
    answers = {"Smallest stable capacity": sizing.stable_capacity}
    if sizing.max_delay is not None or sizing.max_miss is not None:
        answers["Smallest that meets the targets"] = sizing.capacity
    for name, capacity in answers.items():
        say(
            f"{name}: {'none' if capacity is None else amount_text(sizing._world, capacity)}",
            style="bold",
        )
    say(sizing.reason or f"Found by {sizing.method}.")
    if sizing.confirmation is not None:
        say(f"\nSimulated at a capacity of {amount_text(sizing._world, sizing.capacity or 0)}:")
        output.print_result(sizing.confirmation)
