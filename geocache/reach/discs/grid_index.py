"""A grid that finds the stations in range of a point without looking at the others."""

import math
from typing import NamedTuple

import numpy as np

from geocache.arrays import Floats, Ints, offsets_of
from geocache.compiling import inline, kernel, prefetch
from geocache.reach.lists import InRange
from geocache.space.areas import Area

_CELLS_PER_RANGE = 3
_CELLS_PER_STATION = 16
_FEWEST_CELLS_ALLOWED = 1 << 16
_FEW = 200
_AHEAD = 8
_STATION = (1 << 26) - 1
"""A sort key is a squared distance with the station's number in these last bits. So distances that
agree to eight digits are a tie, which the lower number wins."""


class _Grid(NamedTuple):
    left: float
    bottom: float
    cell_width: float
    cell_height: float
    columns: int
    rows: int
    width: float  # of a torus; infinite for an area that does not wrap
    height: float


class StationIndex:
    """Each grid cell lists the stations whose disc touches it."""

    def __init__(self, positions: Floats, ranges: float | Floats, area: Area) -> None:
        ranges = np.broadcast_to(ranges, len(positions))
        self._discs = np.column_stack([positions, ranges]).astype(float)
        reach, typical = ranges.max(initial=0), math.sqrt((ranges**2).sum() / max(len(ranges), 1))
        if area.period is None:
            corners = np.vstack([positions, area.bounds])
            low, period = corners.min(axis=0) - reach, np.array([math.inf, math.inf])
            span = corners.max(axis=0) + reach - low
        else:
            low, span, period = np.zeros(2), area.period, area.period
        most_cells = max(_FEWEST_CELLS_ALLOWED, _CELLS_PER_STATION * len(positions))
        side = max(typical / _CELLS_PER_RANGE, math.sqrt(span.prod() / most_cells))
        shape = np.clip(span // side, 1, most_cells)
        cell = span / shape
        self._grid = _Grid(
            *(float(low[0]), float(low[1]), float(cell[0]), float(cell[1])),
            *(int(shape[0]), int(shape[1])),
            *(float(period[0]), float(period[1])),
        )
        cells, stations = _touched_cells(self._grid, self._discs)
        counts = np.bincount(cells, minlength=int(shape.prod()))
        self._starts = offsets_of(counts)
        self._candidates = stations[np.argsort(cells, kind="stable")]
        self.most_in_range = int(counts.max())
        """No point is in range of more stations."""

    def query(self, points: Floats, rng: np.random.Generator | None = None) -> InRange:
        """The stations in range of each point. On a torus, points must be wrapped."""
        points = np.ascontiguousarray(points, float)
        return InRange(*_query(self._grid, self._starts, self._candidates, self._discs, points))


@inline
def _gap(a: float, b: float, period: float) -> float:
    gap = abs(a - b)
    return min(gap, period - gap)


@inline
def _span(centre: float, reach: float, side: float, cells: int, wraps: bool) -> tuple[int, int]:
    """The first and one past the last cell of an axis that a disc may touch."""
    first, end = math.floor((centre - reach) / side), math.floor((centre + reach) / side) + 1
    return (first, min(end, first + cells)) if wraps else (max(first, 0), min(end, cells))


@kernel
def _touched_cells(grid: _Grid, discs: Floats) -> tuple[Ints, Ints]:
    """Every pair of a cell and a station whose disc touches it."""
    wraps = grid.width < math.inf
    most = count = 0
    for reach in discs[:, 2]:
        across = min(grid.columns, int(2 * reach / grid.cell_width) + 3)
        most += across * min(grid.rows, int(2 * reach / grid.cell_height) + 3)
    cells, stations = np.empty(most, np.int32), np.empty(most, np.int32)
    for station in range(len(discs)):
        x, y = discs[station, 0] - grid.left, discs[station, 1] - grid.bottom
        reach = discs[station, 2] * (1 + 1e-9) + 1e-9
        first_row, end_row = _span(y, reach, grid.cell_height, grid.rows, wraps)
        first_column, end_column = _span(x, reach, grid.cell_width, grid.columns, wraps)
        for i in range(first_row, end_row):
            row = i % grid.rows
            dy = _gap(y, (row + 0.5) * grid.cell_height, grid.height) - grid.cell_height / 2
            for j in range(first_column, end_column):
                column = j % grid.columns
                dx = _gap(x, (column + 0.5) * grid.cell_width, grid.width) - grid.cell_width / 2
                if max(dx, 0.0) ** 2 + max(dy, 0.0) ** 2 <= reach**2:
                    cells[count], stations[count] = row * grid.columns + column, station
                    count += 1
    return cells[:count], stations[:count]


@kernel
def _query(
    grid: _Grid, starts: Ints, candidates: Ints, discs: Floats, points: Floats
) -> tuple[Ints, Ints]:
    cells = np.empty(len(points), np.int64)
    total = most = 0
    for i in range(len(points)):
        column = min(max((points[i, 0] - grid.left) / grid.cell_width, 0), grid.columns - 1)
        row = min(max((points[i, 1] - grid.bottom) / grid.cell_height, 0), grid.rows - 1)
        cells[i] = cell = int(row) * grid.columns + int(column)
        total += starts[cell + 1] - starts[cell]
        most = max(most, starts[cell + 1] - starts[cell])

    offsets = np.empty(len(points) + 1, np.int64)
    offsets[0] = 0
    stations = np.empty(total, np.int32)
    keys = np.empty(most, np.int64)
    for i in range(len(points)):
        prefetch(candidates, starts[cells[min(i + _AHEAD, len(points) - 1)]])
        listed = candidates[starts[cells[i]] : starts[cells[i] + 1]]
        found = _in_range(grid, discs, listed, points[i, 0], points[i, 1], keys)
        offsets[i + 1] = offsets[i] + found
        if found <= _FEW:
            _rank(keys, found, stations, offsets[i])
        else:
            _heap_sort(keys, found, stations, offsets[i])
    return offsets, stations[: offsets[-1]]


@inline
def _heap_sort(keys: Ints, count: int, stations: Ints, first: int) -> None:
    """Numba's own sort takes a second to compile, which every first run would wait for."""
    root = count // 2
    while count:
        if root:
            root -= 1
            key = keys[root]
        else:
            count -= 1
            stations[first + count], key = keys[0] & _STATION, keys[count]
        place = root
        while 2 * place + 1 < count:
            child = 2 * place + 1
            child += int(keys[min(child + 1, count - 1)] > keys[child])
            if keys[child] <= key:
                break
            keys[place], place = keys[child], child
        keys[place] = key


# Unsigned indices spare these two loops Numba's test for a negative one.


@inline
def _in_range(grid: _Grid, discs: Floats, listed: Ints, x: float, y: float, keys: Ints) -> int:
    """Write a key for each listed station in range, and return their number."""
    found = 0
    for place in range(len(listed)):
        station = np.uint64(listed[place])
        dx, dy = _gap(x, discs[station, 0], grid.width), _gap(y, discs[station, 1], grid.height)
        square = np.float64(dx * dx + dy * dy)
        # Always written and sometimes kept: a branch here would be mispredicted often.
        keys[np.uint64(found)] = square.view(np.int64) & ~_STATION | listed[place]
        found += int(square <= discs[station, 2] * discs[station, 2])
    return found


@inline
def _rank(keys: Ints, count: int, stations: Ints, first: int) -> None:
    """Sort by counting the nearer ones: more comparisons than a sort, but none that branches."""
    for i in range(np.uint64(count)):
        place = 0
        for j in range(np.uint64(count)):
            place += keys[j] < keys[i]
        stations[np.uint64(first + place)] = keys[i] & _STATION
