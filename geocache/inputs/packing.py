"""The bytes of a file, plain or packed with gzip, bzip2, xz, zstd or zip."""

import bz2
import gzip
import lzma
import re
import shutil
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, Any

from geocache.errors import InputError, shorten, some

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZIP = b"PK\x03\x04"
_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.open,
}
_NO_TABLE = re.compile(
    r"(^|/)(__MACOSX/|\.|readme|licen[cs]e|citation)|(/|\.(md|pdf|html?|docx?|png|jpg|py|sh|pl))$",
    re.IGNORECASE,
)


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """A file's bytes, unpacked unless it is a zip archive. A fault raises InputError."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Give the path of a file.")
        with (_opener(path) or open)(path, "rb") as stream:
            yield stream
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except EOFError:
        raise InputError(f"{path} cannot be read: it is cut short. Copy it again.") from None
    except (OSError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
        raise InputError(f"{path} cannot be read: {error}.") from None


def first_bytes(path: Path, count: int) -> bytes:
    with open_bytes(path) as stream:
        return stream.read(count)


def is_packed(path: Path) -> bool:
    """Whether `open_bytes` unpacks the file."""
    return _opener(path) is not None


def _opener(path: Path) -> Callable[..., Any] | None:
    with path.open("rb") as stream:
        start = stream.read(10)
    return next((opener for mark, opener in _OPENERS.items() if re.match(mark, start)), None)


def unpacked_size(path: Path, most: int) -> int:
    """Counted no further than just past `most`."""
    if not is_packed(path):
        return path.stat().st_size
    with open_bytes(path) as stream:
        return stream.seek(most + 1)


def check_bytes(path: Path, size: int, most: int) -> None:
    if size > most:
        raise InputError(f"{path} is larger than the limit of {most // 10**6:,} MB. Cut it down.")


@contextmanager
def unpacked(path: Path, most: int) -> Iterator[Path]:
    """A plain form of the file, for the formats whose readers jump about in it."""
    check_bytes(path, unpacked_size(path, most), most)
    if not is_packed(path):
        yield path
        return
    with scratch(path, "unpacked") as copy:
        with open_bytes(path) as stream, copy.open("wb") as target:
            shutil.copyfileobj(stream, target)
        yield copy


@contextmanager
def unzipped(path: Path, most: int, usual: Sequence[str]) -> Iterator[tuple[Path, str]]:
    """A copy of the archive's table, and its name: the only one, or one that `usual` matches."""
    with scratch(path, "unzipped") as copy:
        with library_errors(path, "zip archive"), zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not _NO_TABLE.search(name)]
            matches = ([n for n in names if PurePosixPath(n.lower()).match(u)] for u in usual)
            chosen = next(filter(None, matches), names)
            if len(chosen) != 1:
                held = f"several files: {some(chosen, 8)}" if chosen else "no table"
                raise InputError(f"{path} holds {held}. Unpack it, and give the right file.")
            check_bytes(path, archive.getinfo(chosen[0]).file_size, most)
            with archive.open(chosen[0]) as stream, copy.open("wb") as target:
                shutil.copyfileobj(stream, target)
        yield copy, chosen[0]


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
