"""`geocache size`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from geocache.cli import options
from geocache.cli.run import Workers

if TYPE_CHECKING:
    from geocache.experiments.sizing import Sizing

_ALSO_SHOWN = ("delay", "macro_load", "small_load", "bound", "bound_estimate")


def size(
    scenario: options.ScenarioFile = None,
    max_delay: Annotated[
        str | None,
        typer.Option(metavar="TIME", help='The longest mean delay, such as 10 or "50 ms".'),
    ] = None,
    max_miss: Annotated[float | None, typer.Option(help="The highest miss probability.")] = None,
    max_load: Annotated[float | None, typer.Option(help="The highest network load.")] = None,
    vary: Annotated[
        str,
        typer.Option(
            help="capacity: the same at every station; budget: the storage of all together; "
            "sites: how many get a cache."
        ),
    ] = "capacity",
    method: Annotated[
        str, typer.Option(help="theory, simulation, or auto: theory if any, checked by simulation.")
    ] = "auto",
    assignments: options.Set = None,
    map_file: options.Map = None,
    crs: options.Crs = None,
    seed: options.Seed = None,
    as_json: options.Json = False,
    out: options.Out = None,
    workers: Workers = None,
) -> None:
    """Find the least storage, or the fewest sites, that will meet your targets."""
    study = options.scenario_from(scenario, assignments, map_file, crs, seed)

    from geocache.cli import output
    from geocache.cli.progress import progress_bar
    from geocache.experiments import sizing

    output.check_out(out)
    targets: dict[str, Any] = {"max_delay": max_delay, "max_miss": max_miss, "max_load": max_load}
    choices: dict[str, Any] = {"vary": vary, "method": method, "workers": workers}
    with progress_bar("Sizing") as progress:
        result = sizing.size(study, **targets, **choices, progress=progress)
    output.deliver(result, as_json, out, _print)


def _print(sizing: "Sizing") -> None:
    from geocache.cli import output
    from geocache.experiments.sizing.amounts import NOUNS

    say, noun = output.console().print, NOUNS[sizing.varied]
    answers = {f"Smallest stable {noun}": sizing.stable_capacity}
    if any(target is not None for target in (sizing.max_delay, sizing.max_miss, sizing.max_load)):
        if sizing.varied == "capacity":
            answers["Smallest that meets the targets"] = sizing.capacity
        else:
            answers = answers if sizing.scenario.links.queued else {}
            answers[f"Smallest {noun} that meets the targets"] = sizing.capacity
    for name, amount in answers.items():
        say(f"{name}: {'none' if amount is None else sizing._text(amount)}", style="bold")
    say(sizing.reason or f"Found by {sizing.method}.")
    if sizing.least and "bound" in sizing.curve:
        say(f"No plan of this kind meets them with less than {sizing._text(sizing.least)}.")
    elif sizing.least:
        say(f"By an estimate, any plan of this kind needs at least {sizing._text(sizing.least)}.")
    if sizing.varied != "capacity":
        _print_curve(sizing)
    if sizing.confirmation is not None:
        at = "with" if sizing.varied == "sites" else f"at a {noun} of"
        say(f"\nSimulated {at} {sizing._text(sizing.capacity or 0)}:")
        output.print_result(sizing.confirmation)


def _print_curve(sizing: "Sizing") -> None:
    """Without the rows that crowd around the answer."""
    from geocache.cli import output
    from geocache.outputs.files import figure

    curve = sizing.curve.set_index(sizing.varied).dropna(axis=1, how="all")
    curve = curve[[name for name in curve if name in (sizing.metric, *_ALSO_SHOWN)]]
    gap, answer = curve.index.max() / 25, sizing.capacity
    shown = [] if answer is None else [answer]
    for amount in curve.index:
        if all(abs(amount - other) >= gap for other in shown):
            shown.append(amount)
    rows = [
        [sizing._text(amount), *(figure(value, 4) for value in curve.loc[amount])]
        for amount in sorted(set(shown))
    ]
    output.console().print()
    output.print_table([sizing.varied, *curve], rows, left=0)
