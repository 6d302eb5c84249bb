"""The column of a user-density layer that says how many users each feature has."""

import re

import numpy as np
import shapely

from geocache.arrays import Floats
from geocache.errors import InputError, some
from geocache.inputs.cells import simplify, to_number
from geocache.maps.attributes import read_amounts
from geocache.maps.coordinates import Locator, TwoAxes
from geocache.maps.formats.table import Table
from geocache.scenario.tables import UserColumns

_WEIGHTS = ("weight", "population", "users", "count", "weights", "pop")
_PER_AREA = re.compile(
    r"dens|dichte|psmi|psqm|(per|/|pop)[\s_]*(sq|km|ha\b|hect|mi\b|mi2|mile|acre)", re.IGNORECASE
)
_NAME_IT = (
    "users.columns = {weight = NAME} if it holds totals, or {density = NAME} if it holds amounts "
    "per unit of area"
)


def read_weights(
    table: Table, locator: Locator, geometries: np.ndarray, columns: UserColumns, notes: list[str]
) -> Floats:
    """Each row's total, or its density if `columns` names one."""
    dimensions = shapely.get_dimensions(geometries[~shapely.is_empty(geometries)])
    name, column = "weight", None
    if columns.density is not None:
        if columns.weight is not None:
            raise InputError("users.columns names both a weight and a density. Remove one.")
        if (dimensions == 0).any():
            raise InputError(
                f"{table.path} holds points, which have no area for users.columns.density to "
                "fill. If they stand for cells of equal size, name the column as "
                "users.columns.weight; otherwise give polygons."
            )
        name, column = "density", table.find(columns.density, "users.columns.density")
    elif columns.weight is not None:
        column = table.find(columns.weight, "users.columns.weight")
    elif (column := _usual_column(table, locator, notes)) is None:
        return np.ones(len(table.rows))
    if name == "weight" and _PER_AREA.search(table.names[column]) and (dimensions == 2).any():
        notes.append(
            f"{table.path}: {table.title(column)} is read as each polygon's total, but its name "
            "suggests an amount per unit of area. If so, name it as users.columns.density."
        )
    weights = read_amounts(table, column, name)
    for index in np.flatnonzero(np.isnan(weights)):
        table.refuse(table.rows[index], "bad_value", f"the {name} is blank. Write 0 for none.")
    return weights


def _usual_column(table: Table, locator: Locator, notes: list[str]) -> int | None:
    simple = [simplify(name.removeprefix("attributes.")) for name in table.names]
    found = [column for column, name in enumerate(simple) if name in _WEIGHTS]
    if len(found) > 1 and simple.count("weight") != 1:
        raise InputError(
            f"{table.path}: several columns could be the weight: "
            f"{some([table.title(column) for column in found])}. Name one with {_NAME_IT}."
        )
    if found:
        return simple.index("weight") if "weight" in simple else found[0]
    used = (*locator.east, *locator.north) if isinstance(locator, TwoAxes) else (locator.column,)
    if others := [column for column in range(len(table.names)) if column not in used]:
        numeric = [
            table.title(column)
            for column in others
            if any(to_number(cell) is not None for cell in table.sample(column)[:5])
        ]
        cure = f" To use one of {some(numeric, 12)}, set {_NAME_IT}." if numeric else ""
        notes.append(
            f"{table.path} has no column called {', '.join(_WEIGHTS[:3])} or {_WEIGHTS[3]}, "
            f"so each {table.place_name} has the weight 1.{cure}"
        )
    return None
