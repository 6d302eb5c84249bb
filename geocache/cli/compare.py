"""`geocache compare`."""

from collections import defaultdict
from typing import TYPE_CHECKING, Annotated

import typer

from geocache.cli import options
from geocache.cli.run import Workers

if TYPE_CHECKING:
    from geocache.experiments.comparison import Comparison

_WIDTH = 100
_BEHIND, _PAIRED = "behind the best", "differences are paired by replication"
_COSTS = {
    "miss_probability": ("misses", "share of requests missed"),
    "macro_fraction": ("by size", "share of requested data missed (byte miss ratio)"),
    "update_fraction": ("updates", "files written to caches per file requested"),
    "peak_occupancy": ("peak", "the most files in any one cache"),
    "neighbour_fraction": ("relayed", "share of requested data that came from neighbours"),
    "stations_used": ("stations", "stations that sent part of a download"),
    "delay": ("time", "mean seconds to complete a download"),
}
_SIZED_COSTS = {
    "update_fraction": ("updates", "data written to caches over data requested"),
    "peak_occupancy": ("peak", "the most data in any one cache"),
}


def compare(
    scenario: options.ScenarioFile = None,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policies",
            "--policy",
            metavar="NAMES",
            help="Only these, as in lru,fifo, or a chosen few with main. Default: all.",
        ),
    ] = None,
    metric: Annotated[
        str | None,
        typer.Option(help="What to rank by. By default network_load, delay or load_per_round."),
    ] = None,
    assignments: options.Set = None,
    map_file: options.Map = None,
    crs: options.Crs = None,
    seed: options.Seed = None,
    as_json: options.Json = False,
    out: options.Out = None,
    workers: Workers = None,
) -> None:
    """Rank the policies that apply, on the same layouts and requests."""
    study = options.scenario_from(scenario, assignments, map_file, crs, seed)

    from geocache.cli import output
    from geocache.cli.progress import progress_bar
    from geocache.experiments import comparison

    output.check_out(out)
    names = [name.strip() for given in policies or [] for name in given.split(",")]
    with progress_bar("Comparing") as progress:
        result = comparison.compare(study, names, metric=metric, progress=progress, workers=workers)
    output.deliver(result, as_json, out, _print)


def _print(comparison: "Comparison") -> None:
    from rich.columns import Columns

    from geocache.cli import output

    console, columns = output.console(), _columns(comparison)
    needed, costs = _width(columns, comparison), comparison._costs + comparison._extras
    narrow = needed > console.width
    if narrow:
        del columns[_BEHIND]
    while len(costs) > len(comparison._costs) and _width(columns, comparison) > console.width:
        del columns[_COSTS[costs.pop()][0]]
    console.width = min(console.width, _WIDTH)
    say = console.print
    say(f"{comparison.metric} on {comparison.title}", style="bold")
    say(comparison._reading and f"{comparison._reading}\n")
    rows = list(zip(*columns.values(), strict=True))
    for place, heading in comparison._headings.items():
        blank = ("",) * len(columns)
        rows[place:place] = [*[blank] * bool(place), (heading, *blank[1:])]
    output.print_table(list(columns), rows, tight=True, text=["caveats"])
    paired = f"a terminal of {needed} columns also shows differences" if narrow else _PAIRED
    say(f"\n± is the 95% interval; {paired}.")
    for note in comparison._bound_notes:
        say(note)
    if costs:
        meanings = _COSTS | (_SIZED_COSTS if comparison._sized else {})
        say("; ".join(": ".join(meanings[cost]) for cost in costs) + ".")
    if letters := comparison._letters.items():
        say(
            Columns([f"{letter} {caveat}" for caveat, letter in letters], (0, 3), column_first=True)
        )
    reasons = defaultdict(list)
    for name, reason in comparison.left_out.items():
        reasons[reason.replace(f'Policy "{name}"', "It")].append(name)
    for reason, names in reasons.items():
        say(f"Left out: {', '.join(names)}. {reason}")


def _width(columns: dict[str, list[str]], comparison: "Comparison") -> int:
    widths = [max(map(len, [title, *cells])) for title, cells in columns.items()]
    widths[0] = max([widths[0], *map(len, comparison._headings.values())])
    return sum(widths) + 2 * len(widths) - 2


def _columns(comparison: "Comparison") -> dict[str, list[str]]:
    """The table by column, without those that have nothing to say."""
    from geocache.outputs.files import figure
    from geocache.reports.words import with_margin

    ranking = comparison.ranking
    behind = list(map(with_margin, ranking.difference, ranking.difference_high))
    for best in (0, *comparison._headings):
        behind[best] = ""
    columns = {
        "   policy": [f"{row.rank:>2} {row.policy}" for row in ranking.itertuples()],
        "simulated": list(map(with_margin, ranking["mean"], ranking.ci95_high)),
        _BEHIND: behind,
    }
    for title, name in (("theory", "theory"), ("bound", "bound"), ("estimate", "bound_estimate")):
        if ranking[name].notna().any():
            columns[title] = [figure(value, 4) for value in ranking[name]]
    for cost in comparison._costs + comparison._extras:
        columns[_COSTS[cost][0]] = [_rounded(value) for value in ranking[cost]]
    return columns | ({"caveats": comparison._marks} if comparison._letters else {})


def _rounded(value: float) -> str:
    """To three digits, and no finer than a thousandth."""
    from geocache.outputs.files import figure

    if value >= 1e5:
        return f"{value:.3g}".replace("e+0", "e").replace("e+", "e")
    return "<0.001" if 0 < value < 1e-3 else figure(round(float(f"{value:.3g}"), 3))
