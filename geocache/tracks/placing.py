"""From the coordinates of tracks to the metres of a layout."""

import numpy as np

from geocache.arrays import Floats
from geocache.errors import InputError
from geocache.space.layouts import Layout
from geocache.space.projection import LOCAL, WGS84, Projection, is_planar, on_earth, to_degrees
from geocache.tracks.fixes import Fixes

_SAMPLE = 10_000
_WIDEST_CITY = 2.0  # degrees


def to_layout(fixes: Fixes, given: str | None, layout: Layout) -> tuple[Floats, str]:
    """The fixes in metres, and a sentence on any choice that this took."""
    try:
        crs = _crs(fixes, given, layout)
        degrees = None if crs == LOCAL else to_degrees(fixes.points, crs)
    except InputError as error:
        raise InputError(str(error).replace("stations.crs:", "users.crs:")) from None
    if degrees is None:
        if layout.projection is None:
            return fixes.points, ""
        said = "Their metres count from the south-west corner of the box around the area."
        return fixes.points + layout.area.bounds[0], said
    if (off := ~on_earth(degrees)).any():
        raise InputError(
            f"{fixes.at(int(off.argmax()))}: the position is not on Earth in {crs}. "
            "Correct it, or users.crs."
        )
    if layout.projection is not None:
        unsure = given is None and fixes.crs is None
        return layout.projection.to_metres(degrees), f"Their x and y are taken as {crs}." * unsure
    if layout.crs == LOCAL:
        raise InputError(
            f'{fixes.path} has places on Earth, but stations.crs is "{LOCAL}". Give the map\'s '
            "EPSG code there, or give tracks with x and y in the map's metres."
        )
    middle = Projection.around(_sample(degrees))
    said = f"Their middle, {middle.latitude:.4f}, {middle.longitude:.4f}, is put at the area's."
    return middle.to_metres(degrees) + layout.area.bounds.mean(axis=0), said


def _crs(fixes: Fixes, given: str | None, layout: Layout) -> str:
    if given is not None:
        if fixes.crs == WGS84 and is_planar(given):
            raise InputError(
                f"{fixes.path} has latitudes and longitudes, but users.crs is in metres. Remove "
                "it, or name the columns as x and y in users.columns."
            )
        return given
    if fixes.crs is not None:
        return fixes.crs
    could_be_degrees = on_earth(fixes.points).all()
    if layout.projection is None:
        spread = np.ptp(np.quantile(_sample(fixes.points), (0.05, 0.95), axis=0), axis=0).max()
        if could_be_degrees and 0 < spread < _WIDEST_CITY:
            raise InputError(
                f"{fixes.path}: x and y vary by less than {_WIDEST_CITY:g}, as degrees would. Set "
                f'users.crs to "{WGS84}" for degrees, or to "{LOCAL}" for metres.'
            )
        return LOCAL
    if could_be_degrees and _share_inside(fixes.points, layout):
        return WGS84
    if layout.crs is not None and is_planar(layout.crs):
        return layout.crs
    sumo = (
        " For SUMO, run it with --fcd-output.geo, or give a folder that also holds the network."
        * ("SUMO" in fixes.reading)
    )
    raise InputError(
        f"{fixes.path} has x and y, but the map is in degrees. Set users.crs to their EPSG code, "
        f'or to "{LOCAL}" for metres from the south-west corner of the area.{sumo}'
    )


def why_outside(fixes: Fixes, metres: Floats, layout: Layout) -> str:
    """For tracks that never enter the area: where they are instead, and the cure."""
    middle, projection = np.median(_sample(metres), axis=0), layout.projection
    if projection is None:
        (west, south), (east, north) = layout.area.bounds
        return (
            f"They lie around x = {middle[0]:,.0f}, y = {middle[1]:,.0f}, and the area spans x = "
            f"{west:,.0f} to {east:,.0f} and y = {south:,.0f} to {north:,.0f}. Check users.crs, "
            "or change the area."
        )
    degrees = projection.to_degrees(_sample(metres))
    if _share_inside(_sample(fixes.points)[:, ::-1], layout):
        return (
            "They would with latitude and longitude swapped. Name the columns the other way round "
            "in users.columns, or set users.columns.order."
        )
    there = Projection.around(degrees)
    distance = np.hypot(*(middle - layout.area.bounds.mean(axis=0))) / 1e3
    return (
        f"They lie around {there.latitude:.4f}, {there.longitude:.4f}, which is {distance:,.1f} km "
        "from its middle. Check the map, area.center and users.crs."
    )


def _share_inside(degrees: Floats, layout: Layout) -> float:
    assert layout.projection is not None
    degrees = _sample(degrees)
    metres = layout.projection.to_metres(degrees[on_earth(degrees)])
    return np.count_nonzero(layout.area.contains(metres)) / len(degrees)


def _sample(points: Floats) -> Floats:
    return points[:: len(points) // _SAMPLE + 1]
