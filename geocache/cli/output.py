"""Printing a result, and saving it on request."""

import math
import sys
from collections.abc import Callable, Container, Iterable, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from geocache.experiments.results import Analysis, Result
from geocache.outputs.files import check_folder, figure
from geocache.outputs.strict_json import to_json
from geocache.policies.preparation import with_policy
from geocache.reports.saving import FILE_NAMES, save

_PLAN_ROWS, _PLAN_COLUMNS = 10, 12
_FIGURES = {
    "probabilistic_miss": "For comparison, the best probabilistic placement misses",
    "pooled_miss": "For comparison, one pooled LRU cache (Che) misses",
    "pool_capacity": "Files in the pooled cache:",
    "cached_files": "Files in the plan:",
    "bound": "No plan of this kind has an expected {metric} below",
    "bound_estimate": "The best plan of this kind has an estimated {metric} of",
    "whole_files": "Of those, held whole at a station:",
    "groups": "Multicast groups:",
    "coding_parameter": "Stations that hold each subfile:",
    "subfiles": "Subfiles per file:",
    "subfiles_log10": "  ... which is 10 to the power of",
    "busy_share": "The link itself is busy for a share of",
    "uncoded_rate": "Without coding, the macro link would saturate at about",
    "rate_bound_estimate": "With a full group in every packet, at about",
    "rate_bound": "Whatever the caches hold, it cannot carry more than",
    "gap": "This plan's distance from that bound:",
    "gap_estimate": "This plan's distance from that estimate:",
}
_CODING = {
    "checked": "requests checked",
    "failed": "files that were not rebuilt",
    "small_packets": "packets from small stations",
    "macro_packets": "packets from the macro station",
    "packets": "packets broadcast",
    "bytes_sent": "bytes broadcast",
    "bytes_counted": "bytes by the simulation's count",
    "rounded": "requests whose fractions were rounded to packets",
    "rlnc_failed": "files that a random linear code did not rebuild",
    "rlnc_expected": "  ... as theory expects",
}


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
            print(f"Saved in {folder}", file=sys.stderr)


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


def interval(low: float, high: float) -> str:
    return "-" if math.isnan(low) else f"{figure(low)} to {figure(high)}"


def print_result(result: Analysis) -> None:
    say = console().print
    say(result.title, style="bold")
    say(
        f"{result.network['covered']:.1%} of requests have a station in range, "
        f"{result.network['mean_in_range']:.3g} on average."
    )
    if fit := result.fit:
        say(result._world.reading)
        say(
            f"The trace has {fit['requests']:,} requests for {fit['files']:,} files. Fitted: Zipf "
            f"exponent {figure(fit['zipf'])}, Weibull shape {figure(fit['shape'])}."
        )
    if result._world.library.sized:
        unit = "bytes" if result._world.unit_bytes else "the unit of their sizes"
        say(
            "Files differ in size: miss_probability is the request miss ratio, macro_fraction the "
            f"byte miss ratio, and occupancy is in {unit}."
        )
    if isinstance(result, Result):
        run, (warmup, extra) = (
            result.scenario.run,
            result.replications[["warmup", "head_start"]].mean(),
        )
        hurried = f" and a head start of {extra:,.0f} requests" * bool(extra)
        say(
            f"{run.replications} replication{'s' * (run.replications > 1)} of "
            f"{figure(run.duration)} s, after a warm-up of {figure(warmup)} s{hurried}.\n"
        )
        rows: list[tuple[str, ...]] = [
            (name, figure(mean), interval(low, high), figure(theory))
            for name, mean, low, high, theory in result.summary.itertuples()
        ]
        titles = ("metric", "simulated", "95% interval", "theory")[: 4 if result.theory else 3]
        print_table(titles, [row[: len(titles)] for row in rows])
    elif result.theory:
        say()
        print_table(("metric", "theory"), [(k, figure(v)) for k, v in result.theory.items()])
    kind = "Exact theory" if result.theory_exact else "Approximate theory"
    say(f"\n{kind}: {result.theory_note}" if result.theory else f"\n{result.theory_note}")
    _print_figures(result)
    if not isinstance(result, Result):
        _print_plan(result)
    elif result.coding is not None:
        say()
        rows = [(_CODING.get(name, name), figure(value)) for name, value in result.coding.items()]
        print_table(("coding, on real bytes", ""), rows)


def _print_figures(result: Analysis) -> None:
    say, policy = console().print, with_policy(result._world, result.scenario)
    for name, value in result.plan.items():
        if not math.isnan(value):
            label = (
                _FIGURES[name].format(metric=policy.bound_on or "value")
                if name in _FIGURES
                else f"{name}:"
            )
            say(f"{label} {figure(value)}")
    if "bound_estimate" in result.plan:
        say(f"A simulation may beat the estimate, because {policy.bound_doubt}.")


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
