"""A page that needs no other file and no network. Every text in it is shown as text."""

import base64
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import NamedTuple

Cell = str | tuple[str, str]
"""Text, perhaps with a name in small print under it."""


class Picture(NamedTuple):
    title: str
    png: bytes
    caption: str = ""
    wide: bool = False
    """Whether it takes the page's whole width, and scrolls on a narrow screen."""

    @property
    def encoded(self) -> str:
        return base64.b64encode(self.png).decode()


class Table(NamedTuple):
    titles: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    text: Container[int] = ()
    """The columns that hold words and not numbers."""

    marked: int | None = None
    """The row that holds the answer."""


@dataclass(frozen=True)
class Section:
    """Its parts appear in this order."""

    title: str
    text: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    table: Table | None = None
    code: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Page:
    title: str
    subject: str
    answer: Sequence[str]
    """The first sentence stands out."""

    warnings: Sequence[str]
    sections: Sequence[Section]

    def html(self) -> str:
        import jinja2

        template = resources.files("geocache.reports").joinpath("page.html").read_text("utf-8")
        text = jinja2.Template(template, autoescape=True, trim_blocks=True).render(page=self)
        return text.encode(errors="replace").decode()  # a file's name may be in no encoding


def repetition(command: str, scenario: str, facts: Mapping[str, str]) -> Section:
    text = (
        "Run this command beside scenario.toml, whose text follows it. The input files must be "
        "where the scenario says."
    )
    return Section("How to repeat it", [text], code=[command, scenario], facts=facts)
