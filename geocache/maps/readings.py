"""The messages for a table whose coordinates are unclear: its first rows, and each reading."""

from geocache.errors import InputError, shorten, some
from geocache.maps.angles import to_angle, to_pair
from geocache.maps.formats.table import Table

_COLUMNS = 12
_RENAME = "Head the coordinate columns lat and lon, or x and y."


def first_rows(table: Table, needed: tuple[int, ...] = ()) -> str:
    """Lines that show the first rows under their column numbers, as far as the `needed` ones."""
    columns = max([_COLUMNS, *(column + 1 for column in needed)])
    return f"\nThe first rows, under their column numbers:\n{table.preview(columns=columns)}"


def no_columns(table: Table, nameable: bool) -> InputError:
    cure = (
        "Name them with stations.columns.lat and .lon (--lat, --lon), or with .x and .y (--x, "
        "--y) and stations.crs (--crs)."
    )
    cure = cure if nameable else _RENAME
    among = f" among {some([name[:40] for name in table.names], _COLUMNS)}" * any(table.names)
    return InputError(
        f"{table.path}: found no coordinate columns{among}. {cure}{first_rows(table)}"
    )


def either_column(table: Table, left: int, right: int, nameable: bool) -> InputError:
    """For two columns of degrees."""
    start = (
        f"{table.path}: {table.title(left)} and {table.title(right)} look like coordinates, but "
        f"either could be the latitude.{first_rows(table, (left, right))}\n"
    )
    if not nameable:
        return InputError(start + _RENAME)
    pairs = ((to_angle(row.cell(left)), to_angle(row.cell(right))) for row in table.rows)
    first, second = next(((a.degrees, b.degrees) for a, b in pairs if a and b), (0.0, 0.0))
    readings = [
        f"\n  {_place(*place)}: --lat {north + 1} --lon {east + 1}, or stations.columns = "
        f"{{lat = {north + 1}, lon = {east + 1}}}"
        for place, north, east in (((first, second), left, right), ((second, first), right, left))
    ]
    return InputError(
        f"{start}Choose by where the first station is:{''.join(readings)}\n"
        "If the values are metres, name the columns with --x and --y, and set stations.crs (--crs)."
    )


def either_axis(table: Table, left: int, right: int, nameable: bool) -> InputError:
    """For two columns of lengths."""
    start = (
        f"{table.path}: {table.title(left)} and {table.title(right)} could be coordinates, with "
        f"either as the easting.{first_rows(table, (left, right))}\n"
    )
    if not nameable:
        return InputError(start + _RENAME)
    readings = [
        f"\n  easting in column {x + 1}: --x {x + 1} --y {y + 1}, or stations.columns = "
        f"{{x = {x + 1}, y = {y + 1}}}"
        for x, y in ((left, right), (right, left))
    ]
    return InputError(
        f'{start}Choose one, with stations.crs (--crs) as their EPSG code, or as "local" for '
        f"metres on a plane:{''.join(readings)}"
    )


def either_order(table: Table, column: int, nameable: bool) -> InputError:
    """For a column of pairs."""
    start = (
        f"{table.path}: in {table.title(column)}, {shorten(table.sample(column)[0])} could have "
        f"the latitude first or last.{first_rows(table, (column,))}\n"
    )
    if not nameable:
        return InputError(f'{start}Head the column "lat lon" or "lon lat", whichever it holds.')
    pair = next(filter(None, map(to_pair, table.sample(column))))
    first, second = (angle.degrees for angle in pair)
    if max(abs(first), abs(second)) > 360:
        return InputError(
            f"{start}These are not degrees. Set stations.crs (--crs) to their system. If the "
            'northing comes first, also set stations.columns.order (--order) to "lat-lon".'
        )
    readings = [
        f"\n  {_place(*place)}: --position {column + 1} --order {order}, or stations.columns = "
        f'{{position = {column + 1}, order = "{order}"}}'
        for place, order in (((first, second), "lat-lon"), ((second, first), "lon-lat"))
    ]
    return InputError(
        f"{start}Choose by where the first station is:{''.join(readings)}\n"
        "If the values are metres, set stations.crs (--crs) instead."
    )


def _place(north: float, east: float) -> str:
    return f"{abs(north):.4f} {'NS'[north < 0]}, {abs(east):.4f} {'EW'[east < 0]}"
