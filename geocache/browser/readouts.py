"""The figures, the charts and the chosen station, as text and points ready to draw."""

import heapq
import math
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from geocache.arrays import Floats
from geocache.browser.live import LiveModel
from geocache.experiments.analysis import overload_note
from geocache.experiments.caveats import keys_taken
from geocache.experiments.link_doubts import hidden_wait
from geocache.experiments.ranking_rules import limits_not_taken
from geocache.outputs.style import LABELS
from geocache.policies.interface.caches import HELD
from geocache.scenario.data import Bytes

MOST_POINTS = 120
MOST_FILES_LISTED = 60

_FIGURES = LABELS | {
    "macro_fraction": "Macro share of data",
    "macro_utilization": "Macro link utilization",
    "small_utilization": "Small link utilization",
}
_CHARTS = {
    "Miss probability": ("miss_probability",),
    "Network load": ("network_load",),
    "Utilization": ("macro_utilization", "small_utilization"),
    "Delay (s)": ("delay",),
    "Files sent per round": ("load_per_round",),
}
_TIME_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1))


def number(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "\N{EN DASH}"
    if math.isinf(value):
        return "unbounded"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.4g}" if value else "0"


def duration(seconds: float) -> str:
    """As 7.5 s, 4:05 or 31:04:05."""
    if seconds < 60:
        return f"{seconds:.3g} s"
    hours, rest = divmod(round(seconds), 3600)
    return f"{hours}:{rest // 60:02}:{rest % 60:02}" if hours else f"{rest // 60}:{rest % 60:02}"


def summary(model: LiveModel) -> dict[str, Any]:
    """Where the run stands, and for each policy each metric beside theory."""
    sides = model.sides
    metrics, theories = [side.metrics() for side in sides], [side.prepared.theory for side in sides]
    measured = 0.0 if model.warmup is None else model.now - model.warmup
    phase = "warming up" if model.warmup is None else "measuring"
    if not model.running:
        phase = "stopped" if model.failure else "finished"
    labels = _FIGURES | ({"delay": "Time to complete (s)"} if _downloads(model) else {})
    approximate = "Theory (approx.)" if len(sides) == 1 else "Approx."
    return {
        "step": model.steps_taken,
        "time": duration(model.now),
        "phase": phase,
        "progress": measured / model.scenario.run.duration,
        "requests": f"{metrics[0]['requests']:,}",
        "columns": [
            [
                "Simulated" if len(sides) == 1 else side.scenario.policy.name,
                "Theory" if theory.exact or not theory.metrics else approximate,
            ]
            for side, theory in zip(sides, theories, strict=True)
        ],
        "note": " ".join(_named(model, side, _note(side)) for side in sides),
        "rows": [
            [
                name,
                label,
                [
                    [number(own.get(name)), number(theory.metrics.get(name))]
                    for own, theory in zip(metrics, theories, strict=True)
                ],
            ]
            for name, label in labels.items()
            if name in metrics[0]
        ],
    }


def _note(model: LiveModel) -> str:
    note = model.prepared.theory.note
    if model.prepared.theory.metrics and not model.world.fixed:
        note += " It is the mean over random layouts, of which this is one."
    if yardsticks := model.prepared.yardsticks.items():
        listed = ", ".join(f"{name.replace('_', ' ')} {value:.4g}" for name, value in yardsticks)
        note += f" To compare with: {listed}."
    if model.prepared.rationed:
        held = model.caches.ledger[:, HELD]
        sites = f"{np.count_nonzero(held > 1e-9):,} of {len(held):,} sites"
        note = f"{sites} store {_amount(model, held.sum())} in all. {note}"
    return note


def _amount(model: LiveModel, data: float) -> str:
    if (unit := model.world.unit_bytes) is not None:
        return str(Bytes(float(f"{data * unit:.3g}")))
    return f"{data:,.6g}{' files' * (not model.world.library.sized)}"


def _named(model: LiveModel, side: LiveModel, text: str) -> str:
    return text if model.rival is None else f"{side.scenario.policy.name}: {text}"


def _downloads(model: LiveModel) -> bool:
    return model.scenario.delivery.deadline > 0


def warnings_of(model: LiveModel) -> list[str]:
    """A warning that holds for only one of two policies begins with its name."""
    found = [_warnings(side) for side in model.sides]
    if (rival := model.rival) is not None:
        policy, given = rival.prepared.policy, model.scenario
        found[1] += [
            f"{each}." for each in limits_not_taken(policy, given) + keys_taken(policy, given)
        ]
    notes = [
        note if all(note in each for each in found) else _named(model, side, note)
        for side, own in zip(model.sides, found, strict=True)
        for note in own
    ]
    return list(dict.fromkeys(filter(None, [model.failure, *notes])))


def _warnings(model: LiveModel) -> list[str]:
    unstable = model.prepared.theory.links.unstable
    notes = [overload_note(link, model.world.rate) for link in unstable]
    if not notes:
        notes = [f"So far, {link.link} is overloaded." for link in model.overloaded()]
    if not model.settled and model.warmup is not None:
        notes.append("The network had not settled when the warm-up ended.")
    metrics = model.metrics()
    if "delayed_hit_wait" in metrics and not model.scenario.links.delayed_hits:
        notes += hidden_wait(metrics["delay"], metrics["delayed_hit_wait"])
    return notes + model.world.notes


def charts(model: LiveModel) -> list[dict[str, Any]]:
    """The run so far in at most MOST_POINTS points. Coordinates are shares of the axes."""
    columns = model.datacollector.model_vars
    times = np.array(columns["time"], float)
    stride = 2 ** math.ceil(math.log2(max(len(times) / MOST_POINTS, 1)))
    bins = np.arange(len(times)) // stride
    unit, length = _time_unit(span := max(model.now, 20 * model.scenario.run.step))
    x_ticks = _ticks(span / length, 4)
    x_end = x_ticks[-1] * length
    xs = np.bincount(bins, times) / np.bincount(bins) / x_end
    warmup = (model.now if model.warmup is None else model.warmup) / x_end

    def binned(side: LiveModel, name: str) -> Any:
        columns = side.datacollector.model_vars
        values = np.array(columns[name], float)
        weights = np.isfinite(values) * np.array(
            columns["steps" if name.endswith("utilization") else "requests"], float
        )
        totals = np.bincount(bins, np.nan_to_num(values, posinf=0) * weights)
        weights = np.bincount(bins, weights)
        return totals / np.where(weights > 0, weights, np.nan)

    def chart(title: str, names: list[str]) -> dict[str, Any]:
        lines = {(side, name): binned(side, name) for name in names for side in model.sides}
        theory = {
            (side, name): side.prepared.theory.metrics.get(name, math.inf) for side, name in lines
        }
        levels = {line: level for line, level in theory.items() if math.isfinite(level)}
        highest, measured = (
            np.nanmax(np.concatenate([[0, *levels.values()], *(y[part] for y in lines.values())]))
            for part in (xs >= 0, xs > warmup)
        )
        if (xs > warmup).sum() > 10 and 0 < 5 * measured < highest:
            highest = 2 * measured  # or a backlog during the warm-up would flatten the rest
        y_ticks = _ticks(1.1 * highest if highest > 1 else min(1.1 * highest, 1) or 1, 4)
        top = y_ticks[-1]
        return {
            "title": title,
            "x": [f"{tick:g}" for tick in x_ticks[:-1]] + [f"{x_ticks[-1]:g} {unit}"],
            "y": [f"{tick:g}" for tick in y_ticks],
            "warmup": warmup,
            "series": [
                {
                    "name": name.partition("_")[0] if len(names) > 1 else "",
                    "points": _polyline(xs, ys / top),
                    "theory": float(1 - levels[side, name] / top)
                    if (side, name) in levels
                    else None,
                }
                for (side, name), ys in lines.items()
            ],
        }

    shown = {title: [n for n in names if n in columns] for title, names in _CHARTS.items()}
    if model.rival is not None:  # colour tells the policies apart, so each metric has a chart
        del shown["Utilization"]
        shown |= {_FIGURES[name]: [name] for name in _CHARTS["Utilization"] if name in columns}
    titles = {"Delay (s)": "Time to complete (s)"} if _downloads(model) else {}
    return [chart(titles.get(title, title), names) for title, names in shown.items() if names]


def station_card(model: LiveModel, index: int | None) -> dict[str, Any]:
    """A small station's counters and its most popular files; with none chosen, the macro's."""
    links, chunks = model.scenario.links, model.scenario.library.chunks
    small = None if index is None else model.stations[index]
    agent = small or model.macro
    facts = {"Served": f"{agent.requests_served:,}", "Files sent": f"{agent.data_sent:,.0f}"}
    queued = (links.small_rate if small else links.macro_rate) is not None
    facts["Queue"] = f"{agent.queue:,.2f} files" if queued else "none"
    card: dict[str, Any] = {"index": index, "last": len(model.stations) - 1, "facts": facts}
    if small is None:
        return card | {"title": "Macro station"}

    cache, timers = small.cache, small.timers
    popularity, names = model.world.library.popularity, model.world.library.names
    files = heapq.nsmallest(
        MOST_FILES_LISTED,
        cache.keys() | timers.keys(),
        key=lambda file: (-popularity[file] if file < len(popularity) else 0, file),
    )

    def entry(file: int) -> dict[str, Any]:
        share = float(cache.get(file, 0.0))
        amount = f"{share * chunks:.3g}/{chunks}" if chunks > 1 else f"{100 * share:.3g}%"
        timer = duration(max(timers[file], 0)) if file in timers else ""
        return {
            "file": int(file),
            "name": str(names[file])[:100] if names is not None and file < len(names) else "",
            "share": share,
            "amount": "" if share == 1 and chunks == 1 else amount,
            "timer": timer,
        }

    entries = list(map(entry, files))
    parts = {
        "File": True,
        "chunks" if chunks > 1 else "share": any(each["amount"] for each in entries),
        "timer": bool(timers),
    }
    rationed = model.prepared.rationed
    facts["Holds"] = f"{small.occupancy:.5g}" + f" of {small.capacity:g}" * (not rationed)
    return card | {
        "title": f"{'Guard' if small.guard else 'Small'} station {index}",
        "key": ", ".join(name for name, shown in parts.items() if shown) + ":",
        "files": entries,
        "empty": "It has no cache." if rationed or not small.capacity else "The cache is empty.",
        "more": len(cache.keys() | timers.keys()) - len(files),
    }


def _polyline(xs: Floats, ys: Floats) -> str:
    """SVG points. The first value reaches back to time 0, so that a single one shows."""
    points = np.c_[np.r_[0, xs][: 2 * len(xs)], 1 - np.minimum(np.r_[ys[:1], ys], 1)]
    return " ".join(f"{x:.4f},{y:.4f}" for x, y in points.tolist() if math.isfinite(y))


def _time_unit(seconds: float) -> tuple[str, int]:
    return next((unit for unit in _TIME_UNITS if seconds >= 3 * unit[1]), _TIME_UNITS[-1])


def _ticks(highest: float, most: int) -> list[float]:
    """Round numbers from 0 to `highest` or just beyond."""
    ticks = MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(0, highest)
    return [float(tick) for tick in ticks]
