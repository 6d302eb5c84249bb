"""The files of a recording: finding them, telling their formats, and reading each."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from geocache.errors import InputError, some
from geocache.inputs.bad_rows import BadRows
from geocache.inputs.packing import ZIP, first_bytes
from geocache.inputs.tables import table_file
from geocache.inputs.text import open_text
from geocache.inputs.workbooks import XLS
from geocache.scenario.tables import Users
from geocache.tracks.formats import sumo
from geocache.tracks.formats.geolife import is_geolife, read_geolife
from geocache.tracks.formats.gpx import read_gpx
from geocache.tracks.formats.ns2 import is_ns2, read_ns2
from geocache.tracks.formats.part import LIMITS, Part, Source
from geocache.tracks.formats.table import read_table
from geocache.tracks.formats.xml_stream import root_of

_START = 50_000
_NO_TRACKS = re.compile(
    r"(readme|licen[cs]e|citation).*|labels\.txt|thumbs\.db|desktop\.ini"
    r"|.*\.(md|pdf|html?|docx?|png|jpg|py|sh|toml|params|ns_params)",
    re.IGNORECASE,
)
_ENDINGS = re.compile(r"(\.[a-z]\w{1,6})?(\.(gz|bz2|xz|zst|zip))?$", re.IGNORECASE)


@dataclass
class Contents:
    parts: list[Part] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    """The files of a folder that hold no tracks."""

    networks: list[sumo.Network] = field(default_factory=list)


def read_files(users: Users, notes: list[str]) -> Contents:
    top, contents, rows = users.file, Contents(), 0
    assert top is not None
    folder = top.is_dir()
    for path in files_in(top) if folder else [top]:
        name = path.relative_to(top).as_posix() if folder else path.name
        part = None
        if not (folder and _NO_TRACKS.fullmatch(path.name)):
            bad_rows = account(users)
            with table_file(path, LIMITS) as (file, _):
                source = Source(file, path, _ENDINGS.sub("", name, 1), users, bad_rows, notes)
                part = _read(source, contents.networks, alone=not folder)
            notes += [note.replace(str(file), str(path)) for note in bad_rows.notes()]
        if part is not None and len(part.lines):
            contents.parts.append(part)
            LIMITS.check(top, rows := rows + len(part.lines))
        else:
            contents.passed_over.append(name)
    if not contents.parts:
        held = f", only {some(contents.passed_over)}" * (folder and bool(contents.passed_over))
        left_out = [note for note in notes if note.startswith(str(top))][:3]
        problem = f"{top} has no fixes{held}. A track needs times and positions."
        raise InputError(" ".join([problem, *left_out]))
    _place_on_network(contents, top)
    return contents


def account(users: Users) -> BadRows:
    return BadRows("users.skip_bad_rows = true", bool(users.skip_bad_rows))


def files_in(folder: Path) -> list[Path]:
    """At any depth, without hidden ones."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}.")

    found = []
    for place, folders, files in os.walk(folder, onerror=refuse):
        for name in folders:
            if (link := Path(place, name)).is_symlink():
                raise InputError(f"{link} is a link to a folder. Put its files there instead.")
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        found += [Path(place, name) for name in files if not name.startswith(".")]
    return sorted(found)


def _read(source: Source, networks: list[sumo.Network], alone: bool) -> Part | None:
    """None for a file without fixes, such as Cabspotting's index or SUMO's routes."""
    if first_bytes(source.path, 8).startswith((ZIP, XLS, b"PAR1")):
        return read_table(source)
    with open_text(source.path) as stream:
        start = stream.read(_START).lstrip()
    root = root_of(start)
    if root == "net":
        networks.append(sumo.read_network(source))
    if root not in (None, "gpx", "fcd-export") or start.startswith(('{"', "[{", "{\n")):
        if alone or root is None:
            raise InputError(
                f"{source.path} is JSON or XML, but neither GPX nor SUMO's floating-car output. "
                "Convert it to a table of user, time and position."
            )
        return None
    if not start:
        return None
    if root is None and not is_geolife(start) and not is_ns2(start):
        return read_table(source)
    if source.users.columns.model_dump(exclude_none=True):
        raise InputError(f"users.columns would be ignored: {source.path} is no table. Remove it.")
    if root is not None:
        return read_gpx(source) if root == "gpx" else sumo.read_fcd(source, start)
    return read_geolife(source) if is_geolife(start) else read_ns2(source)


def _place_on_network(contents: Contents, top: Path) -> None:
    networks = contents.networks
    for index, part in enumerate(contents.parts):
        if networks and part.layout == sumo.IN_METRES:
            if len({(each.offset, each.crs) for each in networks}) > 1:
                names = some([each.name for each in networks])
                raise InputError(f"{top} holds several SUMO networks: {names}. Keep the right one.")
            contents.parts[index] = networks[0].place(part)
            contents.passed_over = [
                name for name in contents.passed_over if Path(name).name != networks[0].name
            ]
