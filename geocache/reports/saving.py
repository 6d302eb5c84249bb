"""A result as a folder of files."""

from os import PathLike
from pathlib import Path

import pandas as pd

from geocache.errors import warn
from geocache.experiments.comparison import Comparison
from geocache.experiments.gis_tables import station_table
from geocache.experiments.results import Analysis, Result
from geocache.experiments.sizing import Sizing
from geocache.outputs.files import check_folder, to_csv, to_geojson, to_image, write_new
from geocache.outputs.strict_json import to_json

_TABLES = ("summary", "coverage", "plan", "replications", "steps", "stations", "curve", "ranking")
FILE_NAMES = (
    "scenario.toml",
    "summary.json",
    "overview.png",
    "regions.geojson",
    "plan.geojson",
    *(f"{t}.csv" for t in _TABLES),
)
_GIS = "A GIS that uses GDAL reads it so, but a web map would take them for degrees."


def save(result: Analysis | Comparison | Sizing, folder: str | PathLike[str]) -> None:
    """Write a result's scenario, tables and picture. Refuses a folder that holds a result."""
    from geocache.reports.pictures.overview import plot  # Matplotlib is slow to import

    check_folder(Path(folder), FILE_NAMES)
    files: dict[str, str | bytes] = {
        "scenario.toml": result.scenario.to_toml(),
        "summary.json": to_json(result.to_dict()) + "\n",
        **{f"{name}.csv": to_csv(table) for name, table in _tables(result).items()},
        "overview.png": to_image(plot(result)),
    }
    if isinstance(result, Analysis) and result._by_region is not None:
        files["plan.geojson"] = to_geojson(station_table(result._world, result.plan_table))
        if (regions := result.regions) is not None:
            files["regions.geojson"] = to_geojson(regions)
    write_new(Path(folder), files)
    if (
        isinstance(result, Analysis)
        and "plan.geojson" in files
        and not result._world.layout.projection
    ):
        warn([f"The GeoJSON in {folder} is in metres, as the layout has no place on Earth. {_GIS}"])


def _tables(result: Analysis | Comparison | Sizing) -> dict[str, pd.DataFrame]:
    if isinstance(result, Comparison):
        return {"ranking": result.ranking, "replications": result.replications}
    if isinstance(result, Sizing):
        return {"curve": result.curve}
    tables = {"summary": result.summary.reset_index(), "coverage": result.coverage.reset_index()}
    if result.plan_table is not None:
        tables["plan"] = result.plan_table
    if isinstance(result, Result):
        tables |= {name: getattr(result, name) for name in ("replications", "steps", "stations")}
    return tables
