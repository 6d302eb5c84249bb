"""SUMO's floating-car output, in degrees or in the metres of its network."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geocache.errors import InputError
from geocache.inputs.cells import to_number
from geocache.tracks.formats.part import Part, Source
from geocache.tracks.formats.xml_stream import XmlStream

IN_METRES = "SUMO's floating-car output in metres"
_GEO = re.compile(r'<fcd-output\.geo value="(true|1|yes|on|x|t)"', re.IGNORECASE)


class Network(NamedTuple):
    """SUMO's metres are those of `crs` plus `offset`."""

    name: str
    offset: tuple[float, float]
    crs: str | None

    def place(self, part: Part) -> Part:
        layout = f"{part.layout}, placed by {self.name}"
        return replace(
            part, layout=layout, points=part.points - np.array(self.offset), crs=self.crs
        )


def read_fcd(source: Source, start: str) -> Part | None:
    """`start` has the comment in which SUMO lists its options."""
    stream, time = XmlStream(source.path, "floating-car output"), ""
    add, parser = stream.cells.extend, stream.parser

    def on_start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal time
        get = attributes.get
        if tag == "vehicle" or tag == "person":
            add((parser.CurrentLineNumber, time, get("id", ""), get("x", ""), get("y", "")))
        elif tag == "timestep":
            time = get("time", "")

    geo = _GEO.search(start)
    lines, values = stream.columns(on_start, ("time", "user", *(("lon", "lat") if geo else "xy")))
    layout = "SUMO's floating-car output in degrees" if geo else IN_METRES
    return source.part(layout, lines, values) if len(lines) else None


def read_network(source: Source) -> Network:
    found: list[dict[str, str]] = []

    def on_start(tag: str, attributes: dict[str, str]) -> None:
        if tag == "location":
            found.append(attributes)

    for _ in XmlStream(source.path, "SUMO XML").pieces(on_start):
        if found:
            east, _, north = found[0].get("netOffset", "").partition(",")
            x, y, crs = to_number(east), to_number(north), found[0].get("projParameter", "!")
            if x is not None and y is not None:
                return Network(source.original.name, (x, y), crs if len(crs) > 1 else None)
            break
    raise InputError(f"{source.path} has no location with a netOffset. Run netconvert again.")
