"""Rows that cannot be read: an error for the first, or on request a count of them all."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from geocache.errors import InputError

_LINES_SHOWN = 10


@dataclass
class BadRows:
    """One file's account. Whoever sets `skip` must show `notes` once the file is read."""

    key: str = ""
    """The setting that leaves such rows out, for the error to name."""

    skip: bool = False
    counts: Counter[str] = field(default_factory=Counter)
    """By reason, which is worded to follow "left out 3", as in "with too many values"."""

    _first: dict[str, tuple[str, list[int]]] = field(default_factory=dict)

    def add(self, place: str, lines: Sequence[int], reason: str, problem: str) -> None:
        """Count these rows, or raise `problem`, which gives the fault and cure of the first.

        `place` is what stands before a row's number, as in "sites.csv, line".
        """
        if not self.skip:
            cure = f" To leave out such rows, set {self.key}." if self.key else ""
            raise InputError(f"{place} {lines[0]}: {problem}{cure}")
        self.counts[reason] += len(lines)
        shown = self._first.setdefault(reason, (place, []))[1]
        shown.extend(lines[: _LINES_SHOWN - len(shown)])

    def notes(self) -> list[str]:
        notes = []
        for reason, (place, lines) in self._first.items():
            count = self.counts[reason]
            more = f" and {count - len(lines):,} more" if count > len(lines) else ""
            where = f"{place}{'s' * (count > 1)} {', '.join(map(str, sorted(lines)))}{more}"
            notes.append(f"{where}: left out {count:,} {reason}.")
        return notes
