"""What `reproduce` returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from geocache.outputs.strict_json import FORMAT, strict
from geocache.papers import drawing
from geocache.papers.exhibits import Panel


@dataclass(frozen=True, eq=False, repr=False)
class Redrawn:
    """One figure or table of a paper."""

    name: str
    """Such as "hybrid/table2"."""

    title: str
    table: pd.DataFrame
    """Its numbers, as in its CSV file."""

    scenarios: list[Path]
    stand_in: bool
    """Whether synthetic data took the place of the paper's map or trace."""

    notes: list[str]
    """What is printed under the picture."""

    files: list[Path]
    _panels: list[Panel] = field(kw_only=True)

    def plot(self) -> Figure:
        if self._panels:
            return drawing.plot_panels(self._panels, self.title, self.notes)
        return drawing.plot_table(self.table, self.title, self.notes)

    def to_dict(self) -> dict[str, Any]:
        plain = {name: getattr(self, name) for name in ("name", "title", "stand_in", "notes")}
        paths = {name: list(map(str, getattr(self, name))) for name in ("scenarios", "files")}
        return strict(plain | paths | {"rows": self.table.to_dict("records")})

    def __repr__(self) -> str:
        return f"{self.title}\n{self.table}"


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction:
    figures: dict[str, Redrawn]
    """By name, in the papers' order."""

    quick: bool
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints, with None for a value that is unbounded or undefined."""
        figures = [figure.to_dict() for figure in self.figures.values()]
        keys = {"quick": self.quick, "figures": figures, "warnings": self.warnings}
        return {"format": FORMAT} | keys

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {figure.title}" for name, figure in self.figures.items())
