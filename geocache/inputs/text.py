"""Text files as people save them: in any usual encoding, with any line ending, packed or not."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from geocache.errors import InputError
from geocache.inputs.packing import check_bytes, first_bytes, open_bytes

_SAMPLE_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def open_text(path: Path) -> Iterator[IO[str]]:
    """A file's text with Unix line endings.

    The encoding is judged from the start of the file. A later byte that does not fit is kept
    as an escape, so that different names stay different.
    """
    encoding = _encoding(path)
    with open_bytes(path) as stream:
        yield io.TextIOWrapper(stream, encoding, errors="backslashreplace")


@contextmanager
def open_verbatim(path: Path) -> Iterator[io.TextIOWrapper]:
    """A file's text such that, written with the same encoding and errors, it has the same bytes."""
    encoding = _encoding(path)
    with open_bytes(path) as stream:
        try:
            yield io.TextIOWrapper(stream, encoding, errors="surrogateescape", newline="")
        except UnicodeError:
            raise InputError(f"{path} is not valid {encoding}. Save it again as UTF-8.") from None


def read_text(path: Path, most: int) -> str:
    """The whole of a text file that has at most `most` characters."""
    with open_text(path) as stream:
        text = stream.read(most + 1)
    check_bytes(path, len(text), most)
    return text.rstrip("\x1a")


def guessed_encoding(path: Path) -> str | None:
    """The code page that a file is read in, if it is not Unicode and so had to be guessed."""
    encoding = _encoding(path)
    return None if encoding.startswith("utf") else encoding


def _encoding(path: Path) -> str:
    sample = first_bytes(path, _SAMPLE_BYTES)
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding
    if b"\0" in sample:
        even, odd = sample[::2].count(0), sample[1::2].count(0)
        if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 50:
            return "utf-16-be" if even > odd else "utf-16-le"
        raise InputError(f"{path} is not a text file. Export it as UTF-8 text, such as CSV.")
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    broken = text.count("\N{REPLACEMENT CHARACTER}")
    sound = len(text) - len(text.encode("ascii", "ignore")) - broken
    return "utf-8" if sound >= 2 * broken else _legacy_encoding(sample)


def _legacy_encoding(sample: bytes) -> str:
    """The likeliest code page that leaves ASCII, and so every number and separator, as it is."""
    from charset_normalizer import from_bytes

    ascii_bytes = bytes(range(32, 127)) + b"\t\n"
    matches = [
        match
        for match in from_bytes(sample)
        if ascii_bytes.decode(match.encoding, "replace") == ascii_bytes.decode()
    ]
    # A few accented letters fit many code pages equally well; the Western one is the commonest.
    for match in matches:
        if "cp1252" in match.could_be_from_charset and match.chaos <= matches[0].chaos:
            return "cp1252"
    return matches[0].encoding if matches else "cp1252"
