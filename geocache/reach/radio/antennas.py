"""A layout's antennas as the kernels read them, and the band of each."""

import numpy as np
from scipy.spatial import cKDTree

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.errors import InputError
from geocache.reach.radio import shadowing
from geocache.reach.radio.propagation import NEPERS, intercepts, model_of
from geocache.scenario.radio import USER_HEIGHT, Radio
from geocache.space.areas import Area
from geocache.space.layouts import Antennas

SECTOR_GAIN, SECTOR_WIDTH, FRONT_TO_BACK = 8.0, 65.0, 30.0
"""dBi, degrees and dB: the element of 3GPP TR 38.901, table 7.3-1."""
_MOST_BANDS = 1024

RECORD = np.dtype(
    [
        *(("x", "f8"), ("y", "f8")),
        # ln of the milliwatts at 1 m on the antenna's axis, by each line of the model
        *(("near", "f8"), ("far", "f4"), ("hidden", "f4")),
        ("rise", "f4"),  # the square of its height above a user
        *(("east", "f4"), ("north", "f4")),  # its axis
        ("sharpness", "f4"),  # nepers lost for each squared radian off it
        *(("sight_origin", "i4"), ("shadow_origin", "i4"), ("site", "i4"), ("band", "i4")),
    ]
)


def records(antennas: Antennas, radio: Radio, area: Area, seed: int, planned: bool) -> np.ndarray:
    """The antennas of one site must come together. `planned` is for `reuse`."""
    model = model_of(radio)
    height = np.nan_to_num(antennas.height, nan=model.height)
    frequency = np.nan_to_num(antennas.frequency, nan=radio.frequency)
    width = np.nan_to_num(antennas.beamwidth, nan=SECTOR_WIDTH)
    sector, azimuth = ~np.isnan(antennas.azimuth), np.radians(np.nan_to_num(antennas.azimuth))
    gain = peak_gain(antennas.azimuth, antennas.beamwidth)
    sent = np.nan_to_num(antennas.power, nan=radio.power) + gain

    table = np.zeros(len(sent), RECORD)
    table["x"], table["y"] = antennas.positions.T
    levels = NEPERS * (sent - intercepts(model, frequency, height).T)
    levels[1:] = levels[1:] if model.sight_decay else np.inf
    table["near"], table["far"], table["hidden"] = levels
    table["rise"], table["site"] = (height - USER_HEIGHT) ** 2, antennas.sites
    table["east"], table["north"] = np.sin(azimuth), np.cos(azimuth)
    table["sharpness"] = sector * 12 * NEPERS / np.radians(width) ** 2
    cast_shadows(table, seed)
    parts = _parts(antennas.positions, radio.reuse, area, planned)
    carriers, carrier = np.unique(frequency, return_inverse=True)
    if len(carriers) * radio.reuse > _MOST_BANDS:
        raise InputError(
            f"The map's {len(carriers):,} frequencies, times radio.reuse, make more than "
            f"{_MOST_BANDS:,} bands. Check stations.columns.frequency."
        )
    table["band"] = np.unique(carrier * radio.reuse + parts, return_inverse=True)[1]
    return table


def peak_gain(azimuth: Floats, beamwidth: Floats) -> Floats:
    """In dBi."""
    narrowing = SECTOR_WIDTH / np.nan_to_num(beamwidth, nan=SECTOR_WIDTH)
    sector = ~np.isnan(azimuth) & (beamwidth != 360)
    return np.where(sector, np.maximum(SECTOR_GAIN + 10 * np.log10(narrowing), 0), 0.0)


def cast_shadows(table: np.ndarray, seed: int) -> None:
    """Give each position the line of sight and the shadowing that it has under this seed."""
    bits = shadowing.origins(np.c_[table["x"], table["y"]], seed)
    table["sight_origin"], table["shadow_origin"] = bits.view(np.int32).reshape(-1, 2).T


def _parts(positions: Floats, reuse: int, area: Area, planned: bool) -> Ints:
    """The part of the band that each antenna uses. All of a site's use the same."""
    if reuse == 1 or not len(positions):
        return np.zeros(len(positions), int)
    if not planned:
        return (shadowing.origins(positions + 1, 0) % np.uint64(reuse)).astype(int)
    sites, site = np.unique(area.wrap(positions), axis=0, return_inverse=True)
    nearest = np.arange(1, min(6 * reuse, len(sites)) + 1)
    neighbours = cKDTree(sites, boxsize=area.period).query(sites, nearest)[1]
    first = sites[np.hypot(*(sites - area.bounds.mean(axis=0)).T).argmin()]
    outwards = np.hypot(*(sites - first).T).round(3)
    order = np.lexsort((np.arctan2(*(sites - first).T), outwards))
    return _furthest_used(neighbours, order, reuse)[site.ravel()]


@kernel
def _furthest_used(neighbours: Ints, order: Ints, reuse: int) -> Ints:
    """Each site in turn takes the part whose nearest user is the furthest away."""
    parts = np.full(len(order), -1)
    for site in order:
        rank = np.full(reuse, neighbours.shape[1])
        for place in range(neighbours.shape[1] - 1, -1, -1):
            if parts[neighbours[site, place]] >= 0:
                rank[parts[neighbours[site, place]]] = place
        parts[site] = rank.argmax()
    return parts
