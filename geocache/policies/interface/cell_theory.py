"""Theory for policies under which a request is served by its nearest station or not at all."""

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.policies.interface.policy import CellHits, NoTheoryError, Prediction
from geocache.theory.queueing import Groups
from geocache.world.world import World


def cell_groups(world: World, cells: CellHits, shares: Floats) -> tuple[Groups, Ints]:
    """Alike stations as groups, and each station's group. The last group is users out of range."""
    count = len(shares)
    rates = np.nan_to_num(np.broadcast_to(world.small_rates, count), nan=np.inf)
    kinds, rows = np.broadcast_to(world.kinds, count), np.broadcast_to(cells.rows, count)
    _, first, group_of, stations = np.unique(
        np.c_[kinds, rows, shares.round(12), rates], True, True, True, axis=0
    )
    groups = Groups(
        np.append(stations, 1.0),
        np.append(shares[first], max(0.0, round(1 - shares.sum(), 12))),
        np.vstack([world.popularities[kinds[first]], world.library.popularity]),
        np.vstack([cells.hits[rows[first]], np.zeros(len(world.library))]),
        np.append(rates[first], np.inf),
    )
    return groups, group_of.ravel()


def cells_prediction(
    world: World,
    cells: CellHits,
    method: str,
    exact: bool,
    occupancy: float,
    admitted: float | Floats = 0.0,
) -> Prediction:
    """For a fixed layout. A cache of each row stores the share `admitted` of its misses."""
    if world.library.rows is not None and world.scenario.stations.layout != "separate":
        raise NoTheoryError("Popularity by station has a formula only for separate cells.")
    shares = world.attached_shares
    rows = np.broadcast_to(cells.rows, len(shares))
    kinds = np.zeros(len(cells.hits), int)
    kinds[rows] = world.kinds
    asked = np.bincount(rows, shares, len(kinds))[:, None] * world.popularities[kinds]
    hits = (asked * cells.hits).sum(axis=0) / np.maximum(world.library.popularity, 1e-300)
    update = float((admitted * (asked * (1 - cells.hits)).sum(axis=1)).sum())
    per_round = None
    if world.scenario.demand.process == "rounds" and world.homes is not None:
        groups, _ = cell_groups(world, cells, shares)  # (24) of Sheshjavani et al.
        asks = 1 - (1 - groups.popularity) ** (groups.shares[:, None] * world.user_count).round()
        quiet = (1 - asks * (1 - groups.hits)) ** groups.stations[:, None]
        per_round = float((1 - quiet.prod(axis=0)).sum())
    return Prediction(method, exact, hits, hits, occupancy, update, cells, per_round)
