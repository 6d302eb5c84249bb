"""Telling a map's format from its content, whatever the file is called, and reading it."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from geocache.errors import InputError, shorten
from geocache.inputs.delimited import parse_sheet
from geocache.inputs.text import open_bytes, open_text, read_text
from geocache.maps.columns import Wanted
from geocache.maps.formats import gis_files
from geocache.maps.formats.json_files import is_json, read_json
from geocache.maps.formats.kml import is_xml, read_kml
from geocache.maps.formats.sheets import read_workbook, sheet_table
from geocache.maps.formats.table import MOST_BYTES, Table, check_size, choose_layer

_SIGNATURES = {
    b"PK\x03\x04": "zip archive or workbook",
    b"SQLite format 3\0": "GeoPackage",
    b"\0\0'\n": "shapefile",
    b"PAR1\x15": "Parquet file",
    b"\xd0\xcf\x11\xe0": "old workbook",
}
_MEMBERS = (".shp", ".gpkg", ".kml", ".geojson", ".parquet", ".csv", ".tsv", ".json")
_LAST_RESORT_MEMBERS = (".txt", ".dat")


def read_table(path: Path, wanted: Wanted) -> Table:
    """The rows of a map in any format, within the limits on size."""
    kind, size = _binary_kind(path), _unpacked_size(path)
    check_size(path, size=size)
    if kind is None:
        return _read_text(path, wanted)
    if kind == "old workbook":
        raise InputError(f"{path} is an .xls or encrypted workbook. Save it as .xlsx or CSV.")
    with _library_errors(path, kind):
        if _is_gzipped(path):
            with _scratch(path, path.stem) as copy, open_bytes(path) as stream:
                copy.write_bytes(stream.read())
                if _is_gzipped(copy):
                    raise InputError(f"{path} is gzipped twice. Unpack it.")
                return replace(read_table(copy, wanted), path=path)
        if kind == "GeoPackage":
            return gis_files.read_geopackage(path, wanted.layer)
        if kind == "zip archive or workbook":
            return _read_archive(path, wanted)
        _refuse_layer(path, wanted)
        return (gis_files.read_shapefile if kind == "shapefile" else gis_files.read_parquet)(path)


def is_delimited(path: Path) -> bool:
    if _binary_kind(path) is not None:
        return False
    with open_text(path) as stream:
        start = stream.read(1000)
    return not is_json(start, path) and not is_xml(start)


def _binary_kind(path: Path) -> str | None:
    with open_bytes(path) as stream:
        start = stream.read(16)
    if path.suffix.lower() in gis_files.SHAPEFILE_PARTS:
        return "shapefile"
    return next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), None)


def _is_gzipped(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def _unpacked_size(path: Path) -> int:
    """Counted no further than the limit."""
    if not _is_gzipped(path):
        return path.stat().st_size
    with open_bytes(path) as stream:
        return stream.seek(MOST_BYTES + 1)


def _read_text(path: Path, wanted: Wanted) -> Table:
    text = read_text(path, MOST_BYTES)
    if is_json(text, path):
        return read_json(text, path, wanted)
    if is_xml(text):
        return read_kml(text, path, wanted.layer)
    _refuse_layer(path, wanted)
    check_size(path, rows=text.count("\n") - 1)
    return sheet_table(parse_sheet(text, path), wanted)


def _refuse_layer(path: Path, wanted: Wanted) -> None:
    if wanted.layer is not None:
        raise InputError(f"{path} has no sheets or layers. Remove stations.layer (--layer).")


def _read_archive(path: Path, wanted: Wanted) -> Table:
    with zipfile.ZipFile(path) as archive:
        check_size(path, size=sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
        if "xl/workbook.xml" in names:
            return read_workbook(path, wanted)
        if "content.xml" in names or "xl/workbook.bin" in names:
            raise InputError(f"{path} is an .ods or .xlsb workbook. Save it as .xlsx or CSV.")
        maps = [name for name in names if name.lower().endswith(_MEMBERS)]
        maps = maps or [name for name in names if name.lower().endswith(_LAST_RESORT_MEMBERS)]
        layer = wanted.layer
        if len(maps) != 1 or maps[0].lower().endswith(".shp"):
            by_stem = [name for name in maps if PurePosixPath(name).stem == layer]
            maps = [choose_layer(path, maps, by_stem[0] if by_stem else layer, "file")]
            layer = None
        chosen = PurePosixPath(maps[0])
        with _scratch(path, f"map{chosen.suffix}") as copy:
            for name in names:
                member = PurePosixPath(name)
                beside = member.parent == chosen.parent and member.stem == chosen.stem
                if member == chosen or (
                    beside and member.suffix.lower() in gis_files.SHAPEFILE_PARTS
                ):
                    copy.with_suffix(member.suffix).write_bytes(archive.read(name))
            if _binary_kind(copy) == "zip archive or workbook":
                raise InputError(f"{path} holds another archive. Unpack it.")
            return replace(read_table(copy, replace(wanted, layer=layer)), path=path)


@contextmanager
def _scratch(path: Path, name: str) -> Iterator[Path]:
    """A place for the unpacked form of `path`. Messages about it name `path` instead."""
    with TemporaryDirectory() as folder:
        try:
            yield Path(folder, name)
        except InputError as error:
            raise InputError(str(error).replace(str(Path(folder, name)), str(path))) from None


@contextmanager
def _library_errors(path: Path, kind: str) -> Iterator[None]:
    """For a damaged file, the libraries that read binary formats raise errors of every class."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as a {kind}: {shorten(str(error), 160)}. Export it again."
        ) from error
