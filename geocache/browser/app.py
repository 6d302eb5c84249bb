"""The module that Solara's server loads."""

# mypy: allow-untyped-decorators

from typing import Any

import solara

from geocache.browser import page, server


@solara.component
def Layout(children: Any = ()) -> None:
    """Takes the place of Solara's own, since `App` brings one."""
    solara.Div(children=list(children))


@solara.component
def Page() -> None:
    scenario, tiles = server.opening()
    page.App(scenario, tiles=tiles)
