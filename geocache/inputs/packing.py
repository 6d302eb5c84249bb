"""The bytes of a file, packed or not."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, cast

from geocache.errors import InputError, shorten


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """A file's bytes, unpacked if it is gzipped. A fault in reading raises InputError."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Give the path of a file.")
        with path.open("rb") as stream:
            yield cast(IO[bytes], gzip.GzipFile(fileobj=stream)) if is_packed(path) else stream
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be read: {error}.") from None


def is_packed(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def unpacked_size(path: Path, most: int) -> int:
    """Counted no further than just past `most`."""
    if not is_packed(path):
        return path.stat().st_size
    with open_bytes(path) as stream:
        return stream.seek(most + 1)


@contextmanager
def scratch(path: Path, name: str) -> Iterator[Path]:
    """A place for the unpacked form of `path`. Messages about it name `path` instead."""
    with TemporaryDirectory() as folder:
        try:
            yield Path(folder, name)
        except InputError as error:
            raise InputError(str(error).replace(str(Path(folder, name)), str(path))) from None


@contextmanager
def library_errors(path: Path, kind: str) -> Iterator[None]:
    """For a damaged file, the libraries that read binary formats raise errors of every class."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as a {kind}: {shorten(str(error), 160)}. Export it again."
        ) from error
