"""OpenStreetMap, Esri JSON, GPX, SQLite, MATLAB and dictionaries in cells, with their limits."""

import bz2
import contextlib
import gzip
import io
import json
import random
import re
import sqlite3
import struct
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import geopandas
import numpy as np
import pyproj
import pytest
import scipy.io
import shapely
from map_support import FEATURES, SITES, assert_sites, lines, survey, write

from geocache import InputError
from geocache.maps.formats import database
from geocache.maps.formats.mat_file import read_variables
from geocache.maps.layers import read_outline

MAST = {"man_made": "mast"}
NORTH, EAST = np.array(SITES).T
NODES = [
    {"type": "node", "id": i, "lat": a, "lon": o, "tags": MAST} for i, (a, o) in enumerate(SITES)
]
RING = [
    {"lat": NORTH[3] + up, "lon": EAST[3] + right}
    for up, right in [(-1e-4, -1e-4), (-1e-4, 1e-4), (1e-4, 1e-4), (-1e-4, -1e-4)]
]
CORNERS = [{"type": "node", "id": 10 + i, **at} for i, at in enumerate(RING[:3])]
OUTLINE = {"type": "way", "id": 1, "nodes": [10, 11, 12, 10]}
WAY = OUTLINE | {"tags": MAST}
RELATION = {"type": "relation", "id": 1, "tags": MAST, "members": [{"type": "way", "ref": 1}]}
TOWN = [
    {"type": "node", "id": 20, "lat": 48.21, "lon": 16.38, "tags": {"amenity": "bench"}},
    {"type": "node", "id": 21, "lat": 48.22, "lon": 16.38, "tags": {"man_made": "tower"}},
    {
        "type": "node",
        "id": 22,
        "lat": 48.23,
        "lon": 16.39,
        "tags": MAST | {"tower:type": "lighting"},
    },
    *({"type": "node", "id": i, "lat": 48.24, "lon": 16 + i / 100} for i in (30, 31, 32)),
    {"type": "way", "id": 2, "nodes": [30, 31], "tags": {"highway": "path"}},
]


def overpass(*elements):
    return {"version": 0.6, "osm3s": {}, "elements": [*NODES[:3], *elements]}


def osm_xml(*elements):
    def tag(name, fields, inner=""):
        plain = (f'{k}="{v}"' for k, v in fields.items() if not isinstance(v, dict | list))
        return f"<{name} {' '.join(plain)}>{inner}</{name}>"

    def element(each):
        inner = [tag("tag", {"k": k, "v": v}) for k, v in each.get("tags", {}).items()]
        inner += [tag("nd", at) for at in each.get("geometry", [])]
        inner += [tag("nd", {"ref": ref}) for ref in each.get("nodes", [])]
        inner += [tag("member", member) for member in each.get("members", [])]
        inner += [tag("center", each["center"])] if "center" in each else []
        return tag(each["type"], each | {"type": []}, "".join(inner))

    return f"<osm><note>x</note><meta/>{''.join(map(element, [*NODES[:3], *elements]))}</osm>"


def esri(reference, crs, **more):
    points = zip(
        *pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(EAST, NORTH), strict=True
    )
    features = [{"attributes": {"ID": 1}, "geometry": {"x": x, "y": y}} for x, y in points]
    return {"spatialReference": reference, "features": features, **more}


def gpx(waypoints=True, track=True):
    points = lines("", lambda a, o: f'<wpt lat="{a}" lon="{o}"><name>A</name></wpt>')
    path = f"<trk><trkseg>{points.replace('wpt', 'trkpt')}</trkseg></trk>"
    return (
        f'<gpx xmlns="http://www.topografix.com/GPX/1/0">{points * waypoints}{path * track}</gpx>'
    )


def sqlite(script="", table="CREATE TABLE sites (lat, lon)", rows=SITES):
    with contextlib.closing(sqlite3.connect(":memory:")) as made:
        made.execute(table)
        made.executemany(f"INSERT INTO sites VALUES ({','.join('?' * len(rows[0]))})", rows)
        made.executescript(script)
        return made.serialize()


def spatial(encode):
    columns = "geometry_columns (f_table_name, f_geometry_column, srid)"
    script = f"CREATE TABLE {columns}; INSERT INTO geometry_columns VALUES ('sites', 'g', 4326)"
    return sqlite(script, "CREATE TABLE sites (g)", [[encode(o, a)] for a, o in SITES])


def matlab(packed=True, **variables):
    scipy.io.savemat(stream := io.BytesIO(), variables, do_compression=packed)
    return stream.getvalue()


def zipped(**members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return stream.getvalue()


def ods():
    space = "urn:oasis:names:tc:opendocument:xmlns"
    cell = "<t:table-cell><x:p>{}</x:p></t:table-cell>".format
    rows = (f"<t:table-row>{cell(a)}{cell(o)}</t:table-row>" for a, o in [("lat", "lon"), *SITES])
    start = f'<t:table xmlns:t="{space}:table:1.0" xmlns:x="{space}:text:1.0" t:name="a">'
    return zipped(content_xml=f"{start}{''.join(rows)}</t:table>")


def cells(text):
    return lines("id,at", lambda a, o: '1,"{}"'.format(text(a, o).replace('"', '""')))


OSM = {
    "out center": [WAY | {"center": {"lat": NORTH[3], "lon": EAST[3]}}],
    "out geom": [WAY | {"geometry": RING}],
    "out body": [WAY, *CORNERS],
    "printed twice": [WAY, *CORNERS, OUTLINE, NODES[0] | {"tags": MAST}],
    "tagged corner": [WAY, CORNERS[0] | {"tags": {"entrance": "yes"}}, *CORNERS[1:]],
    "relation": [RELATION, OUTLINE, *CORNERS],
    "site": [
        NODES[3],
        RELATION | {"members": [{"type": "node", "ref": 0}, {"type": "node", "ref": 1}]},
    ],
    "street map": [*TOWN, NODES[3]],
}
FORMS = {
    **{f"overpass {name}": overpass(*elements) for name, elements in OSM.items()},
    **{f"osm {name}": osm_xml(*elements) for name, elements in OSM.items()},
    "osm deleted": osm_xml(NODES[3], TOWN[0] | {"tags": MAST, "action": "delete"}),
    "overpass odd type": overpass(NODES[3] | {"type": "Node."}),
    "esri wkid": esri({"wkid": 102100}, 3857),
    "esri own code": esri({"wkid": 54009.0}, "ESRI:54009"),
    "esri latest": esri({"wkid": 1, "latestWkid": 32633}, 32633),
    "esri wkt": esri({"wkt": pyproj.CRS(32633).to_wkt("WKT1_ESRI")}, 32633),
    "esri collection": {"layers": [{"featureSet": esri({"wkid": 4326}, 4326)}]},
    "esri multipoint": {"features": [{"geometry": {"points": [[o, a, 5] for a, o in SITES]}}]},
    "gpx": gpx(),
    "sqlite": sqlite("CREATE TABLE notes (a); CREATE VIEW v AS SELECT * FROM sites"),
    "sqlite computed": sqlite(table="CREATE TABLE sites (lat, lon, big AS (hex(lat)))"),
    "sqlite wkb": spatial(lambda x, y: shapely.Point(x, y).wkb),
    "spatialite": spatial(
        lambda x, y: struct.pack("<BBi4dBi2dB", 0, 1, 4326, x, y, x, y, 124, 1, x, y, 254)
    ),
    "matlab vectors": matlab(False, lat=NORTH, lon=EAST, title="Wien", count=4),
    "matlab struct": matlab(False, run={"bs": {"Latitude": NORTH, "Longitude": EAST}, "k": 1}),
    "matlab structs": matlab(False, bs=np.array(SITES, [("lat", "O"), ("lon", "O")])),
    "matlab cells": matlab(c=np.array([("lat", "lon"), *SITES], object)),
    "python": cells(lambda a, o: repr({"lon": o, "lat": a, "note": None})),
    "socrata": cells(lambda a, o: json.dumps({"latitude": str(a), "longitude": str(o)})),
    "geojson cell": cells(lambda a, o: json.dumps({"type": "Point", "coordinates": [o, a]})),
    "pair beside geojson": lines(
        "Geo Point;Geo Shape", lambda a, o: f"{a}, {o};{ {'type': 'Point', 'coordinates': [o, a]} }"
    ),
    "zipped": zipped(README_txt="hello", masts_gpx=gpx()),
    "ods": ods(),
    "bzip2": bz2.compress(osm_xml(NODES[3]).encode()),
    "gzipped": gzip.compress(sqlite()),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.dat"


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_sites(path, form):
    assert_sites(write(path, FORMS[form]))
    assert survey(path)[0].rows == len(SITES)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (FORMS["osm street map"], "took the 4 objects tagged as masts or antennas, and left out 5"),
        (overpass(WAY), 'lacks the nodes of 1 of its ways and relations.*"out center;"'),
        (FORMS["zipped"], "map.dat: read the waypoints, and left out the 4 points of its tracks"),
        (esri({"wkid": 4326}, 4326, exceededTransferLimit=True), "only the first 4 features"),
    ],
    ids=range(4),
)
def test_what_a_reader_leaves_out_is_said(path, content, note):
    assert re.search(note, survey(write(path, content))[1][0])


def test_layers_choose_otherwise(path):
    assert_sites(write(path, gpx(waypoints=False)), stations__layer="tracks")
    assert_sites(write(path, osm_xml(*TOWN)), [(48.21, 16.38)], stations__layer="amenity=bench")
    assert survey(path, stations__layer="all")[0].rows == 8
    write(path, matlab(bs=np.array(SITES), users=np.ones((9, 2))))
    assert_sites(path, stations__layer="bs", stations__columns={"order": "lat-lon"})


@pytest.mark.parametrize("form", [np.array, np.transpose, lambda xy: xy @ [1, 1j]])
def test_matlab_positions_on_a_plane(path, form):
    metres = np.array([[0, 5], [300, 20], [40, 500.5]])
    found, _ = survey(write(path, matlab(bs=form(metres))), stations__crs="local")
    np.testing.assert_array_equal(found.sites.positions, metres)


def test_matlab_numbers_agree_with_scipy_on_the_files_that_it_ships():
    compared = 0
    for file in (Path(scipy.io.matlab.__file__).parent / "tests/data").glob("test*_[67].*.mat"):
        if file.read_bytes().startswith(b"MATLAB 5.0"):
            ours = read_variables(file)
            for name, value in scipy.io.loadmat(file).items():
                if isinstance(value, np.ndarray) and value.dtype.kind in "fiuc" and name[0] != "_":
                    np.testing.assert_array_equal(ours[name], value)
                    compared += 1
    assert compared > 10


def test_esri_rings_with_a_hole(path):
    rings = [list(shapely.box(*box).exterior.coords) for box in [(1, 1, 2, 2), (0, 0, 4, 4)]]
    write(path, {"features": [{"attributes": {}, "geometry": {"rings": rings}}]})
    assert read_outline(path, "local", []).area == 15


def test_esri_attributes_count_only_if_they_repeat_the_geometry(path):
    for shift in (1e-4, 1):
        content = esri({"wkid": 3857}, 3857)
        for feature, (a, o) in zip(content["features"], SITES, strict=True):
            feature["attributes"] = {"LAT": a + shift, "LON": o, "R": 7}
        sites = SITES if shift == 1 else [(a + shift, o) for a, o in SITES]
        assert_sites(write(path, content), sites, stations__columns={"range": "R"})


ENDLESS = (
    "CREATE VIEW v AS WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i+1 FROM n) SELECT * FROM n"
)
HEADER = matlab()[:128]
BOMB = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(1000))
ARRAY = (
    struct.pack("<4I", 6, 8, 1, 0) + struct.pack("<4I", 5, 8, 2**30, 1) + struct.pack("<2I", 1, 0)
)
REFUSED = {
    "entities": (
        '<!DOCTYPE osm [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><osm>&b;</osm>',
        "entities",
    ),
    "outside entity": ('<!DOCTYPE gpx [<!ENTITY a SYSTEM "other.csv">]><gpx>&a;</gpx>', "entities"),
    "depth": ("<gpx>" + "<a>" * 200_000, "limit of 100"),
    "namespace": (f'<gpx xmlns="{"a" * 2000}"/>', "1,000 characters"),
    "elements": (gzip.compress(b"<osm>" + b"<a>" * 5_000_001, 1), "5,000,000 XML elements"),
    "nodes": (gzip.compress(b"<osm>" + b"<node />" * 1_000_001, 1), "1,000,000 rows"),
    "no masts": (json.dumps({"elements": TOWN}), "street map with no mast"),
    "timeout": (overpass() | {"remark": "runtime error: Query timed out"}, "cut short"),
    "pbf": (b"\0\0\0\r\n\tOSMHeader\x18", "osmium"),
    "track": (gpx(waypoints=False), "no waypoints, only tracks"),
    "server": ({"error": {"code": 499, "message": "Token Required"}}, "Token Required"),
    "quantized": (esri({"wkid": 4326}, 4326, transform={"scale": [1, 1]}), "quantized"),
    "grid": (
        esri({"wkt": "+proj=longlat +ellps=GRS80 +nadgrids=other.gsb"}, 4326),
        "unknown coord",
    ),
    "view": (sqlite(f"{ENDLESS}; DROP TABLE sites"), "runs no view"),
    "gpkg view": (sqlite(f"{ENDLESS}; CREATE TABLE gpkg_contents (a)"), "recursive"),
    "tables": (sqlite("CREATE TABLE old AS SELECT * FROM sites"), "several tables.*sites, old"),
    "v7.3": (b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF", "'-v7'"),
    "variables": (matlab(bs=np.ones((4, 2)), ue=np.ones((9, 2))), "several variables.*bs, ue"),
    "metres": (matlab(bs=np.array(SITES) * 100), "(?s)--crs.*--x 1 --y 2.*--x 2 --y 1"),
    "unpacked": (HEADER + struct.pack("<II", 15, len(BOMB)) + BOMB, "limit of 200 MB"),
    "cells": (HEADER + struct.pack("<II", 14, len(ARRAY)) + ARRAY, "1,000,000 cells"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_name_the_cause_and_take_little_memory(path, name):
    content, message = REFUSED[name]
    write(path, content)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            survey(path)
        assert tracemalloc.get_traced_memory()[1] < 300e6  # reading text reserves the 200 MB limit
    finally:
        tracemalloc.stop()


def test_a_geopackage_view_runs_only_within_the_limit(tmp_path, monkeypatch):
    file = tmp_path / "a.gpkg"
    geopandas.GeoDataFrame.from_features(FEATURES, 4326).to_file(file, layer="s")
    with contextlib.closing(sqlite3.connect(file)) as made:
        made.execute(f"CREATE VIEW v AS SELECT sum(1) FROM {', '.join(['s'] * 8)}")
    assert_sites(file)
    monkeypatch.setattr(database, "MOST_STEPS", 10_000)
    with pytest.raises(InputError, match="SQLite steps"):
        survey(file)


ROUNDS = 12
JUNK = [None, True, -1, 1e308, 10**400, "x", "", [], {}, [[]], [None], {"type": "way"}, [[1, 2]]]


def damaged(value, rng):
    """A JSON value with one part replaced."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.1:
        return rng.choice(JUNK)
    value, key = (
        value.copy(),
        rng.choice(list(value) if isinstance(value, dict) else range(len(value))),
    )
    value[key] = damaged(value[key], rng)
    return value


@pytest.mark.parametrize("form", FORMS)
def test_a_damaged_file_loads_or_is_refused(path, form):
    rng, sound = random.Random(form), write(path, FORMS[form]).read_bytes()
    used = [at for at, byte in enumerate(sound) if byte]
    for _ in range(ROUNDS):
        content = bytearray(sound)
        for at in rng.choices(used, k=rng.randint(1, 3)):
            content[at] = rng.choice([rng.randrange(256), *b"09-e\"'{}<,"])
        structured = isinstance(FORMS[form], dict) and rng.random() < 0.7
        write(path, json.dumps(damaged(FORMS[form], rng)) if structured else bytes(content))
        with contextlib.suppress(InputError):
            found, _ = survey(path, stations__skip_bad_rows=rng.random() < 0.5)
            assert np.isfinite(found.sites.positions).all()
