"""Writing files so that none is overwritten and users' text stays text."""

import io
import json
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from geocache.errors import InputError, some

if TYPE_CHECKING:
    import geopandas
    from matplotlib.figure import Figure

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_PLANE = 'LOCAL_CS["Local plane",UNIT["metre",1],AXIS["Easting",EAST],AXIS["Northing",NORTH]]'


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Raise InputError unless files of these names can be added to the folder."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        taken = [name for name in names if os.path.lexists(folder / name)]
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    if not existing.is_dir():
        raise InputError(f"{existing} is a file. Choose another folder for the results.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} is not writable. Choose another folder for the results.")
    if taken:
        raise InputError(
            f"{folder} already holds {some(taken)}. Results are never overwritten: "
            "choose another folder, or delete these."
        )


def write_new(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Write all of these new files, or none."""
    written = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            with (folder / name).open("xb") as stream:
                written.append(folder / name)
                stream.write(content.encode() if isinstance(content, str) else content)
    except OSError as error:
        for path in written:
            path.unlink()
        raise InputError(f"Cannot write {error.filename or folder}: {error.strerror}.") from None


def figure(value: float, digits: int = 5) -> str:
    """A number for people to read."""
    if pd.isna(value):
        return "-"
    if math.isinf(value):
        return "unbounded"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.{digits}g}"


def to_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.assign(**{name: table[name].map(_as_text) for name in texts})
    return safe.to_csv(index=False, lineterminator="\n")


def to_geojson(table: "geopandas.GeoDataFrame") -> str:
    """A table without a coordinate system is in metres, and says so in a way that GDAL reads."""
    if table.crs is not None:
        return table.to_json()
    crs = {"type": "name", "properties": {"name": _PLANE}}
    return json.dumps({"type": "FeatureCollection", "crs": crs} | table.to_geo_dict())


def to_image(figure: "Figure", kind: str = "png", dpi: int = 120) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=dpi)
    return stream.getvalue()


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
