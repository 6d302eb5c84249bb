"""Redrawing the papers' figures and tables."""

from contextlib import closing
from os import PathLike
from pathlib import Path

import pandas as pd

from geocache.errors import InputError, shorten, warn
from geocache.experiments.replication import Progress
from geocache.outputs.files import check_folder, to_csv, to_image, write_new
from geocache.papers.catalogue import select
from geocache.papers.exhibits import Exhibit, Panel, Paper
from geocache.papers.jobs import Choices, jobs_of, scenario_file
from geocache.papers.own_data import STAND_INS, OwnMap, OwnTrace
from geocache.papers.points import Job, Point
from geocache.papers.results import Redrawn, Reproduction
from geocache.papers.workers import finished

_QUICK = "Quick mode: few points and short runs, some in a smaller network. Not for citing."


def reproduce(
    paper: str | None = None,
    out: str | PathLike[str] | None = None,
    *,
    quick: bool = False,
    map: str | PathLike[str] | None = None,
    trace: str | PathLike[str] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Reproduction:
    """Redraw all papers, one ("hybrid"), or one figure ("hybrid/fig3").

    Each figure goes to `out` as PNG, PDF and CSV as soon as it is done. `map` and `trace` replace
    the synthetic stand-ins. `workers` defaults to all cores. Raises InputError on bad input.
    """
    chosen, folder = select(paper), None if out is None else Path(out)
    if workers is not None and (type(workers) is not int or workers < 1):
        raise InputError(f"--workers must be a whole number, 1 or more, not {shorten(workers)}.")
    for kind, file in (("map", map), ("trace", trace)):
        _require_use(kind, file, chosen)
    if folder is not None:
        check_folder(folder, [name for pair in chosen for name in _file_names(*pair)])
    choices = Choices(
        quick,
        None if map is None else OwnMap.read(Path(map).absolute()),
        None if trace is None else OwnTrace.read(Path(trace).absolute()),
    )
    notes = [note for own in (choices.map, choices.trace) if own for note in own.warnings]
    warn(notes)

    jobs: dict[str, Job] = {}
    waiting = {}
    for index, (source, exhibit) in enumerate(chosen):
        parts = [jobs_of(source, exhibit, part, choices) for part in exhibit.parts]
        keyed = [[(job.key, job) for job in part] for part in parts]
        jobs |= {key: job for part in keyed for key, job in part}
        waiting[index] = [[key for key, _ in part] for part in keyed]

    points: dict[str, Point] = {}
    figures: dict[int, Redrawn] = {}
    with closing(finished(jobs, workers)) as results:
        for key, point in results:
            points[key] = point
            for index in [i for i, keys in waiting.items() if _complete(keys, points)]:
                measured = [[points[key] for key in part] for part in waiting.pop(index)]
                figures[index] = _redraw(*chosen[index], measured, choices, folder)
            if progress is not None:
                progress(len(points) / len(jobs))
    return Reproduction({figures[i].name: figures[i] for i in sorted(figures)}, quick, notes)


def _require_use(kind: str, file: object, chosen: list[tuple[Paper, Exhibit]]) -> None:
    if file is not None and all(exhibit.needs != kind for _, exhibit in chosen):
        users = [f"{paper.name}/{each.name}" for paper, each in select(None) if each.needs == kind]
        raise InputError(f"--{kind} would be ignored: only {', '.join(users)} use it. Remove it.")


def _complete(parts: list[list[str]], points: dict[str, Point]) -> bool:
    return all(key in points for part in parts for key in part)


def _file_names(paper: Paper, exhibit: Exhibit) -> list[str]:
    return [f"{paper.name}-{exhibit.name}.{kind}" for kind in ("png", "pdf", "csv")]


def _redraw(
    paper: Paper,
    exhibit: Exhibit,
    measured: list[list[Point]],
    choices: Choices,
    folder: Path | None,
) -> Redrawn:
    built, names = exhibit.build(*measured), _file_names(paper, exhibit)
    panels = built if isinstance(built, list) else []
    own = getattr(choices, exhibit.needs) if exhibit.needs else None
    notes = [exhibit.note, own.note if own else STAND_INS.get(exhibit.needs or "")]
    notes.append(_QUICK if choices.quick else _unsettled(measured))
    redrawn = Redrawn(
        name=f"{paper.name}/{exhibit.name}",
        title=f"{paper.citation}, {exhibit.title}",
        table=_joined(panels) if panels else built,
        scenarios=list(dict.fromkeys(scenario_file(paper, part) for part in exhibit.parts)),
        stand_in=exhibit.needs is not None and own is None,
        notes=[note for note in notes if note],
        files=[] if folder is None else [folder / name for name in names],
        _panels=panels,
    )
    if folder is not None:
        figure = redrawn.plot()
        picture = to_image(figure)
        figure.set_layout_engine("none")  # the layout is done, and takes half the time
        contents = (picture, to_image(figure, "pdf"), to_csv(redrawn.table))
        write_new(folder, dict(zip(names, contents, strict=True)))
    return redrawn


def _unsettled(measured: list[list[Point]]) -> str:
    tables = [point.replications for part in measured for point in part]
    count = sum(not table["settled"].all() for table in tables if "settled" in table)
    return f"Points at which some warm-up had not settled: {count}." if count else ""


def _joined(panels: list[Panel]) -> pd.DataFrame:
    tables = [
        panel.table.assign(panel=panel.title, x_label=panel.x_label, y_label=panel.y_label)
        for panel in panels
    ]
    table, first = pd.concat(tables, ignore_index=True), ["panel", "series", "x_label", "y_label"]
    return table[first + [name for name in table if name not in first]]
