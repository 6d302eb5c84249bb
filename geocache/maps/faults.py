"""The rows of a map or layer that cannot be used: an error, unless the user has them left out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from geocache.errors import InputError
from geocache.inputs.bad_rows import BadRows
from geocache.inputs.sheet import Row

STATIONS_KEY = "stations.skip_bad_rows = true (--skip-bad-rows)"
USERS_KEY = "users.skip_bad_rows = true"
BAD_ROWS = {
    "unreadable": "with a position that cannot be read",
    "not_on_earth": "with a position that is not on Earth",
    "wrong_shape": "with a shape of the wrong kind",
    "invalid_polygon": "with a polygon that is not valid",
    "bad_value": "with a range, capacity, macro mark or weight that cannot be read",
    "too_many_values": "with too many values",
    "open_quote": "with an open quotation",
    "long_value": "with too long a value",
    "cut_short": "cut short",
    "total": "with a total",
}
_BY_WORDING = {wording: reason for reason, wording in BAD_ROWS.items()}


@dataclass
class Faults(BadRows):
    """Bad rows, held back until `settle` can tell whether they are a few or most of the file."""

    rows: int = 0
    """How many rows of data the file has shown so far. Before the first, nothing is held back."""

    _message: str = ""
    _settled: int = 0
    _pending: dict[int, str] = field(default_factory=dict)

    def add(self, place: str, lines: Sequence[int], reason: str, problem: str) -> None:
        if not self.rows and not self.skip:
            super().add(place, lines, reason, problem)
        self._message = self._message or f"{place} {lines[0]}: {problem}"
        for line in lines:
            self._pending.setdefault(line, _BY_WORDING.get(reason, reason))

    def rename(self, copy: Path, path: Path) -> None:
        self._message = self._message.replace(str(copy), str(path))

    def settle(self, rows: Sequence[Row]) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
        """The lines to leave out, by reason: those among `rows`, and those that made no row.

        Raises InputError unless they may be left out. If most rows are bad, the file is being
        misread, and the rest would be wrong too.
        """
        pending, self._pending = self._pending, {}
        if not pending:
            return {}, {}
        absent = pending.keys() - {row.line for row in rows}
        self._settled, self.rows = self._settled + len(pending), self.rows + len(absent)
        if not self.key:
            raise InputError(self._message)
        if 2 * self._settled > max(self.rows, 2):
            raise InputError(
                f"{self._message} Of {self.rows:,} rows, {self._settled:,} cannot be used, which "
                "is too many to leave out: check the columns and the coordinate system."
            )
        if not self.skip:
            count = f" At least {len(pending):,} rows cannot be used." * (len(pending) > 1)
            raise InputError(f"{self._message}{count} To leave out such rows, set {self.key}.")
        found: tuple[dict[str, list[int]], dict[str, list[int]]] = {}, {}
        for line, reason in sorted(pending.items()):
            found[line in absent].setdefault(reason, []).append(line)
        return found
