"""The waypoints of a GPX file. Its tracks and routes are paths, so they count only if asked for."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from geocache.errors import InputError
from geocache.maps.formats.records import records_table
from geocache.maps.formats.table import Table, check_size, choose_layer
from geocache.maps.formats.xml_files import tag_of

_TAGS = {"waypoints": "wpt", "tracks": "trkpt", "routes": "rtept"}


def read_gpx(root: ElementTree.Element, path: Path, layer: str | None) -> Table:
    layers = {
        name: found for name, tag in _TAGS.items() if (found := root.findall(f".//{{*}}{tag}"))
    }
    if layer is None and layers and "waypoints" not in layers:
        raise InputError(
            f"{path} has no waypoints, only {' and '.join(layers)}, which are paths. Export the "
            "stations as waypoints. If each point of the paths is a station, set stations.layer "
            f"(--layer) to {' or '.join(layers)}."
        )
    chosen = choose_layer(path, list(layers), layer or "waypoints", "layer")
    points = layers.pop(chosen)
    check_size(path, rows=len(points))
    notes = [
        f"{path}: read the waypoints, and left out the {len(others):,} points of its {name}."
        for name, others in layers.items()
        if layer is None
    ]
    name = "waypoint" if chosen == "waypoints" else "point"
    return replace(records_table(path, list(map(_fields, points)), name), notes=notes)


def _fields(point: ElementTree.Element) -> dict[str, str | None]:
    """The position, then the text of every element inside, extensions included."""
    fields = {"lat": point.get("lat"), "lon": point.get("lon")}
    for inner in point.iterfind(".//*"):
        if not len(inner):
            fields.setdefault(tag_of(inner), inner.text)
    return fields
