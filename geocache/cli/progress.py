"""Progress on standard error, shown only once work has taken a while."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

QUIET_SECONDS = 2.0
SECONDS_PER_LOG_LINE = 10.0
_TELLING = 0.01


@contextmanager
def progress_bar(label: str, stopped: str = "Stopped.") -> Iterator[Callable[[float], None]]:
    """A function to call with the share done. It draws a bar on a terminal, lines in a log.

    The time left is shown only while it falls: an estimate that grows has proved worthless.
    Ctrl-C prints `stopped`, and ends the command.
    """
    console = Console(stderr=True)
    columns = TextColumn(label), BarColumn(), TaskProgressColumn(), TextColumn("{task.description}")
    # Without a thread to refresh it, which could hold the console's lock while a worker is forked.
    bar = Progress(
        *columns, console=console, transient=True, redirect_stdout=False, auto_refresh=False
    )
    task = bar.add_task("", total=1)
    began = due = 0.0
    least = math.inf

    def report(done: float) -> None:
        nonlocal began, due, least
        if not began:  # time spent before the first report says nothing of the time left
            began = time.monotonic()
            due = began + (QUIET_SECONDS if console.is_terminal else SECONDS_PER_LOG_LINE)
        if (now := time.monotonic()) < due:
            return
        left = ""
        if done >= _TELLING and (seconds := round((now - began) * (1 - done) / done)) <= least:
            least, left = seconds, f"about {seconds:,} s left"
        if console.is_terminal:
            bar.start()
            bar.update(task, completed=done, description=left, refresh=True)
            due = now + 0.1
        else:
            print(f"{label}: {done:.0%}{', ' * bool(left)}{left}", file=sys.stderr)
            due = now + SECONDS_PER_LOG_LINE

    try:
        try:
            yield report
        finally:
            if bar.live.is_started:
                bar.stop()
    except KeyboardInterrupt:
        print(stopped, file=sys.stderr)
        raise typer.Exit(130) from None
