"""What every map format is read into: named columns of text, and perhaps a geometry per row."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geocache.errors import InputError, shorten, some
from geocache.inputs.cells import matching_columns
from geocache.inputs.sheet import Sheet

MOST_BYTES = 200_000_000
MOST_ROWS = 1_000_000


@dataclass(frozen=True)
class Table(Sheet):
    """A sheet whose `rows` hold only data."""

    geometries: np.ndarray | None = None
    crs: str | None = None
    """The coordinate system, if the file declares one."""

    opencellid: bool = False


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
