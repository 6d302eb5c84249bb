"""Map tiles from a server that the user names, and where they lie on the layout's plane."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from geocache.arrays import Floats
from geocache.errors import InputError, shorten
from geocache.maps.pictures.backdrop import view_of
from geocache.space.layouts import Layout

_DEGREE = 5
_NEAREST_POLE = 85.0
"""The latitude at which Web Mercator's tiles end."""


@dataclass(frozen=True)
class Tiles:
    url: str
    attribution: str

    @classmethod
    def of(cls, url: str | None, attribution: str | None) -> "Tiles | None":
        if url is None:
            if attribution is not None:
                raise InputError("An attribution is for map tiles. Give their URL with --tiles.")
            return None
        fields = set(re.findall(r"\{(.*?)\}", url))
        if not re.match(r"https?://[^/]", url) or fields != {"z", "x", "y"}:
            raise InputError(
                f"--tiles {shorten(url)}: write a URL with {{z}}, {{x}} and {{y}} and no other "
                "field, as in https://tiles.example.org/{z}/{x}/{y}.png."
            )
        if not (attribution or "").strip():
            raise InputError(
                "Map tiles must be shown with the credit that their provider asks for. "
                "Give it with --attribution."
            )
        return cls(url, str(attribution).strip())

    def over(self, layout: Layout) -> dict[str, Any] | None:
        """Polynomials to and from Web Mercator, in which the world is the unit square.

        They hold within `half` metres of `middle`. None if the layout has no place on the tiles.
        """
        if (projection := layout.projection) is None:
            return None
        view, origin = view_of(layout), layout.area.bounds[0]
        middle, half = view.mean(axis=0), float(np.ptp(view, axis=0).max())
        nodes = np.stack(np.meshgrid(*[np.linspace(-1, 1, 15)] * 2), axis=-1).reshape(-1, 2)
        east, north = projection.to_degrees(middle + half * nodes).T
        if np.abs(north).max() > _NEAREST_POLE:
            return None
        east = projection.longitude + (east - projection.longitude + 180) % 360 - 180
        world = 0.5 + np.c_[east / 360, -np.arcsinh(np.tan(np.radians(north))) / (2 * np.pi)]
        return {
            "url": self.url,
            "attribution": self.attribution,
            "middle": (middle - origin).tolist(),
            "half": half,
            "to_world": _fitted(middle - origin + half * nodes, world),
            "to_metres": _fitted(world, middle - origin + half * nodes),
        }


def _fitted(points: Floats, values: Floats) -> dict[str, Any]:
    """Each term is two powers, and a factor for each of the two values."""
    centre, scale = points.mean(axis=0), float(np.ptp(points, axis=0).max() / 2)
    powers = np.array([(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i)])
    terms = (((points - centre) / scale)[:, None] ** powers).prod(axis=2)
    factors = np.linalg.lstsq(terms, values, rcond=None)[0]
    return {"centre": centre.tolist(), "scale": scale, "terms": np.c_[powers, factors].tolist()}
