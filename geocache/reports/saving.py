"""A result as a folder of files."""

import math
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
from geocache.policies.preparation import has_ceiling, prepare_world

PAGE = "report.html"
_TABLES = ("summary", "coverage", "plan", "replications", "steps", "stations", "curve", "ranking")
FILE_NAMES = (
    PAGE,
    "sites.csv",
    "signal.png",
    "signal.geojson",
    "scenario.toml",
    "summary.json",
    "overview.png",
    "regions.geojson",
    "plan.geojson",
    *(f"{t}.csv" for t in _TABLES),
)
_GIS = "A GIS that uses GDAL reads it so, but a web map would take them for degrees."


def save(result: Analysis | Comparison | Sizing, folder: str | PathLike[str]) -> None:
    """Write a result's page, scenario, tables and pictures, into a folder that holds none."""
    check_folder(Path(folder), FILE_NAMES)
    files: dict[str, str | bytes] = {
        "scenario.toml": result.scenario.to_toml(),
        "summary.json": to_json(result.to_dict()) + "\n",
        **{f"{name}.csv": to_csv(table) for name, table in _tables(result).items()},
    }
    notes: list[str] = []
    design = result.confirmation if isinstance(result, Sizing) else result
    if isinstance(design, Analysis) and design._by_region is not None:
        files["plan.csv"] = to_csv(design.plan_table)
        files["plan.geojson"] = to_geojson(station_table(design._world, design.plan_table))
        if (regions := design.regions) is not None:
            files["regions.geojson"] = to_geojson(regions)
    try:
        files |= _shown(result, Path(folder), notes)
    finally:  # the numbers are kept even if the drawing fails or is interrupted
        write_new(Path(folder), files)
    warn(notes)


def _shown(
    result: Analysis | Comparison | Sizing, folder: Path, notes: list[str]
) -> dict[str, str | bytes]:
    from geocache.maps.pictures.signals import signal_files  # Matplotlib is slow to import
    from geocache.reports.pictures.overview import overview, plot
    from geocache.reports.result_pages import page_of
    from geocache.reports.scene import Scene

    if isinstance(result, Comparison):
        scene = Scene(prepare_world(result.scenario))
    else:
        design = result.confirmation if isinstance(result, Sizing) else result
        scene = Scene((design or result)._world, design)
    notes += scene.notes
    picture = overview(scene, result.title) if isinstance(result, Analysis) else plot(result)
    files: dict[str, str | bytes] = {
        "overview.png": to_image(picture),
        PAGE: page_of(result, scene).html(),
    }
    if (scene.plan is not None or scene.radio) and not scene.world.layout.projection:
        notes.append(
            f"The GeoJSON in {folder} is in metres, as the layout has no place on Earth. {_GIS}"
        )
    if scene.plan is not None:
        unlimited = {} if has_ceiling(scene.world.scenario) else {"capacity": math.nan}
        files["sites.csv"] = to_csv(scene.sites.assign(**unlimited).reset_index())
    if scene.radio is not None:
        files |= signal_files(scene.radio, scene.world.sites(0), scene.backdrop)
    return files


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
