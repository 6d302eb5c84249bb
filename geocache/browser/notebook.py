"""The page in Jupyter."""

from typing import Any

from geocache.browser import server
from geocache.scenario.scenario import Scenario


def view(scenario: Scenario | None = None) -> Any:
    """The browser view as a Jupyter widget. Needs the viz extra."""
    server.require_extra()
    import solara

    from geocache.browser.page import App
    from geocache.browser.session import Session

    Session(scenario).close()  # a bad scenario raises here, not inside the widget
    # Rendered here because Solara reports to its makers when it displays an element itself.
    widget, _ = solara.render(App(scenario, in_notebook=True))
    return widget
