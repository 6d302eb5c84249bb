"""The model's `DataCollector`, kept to a bounded number of rows."""

import math
from typing import Any

from mesa import DataCollector

from geocache.network.mesa_support.callers import StepLimit

MOST_ROWS = 20_000
_LEFT_OUT = ("small_fraction", "update_fraction", "macro_backlog", "small_backlog")


class History:
    """One row for each step. Each time the table fills, its rows merge in pairs.

    Under `batch_run`'s `limit`, rows never merge, because it finds them by their step. By default
    it keeps only the last, so each row also has the metrics of all that has been measured.
    """

    def __init__(self, model: Any, limit: StepLimit | None) -> None:
        self._model, self._scenario, self._limit = model, model.scenario, limit
        self.steps, start = 0, model.measurement.totals()
        self._marks = [(0, start, True)]
        self._stride: float = 1
        self._row: dict[str, float] = {}
        names = ["time", "steps", "warmup", *start.metrics(self._scenario)]
        names += self._measured() if limit else []
        reporters = {name: [self._value, [name]] for name in names if name not in _LEFT_OUT}
        self.collector = DataCollector(reporters)

    def add_step(self, began: float) -> None:
        """A row counts as warm-up if it began before the measurement did."""
        model, self.steps = self._model, self.steps + 1
        if self.steps - self._marks[-1][0] >= self._stride or not model.running:
            if len(self._marks) > MOST_ROWS and not self._limit:
                self._merge_rows()
            warming = model.warmup is None or began < model.warmup * (1 - 1e-12)
            self._marks.append((self.steps, model.measurement.totals(), warming))
            self._collect(len(self._marks) - 1)
        self.check_limit()

    def keep_one_row(self) -> None:
        """From now to the end of the run, for a caller that follows the steps itself."""
        self._stride = math.inf

    def check_limit(self) -> None:
        if self._limit is not None:
            least = self._model.measurement.warming.next_check
            self._limit.check(self._scenario.run, self._model.warmup, least)

    def _collect(self, row: int) -> None:
        (first_step, start, _), (step, end, warmup) = self._marks[row - 1], self._marks[row]
        self._row = end.since(start).metrics(self._scenario)
        self._row |= {"time": end.seconds, "steps": step - first_step, "warmup": warmup}
        if self._limit:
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
