"""Cutting a part out of a map, however large the map is."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from geocache.arrays import Bools, Ints
from geocache.errors import InputError, warn
from geocache.inputs.cells import simplify
from geocache.maps.columns import Wanted, locate
from geocache.maps.coordinates import Shapes, read_points
from geocache.maps.faults import Faults
from geocache.maps.formats.detection import is_delimited, read_table
from geocache.maps.formats.table import Table
from geocache.maps.layers import read_outline
from geocache.maps.rows import Dropped, choose_crs
from geocache.maps.tools import cuts
from geocache.maps.tools.blocks import Block, open_blocks, table_block
from geocache.maps.tools.new_file import check_new, csv_line, new_file
from geocache.outputs.strict_json import FORMAT
from geocache.scenario import tables, values
from geocache.scenario.scenario import Scenario
from geocache.space.projection import LOCAL, on_earth, to_degrees


@dataclass(frozen=True)
class MapExtract:
    """`rows` is the sum of `kept`, `outside`, `unmatched` and all `dropped`."""

    file: Path
    """The new file."""

    rows: int
    kept: int
    outside: int
    unmatched: int
    """Rows inside the cut that fail a condition."""

    dropped: dict[str, int]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **vars(self), "file": str(self.file)}


class _Source(NamedTuple):
    table: Table
    crs: str
    heading: str
    blocks: Iterable[Block]
    encoding: str = "utf-8"
    share_read: Callable[[], float] = lambda: 1.0


def extract_map(
    file: str | PathLike[str],
    out: str | PathLike[str],
    *,
    center: Sequence[float] | str | None = None,
    radius: float | str | None = None,
    box: Sequence[float] | str | None = None,
    polygon: str | PathLike[str] | None = None,
    where: Sequence[str] | str = (),
    crs: str | int | None = None,
    layer: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    progress: Callable[[float], None] | None = None,
    skip_bad_rows: bool = False,
) -> MapExtract:
    """Write the rows that lie in the cut and meet every condition to the new file `out`.

    `center` is latitude, longitude; `box` is south, west, north, east; `where` holds conditions
    such as "radio=LTE,NR". Delimited text is copied row by row as it is; other formats become CSV.
    """
    keys = {"layout": "map", "file": Path(file), "crs": crs, "layer": layer}
    keys["skip_bad_rows"] = skip_bad_rows
    stations = Scenario(stations=keys | {"columns": columns or {}}).stations
    texts = [where] if isinstance(where, str) else where
    conditions = [cuts.Condition.parse(text) for text in texts]
    cut = _simple_cut(center, radius, box, polygon)
    if cut is None and polygon is None and not conditions:
        raise InputError("Say what to keep: give center and radius, box, polygon or where.")
    if cut is not None and stations.crs == LOCAL:
        raise InputError(f'center and box are in degrees, but crs is "{LOCAL}". Use a polygon.')
    check_new(Path(out))

    notes: list[str] = []
    counts = dict.fromkeys(("rows", "kept", "outside", "unmatched"), 0)
    with _open(Path(file), stations, notes) as source:
        if polygon is not None:
            outline = read_outline(Path(polygon), source.crs, notes)
            cut = cuts.polygon(outline, in_degrees=source.crs != LOCAL)
        tests = [(source.table.find(each.column, "where (--where)"), each) for each in conditions]
        dropped = Dropped(Path(file), source.table.place_name)
        with new_file(Path(out), source.encoding) as write:
            write(source.heading)
            for block in source.blocks:
                inside, outside = _inside(block, source.crs, cut, dropped)
                kept = _matching(block, inside, tests)
                if len(kept):
                    write(block.text(kept))
                rows = len(block.points) + sum(map(len, block.broken.values()))
                found = (rows, len(kept), outside, len(inside) - len(kept))
                counts = {name: counts[name] + n for name, n in zip(counts, found, strict=True)}
                if progress is not None:
                    progress(source.share_read())
            notes += dropped.notes()
            if not counts["kept"]:
                raise InputError(" ".join([*notes, _nothing_kept(Path(file), counts)]))
    warn(notes)
    return MapExtract(Path(out), **counts, dropped=dropped.counts, warnings=notes)


def _simple_cut(center: Any, radius: Any, box: Any, polygon: Any) -> cuts.Cut | None:
    if (center is None) != (radius is None):
        raise InputError("center and radius go together. Give both.")
    if sum(shape is not None for shape in (center, box, polygon)) > 1:
        raise InputError("Give only one of center, box and polygon.")
    if center is not None:
        metres = values.argument("radius", radius, values.number(values.METRES, least=1e-6))
        latitude, longitude = cuts.corners("center", center, "LAT,LON")
        return cuts.disc(latitude, longitude, metres)
    return None if box is None else cuts.box(*cuts.corners("box", box, "SOUTH,WEST,NORTH,EAST"))


@contextmanager
def _open(path: Path, stations: tables.Stations, notes: list[str]) -> Iterator[_Source]:
    wanted = Wanted.of(stations)
    if stations.layer is None and is_delimited(path):
        with open_blocks(path, wanted, notes) as text:
            trial = replace(text.table, bad_rows=Faults(skip=True))
            points = read_points(trial, text.locator)[0]
            crs = choose_crs(text.table, text.locator, points, stations.crs, notes)
            yield _Source(
                text.table, crs, text.heading, text, text.encoding, lambda: text.share_read
            )
        return
    table = read_table(path, wanted)
    locator = locate(table, wanted, notes)
    block = table_block(table, locator, lambda row: csv_line(row.cells))
    crs = choose_crs(table, locator, block.points, stations.crs, notes)
    names = table.names
    if locator == Shapes():
        names, block = _with_coordinates(names, block, crs)
    yield _Source(table, crs, csv_line(names) if any(names) else "", [block])


def _with_coordinates(names: list[str], block: Block, crs: str) -> tuple[list[str], Block]:
    """Two more columns in front, which take the place of the geometry."""
    added = ["x", "y"] if crs == LOCAL else ["latitude", "longitude"]
    points = block.points if crs == LOCAL else to_degrees(block.points, crs)[:, ::-1]
    names = [f"original_{name}" if simplify(name) in added else name for name in names]

    def line(index: int) -> str:
        rest = f",{block.text(np.array([index]))}" if names else "\n"
        return ",".join(map(repr, points[index].tolist())) + rest

    return added + names, replace(block, text=lambda chosen: "".join(map(line, chosen)))


def _inside(block: Block, crs: str, cut: cuts.Cut | None, dropped: Dropped) -> tuple[Ints, int]:
    """The indices of the points in the cut, and the number of usable points outside it."""
    points = block.points
    usable = np.ones(len(points), bool)

    def drop(chosen: Bools, reason: str) -> None:
        dropped.add(reason, block.places[chosen & usable])
        usable[chosen] = False

    for reason, lines in block.broken.items():
        dropped.add(reason, np.array(lines))
    for reason, lines in block.bad.items():
        drop(np.isin(block.places, lines), reason)
    drop(np.isnan(points[:, 0]) | np.isnan(points[:, 1]), "no_position")
    if crs != LOCAL:
        drop((points[:, 0] == 0) & (points[:, 1] == 0), "zero")
        points = to_degrees(points, crs)
        drop(~on_earth(points), "not_on_earth")
    candidates = np.flatnonzero(usable)
    inside = candidates if cut is None else candidates[cut(points[candidates])]
    return inside, len(candidates) - len(inside)


def _matching(block: Block, chosen: Ints, tests: list[tuple[int, cuts.Condition]]) -> Ints:
    for column, condition in tests:
        if len(chosen):
            cells, codes = block.cells(column)
            present, of_row = np.unique(codes[chosen], return_inverse=True)
            chosen = chosen[np.array([condition.holds(cells[code]) for code in present])[of_row]]
    return chosen


def _nothing_kept(path: Path, counts: Mapping[str, int]) -> str:
    return (
        f"{path}: none of its {counts['rows']:,} rows is kept, so nothing is written: "
        f"{counts['outside']:,} lie outside the cut and {counts['unmatched']:,} fail a condition. "
        "Check the conditions, and that the latitude comes before the longitude."
    )
