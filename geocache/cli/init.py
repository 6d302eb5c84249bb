"""`geocache init`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def init(
    file: Annotated[
        Path | None, typer.Argument(help="A new file to write. Without one, it is printed.")
    ] = None,
) -> None:
    """Give a commented scenario to start from."""
    from geocache.scenario.files import starter_scenario

    if file is None:
        print(starter_scenario(), end="")
        return
    from geocache.outputs.files import write_new

    write_new(file.parent, {file.name: starter_scenario()})
    print(f"Wrote {file}. Edit it, then: geocache run {file}", file=sys.stderr)
