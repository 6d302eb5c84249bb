"""The map's layers: a value for each place, or for each station."""

import base64
import io
import math
import time
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_hex
from matplotlib.image import imsave
from scipy.ndimage import gaussian_filter

from geocache.arrays import Floats
from geocache.browser.live import PLACE_CELLS, LiveModel
from geocache.browser.scene import packed
from geocache.maps.pictures.stations import has_discs
from geocache.policies.placement.base import PerLayout

LAYERS = {
    "coverage": "Coverage",
    "sinr": "SINR",
    "rate": "Rate",
    "in-range": "Stations in range",
    "misses": "Miss probability",
    "file": "Where a file is",
}
_PIXELS = 600
_REQUESTS_PER_ESTIMATE = 150
_FEWEST_REQUESTS = 0.3
"""The weight of one request at one and a half widths of the smoothing."""
_SECONDS_READING_CACHES = 1.0
_UNSERVED = "#e8987a"
_SIGNALS = {
    "sinr": "SINR of the best station, in dB",
    "rate": "Shannon rate of the best station, in Mbit/s",
}


def layers_of(model: LiveModel) -> dict[str, str]:
    """A radio's coverage has no discs, and discs have no signal."""
    absent = _SIGNALS if has_discs(model.world.reach) else ("coverage",)
    return {name: label for name, label in LAYERS.items() if name not in absent}


def changes_with_time(model: LiveModel, name: str) -> bool:
    policy = model.prepared.policy
    fixed_caches = isinstance(policy, PerLayout) and not getattr(policy.options, "replan", None)
    return name == "misses" or (name == "file" and not fixed_caches)


def layer(model: LiveModel, name: str, file: int) -> dict[str, Any]:
    if name in _SIGNALS:
        grid = model.prepared.signal
        values = np.where(grid.count > 0, getattr(grid, name), np.nan)
        served = values[grid.inside & (grid.count > 0)]
        low, high = np.quantile(served, [0, 0.99]) if len(served) else (0, 1)
        scale = math.floor(low), max(math.ceil(high), math.floor(low) + 1)
        caption = f"{_SIGNALS[name]} (modelled)"
        return _raster(values, scale, "GnBu", caption, "no station serves", _UNSERVED)
    if name == "in-range":
        counts, mean = stations_in_range(model), model.world.reach.standing.coverage.mean
        caption = f"Stations in range ({mean:.2f} per request)"
        return _raster(counts, (0, max(int(counts.max()), 1)), "Blues", caption)
    if name == "misses":
        caption = "Share of requests missed near here"
        return _raster(miss_probability(model), (0, 1), "Purples", caption, "no requests yet")
    if name == "file":
        shares = file_shares(model, file)
        caption = f"File {file} is at {(shares > 0).sum():,} of {len(shares):,} stations"
        if len(shares) < len(model.stations):
            caption += " (the others were not read in time)"
        return {"shares": packed(shares), "caption": caption}
    return {}


def stations_in_range(model: LiveModel) -> Floats:
    """For a user who stands still, on a grid over the area, south row first."""
    if not has_discs(model.world.reach):
        return model.prepared.signal.count.astype(float)
    finder = model.world.reach.standing.finder(model.sites)
    low, high = model.world.layout.area.bounds
    xs, ys = (low + (np.arange(_PIXELS)[:, None] + 0.5) / _PIXELS * (high - low)).T
    rows = (finder.query(np.c_[xs, np.full(_PIXELS, y)]) for y in ys)
    return np.array([np.diff(row.offsets) for row in rows], float)


def miss_probability(model: LiveModel) -> Floats:
    """Counted from the requests. The fewer there are so far, the wider they are smoothed.

    It is NaN where there has been none nearby.
    """
    per_cell = max(model.by_place[0].sum(), 1) / PLACE_CELLS**2
    width = np.clip(math.sqrt(_REQUESTS_PER_ESTIMATE / (4 * math.pi * per_cell)), 0.7, 10)
    mode = "constant" if model.world.layout.area.period is None else "wrap"
    requests, misses = gaussian_filter(model.by_place, (0, width, width), mode=mode)
    known = requests * 2 * math.pi * width**2 >= _FEWEST_REQUESTS
    return np.divide(misses, requests, out=np.full_like(misses, np.nan), where=known)


def file_shares(model: LiveModel, file: int) -> Floats:
    """The share of the file at each station, for as many as can be read in a second."""
    shares, deadline = [], time.monotonic() + _SECONDS_READING_CACHES
    for station in model.stations:
        shares.append(station.cache.get(file, 0.0))
        if time.monotonic() > deadline:
            break
    return np.array(shares)


def _raster(
    values: Floats,
    ends: tuple[int, int],
    colours: str,
    caption: str,
    blank: str = "",
    fill: str | None = None,
) -> dict[str, Any]:
    """The darkest colours are left out, so that the marks on top stay visible.

    `blank` says what NaN means. Those places get the colour `fill`, or else are hatched.
    """
    scale, darkest = matplotlib.colormaps[colours], 0.7
    stream = io.BytesIO()
    pixels = scale(np.interp(values[::-1], ends, (0, darkest)), bytes=True)
    imsave(stream, pixels, format="png", pil_kwargs={"compress_level": 1})
    return {
        "image": f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}",
        "ramp": [to_hex(colour) for colour in scale(np.linspace(0, darkest, 6))],
        "ends": ends,
        "blank": blank,
        "fill": fill,
        "caption": caption,
    }
