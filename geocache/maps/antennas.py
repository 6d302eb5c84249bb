"""The columns that give a row its own azimuth, beamwidth, height, power and frequency."""

import math
import re
from collections.abc import Callable

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.errors import shorten
from geocache.inputs.cells import is_missing, to_number
from geocache.maps.formats.table import Table
from geocache.maps.rows import Rows
from geocache.reach.radio.antennas import peak_gain
from geocache.scenario.radio import ANTENNA_COLUMNS, HERTZ, Radio, to_dbm, to_frequency, to_height
from geocache.scenario.tables import MapColumns
from geocache.scenario.values import number
from geocache.space.layouts import Antennas, Sites

_DEGREES = {"°": 1.0, "deg": 1.0, "degrees": 1.0, "rad": 180 / math.pi}
_NO_DIRECTION = {"omni", "nd", "isotropic"}
_SAME_CARRIER = 1e6
"""Frequencies that differ by fewer hertz are one carrier."""
_RADIATED = {"eirp": 0.0, "erp": 2.15}
"""Powers that include the antenna's gain, and the dBi of the antenna that each refers to."""
_LTE_BANDS = (
    *((0, 599, 2110), (600, 1199, 1930), (1200, 1949, 1805), (1950, 2399, 2110)),
    *((2400, 2649, 869), (2750, 3449, 2620), (3450, 3799, 925), (5010, 5179, 729)),
    *((5180, 5279, 746), (5280, 5379, 758), (5730, 5849, 734), (5850, 5999, 860)),
    *((6000, 6149, 875), (6150, 6449, 791), (8040, 8689, 1930), (8690, 9039, 859)),
    *((9210, 9659, 758), (9770, 9869, 2350), (9920, 10359, 1452), (37750, 38249, 2570)),
    *((38250, 38649, 1880), (38650, 39649, 2300), (39650, 41589, 2496), (41590, 43589, 3400)),
    *((43590, 45589, 3600), (55240, 56739, 3550), (66436, 67335, 2110), (68586, 68935, 617)),
)
"""The first and last downlink EARFCN, and the MHz of the first: 3GPP TS 36.101, table 5.7.3-1."""


def _frequency(text: str) -> float:
    if text.endswith("earfcn"):
        channel = float(text.removesuffix("earfcn"))
        for first, last, megahertz in _LTE_BANDS:
            if first <= channel <= last:
                return 1e6 * megahertz + 1e5 * (channel - first)
        raise ValueError("is in none of the usual LTE bands. Give it in MHz")
    if not text.endswith("hz"):
        raise ValueError('needs a unit, in the cell or in the header, as in "frequency (MHz)"')
    return to_frequency(text)


# For each key: its conversion, the units that a header may name, and its usual names.
_COLUMNS: dict[str, tuple[Callable[[str], float], set[str], set[str]]] = {
    "azimuth": (number(_DEGREES, least=-360, most=360), {"rad"}, {"azimuth", "azimut", "bearing"}),
    "beamwidth": (number(_DEGREES, least=1, most=360), {"rad"}, {"beamwidth"}),
    "height": (to_height, {"m", "ft"}, {"height"}),
    "power": (to_dbm, {"dbm", "dbw", "w", "mw", "kw"}, {"power", *_RADIATED}),
    "frequency": (_frequency, {*HERTZ, "earfcn"}, {"frequency", "freq", "earfcn"}),
}
_SPELT_OUT = {"feet": "ft", "watt": "w", "watts": "w", "radians": "rad"}


def read_antennas(rows: Rows, columns: MapColumns, radio: Radio, notes: list[str]) -> Floats:
    """For each row of the table, its `ANTENNA_COLUMNS` in base units, or NaN."""
    table = rows.table
    values = np.full((len(table.rows), len(ANTENNA_COLUMNS)), np.nan)
    for key, own in zip(ANTENNA_COLUMNS, values.T, strict=True):
        if (wanted := getattr(columns, key)) is None:
            notes += [
                f"{table.path}: the column {shorten(name)} is not used. To use it, set "
                f"stations.columns.{key} (--{key}-column) to its name."
                for name in table.names
                if _words(name) & _COLUMNS[key][2]
            ]
            continue
        column = table.find(wanted, f"stations.columns.{key}")
        own[:] = _read(table, column, key, notes)
        rows.settle()
        if key == "power" and (kinds := _words(table.names[column]) & _RADIATED.keys()):
            own += _RADIATED[min(kinds)] - peak_gain(values[:, 0], values[:, 1])
        if key == "azimuth" and len(own) > 2 and not np.ptp(own):
            notes.append(
                f"{table.path}: every azimuth is {own[0]:g}°, so all antennas face one way. If "
                "that stands for an unknown direction, remove stations.columns.azimuth."
            )
        if (blank := np.isnan(own)[rows.indices]).any():
            instead = {"azimuth": "the antenna is isotropic", "beamwidth": "a sector has 65°"}
            notes.append(
                f"{rows.where(blank)}: no {key}, so {instead.get(key, f'radio.{key} applies')}."
            )
        elif key in radio.model_fields_set:
            notes.append(f"radio.{key} is not used: every row has its own {key}.")
    return values


def antennas_of(
    rows: Rows, values: Floats, sites: Sites, site_of: Ints, radio: Radio, notes: list[str]
) -> Antennas:
    """Rows with the same position, azimuth and frequency are one antenna: the most powerful."""
    azimuth, beamwidth, height, power, frequency = values[rows.indices].T
    azimuth = np.where(beamwidth == 360, np.nan, azimuth % 360)
    frequency = _carriers(np.nan_to_num(frequency, nan=radio.frequency))
    positions = np.where(site_of[:, None] < 0, rows.points.round(3), sites.positions[site_of])
    order = np.argsort(-np.nan_to_num(power, nan=radio.power), kind="stable")
    identity = np.c_[site_of, positions, np.nan_to_num(azimuth, nan=-1), frequency]
    kept = order[np.unique(identity[order], axis=0, return_index=True)[1]]
    if len(kept) < len(order) and not np.isnan(values).all():
        repeated = ~np.isin(np.arange(len(order)), kept)
        notes.append(
            f"{rows.where(repeated)}: the position, azimuth and frequency of another row, so the "
            "two count as one antenna."
        )
    if sites.macros is not None and radio.interference:
        notes.append(
            f"{rows.where(site_of < 0)}: macro sites, which interfere with the small stations on "
            "their frequency. If they have a band of their own, give it in "
            "stations.columns.frequency."
        )
    columns = positions, site_of, azimuth, beamwidth, height, power, frequency
    return Antennas._make(column[kept] for column in columns)


def _carriers(frequencies: Floats) -> Floats:
    distinct, which = np.unique(frequencies, return_inverse=True)
    for index in range(1, len(distinct)):
        if distinct[index] - distinct[index - 1] < _SAME_CARRIER:
            distinct[index] = distinct[index - 1]
    return distinct[which]


def _words(name: str) -> set[str]:
    """`TxPowerdBm` gives tx, power and dbm."""
    name = re.sub(r"dBm|dBW|[kMG]Hz|(?<![a-z])[mk]W", lambda unit: f" {unit[0].lower()} ", name)
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return {_SPELT_OUT.get(word, word) for word in words}


def _read(table: Table, column: int, key: str, notes: list[str]) -> Floats:
    convert, units, _ = _COLUMNS[key]
    header_unit = min(_words(table.names[column]) & units, default="")
    table.refuse_thousands(table.rows, column, key)
    values, bare = np.full(len(table.rows), np.nan), False
    for index, row in enumerate(table.rows):
        text = row.cell(column).strip()
        if is_missing(text) or (key == "azimuth" and text.lower() in _NO_DIRECTION):
            continue
        digits, unit = re.split(r"(?=[A-Za-z°]*$)", text, maxsplit=1)
        bare |= not (unit or header_unit)
        try:
            doubtful = unit and re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits.strip())
            if doubtful or (amount := to_number(digits.strip())) is None:
                raise ValueError("is not a plain number, with or without a unit")
            values[index] = convert(f"{amount:.12g} {unit.lower() or header_unit}".strip())
        except ValueError as error:
            fault = f"the {key} {shorten(text)}: {str(error).rstrip('.')}. Correct it."
            table.refuse(row, "bad_value", fault)
    if bare and key == "power":
        notes.append(
            f"{table.path}: powers without a unit are read as dBm. If they are watts, name the "
            'column as in "power (W)".'
        )
    return values
