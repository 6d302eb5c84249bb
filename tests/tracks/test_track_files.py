"""The same two walks in every format, and what is said about faulty files."""

# ruff: noqa: E501

import gzip
import zipfile
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyproj
import pytest
from support import TOWN, scenario
from track_support import on_tracks, world_on

from geocache import InputError
from geocache.scenario.tables import Users
from geocache.tracks.fixes import read_fixes
from geocache.world.world import World

START = 1_212_537_570  # 30 s before midnight on 3 June 2008
WALKS = {
    "7": [(0, 45.001, -30.002), (60, 45.002, -30.001), (130, 45.0025, -29.999)],
    "12": [(20, 44.999, -30.0005), (90, 44.9985, -29.998)],
}
ROWS = sorted((t, user, lat, lon) for user, walk in WALKS.items() for t, lat, lon in walk)
UTM = pyproj.Transformer.from_crs(4326, 32626)


def stamp(seconds, form="%Y-%m-%d %H:%M:%S"):
    return datetime.fromtimestamp(START + seconds, UTC).strftime(form)


def table(header, line):
    return {"t.csv": header + "".join(line(*row) + "\n" for row in ROWS)}


def each(name, header, line, footer="", step=1):
    return {
        name.format(user): header
        + "".join(line(user, *fix) + "\n" for fix in walk[::step])
        + footer
        for user, walk in WALKS.items()
    }


def point(user, t, lat, lon):
    time = stamp(t, "%Y-%m-%dT%H:%M:%SZ")
    return f'<trkpt lat="{lat}" lon="{lon}"><ele>3</ele><time>{time}</time></trkpt>'


def fcd(place, comment=""):
    steps = "".join(
        '<timestep time="{}"><vehicle id="{}" x="{}" y="{}"/></timestep>\n'.format(
            t, user, *place(lat, lon)
        )
        for t, user, lat, lon in ROWS
    )
    return f'<?xml version="1.0"?>\n<!-- {comment} -->\n<fcd-export>\n{steps}</fcd-export>'


GPX = '<gpx xmlns="http://www.topografix.com/GPX/1/1"><metadata><time>2020-01-01</time></metadata>'
PLT = "Geolife trajectory\r\nWGS 84\r\nAltitude is in Feet\r\nReserved 3\r\n0,2,255,My Track,0,0,2,8\r\n0\r\n"
FORMATS = {
    "header": table("Taxi ID,Timestamp,Longitude,Latitude\n", lambda t, u, a, o: f"{u},{stamp(t)},{o},{a}"),
    "milliseconds": table("id;ts;lat;lng\n", lambda t, u, a, o: f"{u};{(START + t) * 1000};{a};{o}".replace(".", ",")),
    "date apart": table("user,date,time,lat,lon\n", lambda t, u, a, o: f"{u},{stamp(t, '%Y-%m-%d,%H:%M:%S')},{a},{o}"),
    "wkt": table("user,time,geometry\n", lambda t, u, a, o: f"{u},{START + t},POINT ({o} {a})"),
    "Rome": table("", lambda t, u, a, o: f"{u};{stamp(t + 3600)}.000000+01;POINT({a} {o})"),
    "T-Drive": each("{}.txt", "", lambda u, t, a, o: f"{u},{stamp(t)},{o},{a}") | {"9.txt": ""},
    "Cabspotting": each("new_{}.txt", "", lambda u, t, a, o: f"{a} {o} 1 {START + t}", step=-1)
    | {"_cabs.txt": '<cab id="7" updates="3"/>\n<cab id="12" updates="2"/>\n', "README": "Cabs"},
    "GeoLife": each("{}/Trajectory/1.plt", PLT, lambda u, t, a, o: f"{a},{o},0,49,39602.1,{stamp(t, '%Y-%m-%d,%H:%M:%S')}")
    | {"7/labels.txt": "Start Time\tEnd Time\tTransportation Mode\n"},
    "GPX (a file": each("{}.gpx", GPX + "<trk><trkseg>", point, "</trkseg></trk></gpx>"),
    "GPX (a track": {"t.gpx": GPX + "".join(each("{}", "", lambda u, *fix: f"<trk><name>{u}</name><trkseg>" * (fix == WALKS[u][0]) + point(u, *fix), "</trkseg></trk>").values()) + "</gpx>"},
    "SUMO's floating-car output in degrees": {"f.xml": fcd(lambda a, o: (o, a), '<fcd-output.geo value="true"/>')},
    "SUMO's floating-car output in metres": {
        "f.xml": fcd(lambda a, o: np.array(UTM.transform(a, o)) - (260_000, 4_980_000)),
        "town.net.xml": '<net><location netOffset="-260000,-4980000" projParameter="+proj=utm +zone=26 +datum=WGS84"/></net>',
        "routes.xml": "<routes/>",
    },
    "sumo table": table("timestep_time;vehicle_id;vehicle_x;vehicle_y\n0;;;\n", lambda t, u, a, o: f"{t};{u};{o};{a}"),
}  # fmt: skip


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, newline="")
    return folder if len(files) > 1 else folder / name


def in_town(path, **keys):
    town = {"stations__layout": "map", "stations__file": TOWN, "stations__range": 150}
    return World(scenario(users__mobility="tracks", users__file=path, **town | keys))


def assert_walks(world):
    tracks = world.tracks
    assert sorted(tracks.names) == ["12", "7"]
    assert tracks.span == pytest.approx(130)
    for user, walk in WALKS.items():
        times, *place = np.array(walk, float).T
        found = tracks.paths.at(np.full(len(walk), tracks.names.index(user)), times)
        expected = world.layout.projection.to_metres(np.c_[place[1], place[0]])
        np.testing.assert_allclose(found, expected, atol=0.01)


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_walks(tmp_path, name):
    path = write(tmp_path, FORMATS[name])
    world = in_town(path)
    assert_walks(world)
    assert not world.notes
    assert name.islower() or name in world.reading
    origin = read_fixes(Users(file=path), []).origin
    assert origin == ((0, False) if "sumo" in name.lower() else (START, True))


def test_packed_files_parquet_and_workbooks(tmp_path):
    text = FORMATS["header"]["t.csv"]
    (tmp_path / "a.gz").write_bytes(gzip.compress(text.encode()))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("t.gpx", FORMATS["GPX (a track"]["t.gpx"])
    frame = pd.read_csv(tmp_path / "a.gz", parse_dates=["Timestamp"])
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    for path in tmp_path.iterdir():
        assert_walks(in_town(path))
        assert read_fixes(Users(file=path), []).origin == (START, True)


def test_named_columns_in_a_projected_system(tmp_path):
    files = table("", lambda t, u, a, o: "{} {} {} {}".format(*UTM.transform(a, o), t, u))
    path, columns = write(tmp_path, files), {"x": 1, "y": 2, "time": 3, "user": 4}
    assert_walks(in_town(path, users__columns=columns, users__crs=32626))
    with pytest.raises(InputError, match=r"map is in degrees\. Set users\.crs"):
        in_town(path, users__columns=columns)
    with pytest.raises(InputError, match=r"users\.crs: 'mars'"):
        in_town(path, users__columns=columns, users__crs="mars")
    with pytest.raises(InputError, match="found no column for time, lat, lon"):
        in_town(path)


def test_the_order_of_dates_is_decided_over_all_files(tmp_path):
    head = "time,x,y\n"
    files = {
        "a.csv": head + "06/12/2008 23:59:00,5,5\n",
        "b.csv": head + "06/13/2008 00:01:00,9,9\n",
    }
    assert read_fixes(Users(file=write(tmp_path, files)), []).times.tolist() == [0, 120]


def test_degrees_on_a_synthetic_layout_are_centred(tmp_path):
    world = world_on(tmp_path, FORMATS["header"]["t.csv"], area__width=2000)
    assert np.abs(world.tracks.paths.starts - 1000).max() < 300
    assert "is put at the area's" in world.reading


def test_setdest_can_be_interrupted_and_stops_on_arrival(tmp_path):
    text = """# nodes: 2
$node_(0) set X_ 10.0
$node_(0) set Y_ 10.0
$node_(0) set Z_ 0.0
$node_(1) set X_ 90
$node_(1) set Y_ 90
$god_ set-dist 0 1 1
$ns_ at 1000.0 "$node_(0) setdest 0 50.0 3.0"
$ns_ at 5.0 "$node_(0) setdest 90.0 10.0 2.0"
$ns_ at 15.0 "$node_(0) setdest 30.0 50.0 4.0"
$ns_ at 20.0 "$god_ set-dist 0 1 2"
"""
    tracks = world_on(tmp_path, text).tracks
    times = np.array([3, 10, 15, 20, 25, 700, 1005.0])
    expected = [(10, 10), (20, 10), (30, 10), (30, 30), (30, 50), (30, 50), (15, 50)]
    np.testing.assert_allclose(tracks.paths.at(np.zeros(7, int), times), expected)
    assert (tracks.span, tracks.mean_present) == (1010, 2)
    with pytest.raises(InputError, match="line 12: the command cannot be read"):
        world_on(tmp_path, text + '$ns_ at 30 "$node_(1) setdest $x 5 1"')


def test_bad_rows_are_refused_or_counted(tmp_path):
    text = "user,time,x,y\na,0,1,1\na,10,oops,5\na,never,5,5\n,15,5,5\na,20,21,1\n"
    with pytest.raises(InputError, match=r"line 3: the x 'oops'.*users\.skip_bad_rows"):
        world_on(tmp_path, text)
    world = world_on(tmp_path, text, users__skip_bad_rows=True)
    assert world.tracks.paths.velocities.tolist() == [[1, 0]]
    for line, role in ((3, "x"), (4, "time"), (5, "user")):
        assert any(f"line {line}: left out 1 whose {role} " in note for note in world.notes)


def test_a_jump_is_reported_and_not_travelled(tmp_path):
    text = "time,x,y\n0,5,5\n10,15,5\n12,9015,5\n15,20,5\n25,30,5\n"
    world = world_on(tmp_path, text)
    assert world.tracks.paths.begins.tolist() == [0, 15]
    assert "2 of 4 moves" in world.notes[0]
    assert f"9.00 km in 2 s ({tmp_path / 'tracks.csv'}, line 4)" in world.notes[0]
    assert len(world_on(tmp_path, text, users__top_speed=5000).tracks.paths.begins) == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,lat,lon\n0,-30.001,45\n60,-30,45\n", "latitude and longitude swapped"),
        ("time,lat,lon\n0,116.3,39.9\n60,116.3,39.9\n", "line 2: the lat .* may be swapped"),
        ("time,lat,lon\n0,46,-30\n60,46,-30\n", r"around 46\.0000, -30\.0000, which is 111\.\d km"),
        ("time,lat,lon\n0,45,-30\n900,45,-30\n", "no path to follow.*raise users.gap"),
        ("time,lat,lon\n", "has no fixes"),
        ("time,lat,lon\nx,45,-30\n", "line 2: the time 'x' is neither"),
        ('time,position\n0,"45, -30"\n', "users.columns.order"),
        ('<gpx><trk><trkseg><trkpt lat="45" lon="-30"/></trkseg></trk></gpx>', "have no times"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx/>', "never expands"),
        ('<fcd-export><timestep time="0">', "cut short"),
        ("<kml/>", "neither GPX nor"),
        (fcd(lambda lat, lon: (500, 500)), "fcd-output.geo"),
    ],
)
def test_clear_errors(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        in_town(write(tmp_path, {"t": text}))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"users__count": 5}, "each track is a user"),
        ({"users__file": None}, "needs users.file"),
        ({"users__mobility": "static"}, "users.file would be ignored"),
        ({"users__columns": {"weight": "w"}}, "it is for users.density"),
        ({"users__training": "150%"}, "a share below 1"),
        ({"users__training": "1 h"}, "leaves nothing"),
        ({"users__training": 5}, "the first comes at 10 s"),
        ({"users__training": 0.5, "run__warmup": 60}, "measured on what they know"),
        ({"run__duration": 1051}, "go beyond the recording, which lasts 1050 s"),
        ({"run__warmup": 200, "run__duration": 100}, "Nobody is inside the area"),
        ({"area__width": 5}, "never enter the area. They lie around x = 50"),
    ],
)
def test_keys_that_make_no_sense(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        World(on_tracks(tmp_path, **keys))
