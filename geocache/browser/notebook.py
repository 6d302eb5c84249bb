"""The page in Jupyter."""

from typing import Any

from geocache.browser import server
from geocache.scenario.scenario import Scenario


def view(
    scenario: Scenario | None = None, *, tiles: str | None = None, attribution: str | None = None
) -> Any:
    """The browser view as a Jupyter widget. Needs the viz extra.

    `tiles` is the URL of map tiles, with {z}, {x} and {y}, and `attribution` their credit.
    """
    server.require_extra()
    import solara

    from geocache.browser.page import App
    from geocache.browser.session import Session
    from geocache.browser.tiles import Tiles

    source = Tiles.of(tiles, attribution)
    Session(scenario).close()  # a bad scenario raises here, not inside the widget
    # Rendered here because Solara reports to its makers when it displays an element itself.
    widget, _ = solara.render(App(scenario, in_notebook=True, tiles=source))
    return widget
