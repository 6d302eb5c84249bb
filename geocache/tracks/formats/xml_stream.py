"""XML of any length, element by element. No entity is expanded and no link is followed."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from xml.parsers import expat

import numpy as np
import pyarrow

from geocache.arrays import Ints
from geocache.errors import InputError
from geocache.inputs.text import open_text
from geocache.tracks.formats.part import LIMITS

_PIECE = 1 << 20
_LONGEST_ELEMENT = 20 * _PIECE
_ROOT = re.compile(
    r"(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*(?:\[.*?\])?\s*>)*+<([\w:-]+)", re.S
)


def root_of(start: str) -> str | None:
    """The name of the first element, if the text is XML."""
    match = _ROOT.match(start)
    return match and match[1].rpartition(":")[2]


class XmlStream:
    """For each fix, handlers extend `cells` by a line's number and then a text for each role.

    A tuple for each would keep the garbage collector busy.
    """

    def __init__(self, path: Path, kind: str) -> None:
        self._path, self._kind = path, kind
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.EntityDeclHandler = self.parser.AttlistDeclHandler = self._refuse
        self.cells: list[int | str] = []

    def columns(
        self, on_start: Callable[[str, dict[str, str]], None], roles: Sequence[str]
    ) -> tuple[Ints, dict[str, pyarrow.ChunkedArray]]:
        pieces, chunks = [np.empty(0, int)], [list[pyarrow.Array]() for _ in roles]
        count, width = 0, 1 + len(roles)
        for _ in self.pieces(on_start):
            if self.cells:
                numbers, *columns = (self.cells[place::width] for place in range(width))
                self.cells.clear()
                pieces.append(np.array(numbers))
                LIMITS.check(self._path, count := count + len(numbers))
                for chunk, column in zip(chunks, columns, strict=True):
                    chunk.append(pyarrow.array(column, pyarrow.string()))
        values = (pyarrow.chunked_array(chunk, pyarrow.string()) for chunk in chunks)
        return np.concatenate(pieces), dict(zip(roles, values, strict=True))

    def pieces(self, on_start: Callable[[str, dict[str, str]], None]) -> Iterator[None]:
        """Parse, with a pause after each piece of the file."""
        self.parser.StartElementHandler, size = on_start, 0
        try:
            with open_text(self._path) as stream:
                while text := stream.read(_PIECE):
                    self.parser.Parse(text if size else text.lstrip())
                    LIMITS.check(self._path, size=(size := size + len(text)))
                    if size - self.parser.CurrentByteIndex > _LONGEST_ELEMENT:
                        raise expat.ExpatError("an element never ends")
                    yield
            self.parser.Parse("", True)
            yield
        except expat.ExpatError as error:
            raise InputError(
                f"{self._path} is not valid {self._kind}: {error}. It may be cut short. "
                "Export it again."
            ) from None

    def _refuse(self, *declaration: object) -> None:
        raise InputError(
            f"{self._path} declares XML entities or default attributes, which geocache never "
            "expands. Export it again without a DOCTYPE."
        )
