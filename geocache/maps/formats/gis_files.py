"""GeoPackage, shapefile and Parquet.

GDAL picks its driver from a file's name and content, and some drivers go to the network. So it
gets only private copies, with fixed names, of files that were first recognised by their content.
"""

import shutil
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from geocache.errors import InputError
from geocache.inputs.sheet import numbered
from geocache.maps.formats.table import Table, check_size, choose_layer

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def read_shapefile(path: Path) -> Table:
    parts = {
        other.suffix.lower(): other
        for other in path.parent.iterdir()
        if other.stem == path.stem and other.suffix.lower() in SHAPEFILE_PARTS and other.is_file()
    }
    if not {".shp", ".shx"} <= parts.keys():
        raise InputError(f"{path}: a shapefile needs its .shp and .shx files side by side.")
    check_size(path, size=sum(part.stat().st_size for part in parts.values()))
    with parts[".shp"].open("rb") as stream:
        if stream.read(4) != b"\0\0'\n":
            raise InputError(f"{path}: the .shp file is damaged. Export it again.")
    with TemporaryDirectory() as folder:
        for suffix, part in parts.items():
            shutil.copyfile(part, Path(folder, f"map{suffix}"))
        return read_layer(Path(folder, "map.shp"), path, None)


def read_parquet(path: Path) -> Table:
    import geopandas
    from pyarrow import parquet

    with path.open("rb") as stream:
        file = parquet.ParquetFile(stream)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        size = sum(group.total_byte_size for group in groups)
        check_size(path, rows=file.metadata.num_rows, size=size)
        if b"geo" in (file.schema_arrow.metadata or {}):
            return _frame_table(geopandas.read_parquet(stream), path)
        return _frame_table(file.read().to_pandas(), path)


def read_layer(copy: Path, path: Path, layer: str | None) -> Table:
    import pyogrio

    with warnings.catch_warnings(action="ignore"):
        layers = pyogrio.list_layers(copy).tolist()
        spatial = [name for name, kind in layers if kind is not None and layer is None]
        name = choose_layer(path, spatial or [name for name, _ in layers], layer, "layer")
        check_size(path, rows=pyogrio.read_info(copy, name, force_feature_count=True)["features"])
        try:
            frame = pyogrio.read_dataframe(copy, name)
        except UnicodeDecodeError:
            frame = pyogrio.read_dataframe(copy, name, encoding="latin1")
    return _frame_table(frame, path)


def _frame_table(frame: Any, path: Path) -> Table:
    geometries, crs = None, None
    if (shapes := getattr(frame, "active_geometry_name", None)) is not None:
        geometries = np.array(frame[shapes].array, object)
        if frame.crs is not None and not frame.crs.name.lower().startswith("undefined"):
            crs = frame.crs.to_string()
        frame = frame.drop(columns=shapes)
    values = frame.astype(object).where(frame.notna(), None).to_numpy()
    return Table(path, "", numbered(values), list(map(str, frame)), "feature", geometries, crs)
