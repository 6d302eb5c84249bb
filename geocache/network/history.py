"""The model's `DataCollector`, kept to a bounded number of rows."""

import math
from typing import Any

from mesa import DataCollector

from geocache.network.metrics import Totals

MOST_ROWS = 20_000
_LEFT_OUT = ("small_fraction", "update_fraction", "macro_backlog", "small_backlog")


class History:
    """One row for each step. Each time the table fills, its rows merge in pairs.

    `in_batch`, rows never merge, because `batch_run` finds them by their step. By default it
    keeps only the last, so each row also has the metrics of all that has been measured.
    """

    def __init__(self, model: Any, start: Totals, in_batch: bool) -> None:
        self._model, self._scenario, self._in_batch = model, model.scenario, in_batch
        self._marks = [(0, start, True)]
        self._stride = 1
        self._row: dict[str, float] = {}
        names = ["time", "steps", "warmup", *start.metrics(self._scenario)]
        names += self._measured() if in_batch else []
        reporters = {name: [self._value, [name]] for name in names if name not in _LEFT_OUT}
        self.collector = DataCollector(reporters)

    def due(self, step: int) -> bool:
        return step - self._marks[-1][0] >= self._stride

    def add(self, step: int, totals: Totals, warmup: bool) -> None:
        """End a row here. `warmup` says whether it began before the measurement did."""
        if len(self._marks) > MOST_ROWS and not self._in_batch:
            self._merge_rows()
        self._marks.append((step, totals, warmup))
        self._collect(len(self._marks) - 1)

    def _collect(self, row: int) -> None:
        (first_step, start, _), (step, end, warmup) = self._marks[row - 1], self._marks[row]
        self._row = end.since(start).metrics(self._scenario)
        self._row |= {"time": end.seconds, "steps": step - first_step, "warmup": warmup}
        if self._in_batch:
            self._row |= self._measured()
        self.collector.collect(self._model)

    def _measured(self) -> dict[str, float]:
        warming, metrics = self._model.warmup is None, self._model.metrics()
        row = {f"measured_{name}": math.nan if warming else metrics[name] for name in metrics}
        return row | {"settled": not warming and self._model.settled}

    def _merge_rows(self) -> None:
        pairs = zip(self._marks[1::2], self._marks[2::2], strict=True)
        self._marks[1:] = [(step, totals, first[2]) for first, (step, totals, _) in pairs]
        self._stride *= 2
        for column in self.collector.model_vars.values():
            column.clear()
        getattr(self.collector, "_collection_steps", []).clear()  # Mesa 3.5's own column of times
        for row in range(1, len(self._marks)):
            self._collect(row)

    def _value(self, name: str) -> float:
        return self._row[name]
