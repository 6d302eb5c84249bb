"""Drawing from a discrete distribution in constant time, by Walker's alias method."""

import numpy as np

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel


class AliasTable:
    """Stands in for SciPy's sampler, which takes no given uniforms and is slow to import."""

    def __init__(self, probabilities: Floats) -> None:
        """From one distribution, or a row for each of several."""
        tables = [_build(row) for row in np.atleast_2d(probabilities)]
        self._thresholds, self._aliases = map(np.array, zip(*tables, strict=True))

    def pick(self, uniforms: Floats, rows: Ints | None = None) -> Ints:
        """One outcome for each uniform number in [0, 1), from the first row unless told."""
        return _pick(self._thresholds, self._aliases, uniforms, rows)


def _build(probabilities: Floats) -> tuple[Floats, Ints]:
    thresholds = probabilities * len(probabilities)
    aliases = np.full(len(probabilities), np.argmax(probabilities), np.int32)
    _pair(thresholds, aliases, np.flatnonzero(thresholds < 1), np.flatnonzero(thresholds >= 1))
    return thresholds, aliases


@kernel
def _pair(thresholds: Floats, aliases: Ints, short: Ints, tall: Ints) -> None:
    """Top up the last short outcome from the last tall one, which may become short in turn."""
    shorts, talls = len(short), len(tall)
    while shorts and talls:
        outcome, donor = short[shorts - 1], tall[talls - 1]
        aliases[outcome] = donor
        thresholds[donor] -= 1 - thresholds[outcome]
        if thresholds[donor] < 1:
            short[shorts - 1] = donor
            talls -= 1
        else:
            shorts -= 1


@kernel
def _pick(thresholds: Floats, aliases: Ints, uniforms: Floats, rows: Ints | None) -> Ints:
    outcomes = np.empty(len(uniforms), np.int32)
    for i in range(len(uniforms)):
        row = 0 if rows is None else rows[i]
        scaled = uniforms[i] * thresholds.shape[1]
        column = min(int(scaled), thresholds.shape[1] - 1)
        alias = aliases[row, column]
        outcomes[i] = alias + (column - alias) * (scaled - column < thresholds[row, column])
    return outcomes
