"""What every map format is read into: named columns of text, and perhaps a geometry per row."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from geocache.errors import InputError, shorten, some
from geocache.inputs.cells import matching_columns
from geocache.inputs.sheet import Sheet
from geocache.maps.faults import Faults

MOST_BYTES = 200_000_000
MOST_ROWS = 1_000_000


@dataclass(frozen=True)
class Table(Sheet):
    """A sheet whose `rows` hold only data."""

    geometries: np.ndarray | None = None
    """In place of a geometry that cannot be read, text says why."""

    crs: str | None = None
    """The coordinate system, if the file declares one."""

    bad_rows: Faults = field(default_factory=Faults, kw_only=True)
    opencellid: bool = False
    notes: list[str] = field(default_factory=list)
    """What the reader chose or left out. `locate` passes them on."""

    def find(self, wanted: str | int, key: str) -> int:
        """A nested column, such as `tags.height`, also goes by its last part."""
        if isinstance(wanted, str) and not matching_columns(self.names, wanted):
            inner = matching_columns([name.partition(".")[2] for name in self.names], wanted)
            if len(inner) == 1:
                return inner[0]
        return super().find(wanted, key)


def check_size(path: Path, *, rows: int = 0, size: int = 0) -> None:
    if rows > MOST_ROWS or size > MOST_BYTES:
        limit = f"{MOST_ROWS:,} rows" if rows > MOST_ROWS else f"{MOST_BYTES // 10**6} MB"
        raise InputError(
            f"{path} is larger than the limit of {limit}. Cut out a part: geocache map extract "
            "takes CSV files of any size."
        )


def choose_layer(path: Path, names: Sequence[str], layer: str | None, kind: str) -> str:
    """The sheet, layer or member that is asked for, or the only one."""
    if not names:
        raise InputError(f"{path} has no {kind} with a map. Check that it is the right file.")
    if layer is None and len(names) == 1:
        return names[0]
    if layer is not None and (found := matching_columns(names, layer)):
        return names[found[0]]
    fault = f"several {kind}s" if layer is None else f"no {kind} {shorten(layer)}"
    raise InputError(
        f"{path} has {fault}. For stations, set stations.layer (--layer) to one of: "
        f"{some(names, 20)}. Save an area or a density as a file of its own."
    )
