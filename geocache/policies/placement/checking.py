"""Refusing what a `place` returned, unless the stations can hold it."""

from typing import Any

import numpy as np
from scipy import sparse

from geocache.errors import InputError
from geocache.policies.placement.inputs import Placed, PlanInputs

_ROUNDING, _SLACK = 1e-6, 1e-4


def checked(found: Any, inputs: PlanInputs, name: str) -> Placed:
    """With errors of rounding removed, and one entry for each file that a station holds."""
    placed = found if isinstance(found, Placed) else Placed(found, inputs.rows)
    library, rows, who = inputs.library, np.asarray(placed.rows), f'Policy "{name}"'
    shares = _as_matrix(placed.shares, who)
    count = shares.shape[0] if placed is found else len(inputs.capacities)
    if shares.shape != (count, len(library)):
        raise InputError(
            f"{who} placed an array of shape {shares.shape}. It must be ({count}, {len(library)}): "
            f"a row for each {'kind of ' * inputs.by_kind}station, and a column for each file."
        )
    if rows.shape != inputs.rows.shape or not np.isin(rows, np.arange(count)).all():
        raise InputError(
            f"{who} must give each of the {len(inputs.rows):,} stations one of its {count:,} rows."
        )
    shares.sum_duplicates()
    for entry in np.flatnonzero(~(np.abs(shares.data - 0.5) <= 0.5 + _ROUNDING)):
        row = shares.indptr.searchsorted(entry, "right") - 1
        holder = f"station {np.argmax(rows == row)}" if row in rows else f"row {row}"
        raise InputError(
            f"{who} gives {holder} a share of {shares.data[entry]:g} of file "
            f"{shares.indices[entry]}. A share must be a number from 0 to 1."
        )
    shares.data = shares.data.clip(0, 1)
    shares.eliminate_zeros()
    used, rooms = (shares @ library.sizes)[rows], inputs.capacities[inputs.rows]
    for station in np.flatnonzero(used > rooms * (1 + _SLACK) + _SLACK * library.sizes.min()):
        held = shares[[rows[station]]]
        last = np.argmax((held.data * library.sizes[held.indices]).cumsum() > rooms[station])
        raise InputError(
            f"{who} puts {used[station]:.6g} in station {station}, whose capacity is "
            f"{rooms[station]:.6g}; file {held.indices[last]} is the first that does not fit. "
            "Hold less there, or raise stations.capacity."
        )
    return Placed(shares, rows, placed.bound)


def _as_matrix(shares: Any, who: str) -> sparse.csr_array:
    try:
        if not sparse.issparse(shares) and np.ndim(shares) == 0:
            raise TypeError
        given = shares if sparse.issparse(shares) else np.asarray(shares, float)
        return sparse.csr_array(given, dtype=float, copy=True) if given.ndim == 2 else given
    except (TypeError, ValueError):
        raise InputError(
            f"{who} placed a {type(shares).__name__}. `place` must return an array of numbers, "
            "with a row for each station and a column for each file."
        ) from None
