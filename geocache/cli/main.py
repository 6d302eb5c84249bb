"""The `geocache` command."""

import atexit
import gc
import sys
import warnings
from typing import Annotated, Any

import typer

import geocache
from geocache.cli import analyze, compare, init, policies, reproduce, run, size, sweep, view
from geocache.cli.map import app as map_app
from geocache.errors import GeocacheWarning, InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    run.run,
    analyze.analyze,
    compare.compare,
    size.size,
    sweep.sweep,
    view.view,
    reproduce.reproduce,
    init.init,
    policies.policies,
):
    app.command()(command)
app.add_typer(map_app, name="map")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"geocache {geocache.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Caching at cellular base stations: simulation beside theory."""


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        _collect_garbage_less()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", GeocacheWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="geocache")
        except InputError as error:
            _fail(str(error))
        except MemoryError:
            _fail("Out of memory. Lower the number of stations, users or files, or the capacity.")


def _collect_garbage_less() -> None:
    """Importing and compiling make a million objects that stay, and Python would search them for
    garbage again and again, and once more on exit."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {_printable(str(message))}", file=sys.stderr)


def _fail(message: str) -> None:
    print(f"error: {_printable(message)}", file=sys.stderr)
    sys.exit(2)


def _printable(text: str) -> str:
    """Without the control characters that a user's file could send to the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)
