"""OpenStreetMap's nodes, ways and relations, from XML or from Overpass JSON.

A way or relation is one row, at the centre of its bounding box, as Overpass's `out center` has it.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from geocache.errors import InputError, shorten
from geocache.inputs.cells import to_number
from geocache.maps.formats.records import flat, records_table
from geocache.maps.formats.table import Table, check_size

Element = dict[str, Any]
"""In the form of Overpass JSON."""

Key = tuple[str, str]
Corner = tuple[float, float]

_TYPES = ("node", "way", "relation")
_MASTS = ("mast", "antenna", "communications_tower", "communication_tower")
_RADIO = re.compile("communication|antenna|cellular|mobile|gsm|radio", re.IGNORECASE)
_RADIO_KEYS = ("communication", "gsm:", "umts:", "lte:")
_CHOOSE = 'set stations.layer (--layer) to "all", or to a tag such as man_made=tower.'


def is_overpass(top: Any) -> bool:
    match top:
        case {"elements": list(), "osm3s": _}:
            return True
        case {"elements": [{"type": "node" | "way" | "relation", "id": _}, *_]}:
            return True
    return False


def from_xml(root: ElementTree.Element) -> dict[str, Any]:
    """What Overpass would have sent as JSON. An editor's deleted objects are gone."""
    elements = []
    for each in root:
        if each.tag in _TYPES:
            if each.get("action") != "delete" and each.get("visible") != "false":
                elements.append(_from_xml(each) | {"type": each.tag})
            each.clear()
    return {"elements": elements, "remark": root.findtext("remark")}


def _from_xml(source: ElementTree.Element) -> Element:
    element: Element = dict(source.attrib)
    for inner in source:
        if inner.tag == "tag":
            element.setdefault("tags", {})
            if isinstance(element["tags"], dict):
                element["tags"][inner.get("k", "")] = inner.get("v")
        elif inner.tag in ("center", "bounds"):
            element[inner.tag] = dict(inner.attrib)
    if corners := source.findall("nd"):
        element["nodes"] = [corner.get("ref") for corner in corners]
        element["geometry"] = [corner.attrib for corner in corners if "lat" in corner.attrib]
    if members := source.findall("member"):
        element["members"] = list(map(_from_xml, members))
    return element


def read_osm(top: dict[str, Any], path: Path, layer: str | None) -> Table:
    """The masts if there are any, or else every object; or those that `layer` asks for."""
    if "error" in str(top.get("remark")).lower():
        raise InputError(
            f"{path} is an Overpass answer that was cut short: {shorten(top['remark'], 200)}. "
            "Run the query again."
        )
    check_size(path, rows=len(top["elements"]))
    elements: dict[Key, Element] = {}
    for number, element in enumerate(top["elements"]):
        if isinstance(element, dict) and element.get("type") not in ("count", "area"):
            kind = str(element.get("type")).strip().lower()
            key = kind if kind in _TYPES else "node", str(element.get("id", f"#{number}"))
            if key in elements and _corner(element) not in (None, _corner(elements[key])):
                key = key if _corner(elements[key]) is None else (key[0], f"#{number}")
            elements[key] = elements.get(key, {}) | element  # a query may print an object twice
    chosen, notes = _choose(elements, path, layer)
    centres: dict[Key, list[Corner]] = {}
    records = [_record(key, elements, centres) for key in chosen]
    if unplaced := sum(record["lat"] is None and record["type"] != "node" for record in records):
        notes.append(
            f"{path} lacks the nodes of {unplaced:,} of its ways and relations. To get their "
            'positions, end the Overpass query with "out center;".'
        )
        if unplaced == len(records):
            raise InputError(notes[-1])
    return replace(records_table(path, records, "object"), notes=notes)


def _choose(
    elements: dict[Key, Element], path: Path, layer: str | None
) -> tuple[list[Key], list[str]]:
    streets = any(key[0] == "way" and "highway" in _tags(each) for key, each in elements.items())
    masts = {key for key, each in elements.items() if _is_mast(_tags(each), not streets)}
    parts = {part for each in elements.values() for part in _parts(each)}
    objects = [
        key
        for key, each in elements.items()
        if (key in masts or key not in parts)
        and not (key[0] == "relation" and masts.intersection(_parts(each)))
    ]
    if layer is not None and layer.lower() == "all":
        return objects, []
    if layer is not None and layer != "elements":
        tag, _, value = (word.strip() for word in layer.partition("="))
        tagged = [key for key, each in elements.items() if tag in _tags(each)]
        chosen = [key for key in tagged if not value or _tags(elements[key])[tag] == value]
        if not chosen:
            raise InputError(
                f"{path} has no object with the tag {shorten(layer)}. Instead, {_CHOOSE}"
            )
        return chosen, []
    if not objects:
        raise InputError(f"{path} holds no OpenStreetMap object. Check the query or the export.")
    if not masts and streets:
        raise InputError(
            f"{path} is a street map with no mast or antenna. Download those with geocache map "
            "fetch. If other objects stand for the stations, set stations.layer (--layer) to "
            "their tag, as key=value."
        )
    chosen = [key for key in objects if key in masts] or objects
    if len(chosen) == len(objects):
        return chosen, []
    return chosen, [
        f"{path}: took the {len(chosen):,} objects tagged as masts or antennas, and left out "
        f"{len(objects) - len(chosen):,} others. To choose otherwise, {_CHOOSE}"
    ]


def _is_mast(tags: dict[str, Any], any_tower: bool) -> bool:
    """In a street map, a tower of no stated type may as well be a church's."""
    if any(key.startswith(_RADIO_KEYS) and value != "no" for key, value in tags.items()):
        return True
    if (use := tags.get("tower:type") or tags.get("mast:type")) is not None:
        return bool(_RADIO.search(str(use)))
    kind = tags.get("man_made")
    return kind in _MASTS or tags.get("telecom") == "antenna" or (any_tower and kind == "tower")


def _tags(element: Element) -> dict[str, Any]:
    return element["tags"] if isinstance(element.get("tags"), dict) else {}


def _listed(element: Element, key: str) -> list[Any]:
    return element[key] if isinstance(element.get(key), list) else []


def _members(element: Element) -> list[Element]:
    return [member for member in _listed(element, "members") if isinstance(member, dict)]


def _parts(element: Element) -> Iterator[Key]:
    yield from (("node", str(node)) for node in _listed(element, "nodes"))
    yield from ((str(member.get("type")), str(member.get("ref"))) for member in _members(element))


def _corner(place: Any, prefix: str = "") -> Corner | None:
    if not isinstance(place, dict):
        return None
    north, east = (to_number(str(place.get(prefix + name))) for name in ("lat", "lon"))
    return None if north is None or east is None else (north, east)


def _own_corners(element: Element) -> list[Corner]:
    """What the element itself says of its place: `out center`, `out bb` or `out geom`."""
    if point := _corner(element) or _corner(element.get("center")):
        return [point]
    bounds = [_corner(element.get("bounds"), end) for end in ("min", "max")]
    return [corner for corner in (*bounds, *map(_corner, _listed(element, "geometry"))) if corner]


def _box(key: Key, elements: dict[Key, Element], known: dict[Key, list[Corner]]) -> list[Corner]:
    """Two corners of the bounding box, or none. Relations within a relation are not followed."""
    if key not in known:
        element = elements.get(key, {})
        corners = _own_corners(element)
        if not corners:
            corners = [corner for member in _members(element) for corner in _own_corners(member)]
            for part in _parts(element):
                if part[0] in _TYPES[: _TYPES.index(key[0])]:
                    corners += _box(part, elements, known)
        north, east = [corner[0] for corner in corners], [corner[1] for corner in corners]
        known[key] = [(min(north), min(east)), (max(north), max(east))] if corners else []
    return known[key]


def _record(key: Key, elements: dict[Key, Element], known: dict[Key, list[Corner]]) -> Element:
    element = elements[key]
    north, east = element.get("lat"), element.get("lon")
    if key[0] != "node" and (box := _box(key, elements, known)):
        north, east = (round((low + high) / 2, 9) for low, high in zip(*box, strict=True))
    first = {"type": key[0], "id": element.get("id"), "lat": north, "lon": east}
    skipped = (*first, "nodes", "members", "geometry", "bounds")
    return first | dict(
        flat({name: value for name, value in element.items() if name not in skipped})
    )
