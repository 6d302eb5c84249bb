"""The tracks of a GPX file. The file is one user, unless its tracks overlap in time."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from geocache.errors import InputError
from geocache.tracks.formats.part import Part, Source
from geocache.tracks.formats.xml_stream import XmlStream


class _Reader(XmlStream):
    def __init__(self, source: Source) -> None:
        super().__init__(source.path, "GPX")
        self.parser.EndElementHandler, self.parser.CharacterDataHandler = self._end, self._read
        self.titles: list[str] = []
        self._open: list[str] = []
        self._point, self._time = (0, "", ""), ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._open.append(tag := tag.rpartition(":")[2])
        if tag == "trk":
            self.titles.append("")
        elif tag == "trkpt":
            line, self._time = self.parser.CurrentLineNumber, ""
            self._point = line, attributes.get("lat", "").strip(), attributes.get("lon", "").strip()

    def _read(self, text: str) -> None:
        if self._open[-2:] == ["trkpt", "time"]:
            self._time += text
        elif self._open[-2:] == ["trk", "name"]:
            self.titles[-1] += text

    def _end(self, tag: str) -> None:
        if self._open.pop() == "trkpt" and self.titles:
            self.cells.extend((*self._point, self._time.strip(), str(len(self.titles))))


def read_gpx(source: Source) -> Part | None:
    reader = _Reader(source)
    lines, values = reader.columns(reader.start, ("lat", "lon", "time", "user"))
    if not len(lines):
        return None
    part = source.part("GPX (a file is a user)", lines, values, "")
    cells = part.times.to_pandas()
    if len(cells) and (cells == "").all():
        raise InputError(f"{source.path}: its points have no times. Export a recorded track.")
    if len(part.names) == 1 or not _overlap(cells, part):
        return replace(part, names=[source.name], users=np.zeros_like(part.users))
    titles = [reader.titles[int(number) - 1].strip() for number in part.names]
    counts = Counter(titles)
    names = [
        title if title and counts[title] == 1 else f"{source.name}/{number}"
        for title, number in zip(titles, part.names, strict=True)
    ]
    return replace(part, layout="GPX (a track is a user)", names=names)


def _overlap(cells: pd.Series, part: Part) -> bool:
    times = pd.to_datetime(cells, utc=True, format="ISO8601", errors="coerce")
    spans = times.groupby(part.users).agg(["min", "max"]).dropna().sort_values("min")
    return bool((spans["min"] < spans["max"].cummax().shift()).any())
