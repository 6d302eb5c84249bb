"""One unit of data for sizes, capacities and link rates."""

from dataclasses import replace

import numpy as np

from geocache.demand.library import Library
from geocache.errors import InputError
from geocache.scenario.data import in_bytes
from geocache.scenario.rules import ignored_keys
from geocache.scenario.scenario import Scenario

_CAPACITY = "stations.capacity"
_RATES = ("links.macro_rate", "links.small_rate", "delivery.rate")
_KEYS = {_CAPACITY: "500 MB"} | dict.fromkeys(_RATES, "100 Mbit/s")


def in_one_unit(scenario: Scenario, library: Library) -> tuple[Scenario, Library, float | None]:
    """Also gives the bytes in that unit, if anything is given in bytes.

    Files of one size in bytes are counted as files, so that every policy and formula applies.
    Files of different sizes are counted in bytes. A table's bare sizes are then taken as bytes.
    """
    with_unit = [
        key for key in _KEYS if in_bytes(scenario.get(key)) or scenario.get(key) == "radio"
    ]
    sizes = scenario.library.sizes
    if not with_unit and not in_bytes(sizes):
        return scenario, library, None
    if not in_bytes(sizes) and (sizes is not None or not library.sized):
        column = ", or name the column in demand.columns.size" * (scenario.demand.file is not None)
        raise InputError(
            f"{with_unit[0]} is in bytes, but the files have no size in bytes. "
            f'Set library.sizes, as in "20 MB"{column}.'
        )
    if scenario.stations.columns.capacity is not None and _CAPACITY in with_unit:
        raise InputError(
            "stations.columns.capacity counts files, so stations.capacity cannot be in bytes. "
            "Give it in files, or remove the column."
        )
    if np.ptp(library.sizes):
        for key, example in _KEYS.items():
            used = scenario.get(key) is not None and key not in ignored_keys(scenario)
            if used and key not in with_unit:
                raise InputError(
                    f'The files have different sizes in bytes, so {key} needs a unit too, as in "'
                    f'{example}".'
                )
        return scenario, library, 1.0
    unit = float(library.sizes[0])
    for key in (key for key in with_unit if in_bytes(scenario.get(key))):
        (name, field), value = key.split("."), scenario.get(key)
        many = isinstance(value, tuple)
        value = tuple(each.in_units_of(unit) for each in value) if many else value.in_units_of(unit)
        table = scenario.get(name).model_copy(update={field: value})
        scenario = scenario.model_copy(update={name: table})
    return scenario, replace(library, sizes=np.ones(len(library))), unit
