"""The placemarks of a KML file."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import shapely

from geocache.errors import InputError
from geocache.maps.formats.records import records_table
from geocache.maps.formats.table import Table, check_size, choose_layer
from geocache.space.projection import WGS84


def read_kml(root: ElementTree.Element, path: Path, layer: str | None) -> Table:
    """All placemarks, or those in the folder called `layer`."""
    if root.find(".//{*}NetworkLink") is not None:
        raise InputError(
            f"{path} links to other files, which geocache never opens. Save the placemarks "
            "themselves as KML."
        )
    parents = [root]
    if layer is not None:
        folders = root.findall(".//{*}Folder")
        titles = [folder.findtext("{*}name", "").strip() for folder in folders]
        chosen = choose_layer(path, titles, layer, "folder")
        parents = [folder for folder, title in zip(folders, titles, strict=True) if title == chosen]
    marks = [mark for parent in parents for mark in parent.iterfind(".//{*}Placemark")]
    check_size(path, rows=len(marks))
    geometries = []
    for mark in marks:
        try:
            geometries.append(_geometry(mark))
        except (ValueError, IndexError, shapely.errors.ShapelyError):
            geometries.append("its coordinates are not longitude,latitude.")
    return records_table(path, list(map(_fields, marks)), "placemark", geometries, WGS84)


def _fields(mark: ElementTree.Element) -> dict[str, Any]:
    fields = {"name": mark.findtext("{*}name"), "description": mark.findtext("{*}description")}
    for data in mark.iterfind(".//{*}Data"):
        fields[data.get("name", "")] = data.findtext("{*}value")
    for data in mark.iterfind(".//{*}SimpleData"):
        fields[data.get("name", "")] = data.text
    return {name: value for name, value in fields.items() if value is not None}


def _geometry(mark: ElementTree.Element) -> Any:
    polygons = [
        shapely.Polygon(_rings(polygon, "outerBoundaryIs")[0], _rings(polygon, "innerBoundaryIs"))
        for polygon in mark.iterfind(".//{*}Polygon")
    ]
    if polygons:
        return shapely.MultiPolygon(polygons) if len(polygons) > 1 else polygons[0]
    if points := [point for ring in _rings(mark, "Point") for point in ring]:
        return shapely.MultiPoint(points) if len(points) > 1 else shapely.Point(points[0])
    lines = _rings(mark, "LineString")
    if len(lines) > 1:
        return shapely.MultiLineString(lines)
    return shapely.LineString(lines[0]) if lines else None


def _rings(parent: ElementTree.Element, tag: str) -> list[list[tuple[float, float]]]:
    rings = []
    for element in parent.iterfind(f".//{{*}}{tag}//{{*}}coordinates"):
        text = re.sub(" ?, ?", ",", " ".join((element.text or "").split()))
        corners = [corner.split(",") for corner in text.split()]
        if any(len(corner) > 3 for corner in corners):
            raise ValueError("decimal commas")
        rings.append([(float(corner[0]), float(corner[1])) for corner in corners])
    return rings
