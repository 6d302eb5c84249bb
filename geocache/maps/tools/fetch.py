"""Masts from OpenStreetMap, through the Overpass API. Nothing else in geocache goes online."""

import html
import http.client
import json
import re
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from geocache.errors import InputError, shorten, warn
from geocache.maps.tools.cuts import corners
from geocache.maps.tools.new_file import check_new, csv_line, new_file
from geocache.outputs.strict_json import FORMAT
from geocache.scenario.values import METRES, SECONDS, argument, number
from geocache.version import __version__

OVERPASS = "https://overpass-api.de/api/interpreter"
ATTRIBUTION = "© OpenStreetMap contributors, ODbL, https://www.openstreetmap.org/copyright"
LARGEST_RADIUS = 100_000
LARGEST_ANSWER = 50_000_000
DEFAULT_TIMEOUT = 60
GRACE_SECONDS = 20.0
"""Beyond the query's own time: the server may queue it, and must send the answer."""

_MOBILE = '["communication:mobile_phone"]["communication:mobile_phone"!="no"]'
_ANY_MAST = (
    '["man_made"~"^(mast|tower)$"]["tower:type"="communication"]'
    '["communication:mobile_phone"!="no"]'
)
_TAGS = ("name", "operator", "ref", "man_made", "height", "communication:mobile_phone")
_AGENT = f"geocache/{__version__} (map fetch)"
_PAGE_BYTES = 20_000
_REJECTED = (
    "The server rejects this client or this address, so trying again will not help. "
    "Read its usage policy, or give another server's url."
)
_ADVICE = {
    403: _REJECTED,
    406: _REJECTED,
    429: "It has had too many requests from this address. Wait a minute and try again.",
    504: "It is too busy. Try later, lower the radius, or give another server's url.",
}


@dataclass(frozen=True, eq=False)
class MapFetch:
    file: Path
    masts: pd.DataFrame = field(repr=False)
    attribution: str
    timestamp: str | None
    """How recent the server's copy of OpenStreetMap is."""

    query: str
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **vars(self), "file": str(self.file), "masts": len(self.masts)}


def fetch_map(
    center: Sequence[float] | str,
    radius: float | str,
    out: str | PathLike[str],
    *,
    mobile_only: bool = False,
    url: str = OVERPASS,
    timeout: float | str = DEFAULT_TIMEOUT,
) -> MapFetch:
    """Write the masts around `center` (latitude, longitude) to the new CSV file `out`.

    Many communication masts do not say what they carry; `mobile_only` leaves those out.
    """
    latitude, longitude = corners("center", center, "LAT,LON")
    metres = argument("radius", radius, number(METRES, least=1, most=LARGEST_RADIUS))
    seconds = argument("timeout", timeout, number(SECONDS, least=1, most=3600))
    if not re.fullmatch(r"https?://[!-~]+", url):
        raise InputError(f"url: {shorten(url)} must be an http or https address, as {OVERPASS} is.")
    check_new(Path(out))
    around = f"(around:{metres:.1f},{latitude:.7f},{longitude:.7f})"
    kinds = [_MOBILE] if mobile_only else [_MOBILE, _ANY_MAST]
    statements = "".join(f"nwr{kind}{around};" for kind in kinds)
    query = f"[out:json][timeout:{seconds:.0f}];({statements});out center;"

    with new_file(Path(out)) as write:
        elements, timestamp = _parse(_post(url, query, seconds + GRACE_SECONDS), url)
        records = [record for record in map(_record, elements) if record]
        if not records:
            raise InputError(
                f"{url} knows no mast within {metres:g} m of latitude {latitude:g}, longitude "
                f"{longitude:g}. Check that order, or raise the radius."
            )
        write(csv_line(records[0]))
        write("".join(csv_line(map(str, record.values())) for record in records))
    missing = len(elements) - len(records)
    notes = [f"{url}: left out {missing:,} with no position."] if missing else []
    warn(notes)
    return MapFetch(Path(out), pd.DataFrame(records), ATTRIBUTION, timestamp, query, notes)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST would lose its query, and go where the user did not send it."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _post(url: str, query: str, seconds: float) -> bytes:
    deadline, answer = time.monotonic() + seconds, bytearray()
    try:
        request = urllib.request.Request(
            url,
            urllib.parse.urlencode({"data": query}).encode(),
            {"User-Agent": _AGENT, "Accept": "application/json"},
        )
        with urllib.request.build_opener(_NoRedirects).open(request, timeout=seconds) as response:
            while piece := response.read1(1 << 16):
                answer += piece
                if time.monotonic() > deadline:
                    raise TimeoutError
                if len(answer) > LARGEST_ANSWER:
                    break
    except urllib.error.HTTPError as error:
        with error:
            raise InputError(f"{url} answered HTTP {error.code}. {_explained(error)}") from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        reason = getattr(error, "reason", error)
        if isinstance(reason, TimeoutError):
            raise InputError(
                f"{url} did not answer within {seconds:g} s. Raise the timeout, or try later."
            ) from None
        raise InputError(
            f"Cannot reach {url}: {shorten(str(reason), 120)}. Check the connection and the url."
        ) from None
    if len(answer) > LARGEST_ANSWER:
        raise InputError(
            f"{url} sent more than the limit of {LARGEST_ANSWER // 10**6} MB. Lower the radius."
        )
    return bytes(answer)


def _explained(error: urllib.error.HTTPError) -> str:
    if moved := error.headers.get("Location"):
        return f"It points to {shorten(moved, 200)}. If you trust that, give it as the url."
    try:
        page = error.read(_PAGE_BYTES)
    except (OSError, http.client.HTTPException):
        page = b""
    return _quoted(page) + _ADVICE.get(error.code, _advice(page))


def _advice(page: bytes) -> str:
    if b"runtime error" in page:  # Overpass itself speaks, so the url is right
        return "Try later, or give another server's url."
    return "Check that the url ends in /api/interpreter, or try later."


def _quoted(page: bytes) -> str:
    """A sentence with the errors that an HTML or plain page lists, or else with all its text."""
    text = page[:_PAGE_BYTES].decode(errors="replace")
    text = re.sub(r"(?is)<(head|script|style)\b.*?(</\1\s*>|$)|<[^<>]*>", " ", text)
    text = " ".join(html.unescape(text).split())
    said = re.split(r"\bError ?: ?", text, maxsplit=1)[-1]
    return f"It says {shorten(said, 400)}. " if said else ""


def _parse(answer: bytes, url: str) -> tuple[list[Any], str | None]:
    try:
        document = json.loads(answer)
    except (ValueError, RecursionError):
        document = None
    match document:
        case {"remark": str(remark)} if "error" in remark.lower():  # sent with HTTP 200
            raise InputError(
                f"{url} did not finish the query: {shorten(remark, 200)}. "
                "Lower the radius or raise the timeout."
            )
        case {"elements": list(elements), "osm3s": {"timestamp_osm_base": str(timestamp)}}:
            return elements, timestamp
        case {"elements": list(elements)}:
            return elements, None
    cut_short = document is None and answer.lstrip().startswith(b"{")
    said = "" if cut_short else _quoted(answer)
    raise InputError(f"{url} sent no complete Overpass answer. {said}{_advice(answer)}")


def _record(element: Any) -> dict[str, Any] | None:
    """A node has its own position; a way or relation has that of its centre."""
    match element:
        case {"lat": int() | float() as north, "lon": int() | float() as east} | {
            "center": {"lat": int() | float() as north, "lon": int() | float() as east}
        } if abs(north) <= 90 and abs(east) <= 180:
            tags = element["tags"] if isinstance(element.get("tags"), dict) else {}
            place = {"osm": f"{element.get('type')}/{element.get('id')}", "lat": north, "lon": east}
            return place | {tag: tags.get(tag, "") for tag in _TAGS} | {"source": ATTRIBUTION}
    return None
