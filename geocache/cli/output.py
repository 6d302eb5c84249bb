"""Printing a result, and saving it on request."""

import sys
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from geocache.experiments.results import Analysis, Result
from geocache.outputs.files import check_folder, figure
from geocache.outputs.strict_json import to_json
from geocache.reports import words
from geocache.reports.saving import FILE_NAMES, PAGE, save

_PLAN_ROWS, _PLAN_COLUMNS = 10, 12


def check_out(folder: Path | None) -> None:
    """Refuse a folder before the work starts, not after."""
    if folder is not None:
        check_folder(folder, FILE_NAMES)


def deliver(result: Any, as_json: bool, folder: Path | None, show: Callable[[Any], None]) -> None:
    """A closed pipe does not stop the saving, nor a full disk the printing."""
    try:
        if as_json:
            print(to_json(result.to_dict()))
        else:
            show(result)
    finally:
        if folder is not None:
            save(result, folder)
            print(f"Saved in {folder}. Open {folder / PAGE}", file=sys.stderr)


def console() -> Console:
    """A console that takes all text literally, and wraps only on a terminal."""
    width = None if sys.stdout.isatty() else 200
    return Console(markup=False, emoji=False, highlight=False, width=width)


def print_table(
    titles: Sequence[str],
    rows: Iterable[Sequence[str]],
    left: int = 1,
    text: Container[str] = (),
    tight: bool = False,
) -> None:
    """The first `left` columns are text, as are those with a title in `text`; the rest, numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=tight)
    for place, title in enumerate(titles):
        is_text = place < left or title in text
        table.add_column(title, justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console().print(table)


def print_result(result: Analysis) -> None:
    say = console().print
    say(result.title, style="bold")
    for line in (words.coverage(result), *words.readings(result._world), *_meanings(result)):
        say(line)
    if isinstance(result, Result):
        say(f"{words.simulation(result)}\n")
        rows: list[tuple[str, ...]] = [
            (name, figure(mean), words.interval(low, high), figure(theory))
            for name, mean, low, high, theory in result.summary.itertuples()
        ]
        titles = ("metric", "simulated", "95% interval", "theory")[: 4 if result.theory else 3]
        print_table(titles, [row[: len(titles)] for row in rows])
    elif result.theory:
        say()
        print_table(("metric", "theory"), [(k, figure(v)) for k, v in result.theory.items()])
    say(f"\n{words.theory(result)}")
    for line in words.plan_figures(result):
        say(line)
    if not isinstance(result, Result):
        _print_plan(result)
    elif result.coding is not None:
        say()
        rows = [(words.CODING.get(name, name), figure(n)) for name, n in result.coding.items()]
        print_table(("coding, on real bytes", ""), rows)


def _meanings(result: Analysis) -> Iterator[str]:
    """Of the metrics that this scenario adds, or whose meaning it changes."""
    world, shown = result._world, result.summary.index
    if world.library.sized:
        unit = "bytes" if world.unit_bytes else "the unit of their sizes"
        yield (
            "Files differ in size: miss_probability is the request miss ratio, macro_fraction the "
            f"byte miss ratio, and occupancy is in {unit}."
        )
    if result.scenario.delivery.deadline and "stations_used" in shown:
        yield (
            "delay is the time to complete a download: a miss waits for the deadline, and "
            "delay_of_hits leaves misses out. Of the stations_met before the deadline, the "
            "stations_used send a part of the file."
        )
    if "neighbour_fraction" in shown:
        yield "neighbour_fraction is the part of small_fraction that comes through neighbours."


def _print_plan(analysis: Analysis) -> None:
    table = analysis.plan_table
    if table is None or table.empty:
        return
    console().print()
    rows = [
        [repr(cell)[1:-1] if isinstance(cell, str) else figure(cell) for cell in row]
        for row in table.iloc[:_PLAN_ROWS, :_PLAN_COLUMNS].itertuples(index=False)
    ]
    print_table(list(table.columns[:_PLAN_COLUMNS]), rows, left=0)
    if len(table) > _PLAN_ROWS or table.shape[1] > _PLAN_COLUMNS:
        console().print(f"--out writes all {len(table):,} rows and {table.shape[1]} columns.")
