"""The page of a run, an analysis, a comparison or a sizing."""

from collections.abc import Iterable, Iterator, Sequence

from geocache.experiments.comparison import Comparison
from geocache.experiments.results import Analysis, Result
from geocache.experiments.sizing import Sizing
from geocache.outputs.files import figure, to_image
from geocache.reports import answers, words
from geocache.reports.assumptions import assumptions
from geocache.reports.page import Cell, Page, Picture, Section, Table
from geocache.reports.pictures import overview
from geocache.reports.pictures.comparison import plot_comparison
from geocache.reports.pictures.sizing import columns_of, sizing_panels
from geocache.reports.repeating import how_to_repeat
from geocache.reports.scene import Scene

_MOST_SITES, _MOST_TRIES = 12, 8
_DPI = 170


def page_of(result: Analysis | Comparison | Sizing, scene: Scene) -> Page:
    world, name = scene.world, result.scenario.policy.name
    if isinstance(result, Comparison):
        title, answer = "Caching policies compared", answers.of_comparison(result, world)
        sections = [*_ranking(result, scene), Section("The network", pictures=_maps(scene))]
        facts = assumptions(world, policy=False) | {
            "Simulation": f"{words.replications(result.scenario)} for each policy."
        }
    elif isinstance(result, Sizing):
        title, answer = f"The storage that {name} needs", answers.of_sizing(result)
        sections = [
            _search(result),
            *_design(scene, "The design" if scene.result else "The network"),
        ]
        facts = assumptions(result._world, capacity=result.varied != "capacity") | _length(scene)
    else:
        title = f"Caching with {name}: {'simulation' if isinstance(result, Result) else 'analysis'}"
        answer, sections = answers.of_result(result), list(_design(scene, ""))
        facts = assumptions(world) | _length(scene)
    sections += [*_signal(scene), Section("Assumptions", facts=facts), how_to_repeat(result)]
    warnings = list(dict.fromkeys([*result.warnings, *scene.notes]))
    return Page(title, world.description, list(filter(None, answer)), warnings, sections)


def _pictures(panels: Iterable[overview.Panel], height: float, width: float = 5.4) -> list[Picture]:
    return [
        Picture(each.title, to_image(each.alone(width, height), dpi=_DPI), each.caption)
        for each in panels
    ]


def _maps(scene: Scene) -> list[Picture]:
    return _pictures(overview.maps_of(scene), overview.map_height(scene))


def _signal(scene: Scene) -> Iterator[Section]:
    if scene.radio is not None:
        shown = [panel.title for panel in overview.maps_of(scene)]
        panels = (
            overview.signal_panel(scene, k) for k, v in overview.SIGNALS.items() if v not in shown
        )
        yield Section(
            "The signal", pictures=_pictures(panels, overview.map_height(scene) - 0.6, 4.6)
        )


def _design(scene: Scene, title: str) -> Iterator[Section]:
    result = scene.result
    text = answers.of_result(result) if title and result else []
    yield Section(title, [" ".join(text)] * bool(text), _maps(scene))
    if result is None:
        return
    yield Section("", pictures=_pictures(overview.charts_of(scene), 3.3, 4.4))
    notes = [words.theory(result), *words.plan_figures(result)]
    if scene.run is not None and scene.run.coding is not None:
        counts = (f"{words.CODING.get(k, k)}: {figure(v)}" for k, v in scene.run.coding.items())
        notes.append(f"Coding, checked on real bytes. {'; '.join(counts).capitalize()}.")
    yield Section("The numbers", table=_metrics(result), notes=notes)
    if scene.plan is not None and len(scene.plan):
        yield _sites(scene)


def _metrics(result: Analysis) -> Table | None:
    summary = result.summary
    columns: dict[str, Sequence[Cell]] = {
        "Measure": [(words.meaning(name, result._world), name) for name in summary.index]
    }
    if isinstance(result, Result):
        columns["Simulated"] = [figure(value, 4) for value in summary.simulated]
        if summary.ci95_low.notna().any():
            columns["95% interval"] = [
                words.interval(*ends, 4) * (ends[0] != ends[1])
                for ends in zip(summary.ci95_low, summary.ci95_high, strict=True)
            ]
    if result.theory:
        columns["Exact theory" if result.theory_exact else "Approximate theory"] = [
            figure(value, 4) for value in summary.theory
        ]
    return _table(columns, [0]) if len(summary) else None


def _table(columns: dict[str, Sequence[Cell]], text: Sequence[int] = ()) -> Table:
    return Table(list(columns), list(zip(*columns.values(), strict=True)), text)


def _sites(scene: Scene) -> Section:
    assert scene.plan is not None
    full = scene.sites.assign(busy=scene.traffic).query("stored > 0")
    rows = full.sort_values(["stored", "busy"], ascending=False).head(_MOST_SITES)
    places = (
        {"Latitude": "lat", "Longitude": "lon"}
        if "lat" in rows
        else {"East (m)": "x", "North (m)": "y"}
    )
    columns: dict[str, Sequence[Cell]] = {"Site": list(map(str, rows.index))}
    columns |= {
        title: [f"{value:.{5 if 'lat' in rows else 0}f}" for value in rows[name]]
        for title, name in places.items()
    }
    columns["Stores"] = [words.data(scene.world, amount) for amount in rows.stored]
    columns[words.TRAFFIC[str(scene.traffic.name)]] = list(map(words.percent, rows.busy))
    some = f"These are the {len(rows)} of {len(full):,} that store the most. " * (
        len(rows) < len(full)
    )
    some += "The stations are those of the first random layout. " * (not scene.world.fixed)
    note = f"{some}The file sites.csv lists every site, and plan.csv what each one holds."
    return Section("The sites with a cache", table=_table(columns), notes=[note])


def _length(scene: Scene) -> dict[str, str]:
    return {} if scene.run is None else {"Simulation": words.simulation(scene.run)}


def _ranking(comparison: Comparison, scene: Scene) -> Iterator[Section]:
    ranking, world = comparison.ranking, scene.world
    figures = {
        name: [figure(value, 4) for value in ranking[name]] for name in ranking.select_dtypes(float)
    }
    behind = list(map(words.with_margin, ranking.difference, ranking.difference_high))
    columns: dict[str, Sequence[Cell]] = {
        "Rank": list(map(str, ranking["rank"])),
        "Policy": [
            (row.policy, "knows the future") if row.knows_future else row.policy
            for row in ranking.itertuples()
        ],
        words.name(comparison.metric, world.scenario).capitalize(): list(
            map(words.with_margin, ranking["mean"], ranking.ci95_high)
        ),
        "Behind the best": [
            "" if row in (0, *comparison._headings) else text for row, text in enumerate(behind)
        ],
    }
    titles = {"theory": "Theory", "bound": "Bound", "bound_estimate": "Estimated bound"}
    titles |= {cost: words.meaning(cost, world) for cost in comparison._costs}
    columns |= {
        title: figures[name] for name, title in titles.items() if ranking[name].notna().any()
    }
    caveats = {letter: f"The policy {caveat}." for caveat, letter in comparison._letters.items()}
    if caveats:
        columns["Caveats"] = comparison._marks
    notes = [
        f"The ranking is by {comparison.metric}. The ± is the 95% interval. All policies met the "
        "same stations and requests, so their differences are paired.",
        *(note[0].upper() + note[1:] for note in comparison._bound_notes),
        *(f"({letter}) {caveat}" for letter, caveat in caveats.items()),
    ]
    picture = Picture(
        "The ranking", to_image(plot_comparison(comparison, notes=False), dpi=150), wide=True
    )
    yield Section(
        "The ranking",
        pictures=[picture],
        table=_table(columns, [1, len(columns) - 1][: 1 + bool(caveats)]),
        notes=notes,
    )
    if comparison.left_out:
        reasons: dict[str, list[str]] = {}
        for name, reason in comparison.left_out.items():
            reasons.setdefault(reason.replace(f'Policy "{name}"', "It"), []).append(name)
        yield Section(
            "Left out", notes=[f"{', '.join(names)}: {why}" for why, names in reasons.items()]
        )


def _search(sizing: Sizing) -> Section:
    curve = sizing.curve
    tried = curve[sizing.varied]
    nearest = (tried - (sizing.capacity or 0)).abs().nsmallest(4).index
    rows = curve.loc[nearest.union(curve.index[:: -(-len(curve) // _MOST_TRIES)])]
    title = {
        "capacity": "Storage at each site",
        "budget": "Storage in all",
        "sites": "Sites with a cache",
    }[sizing.varied]
    amounts = rows[sizing.varied].tolist()
    columns: dict[str, Sequence[Cell]] = {title: [answers.varied(sizing, each) for each in amounts]}
    columns |= {
        label: [figure(value, 4) for value in rows[name]]
        for name, label in columns_of(sizing).items()
    }
    note = f"By {sizing.method}. The file curve.csv has all {len(curve)} amounts that were tried."
    pictures = [
        Picture(name, to_image(each, dpi=_DPI)) for name, each in sizing_panels(sizing).items()
    ]
    marked = amounts.index(sizing.capacity) if sizing.capacity in amounts else None
    table = _table(columns, [0])._replace(marked=marked)
    heading = "What more sites give" if sizing.varied == "sites" else "What more storage gives"
    return Section(heading, pictures=pictures, table=table, notes=[note])
