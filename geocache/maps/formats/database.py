"""SQLite databases. Only stored values are read: no view, virtual table or computed column runs."""

import re
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import shapely

from geocache.errors import InputError, shorten
from geocache.inputs.cells import matching_columns
from geocache.inputs.sheet import SAMPLE_ROWS, numbered
from geocache.maps.columns import Wanted, has_positions
from geocache.maps.formats import gis_files
from geocache.maps.formats.records import check_cells
from geocache.maps.formats.table import MOST_ROWS, Table, check_size, choose_layer

MOST_STEPS = 100_000_000
LONGEST_VALUE = 20_000_000
_STEPS_PER_CALL = 1000
_BOOKKEEPING = re.compile(r"sqlite_|spatial_ref_sys|.*geometry_columns|idx_.*_(node|parent|rowid)$")
_OUTSIDE_REFERENCE = re.compile(
    r"^create\s+virtual\b(?!.*\busing\s+(rtree|fts\d)\s*\([^()]*\)\s*$)"
    r"|^create\s+view\b.*\b(ogr|gdal)_(?!fid|geometry)",
    re.I | re.S,
)


def read_database(path: Path, wanted: Wanted) -> Table:
    """A layer of a GeoPackage, or the table that is asked for, or the only one with positions."""
    with _private_copy(path) as (copy, database):
        schema = database.execute("SELECT name, type, sql, rootpage FROM sqlite_master").fetchall()
        views = [name for name, kind, _, _ in schema if kind == "view"]
        if any(name == "gpkg_contents" for name, *_ in schema):
            _check_geopackage(database, path, schema)
            database.close()
            return gis_files.read_layer(copy, path, wanted.layer)
        stored = [name for name, kind, _, page in schema if kind == "table" and page]
        titles = [name for name in stored if not _BOOKKEEPING.match(name)]
        asked = wanted.layer and not matching_columns(titles, wanted.layer)
        if (asked and matching_columns(views, wanted.layer or "")) or (views and not titles):
            raise InputError(
                f"{path}: geocache runs no view of a database. Store the rows in a table, with "
                "CREATE TABLE name AS SELECT * FROM view."
            )
        systems = _systems(database) if "geometry_columns" in stored else {}
        if wanted.layer is None and len(titles) > 1:
            titles = [
                title
                for title in titles
                if has_positions(_table(database, path, title, systems, SAMPLE_ROWS), wanted)
            ] or titles
        title = choose_layer(path, titles, wanted.layer, "table")
        (rows,) = database.execute(f"SELECT count(*) FROM {_quoted(title)}").fetchone()
        check_size(path, rows=rows)
        return _table(database, path, title, systems, rows)


@contextmanager
def _private_copy(path: Path) -> Iterator[tuple[Path, sqlite3.Connection]]:
    """The copy has a fixed name, and no journal that could name another file."""
    with TemporaryDirectory() as folder:
        copy = Path(folder, "map.gpkg")
        shutil.copyfile(path, copy)
        if (unsaved := Path(f"{path}-wal")).is_file():
            check_size(path, size=unsaved.stat().st_size)
            shutil.copyfile(unsaved, f"{copy}-wal")
        with closing(sqlite3.connect(copy)) as database:
            database.text_factory = lambda text: text.decode(errors="backslashreplace")
            database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, LONGEST_VALUE)
            calls = count()
            database.set_progress_handler(
                lambda: next(calls) * _STEPS_PER_CALL > MOST_STEPS, _STEPS_PER_CALL
            )
            try:
                yield copy, database
            except (sqlite3.OperationalError, sqlite3.DataError) as error:
                if error.sqlite_errorname not in ("SQLITE_INTERRUPT", "SQLITE_TOOBIG"):
                    raise
                raise InputError(
                    f"{path} is beyond the limit of {MOST_STEPS:,} SQLite steps, or of "
                    f"{LONGEST_VALUE // 10**6} MB in a value. Export the stations as a plain table."
                ) from None


def _check_geopackage(database: sqlite3.Connection, path: Path, schema: list[Any]) -> None:
    """GDAL runs views with no limit, so each is tried here first."""
    if any(_OUTSIDE_REFERENCE.search(sql or "") for _, _, sql, _ in schema):
        raise InputError(
            f"{path} refers to other files, which geocache never opens. "
            "Export the layer as a GeoPackage of its own."
        )
    for name, sql in [(name, sql) for name, kind, sql, _ in schema if kind == "view"]:
        if re.search(
            r"\bwith\b.*\bas\s*(not\s+)?(materialized\s*)?\(.*\bunion\b", sql, re.I | re.S
        ):
            raise InputError(
                f"{path}: the view {shorten(name)} may be recursive, which geocache never runs. "
                "Export the layer as a GeoPackage of its own."
            )
        try:
            for _ in _select(database, path, f"SELECT * FROM {_quoted(name)}"):
                pass
        except sqlite3.OperationalError as error:
            if "no such" not in str(error):  # a stale view, or one that calls GDAL's functions
                raise


def _select(database: sqlite3.Connection, path: Path, query: str) -> Iterator[tuple[Any, ...]]:
    size = 0
    for rows, row in enumerate(database.execute(f"{query} LIMIT {MOST_ROWS + 1}"), 1):
        size += sum(len(value) for value in row if isinstance(value, str | bytes))
        check_size(path, rows=rows, size=size)
        yield row


def _systems(database: sqlite3.Connection) -> dict[str, tuple[str, Any]]:
    """For each spatial table of SpatiaLite or GDAL, its geometry column and its SRID."""
    query = "SELECT f_table_name, f_geometry_column, srid FROM geometry_columns LIMIT 1000"
    return {str(table).lower(): (str(name), srid) for table, name, srid in database.execute(query)}


def _table(
    database: sqlite3.Connection,
    path: Path,
    title: str,
    systems: dict[str, tuple[str, Any]],
    rows: int,
) -> Table:
    names = [column[1] for column in database.execute(f"PRAGMA table_info({_quoted(title)})")]
    check_cells(path, len(names), rows)
    listed = ", ".join(map(_quoted, names))
    query = f"SELECT * FROM (SELECT {listed} FROM {_quoted(title)} LIMIT {rows})"
    values = list(_select(database, path, query))
    cells = numbered((None if isinstance(cell, bytes) else cell for cell in row) for row in values)
    table = Table(path, "", cells, names, "row")
    column, srid = systems.get(title.lower(), ("", None))
    if not (found := matching_columns(names, column)):
        return table
    shapes = np.array([_shape(row[found[0]]) for row in values], object)
    known = isinstance(srid, int) and srid > 0
    return replace(table, geometries=shapes, crs=f"EPSG:{srid}" if known else None)


def _shape(value: Any) -> Any:
    """From WKT, WKB, or SpatiaLite's form of a single geometry: WKB with a longer header."""
    if value is None:
        return None
    shape = None
    with np.errstate(all="ignore"):
        if isinstance(value, bytes):
            wrapped = value[:1] + value[38:39] + value[-1:] == b"\x00\x7c\xfe"
            shape = shapely.from_wkb(value[1:2] + value[39:-1] if wrapped else value, "ignore")
        elif isinstance(value, str):
            shape = shapely.from_wkt(value.replace("\0", "?"), "ignore")
    return "its geometry cannot be read." if shape is None else shape


def _quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))
