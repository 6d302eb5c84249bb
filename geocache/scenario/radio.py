"""The `[radio]` table, and its rules."""

import math
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, StrictBool

from geocache.errors import shorten
from geocache.scenario.tables import Table
from geocache.scenario.values import METRES, number

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
WATTS = {"mw": 1e-3, "w": 1.0, "kw": 1e3}
STANDARD_FREQUENCIES = (0.5e9, 100e9)
"""Where the models of 3GPP TR 38.901 hold."""
USER_HEIGHT = 1.5
ANTENNA_COLUMNS = ("azimuth", "beamwidth", "height", "power", "frequency")

_DECIBELS = {"db": 1.0}


def _hertz(least: float, example: str) -> Callable[[Any], float]:
    def convert(value: Any) -> float:
        hertz = number(HERTZ, most=1e12)(value)
        if hertz < least:
            raise ValueError(f'{shorten(value)} is only {hertz:g} Hz. Write it as in "{example}"')
        return float(round(hertz))

    return convert


def to_dbm(value: Any) -> float:
    """From dBm, which a bare number is, or from dBW or watts."""
    text = value.strip().lower() if isinstance(value, str) else ""
    if text.endswith("dbw"):
        value = number({"dbw": 1.0}, least=-80, most=60)(value) + 30
    elif text.endswith("w"):
        value = 10 * math.log10(number(WATTS, least=1e-8, most=1e6)(value)) + 30
    return float(number({"dbm": 1.0}, least=-50, most=90)(value))


to_frequency = _hertz(1e6, "3.5 GHz")
to_height = number(METRES | {"ft": 0.3048}, least=USER_HEIGHT, most=1000)


class Radio(Table):
    model: Literal["power-law", "umi", "uma"] | None = None
    exponent: Annotated[float, BeforeValidator(number(least=1, most=8))] = 4.0
    threshold: Annotated[float, BeforeValidator(number(_DECIBELS, least=-30, most=100))] = -6.0
    shadowing: Annotated[float, BeforeValidator(number(_DECIBELS, most=15))] | None = None
    fading: Literal["none", "rayleigh"] = "none"
    interference: StrictBool = True
    noise: StrictBool = True
    reuse: Annotated[int, BeforeValidator(number(least=1, most=64, whole=True))] = 1
    power: Annotated[float, BeforeValidator(to_dbm)] = 30.0
    frequency: Annotated[float, BeforeValidator(to_frequency)] = 3.5e9
    bandwidth: Annotated[float, BeforeValidator(_hertz(1e4, "20 MHz"))] = 20e6
    noise_figure: Annotated[float, BeforeValidator(number(_DECIBELS, most=50))] = 9.0
    height: Annotated[float, BeforeValidator(to_height)] | None = None


def ignored_keys(scenario: Any) -> dict[str, str]:
    """See `rules.ignored_keys`."""
    radio = scenario.radio
    if radio.model is None:
        keys = [f"radio.{key}" for key in Radio.model_fields]
        keys += [f"stations.columns.{key}" for key in ANTENNA_COLUMNS]
        return dict.fromkeys(keys, "radio.model is not set")
    reason = "radio.model is set, so the signal decides who is in range"
    ignored = dict.fromkeys(("stations.range", "stations.columns.range"), reason)
    if radio.model != "power-law":
        ignored["radio.exponent"] = f'radio.model is "{radio.model}"; it applies to power-law'
    if not radio.noise:
        ignored["radio.noise_figure"] = "radio.noise is false"
    if not radio.interference:
        ignored["radio.reuse"] = "radio.interference is false"
    if scenario.stations.columns.azimuth is None:
        ignored["stations.columns.beamwidth"] = "there is no stations.columns.azimuth"
    return ignored


def conflicts(scenario: Any) -> Iterator[str]:
    radio, layout = scenario.radio, scenario.stations.layout
    if radio.model is None:
        if scenario.links.by_radio:
            yield 'links.small_rate "radio" needs radio.model, as in "umi".'
        return
    if layout == "separate":
        yield (
            'stations.layout "separate" gives each user one station whatever the signal, so it '
            'takes no radio.model. For regular cells with a radio, choose "hexagonal"; for one '
            'cell, add stations.count = 1 and area.shape = "disc".'
        )
    if not radio.noise and not radio.interference:
        yield (
            "With neither radio.noise nor radio.interference, every station would serve every "
            "user. Set one of them to true."
        )
    low, high = STANDARD_FREQUENCIES
    if radio.model != "power-law" and not low <= radio.frequency <= high:
        yield (
            f'radio.frequency is {radio.frequency / 1e9:g} GHz, but "{radio.model}" holds from '
            f'{low / 1e9:g} to {high / 1e9:g} GHz. Change it, or choose "power-law".'
        )
    if radio.bandwidth > radio.frequency:
        yield "radio.bandwidth is more than radio.frequency. Check their units."
    endless = layout in ("poisson", "cluster") or (
        layout != "map" and scenario.area.shape == "torus"
    )
    if radio.interference and radio.exponent <= 2 and endless:
        yield (
            "With radio.exponent at 2 or less, the interference of a network without an edge is "
            "infinite. Raise it, or set radio.interference = false."
        )
