"""The lines of OpenStreetMap and GPX files, which as maps of stations give only points."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from geocache.inputs.cells import to_number
from geocache.inputs.packing import open_bytes
from geocache.inputs.text import read_text
from geocache.maps.formats import osm
from geocache.maps.formats.table import MOST_BYTES
from geocache.maps.formats.xml_files import is_xml, parse_xml

_MARKS = (b"<osm", b"<gpx", b'"elements"', b'"osm3s"')


def read_lines(path: Path) -> np.ndarray | None:
    """The ways, tracks and routes, in degrees. None if the file has none, or is of another kind."""
    with open_bytes(path) as stream:
        start = stream.read(4000).replace(b"\0", b"")
    if start.startswith(b"PK") or not any(mark in start for mark in _MARKS):
        return None
    text = read_text(path, MOST_BYTES)
    if not is_xml(text):
        try:
            top = json.loads(text)
        except ValueError:
            return None  # the reader of JSON says what is wrong
        return _ways(top["elements"]) if osm.is_overpass(top) else None
    kind, root = parse_xml(text, path)
    if kind == "osm":
        return _ways(osm.from_xml(root)["elements"])
    parts = (*root.iterfind(".//{*}trkseg"), *root.iterfind(".//{*}rte"))
    return _lines([point.attrib for point in part] for part in parts)


def _ways(elements: list[Any]) -> np.ndarray | None:
    elements = [each for each in elements if isinstance(each, dict)]
    nodes = {str(each.get("id")): each for each in elements if each.get("type") == "node"}
    return _lines(
        way.get("geometry") or [nodes.get(str(node)) for node in way.get("nodes") or ()]
        for way in elements
        if way.get("type") == "way"
    )


def _lines(paths: Iterable[Iterable[Any]]) -> np.ndarray | None:
    """An extract lacks the nodes beyond its edge, so a line is broken where one is missing."""
    runs: list[list[tuple[float, float]]] = []
    for places in paths:
        runs.append([])
        for place in places:
            given = place if isinstance(place, dict) else {}
            east, north = (to_number(str(given.get(name))) for name in ("lon", "lat"))
            if east is None or north is None:
                runs.append([])
            else:
                runs[-1].append((east, north))
    lines = [shapely.LineString(run) for run in runs if len(run) > 1]
    return np.array(lines, object) if lines else None
