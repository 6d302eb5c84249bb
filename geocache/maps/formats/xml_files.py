"""XML as a tree. It is parsed here, so that no entity is expanded and no link is followed."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from geocache.errors import InputError
from geocache.maps.formats.table import check_size

MOST_ELEMENTS = 5_000_000
DEEPEST = 100
_ROOTS = {"kml": "KML", "osm": "OpenStreetMap XML", "gpx": "GPX"}
_LONG_NAMESPACE = re.compile(r"""xmlns[^\s=<>]{0,200}+\s*=\s*("[^"]{1000}|'[^']{1000})""")
_PIECE = 1 << 20


def is_xml(text: str) -> bool:
    return bool(re.match(r"\s*<[?!a-zA-Z]", text))


def parse_xml(text: str, path: Path) -> tuple[str, ElementTree.Element]:
    """Which of kml, osm and gpx the text is, and its root."""
    found = re.search(r"<(?:\w{1,50}:)?(kml|osm|gpx)[\s>/]", text)
    if found is None:
        raise InputError(
            f"{path} is XML or a web page, but not plain KML, GPX or OpenStreetMap XML. "
            "Export the map as CSV or GeoJSON."
        )
    if "<!ENTITY" in text or "<!ATTLIST" in text:
        raise InputError(
            f"{path} declares XML entities or default attributes, which geocache never expands. "
            "Export it again without a DOCTYPE."
        )
    if text.count("<") - text.count("</") > MOST_ELEMENTS or _LONG_NAMESPACE.search(text):
        raise InputError(
            f"{path} is beyond the limit of {MOST_ELEMENTS:,} XML elements, or of 1,000 "
            "characters in a namespace. Export only the stations."
        )
    check_size(path, rows=sum(text.count(f"<{tag} ") for tag in ("node", "way", "relation", "wpt")))
    try:
        parser, text = ElementTree.XMLParser(target=_Builder()), text.lstrip()
        for start in range(0, len(text), _PIECE):  # a fault ends the parse only after its piece
            parser.feed(text[start : start + _PIECE])
        return found[1], parser.close()
    except ElementTree.ParseError as error:
        raise InputError(
            f"{path} is not valid {_ROOTS[found[1]]}: {error}. Export it again."
        ) from None


def tag_of(element: ElementTree.Element) -> str:
    """The name without its namespace."""
    return element.tag.rpartition("}")[2]


class _Builder(ElementTree.TreeBuilder):
    """Stops at the limit on depth."""

    depth = 0

    def start(self, tag: Any, attributes: Any, /) -> ElementTree.Element:
        self.depth += 1
        if self.depth > DEEPEST:
            raise ElementTree.ParseError(f"it nests elements beyond the limit of {DEEPEST}")
        return super().start(tag, attributes)

    def end(self, tag: str, /) -> ElementTree.Element:
        self.depth -= 1
        return super().end(tag)
