"""The usual names of coordinate columns, in lower case without accents. The likeliest is first."""

import re
import unicodedata

LATITUDES = (
    *("latitude", "lat", "latitud", "latitudine", "lattitude", "breitengrad", "breite"),
    *("geobreite", "breedtegraad", "breddegrad", "leveysaste", "szerokosc", "szer", "sirka"),
    *("szelesseg", "enlem", "lintang", "ylat", "широта", "纬度", "緯度", "北緯", "北纬", "위도"),
)
LONGITUDES = (
    *("longitude", "lon", "lng", "long", "longitud", "longitudine", "longtitude", "langengrad"),
    *("laengengrad", "lange", "laenge", "geolange", "lengtegraad", "lengdegrad", "pituusaste"),
    *("długosc", "dlugosc", "dł", "delka", "hosszusag", "boylam", "bujur", "xlong"),
    *("долгота", "经度", "経度", "經度", "東経", "東經", "东经", "경도"),
)
EASTINGS = ("x", "easting", "eastings", "xm", "xcoord", "east", "rechtswert", "ostwert")
NORTHINGS = ("y", "northing", "northings", "ym", "ycoord", "north", "hochwert", "nordwert")

NORTH_FIRST = ("latlon", "latlng", "latlong", "latitudelongitude")
EAST_FIRST = ("lonlat", "lnglat", "longlat", "longitudelatitude", "xy")
POSITIONS = (
    *("wkt", "geometry", "geom", "thegeom", "wktgeom", *NORTH_FIRST, *EAST_FIRST),
    *("coordinates", "coords", "position", "location", "geolocation", "geopoint", "geopoint2d"),
    *("point", "shape", "gps", "koordinaten", "coordonnees", "coordenadas", "wspołrzedne"),
)

PARTS = {
    "degrees": ("d", "dg", "deg", "degree", "degrees", "grad", "grados", "degres"),
    "minutes": ("m", "mn", "min", "mins", "minute", "minutes", "minuten", "minutos"),
    "seconds": ("s", "sc", "sec", "secs", "sek", "second", "seconds", "sekunden", "segundos"),
    "hemisphere": ("h", "hem", "hemi", "hemisphere", "dir", "direction", "ref", "ns", "ew"),
}
"""The words that mark the columns over which one coordinate is spread."""

OPENCELLID = (
    *("radio", "mcc", "net", "area", "cell", "unit", "lon", "lat", "range", "samples"),
    *("changeable", "created", "updated", "averageSignal"),
)
OPENCELLID_RADIOS = ("GSM", "UMTS", "CDMA", "LTE", "NR", "NBIOT")

_ALL_PARTS = {word for words in PARTS.values() for word in words}
_OWNED = re.compile(
    r"(site|cell|gps|bts|bs|enb|tower|mast|station|antenna|ant|geo|pos|tx|dec|decimal|z)"
    r"(lat|latitude|lon|long|lng|longitude)"
)


def coordinate_words(name: str) -> list[str]:
    """`SiteLat (deg)` gives site, lat, deg; `LATMIN` gives lat, min; `Sitelng` gives site, lng;
    `N/S` gives ns."""
    spaced = re.sub(
        r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])",
        " ",
        re.sub(r"(?i)\b([nsew])/([nsew])\b", r"\1\2", name),
    )
    letters = unicodedata.normalize("NFKD", spaced.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+", unicodedata.normalize("NFC", bare)):
        joined = re.fullmatch(r"(lat|long?|lng)(\w+)", word)
        split = joined if joined and joined[2] in _ALL_PARTS else _OWNED.fullmatch(word)
        words += split.groups() if split else [word]
    return words


def part_of(name: str) -> str | None:
    """Which part of an angle a column of this name holds."""
    words = set(coordinate_words(name))
    return next((part for part, marks in PARTS.items() if words.intersection(marks)), None)


def is_bare_part(name: str) -> bool:
    words = coordinate_words(name)
    return len(words) == 1 and words[0] in _ALL_PARTS
