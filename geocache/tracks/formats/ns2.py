"""Movement files of ns-2, as setdest, BonnMotion and SUMO's traceExporter write them.

`setdest x y speed` sends a node from where it is towards a point. It stops there, unless another
command comes first. Every node is present from time 0 until the last move ends.
"""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter

import numpy as np
import pyarrow

from geocache.errors import InputError
from geocache.inputs.delimited import LONGEST_LINE
from geocache.inputs.text import open_text
from geocache.tracks.formats.part import LIMITS, SECONDS, Part, Source

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
_COMMAND = re.compile(
    rf"""\s*(?:\$\w+\s+at\s+(?P<time>{_NUMBER})\s+["{{]\s*)?\\?\$(?:\w+\((\w+)\)|(\w+))\s+
    (?:set\s+([XY])_\s+([-+]?{_NUMBER})|setdest\s+([-+]?{_NUMBER})\s+([-+]?{_NUMBER})\s+({_NUMBER}))
    \s*(?(time)["}}])\s*(?:;?\s*\#.*|;\s*)?$""",
    re.VERBOSE | re.ASCII,
)
_MOVEMENT = re.compile(r"^[^#\n]*\$\S+\s+(set\s+[XY]_|setdest)", re.MULTILINE)
_BEFORE_ALL = -1.0
_LONG_TAIL = 1.25

Command = tuple[float, int, float, float, float]
"""Time, line, x, y and speed. One that sets a coordinate has NaN for the other and the speed."""

Fix = tuple[float, float, float, int]
"""Time, x, y and line."""


def is_ns2(start: str) -> bool:
    return "$" in start and bool(_MOVEMENT.search(start))


def read_ns2(source: Source) -> Part:
    nodes = _commands(source)
    tracks = {name: list(_follow(name, commands, source)) for name, commands in nodes.items()}
    tracks = {name: fixes for name, fixes in tracks.items() if fixes}
    last = max((commands[-1][0] for commands in nodes.values()), default=0)
    end = max([last, *(fixes[-1][0] for fixes in tracks.values())])
    if end <= 0:
        raise InputError(f"{source.path} moves no node. It needs lines with setdest.")
    if end > _LONG_TAIL * last > 0 and sum(map(len, nodes.values())) > 5 * len(nodes):
        source.notes.append(
            f"{source.original}: the last command is at {last:g} s, but the last move ends at "
            f"{end:g} s, and users who have arrived stand still until then. To leave that out, "
            f"set run.duration = {last:g}."
        )
    flat = array("d")
    for fixes in tracks.values():
        fixes.append((end, *fixes[-1][1:]))
        for fix in fixes:
            flat.extend(fix)
    table = np.reshape(flat, (-1, 4))
    users = np.repeat(np.arange(len(tracks)), list(map(len, tracks.values())))
    times, lines = pyarrow.chunked_array([table[:, 0].copy()]), table[:, 3].astype(int)
    layout = "ns-2 movement (nodes are always present, whatever users.gap says)"
    part = Part(layout, lines, list(tracks), users, times, table[:, 1:3], None, SECONDS)
    return replace(part, unbroken=True, place=f"{source.original}, line")


def _commands(source: Source) -> dict[str, list[Command]]:
    """Each node's, in order of time. Other Tcl, such as the lines for $god_, is passed over."""
    nodes: dict[str, list[Command]] = defaultdict(list)
    size, nan = 0, math.nan
    with open_text(source.path) as stream:
        for line, text in enumerate(iter(lambda: stream.readline(LONGEST_LINE), ""), 1):
            LIMITS.check(source.path, line, size := size + len(text))
            if match := _COMMAND.match(text):
                time, index, variable, axis, value, *move = match.groups()
                if axis:
                    move = [value, nan, nan] if axis == "X" else [nan, value, nan]
                x, y, speed = map(float, move)
                nodes[index or variable].append((float(time or _BEFORE_ALL), line, x, y, speed))
            elif _MOVEMENT.match(text) or text.count('"') % 2 > ("#" in text):
                problem = (
                    'the command cannot be read. Write it in plain numbers, as in $ns_ at 2.5 "'
                    '$node_(0) setdest 10 20 1.5".'
                )
                source.bad_rows.add(f"{source.path}, line", [line], "with a bad command", problem)
    return {name: sorted(commands, key=itemgetter(0)) for name, commands in nodes.items()}


def _follow(name: str, commands: list[Command], source: Source) -> Iterator[Fix]:
    now, x, y = 0.0, math.nan, math.nan
    goal: Fix | None = None
    for time, line, east, north, speed in commands:
        time, placed = max(time, 0.0), not math.isnan(x + y)
        if goal is not None:
            if goal[0] < time:
                yield goal
            share = min((time - now) / (goal[0] - now), 1.0)
            x, y = x + share * (goal[1] - x), y + share * (goal[2] - y)
        if placed and time > now:
            yield time, x, y, line
        now, goal = time, None
        if math.isnan(speed):
            x, y = (east, y) if math.isnan(north) else (x, north)
            if not math.isnan(x + y):
                yield time, x, y, line
        elif not placed:
            problem = f"node {name} moves before it has a place. Set its X_ and Y_ first."
            source.bad_rows.add(f"{source.path}, line", [line], "for a node with no place", problem)
        elif speed and (arrival := time + math.hypot(east - x, north - y) / speed) > time:
            goal = arrival, east, north, line
    if goal is not None:
        yield goal
