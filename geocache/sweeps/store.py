"""A sweep's folder: its manifest, and the journal that holds every finished run.

The journal has one line of JSON for each run. A line counts once its newline is on disk, so a
run is stored whole or not at all. Every other file is derived from these two.
"""

import contextlib
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from geocache.errors import InputError, some

FORMAT = 1
MANIFEST, JOURNAL, LOCK = "manifest.json", "runs.jsonl", ".lock"
_PARTIAL = ".partial"

Record = dict[str, Any]
"""`point`, `replication`, and `error` or `row`. Replication 0's row comes with `theory` and
`doubts`."""


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The system releases the lock if the process dies."""
        with self._writing():
            self.folder.mkdir(parents=True, exist_ok=True)
            others = [
                p.name for p in self.folder.iterdir() if p.name != LOCK and p.suffix != _PARTIAL
            ]
            if others and MANIFEST not in others:
                raise InputError(
                    f"{self.folder} holds {some(sorted(others))}, not a sweep. Choose another."
                )
            lock = filelock.FileLock(self.folder / LOCK)
            try:
                lock.acquire(timeout=0)
            except filelock.Timeout:
                raise InputError(
                    f"Another sweep is writing to {self.folder}. Wait, or choose another folder."
                ) from None
        try:
            yield
        finally:
            lock.release()

    def manifest(self) -> dict[str, Any] | None:
        path = self.folder / MANIFEST
        if not path.exists():
            return None
        manifest = read_json(path)
        if not {"study", "points", "scenario"} <= set(manifest):
            raise InputError(f"{path} is not the manifest of a sweep. Choose another folder.")
        return manifest

    def records(self) -> dict[tuple[str, int], Record]:
        """The last record of each run."""
        path, records = self.folder / JOURNAL, {}
        lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
        for number, line in enumerate(lines, 1):
            try:
                record = json.loads(line, object_hook=_decoded)
                records[record["point"], record["replication"]] = record
            except (ValueError, KeyError, TypeError):
                raise InputError(
                    f"{path}, line {number} is damaged. Delete it to do that run again."
                ) from None
        return records

    def drop_torn_line(self) -> None:
        with self._writing(), (self.folder / JOURNAL).open("a+b") as journal:
            journal.seek(0)
            journal.truncate(journal.read().rfind(b"\n") + 1)

    def add(self, records: list[Record]) -> None:
        text = "".join(json.dumps(_encoded(record), allow_nan=False) + "\n" for record in records)
        with self._writing(), (self.folder / JOURNAL).open("ab") as journal:
            journal.write(text.encode())
            journal.flush()
            os.fsync(journal.fileno())

    def replace(self, name: str, content: str | bytes) -> None:
        """Write a file so that a reader finds the old one or the new one, never a part."""
        path = self.folder / name
        partial = path.with_name(path.name + _PARTIAL)
        with self._writing():
            path.parent.mkdir(exist_ok=True)
            with partial.open("wb") as stream:
                stream.write(content.encode() if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(path)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.folder}: {error.strerror}. Finished runs are kept; "
                "once that is mended, the same command goes on."
            ) from None


def read_json(path: Path) -> dict[str, Any]:
    """A stored document in a format that this release knows."""
    try:
        document = json.loads(path.read_bytes())
        version = document["format"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged or not from geocache: {error}.") from None
    if version != FORMAT:
        raise InputError(
            f"{path} has format {version!r}; this geocache reads {FORMAT}. Upgrade it."
        )
    return document


def _encoded(value: Any) -> Any:
    """Strict JSON has no infinity, and here it must stay apart from an undefined value."""
    if isinstance(value, dict):
        return {key: _encoded(item) for key, item in value.items()}
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "inf"
    return value


def _decoded(table: dict[str, Any]) -> dict[str, Any]:
    return {k: math.nan if v is None else math.inf if v == "inf" else v for k, v in table.items()}
