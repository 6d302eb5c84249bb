"""Telling a map's format from its content, whatever the file is called, and reading it."""

import zipfile
from dataclasses import replace
from pathlib import Path, PurePosixPath

from geocache.errors import InputError
from geocache.inputs.delimited import parse_sheet
from geocache.inputs.packing import is_packed, library_errors, open_bytes, scratch, unpacked_size
from geocache.inputs.text import open_text, read_text
from geocache.inputs.workbooks import is_workbook
from geocache.maps.columns import Wanted
from geocache.maps.formats import gis_files, osm
from geocache.maps.formats.database import read_database
from geocache.maps.formats.gpx import read_gpx
from geocache.maps.formats.json_files import is_json, read_json
from geocache.maps.formats.kml import read_kml
from geocache.maps.formats.matlab import read_matlab
from geocache.maps.formats.sheets import read_workbook, sheet_table
from geocache.maps.formats.table import MOST_BYTES, Table, check_size, choose_layer
from geocache.maps.formats.xml_files import is_xml, parse_xml

_SIGNATURES = {
    b"PK\x03\x04": "zip archive or workbook",
    b"SQLite format 3\0": "GeoPackage or database",
    b"MATLAB 5.0 MAT": "MATLAB file",
    b"MATLAB 7.3 MAT": "MATLAB file",
    b"\0\0'\n": "shapefile",
    b"PAR1\x15": "Parquet file",
    b"\xd0\xcf\x11\xe0": "workbook",
}
_MEMBERS = (
    (".shp", ".gpkg", ".kml", ".geojson", ".parquet", ".csv", ".tsv", ".json"),
    (".txt", ".dat"),
    (".osm", ".gpx", ".sqlite", ".sqlite3", ".db", ".mat", ".xls"),
)
"""The files of an archive that may be the map. The first group that it has any of counts."""

_NOTES = ("readme", "licen", "copyright")


def read_table(path: Path, wanted: Wanted) -> Table:
    """The rows of a map in any format, within the limits on size."""
    return replace(_read(path, wanted), bad_rows=wanted.faults)


def _read(path: Path, wanted: Wanted) -> Table:
    kind, size = _binary_kind(path), unpacked_size(path, MOST_BYTES)
    check_size(path, size=size)
    if kind is None:
        return _read_text(path, wanted)
    with library_errors(path, kind):
        if is_packed(path):
            with scratch(path, path.stem) as copy, open_bytes(path) as stream:
                copy.write_bytes(stream.read())
                if is_packed(copy):
                    raise InputError(f"{path} is packed twice. Unpack it.")
                return _renamed(_read(copy, wanted), path)
        if kind == "workbook":
            return read_workbook(path, wanted)
        if kind == "GeoPackage or database":
            return read_database(path, wanted)
        if kind == "MATLAB file":
            return read_matlab(path, wanted)
        if kind == "zip archive or workbook":
            return _read_archive(path, wanted)
        _refuse_layer(path, wanted)
        return (gis_files.read_shapefile if kind == "shapefile" else gis_files.read_parquet)(path)


def _renamed(table: Table, path: Path) -> Table:
    """The table of an unpacked copy, under the name of the user's file."""
    table.bad_rows.rename(table.path, path)
    notes = [note.replace(str(table.path), str(path)) for note in table.notes]
    return replace(table, path=path, notes=notes)


def is_delimited(path: Path) -> bool:
    if _binary_kind(path) is not None:
        return False
    with open_text(path) as stream:
        start = stream.read(1000)
    return not is_json(start, path) and not is_xml(start)


def _binary_kind(path: Path) -> str | None:
    with open_bytes(path) as stream:
        start = stream.read(16)
    if start[4:15] == b"\n\tOSMHeader":
        raise InputError(
            f"{path} is an OpenStreetMap PBF file. Cut out the masts as XML, as with: osmium "
            "tags-filter FILE man_made=mast tower:type=communication -o masts.osm"
        )
    if path.suffix.lower() in gis_files.SHAPEFILE_PARTS:
        return "shapefile"
    return next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), None)


def _read_text(path: Path, wanted: Wanted) -> Table:
    text = read_text(path, MOST_BYTES)
    if is_json(text, path):
        return read_json(text, path, wanted)
    if is_xml(text):
        kind, root = parse_xml(text, path)
        if kind == "osm":
            return osm.read_osm(osm.from_xml(root), path, wanted.layer)
        return (read_kml if kind == "kml" else read_gpx)(root, path, wanted.layer)
    _refuse_layer(path, wanted)
    check_size(path, rows=text.count("\n") - 1)
    return sheet_table(parse_sheet(text, path, wanted.faults), wanted)


def _refuse_layer(path: Path, wanted: Wanted) -> None:
    if wanted.layer is not None:
        raise InputError(f"{path} has no sheets or layers. Remove stations.layer (--layer).")


def _read_archive(path: Path, wanted: Wanted) -> Table:
    with zipfile.ZipFile(path) as archive:
        check_size(path, size=sum(member.file_size for member in archive.infolist()))
        if is_workbook(path):
            return read_workbook(path, wanted)
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
        groups = [[name for name in names if name.lower().endswith(ends)] for ends in _MEMBERS]
        if groups[2]:
            groups[1] = [n for n in groups[1] if not Path(n).name.lower().startswith(_NOTES)]
        maps: list[str] = next(filter(None, groups), [])
        layer = wanted.layer
        if len(maps) != 1 or maps[0].lower().endswith(".shp"):
            by_stem = [name for name in maps if PurePosixPath(name).stem == layer]
            maps = [choose_layer(path, maps, by_stem[0] if by_stem else layer, "file")]
            layer = None
        chosen = PurePosixPath(maps[0])
        with scratch(path, f"map{chosen.suffix}") as copy:
            for name in names:
                member = PurePosixPath(name)
                beside = member.parent == chosen.parent and member.stem == chosen.stem
                if member == chosen or (
                    beside and member.suffix.lower() in gis_files.SHAPEFILE_PARTS
                ):
                    copy.with_suffix(member.suffix).write_bytes(archive.read(name))
            if _binary_kind(copy) == "zip archive or workbook":
                raise InputError(f"{path} holds another archive. Unpack it.")
            return _renamed(_read(copy, replace(wanted, layer=layer)), path)
