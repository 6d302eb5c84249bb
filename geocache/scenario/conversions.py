"""Values that only one or two keys take. Each function converts one, or raises ValueError."""

from typing import Any

from geocache.errors import shorten
from geocache.scenario import values
from geocache.scenario.values import as_list, number, one_or_many


def to_center(value: Any) -> tuple[float, float]:
    pair = one_or_many(number(least=-180, most=180))(value)
    if not isinstance(pair, tuple) or len(pair) != 2 or abs(pair[0]) > 90:
        raise ValueError(f"must be [latitude, longitude] in degrees, not {shorten(value)}")
    return pair


def to_speed(value: Any) -> float | tuple[float, float]:
    speed = one_or_many(number(values.METRES_PER_SECOND, least=1e-6))(value)
    if isinstance(speed, tuple) and (len(speed) != 2 or speed[0] > speed[1]):
        raise ValueError(f"must be one speed or [lowest, highest], not {shorten(value)}")
    return speed


def to_popularity(value: Any) -> Any:
    rows = as_list(value)
    if rows is None:
        return values.to_path(value)
    if not rows or any(as_list(row) is None for row in rows):
        return to_weights(rows)
    table = one_or_many(to_weights)(rows)
    if len(set(map(len, table))) > 1:
        raise ValueError(
            "each station's row needs a weight for every file, but their lengths differ"
        )
    return table[0] if len(table) == 1 else table


def to_weights(row: Any) -> Any:
    weights = one_or_many(number())(row)
    if not any(weights):
        raise ValueError("needs at least one weight above 0")
    return weights


def to_user_counts(value: Any) -> Any:
    counts = one_or_many(number(whole=True))(value)
    if not (any(counts) if isinstance(counts, tuple) else counts):
        raise ValueError("needs at least one user")
    return counts


def to_warmup(value: Any) -> Any:
    return value if isinstance(value, str) and value == "auto" else number(values.SECONDS)(value)


def to_crs(value: Any) -> Any:
    return f"EPSG:{value}" if isinstance(value, int) else value


def to_column(value: Any) -> Any:
    if isinstance(value, int) and value < 1:
        raise ValueError(f"columns are counted from 1, so {value} is not one")
    return value if isinstance(value, str) and value else number(least=1, whole=True)(value)


def to_training(value: Any) -> float:
    """A share if it is below 1, and otherwise seconds."""
    text = value.strip() if isinstance(value, str) else ""
    amount = number(values.SECONDS | {"%": 0.01}, least=1e-9)(value)
    if amount == 1 or (text.endswith("%") if amount > 1 else text[-1:].isalpha()):
        raise ValueError(
            f'must be a share below 1, as in 0.5, or a time above 1 s, as in "2 d", not '
            f"{shorten(value)}"
        )
    return amount
