"""`geocache reproduce`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from geocache.cli import options


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write PNG, PDF and CSV files here.")],
    paper: Annotated[
        str | None,
        typer.Argument(
            metavar="[PAPER]",
            help="avrachenkov, pedersen, bottleneck, two-tier or hybrid; or one figure, "
            "as in hybrid/fig3. Without one, all.",
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Few points and short runs, to check that it works.")
    ] = False,
    map_file: Annotated[
        Path | None,
        typer.Option("--map", metavar="FILE", help="Stations in place of the Berlin map."),
    ] = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Requests in place of the YouTube trace.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes to use. By default, one per core.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Redraw the figures and tables of the five papers."""
    from geocache.cli import output
    from geocache.cli.progress import progress_bar
    from geocache.outputs.strict_json import to_json
    from geocache.papers import reproduction

    with progress_bar("Reproducing") as progress:
        result = reproduction.reproduce(
            paper, out, quick=quick, map=map_file, trace=trace, workers=workers, progress=progress
        )
    if as_json:
        print(to_json(result.to_dict()))
    else:
        rows = [
            (name, figure.title, "synthetic stand-in" if figure.stand_in else "")
            for name, figure in result.figures.items()
        ]
        output.print_table(("figure", "title", "data"), rows, left=3)
    print(f"Saved in {out}", file=sys.stderr)
