"""The same stations in every format and spelling, or a message that names the cause."""

import contextlib
import gzip
import io
import json
import sqlite3
import zipfile

import geopandas
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from map_support import FEATURES, PLAIN, SITES, assert_sites, lines, survey, write

from geocache import InputError
from geocache.maps.angles import to_angle


def dms(angle):
    minutes, seconds = divmod(round(abs(angle) * 3600, 3), 60)
    return int(minutes // 60), int(minutes % 60), round(seconds, 3)


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return stream.getvalue()


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def frame():
    return geopandas.GeoDataFrame.from_features(FEATURES, 4326).assign(name="Straße")


MARKS = lines(
    "", lambda a, o: f"<Placemark><Point><coordinates>{o},{a},0</coordinates></Point></Placemark>"
)
KML = f'<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Folder>{MARKS}</Folder></kml>'
RECORDS = [{"id": 1, "site": {"lat": a, "lng": o}} for a, o in SITES]
FORMS = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "cp1252": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "german": PLAIN.replace(",", ";").replace(".", ",").replace("lat;lon", "Breite;Länge"),
    "polish": PLAIN.replace("lat,lon", "Szer geogr stacji,Dł geogr stacji"),
    "russian": PLAIN.replace("lat,lon", "Широта,Долгота"),
    "korean": PLAIN.replace("lat,lon", "위도,경도"),
    "title": f"Sites by latitude and longitude, as of May\n\n{PLAIN}\n,,\n# the end",
    "capitals": PLAIN.replace("lat,lon", " LATITUDE , Longitude (deg)"),
    "prefixes": lines("long_name,SiteLat,SITE_LONG", lambda a, o: f"x,{a},{o}"),
    "lookalikes": lines("GPSLatitude,GPSLongitude,ref,DL", lambda a, o: f"{a},{o},W1,1800"),
    "sectors": PLAIN + PLAIN.partition("\n")[2],
    "gzip": gzip.compress(PLAIN.encode()),
    "zip": zipped(readme_txt="hello", sites_csv=PLAIN),
    "opencellid": lines("", lambda a, o: f"LTE,232,1,5,9,0,{o},{a},1000,4,1,1,1,0"),
    "dms": lines("lat,lon", lambda a, o: "{}°{}'{}\"N,{}°{}'{}\"E".format(*dms(a), *dms(o))),
    "letter inside": lines("a;b", lambda a, o: "{}E{}'{}\";{}N{}'{}\"".format(*dms(o), *dms(a))),
    "spread": lines(
        "LAT_DEG,LAT_MIN,LAT_SEC,LAT_DIR,LON_DEG,LON_MIN,LON_SEC,LON_DIR",
        lambda a, o: "{},{},{},N,{},{},{},E".format(*dms(a), *dms(o)),
    ),
    "spread in brackets": lines(
        "Lat (deg),Lat (min),Lat (sec),Lon (deg),Lon (min),Lon (sec)",
        lambda a, o: "{},{},{},{},{},{}".format(*dms(a), *dms(o)),
    ),
    "merged header": lines(
        "Lat,,,Lon,,", lambda a, o: "{},{},{},{},{},{}".format(*dms(a), *dms(o))
    ),
    "pair": lines("id,LatLng", lambda a, o: f'1,"({a}, {o})"'),
    "pair east first": lines("id;lon/lat", lambda a, o: f"1;{o} {a}".replace(".", ",")),
    "pair with letters": lines("id,where", lambda a, o: f"1,{a}°N {o}°E"),
    "wkt": lines("id,WKT", lambda a, o: f"1,SRID=4326;POINT({o} {a})"),
    "wkt alone": lines("geometry", lambda a, o: f"POINT ({o} {a})"),
    "geojson": {"type": "FeatureCollection", "features": FEATURES},
    "features": FEATURES,
    "multipoint": {"type": "MultiPoint", "coordinates": [[o, a] for a, o in SITES]},
    "records": {"count": 4, "cells": RECORDS},
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    **{
        f"pandas {orient}": pd.DataFrame(SITES, columns=["lat", "lon"]).to_json(orient=orient)
        for orient in ("columns", "index", "split")
    },
    "named positions": {
        name: {"lat": a, "lon": o}
        for name, (a, o) in zip(("north", "east", "c", "d"), SITES, strict=True)
    },
    "json lists": dict(zip(("Latitude", "Longitude"), zip(*SITES, strict=True), strict=True)),
    "joined names": lines("Sitengr,Sitelat,Sitelng,epsilon", lambda a, o: f"TQ30,{a},{o},0.125"),
    "japanese": PLAIN.replace("lat,lon", "北緯,東経"),
    "json rows": [["lat", "lon"], *SITES],
    "stray byte": json.dumps([record | {"name": "ßßß?"} for record in RECORDS], ensure_ascii=False)
    .encode()
    .replace(b"?", b"\xe9"),
    "kml": KML,
    "kmz": zipped(doc_kml=KML),
    "xlsx": workbook(Notes=[["Read me"]], Sites=[["Title"], [], ["Lat", "Lon"], *SITES]),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.dat"


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_sites(path, form):
    assert_sites(write(path, FORMS[form]))


@pytest.mark.parametrize("name", ["a!b.gpkg", "a.shp", "a.shp.zip", "a.kml", "a.parquet"])
def test_gis_files_in_their_own_coordinate_system(tmp_path, name):
    projected, made = frame().to_crs(32633), tmp_path / name.replace("!", "")
    if name.endswith("parquet"):
        projected.to_parquet(made)
    else:
        projected.to_file(made, driver="KML" if name.endswith("kml") else None)
    assert_sites(made.rename(tmp_path / name))


def test_a_shapefile_without_its_parts(tmp_path):
    frame().to_crs(32633).to_file(tmp_path / "a.shp")
    (tmp_path / "a.prj").unlink()
    with pytest.raises(InputError, match=r"not degrees.*--crs"):
        survey(tmp_path / "a.shp")
    assert_sites(tmp_path / "a.shp", stations__crs=32633)
    (tmp_path / "a.shx").unlink()
    with pytest.raises(InputError, match=r"\.shx"):
        survey(tmp_path / "a.shp")


def test_plain_parquet(path):
    pd.DataFrame(SITES, columns=["lat", "lon"]).to_parquet(path)
    assert_sites(path)


def test_several_layers_need_a_choice(tmp_path):
    frame().to_file(tmp_path / "a.gpkg", layer="new")
    frame()[:3].to_file(tmp_path / "a.gpkg", layer="old")
    header = [["lat", "lon"]]
    write(tmp_path / "a.xlsx", workbook(new=header + SITES, old=header + SITES[:3]))
    for name in ("a.gpkg", "a.xlsx"):
        with pytest.raises(InputError, match=r"several.*--layer.*new, old"):
            survey(tmp_path / name)
        assert_sites(tmp_path / name, SITES[:3], stations__layer="Old")


def test_references_to_other_files_are_not_followed(tmp_path):
    other = write(tmp_path / "other.csv", PLAIN)
    source = f"<SrcDataSource>{other}</SrcDataSource>"
    vrt = f'<OGRVRTDataSource><OGRVRTLayer name="other">{source}</OGRVRTLayer></OGRVRTDataSource>'
    link = KML.replace("<Folder>", f"<NetworkLink><href>{other}</href></NetworkLink><Folder>")
    for name, content, message in [
        ("a.vrt", vrt, "not plain KML"),
        ("a.gpkg", vrt, "not plain KML"),
        ("a.zip", zipped(a_shp=vrt, a_shx=vrt), "damaged"),
        ("a.kml", link, "never opens"),
    ]:
        with pytest.raises(InputError, match=message):
            survey(write(tmp_path / name, content))
    frame().to_file(tmp_path / "b.gpkg")
    with contextlib.closing(sqlite3.connect(tmp_path / "b.gpkg")) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        table = f"CREATE VIRTUAL TABLE v USING VirtualOGR('{other}')"
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, ?)", [table])
    with pytest.raises(InputError, match="never opens"):
        survey(tmp_path / "b.gpkg")


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (lines("", lambda a, o: f"x,{o},{a}"), {"lat": 3, "lon": 2}),
        (lines("Title\nid,p,q", lambda a, o: f"x,{o},{a}"), {"lat": 3, "lon": 2}),
        (lines("Title\nlat,lon", lambda a, o: f"{o},{a}"), {"lat": "LON", "lon": "lat"}),
        (lines("id,at", lambda a, o: f'1,"{a},{o}"'), {"position": "at"}),
    ],
)
def test_named_columns(path, content, columns):
    assert_sites(write(path, content), stations__columns=columns)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("lat,NS,lon,EW", "{},S,{},W"),
        ("Latitude (°S),Longitude (°W)", "{},{}"),
        ("lat,lon", "S {},{} west"),
        ("lat,lon,azimuth_dir", "-{},\N{MINUS SIGN}{},N"),
        ("lat,lon,direction", "-{},-{},N"),
    ],
)
def test_south_and_west(path, header, row):
    assert_sites(write(path, lines(header, row.format)), [(-a, -o) for a, o in SITES])


def test_columns_found_by_their_values_are_reported(path):
    sites = [(a, o + 100) for a, o in SITES]
    assert_sites(write(path, lines("", lambda a, o: f"7,{o:.4f},{a:.4f}", sites)), sites)
    assert "column 3 as the latitude" in survey(path)[1][0]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *((text, 52.52) for text in ("52°31'12\"N", "N 52º 31\u2032 12\u2033", "52:31:12")),
        *((text, 52.52) for text in ("52d31m12s", "52-31-12.0N", "523112N", "52N3112", "52°31,2'")),
        ("21E01", 21 + 1 / 60),
        ("2.1E1", 21),
        ("-0°30'", -0.5),
        ("0 30 0 s", -0.5),
        *((text, None) for text in ("52°61'", "-52N", "52.5°30'", "52 N E", "16°22'O", "1 2 3 4")),
    ],
)
def test_angles(text, value):
    angle = to_angle(text)
    assert angle is None if value is None else angle.degrees == pytest.approx(value)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (lines("a,b", "{:.4f},{:.4f}".format), {}, "(?s)either could be.*--lat 1 --lon 2"),
        (lines("id;coordinates", "1;{}, {}".format), {}, "(?s)first or last.*--position"),
        ("lat,lon,lat\n1,2,3\n", {}, "several columns could be the latitude"),
        ("lat,lon\n5340000,601000\n", {}, "not degrees.*--crs"),
        ("lat,lon\n16E22,48N12\n", {}, "line 2.*other coordinate's letter"),
        (PLAIN, {"crs": 32633}, "look like degrees"),
        (PLAIN, {"crs": "mars"}, "not a known"),
        (PLAIN, {"layer": "a"}, "no sheets or layers"),
        (PLAIN, {"columns": {"lat": "lat"}}, "Name lat and lon"),
        (PLAIN, {"columns": {"lat": "a", "lon": 9}}, "no column 'a'.*name, lat, lon"),
        ("wkt\nPOINT (1 2)\nPOINT (1 2)\nPOINT (1\n", {}, "line 4.*not valid WKT"),
        ('id,wkt\n1,"LINESTRING (0 0, 1 1)"', {}, "line 2: a LineString is not a station"),
        ({"features": FEATURES, "crs": "mars"}, {}, "declares the unknown"),
        (b"\xd0\xcf\x11\xe0\0\0", {}, "Save it as .xlsx"),
        (b"PK\x03\x04 broken", {}, "cannot be read as a zip"),
        (zipped(a_csv=PLAIN, b_csv=PLAIN), {}, "several files.*a.csv, b.csv"),
        (zipped(a_csv="lat,lon\n1,x"), {}, "map.dat, line 2"),
        (KML[:-9], {}, "not valid KML"),
        ("lat,lon\n" + "1,2\n" * 1_000_001, {}, "limit of 1,000,000 rows.*map extract"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_unclear_maps_say_what_to_pass(path, content, keys, message):
    with pytest.raises(InputError, match=message):
        survey(write(path, content), **{f"stations__{key}": value for key, value in keys.items()})


def test_the_size_limit_counts_unpacked_bytes(path):
    with pytest.raises(InputError, match="limit of 200 MB"):
        survey(write(path, gzip.compress(b"1,2\n" * 2_500_000) * 21))


SPELLINGS = [
    lambda angle, letters: f"{angle:.7f}",
    lambda angle, letters: f"{abs(angle):.7f} {letters[angle < 0]}",
    lambda angle, letters: "{}°{}'{:.3f}\"".format(*dms(angle)) + letters[angle < 0],
    lambda angle, letters: "{1}{0}{2:02}'{3:.3f}\"".format(letters[angle < 0], *dms(angle)),
    lambda angle, letters: "-" * (angle < 0) + "{} {} {:.3f}".format(*dms(angle)),
]


@given(
    north=st.floats(-80, 80),
    east=st.floats(1, 179) | st.floats(-179, -1),
    spell=st.sampled_from(SPELLINGS),
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_spelling_gives_the_right_place(path, north, east, spell, separator, mark, encoding):
    sites = [(north + a - 48.2, east + o - 16.37) for a, o in SITES]
    cells = [
        (spell(o, "EW").replace(".", mark), spell(a, "NS").replace(".", mark)) for a, o in sites
    ]
    text = pd.DataFrame(cells, columns=["Long", "Lat"]).to_csv(sep=separator, index=False)
    assert_sites(write(path, text.encode(encoding)), sites)


@settings(max_examples=250)
@given(
    form=st.sampled_from(list(FORMS)),
    place=st.floats(0, 1),
    length=st.integers(0, 8),
    junk=st.binary(max_size=4) | st.text('0159.,;-"\n[]{}eENS°# ', max_size=5).map(str.encode),
)
def test_a_damaged_file_loads_or_is_refused(path, form, place, length, junk):
    content = write(path, FORMS[form]).read_bytes()
    start = int(place * len(content))
    with contextlib.suppress(InputError):
        survey(write(path, content[:start] + junk + content[start + length :]))
