"""Writing a new map file: never over another, and never half."""

import csv
import gzip
import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from geocache.errors import InputError
from geocache.inputs.cells import to_number

_OTHER_FORMATS = (
    *(".geojson", ".json", ".xlsx", ".xls", ".ods", ".gpkg"),
    *(".shp", ".zip", ".kml", ".kmz", ".parquet"),
)


def check_new(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(
            f"{path} already exists, and files are never overwritten. Choose another name."
        )
    if Path(path.name.lower().removesuffix(".gz")).suffix in _OTHER_FORMATS:
        raise InputError(f"{path}: the output is CSV. End its name in .csv or .csv.gz.")


@contextmanager
def new_file(path: Path, encoding: str = "utf-8") -> Iterator[Callable[[str], None]]:
    """A function that adds text to the file, gzipped if it is called .gz. An error removes it."""
    check_new(path)
    with _write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("xb")
    try:
        with _write_errors(path), ExitStack() as stack:
            raw: Any = stack.enter_context(file)
            if path.suffix.lower() == ".gz":
                raw = stack.enter_context(gzip.GzipFile("", "wb", 6, raw, mtime=0))
            stream = stack.enter_context(io.TextIOWrapper(raw, encoding, "surrogateescape", ""))

            def write(text: str) -> None:
                with _write_errors(path):
                    stream.write(text)

            yield write
    except BaseException:
        path.unlink(missing_ok=True)
        raise


def csv_line(cells: Iterable[str]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    line = io.StringIO()
    csv.writer(line).writerow(
        f"'{cell}" if cell.lstrip().startswith(tuple("=+-@")) and to_number(cell) is None else cell
        for cell in cells
    )
    return (
        line.getvalue().removesuffix("\r\n").replace("\0", " ").encode(errors="replace").decode()
        + "\n"
    )


@contextmanager
def _write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
