"""Serving the page."""

import importlib.metadata
import importlib.util
import ipaddress
import json
import os
import shlex
import socket
import sys
import threading
import warnings
import webbrowser
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from geocache.errors import InputError

if TYPE_CHECKING:
    from geocache.browser.tiles import Tiles
    from geocache.scenario.scenario import Scenario

_EXTRA = ("solara", "altair", "ipyvuetify", "uvicorn")
_SETTINGS = {
    "SOLARA_APP": "geocache.browser.app",
    "SOLARA_MODE": "production",
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "False",
    "SOLARA_ASSETS_PROXY": "True",
    "SOLARA_THEME_SHOW_BANNER": "False",
    "SOLARA_THEME_LOADER": "plain",
    "SOLARA_THEME_TITLE": "geocache",
    "SOLARA_KERNEL_CULL_TIMEOUT": "30m",
}
_opening: "tuple[Scenario | None, Tiles | None]" = (None, None)


def opening() -> "tuple[Scenario | None, Tiles | None]":
    """What each new tab starts from."""
    return _opening


def require_extra() -> None:
    if not all(map(importlib.util.find_spec, _EXTRA)):
        command = shlex.join([sys.executable, "-m", "pip", "install", f"{_project_folder()}[viz]"])
        raise InputError(f"The browser view needs the viz extra. Install it with:\n  {command}")


def serve(
    scenario: "Scenario | None",
    host: str,
    port: int,
    open_browser: bool,
    tiles: "Tiles | None" = None,
) -> None:
    """Serve until interrupted. Raises InputError if the scenario or the address will not do."""
    global _opening
    require_extra()
    os.environ.update(_SETTINGS)  # Solara reads them when it is imported
    warnings.filterwarnings("ignore", "Cookies with samesite=none require https")
    with _listen(host, port) as listener:
        import uvicorn

        from geocache.browser import limits
        from geocache.browser.session import Session

        trial = Session(scenario)  # refuses a bad scenario here, and compiles its kernels
        for advice in trial.advice:
            print(f"warning: {advice.text} A button on the page cures this.", file=sys.stderr)
        if tiles is not None and tiles.over(trial.model.world.layout) is None:
            print(
                "warning: tiles show only on a map in degrees, and not near a pole.",
                file=sys.stderr,
            )
        trial.model.step()
        trial.close()
        _opening = scenario, tiles

        from solara.server.starlette import app

        address, port = listener.getsockname()[:2]
        local = _is_loopback(address)
        if not local:
            print(f"warning: anyone who can reach {host} can use this page.", file=sys.stderr)
        url = f"http://{f'[{host}]' if ':' in host else host}:{port}/"
        print(f"geocache is at {url} (Ctrl+C stops it)", flush=True)
        if open_browser:
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        config = uvicorn.Config(
            OwnPageOnly(app, local),
            log_level="warning",
            ws_max_size=2 * limits.MOST_UPLOAD_BYTES,
            timeout_graceful_shutdown=2,
        )
        uvicorn.Server(config).run([listener])


class OwnPageOnly:
    """Keeps other sites that are open in the same browser from reaching the server."""

    def __init__(self, app: Any, local: bool) -> None:
        self._app, self._local = app, local

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] == "lifespan" or self._allowed(dict(scope["headers"])):
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await send({"type": "http.response.start", "status": 403})
            await send({"type": "http.response.body", "body": b"Open geocache at its own address."})

    def _allowed(self, headers: dict[bytes, bytes]) -> bool:
        host, origin = (headers.get(name, b"").decode("latin1") for name in (b"host", b"origin"))
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        own_origin = not origin or origin.partition("://")[2] == host
        return own_origin and (not self._local or name == "localhost" or _is_loopback(name))


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(
            f"Cannot listen on {host}, port {port}: {reason}. Choose another --port or --host."
        ) from None


def _project_folder() -> str:
    """Where geocache was installed from. It is not on PyPI, so its name alone will not do."""
    clone = Path(__file__).resolve().parents[2]
    if (clone / "pyproject.toml").is_file():
        return str(clone)
    record = importlib.metadata.distribution("geocache").read_text("direct_url.json")
    source = urlsplit(json.loads(record or "{}").get("url", ""))
    path = Path(url2pathname(source.path))
    return str(path) if source.scheme == "file" and path.exists() else "/path/to/geocache"
