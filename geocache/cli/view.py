"""`geocache view`."""

from typing import Annotated

import typer

from geocache.cli import options


def view(
    scenario: options.ScenarioFile = None,
    assignments: options.Set = None,
    map_file: options.Map = None,
    crs: options.Crs = None,
    seed: options.Seed = None,
    port: Annotated[
        int, typer.Option("--port", min=0, max=65535, help="The port; 0 picks a free one.")
    ] = 8765,
    host: Annotated[str, typer.Option("--host", help="The address to listen on.")] = "127.0.0.1",
    no_open: Annotated[bool, typer.Option("--no-open", help="Do not open a browser.")] = False,
    tiles: Annotated[
        str | None,
        typer.Option(
            "--tiles", metavar="URL", help="Draw map tiles from this URL, with {z}, {x} and {y}."
        ),
    ] = None,
    attribution: Annotated[
        str | None, typer.Option("--attribution", help="The credit to show with the tiles.")
    ] = None,
) -> None:
    """Watch the network in a browser, and change it. With no scenario: a synthetic town."""
    from geocache.browser import presets, server
    from geocache.browser.tiles import Tiles
    from geocache.examples import RUNS

    server.require_extra()
    source, opening = Tiles.of(tiles, attribution), None
    if scenario or assignments or map_file or crs or seed is not None:
        if not scenario and not assignments:  # --set starts from the defaults, as in `run`
            scenario = RUNS / f"{presets.OPENING}.toml"
        opening = options.scenario_from(scenario, assignments, map_file, crs, seed)
    server.serve(opening, host, port, open_browser=not no_open, tiles=source)
