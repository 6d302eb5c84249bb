"""Traces and popularity tables that invite a wrong reading."""

import gzip
import json
import re
import tomllib

import pytest

from geocache import InputError, map_info
from geocache.demand.popularity_files import read_popularity
from geocache.demand.trace import load_trace
from geocache.scenario.tables import Demand


@pytest.fixture
def notes():
    return []


@pytest.fixture
def load(tmp_path, notes):
    def trace(content, **keys):
        (tmp_path / "t").write_bytes(content if isinstance(content, bytes) else content.encode())
        trace = load_trace(Demand(process="trace", file=tmp_path / "t", **keys), notes)
        notes.extend(trace.size_notes)
        return trace

    return trace


def sized(header, cells):
    return f"time\titem\t{header}\n" + "".join(f"{i}\tf{i}\t{c}\n" for i, c in enumerate(cells))


@pytest.mark.parametrize(
    ("header", "cells", "sizes", "warned"),
    [
        ("size", ["6.000", "1500.000"], [6, 1500], False),
        ("size", ["6.000", "1.234.567"], [6000, 1234567], False),
        ("size", ["6.000", "500"], [6000, 500], True),
        ("size", ["6.000", "7.000"], [6, 7], True),
        ("size", ["6,000", "500"], [6000, 500], False),
        ("size", ["1,234.00", "12.00"], [1234, 12], False),
        ("size_kb", ["6.000", "500"], [6000, 500_000], False),
        ("size_kb", ["6,000", "500"], [6e6, 500_000], False),
        ("Size (KBytes)", ["2"], [2000], False),
        ("size (megabytes)", ["2"], [2e6], False),
        ("sizekib", ["2"], [2048], False),
        ("size (bits)", ["16"], [2], False),
        ("size (sectors)", ["8"], [8], True),
    ],
)
def test_marks_and_units_of_sizes(load, notes, header, cells, sizes, warned):
    assert load(sized(header, cells)).sizes.tolist() == sizes
    assert bool(notes) == warned


def test_an_item_seen_only_with_status_304_takes_the_median_size(load, notes):
    rows = [("a", 200, 1000), ("b", 200, 5000), ("c", 200, 9000), ("d", 304, 210)]
    squid = "1600000000.5 9 10.0.0.1 TCP_MISS/{1} {2} GET /{0} - DIRECT/- -\n"
    common = 'h - - [01/Jul/2020:00:00:01 +0000] "GET /{0} HTTP/1.0" {1} {2}\n'
    for form in (squid, common):
        trace = load("".join(form.format(*row) for row in rows))
        assert trace.sizes.tolist() == [1000, 5000, 9000, 5000]
        assert "status from" in trace.reading
        assert "25% of the requests" in notes.pop()


def test_a_day_before_the_time_is_no_hour(load):
    assert load("time,item\n[11:23:59:50],a\n[12:00:00:01],b\n").times.tolist() == [0, 11]
    with pytest.raises(InputError, match=r"line 2: '11:23:59:50' could start with a day"):
        load("time,item\n11:23:59:50,a\n")


def test_a_unit_joined_to_the_times_name(load):
    assert load("timems,item\n0,a\n500,b\n", columns={"time": 1}).times.tolist() == [0, 0.5]


@pytest.mark.parametrize("port", ["", ":443"])
def test_virtual_hosts_are_no_clients_and_keep_their_urls_apart(load, port):
    line = '{}{} 10.0.0.{} - - [01/Jul/2020:00:00:01 +0000] "GET / HTTP/1.1" 200 5\n'
    trace = load("".join(line.format(h, port, u) for u, h in enumerate(["a.org", "b.org"] * 2)))
    assert (trace.names, trace.users.tolist()) == (["a.org/", "b.org/"], [0, 1, 2, 3])


def test_fields_that_change_midway_are_refused(load):
    part = "#Fields: time cs-uri-stem c-ip\n10:00:00 /a h\n"
    assert load(part * 2).names == ["/a"]
    with pytest.raises(InputError, match="line 3: the columns change"):
        load(part + "#Fields: time c-ip cs-uri-stem\n10:00:01 h /a\n")


def test_row_numbers_and_blank_logins_give_way(load):
    trace = load("id,time,path,user,ip\n1,1,/a,-,x\n2,2,/a,-,y\n")
    assert (trace.names, trace.users.tolist()) == (["/a"], [0, 1])
    assert load("id,time,path\n7,1,/a\n3,2,/a\n").names == ["7", "3"]


def test_one_user_for_all_requests(load, notes):
    text = "time,item,ip\n" + "1,a,127.0.0.1\n" * 30
    load(text)
    assert "100% of the requests are from the user '127.0.0.1'" in notes.pop()
    assert (load(text, columns={"user": False}).users, notes) == (None, [])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time,item,count\n1,a,500\n", "each row is one request, whatever 'count' says"),
        ("time,item\n1,Café\n2,Müller\n".encode("cp1252"), "read as cp1252"),
    ],
)
def test_doubtful_traces_warn(load, notes, content, words):
    load(content)
    assert words in notes.pop()


@pytest.mark.parametrize(
    "text", ["Report 2024\n1600000000 7 300\n", "My log\n2024-05-17 8:30,a7\n"]
)
def test_a_title_above_one_row_is_no_request(load, text):
    assert [name[-1] for name in load(text).names] == ["7"]


def test_small_sizes_are_told_from_ratings_and_each_reading_runs(load):
    assert load("0 7 2\n0 7 2\n1 8 5\n1 8 5\n2 9 6\n").sizes.tolist() == [2, 5, 6]
    ratings = "1 70 5\n1 80 3\n2 70 4\n"
    with pytest.raises(InputError, match="write user = 1 for time = 1") as raised:
        load(ratings)
    offers = [tomllib.loads(o) for o in re.findall(r"columns = \{.*\}", str(raised.value))]
    assert [load(ratings, **offer).names[0] for offer in offers] == ["70", "5", "1"]


def test_long_lines_are_refused_at_the_start_of_a_packed_file(load, monkeypatch):
    monkeypatch.setattr("geocache.inputs.delimited.PIECE_CHARACTERS", 100_000)
    monkeypatch.setattr("geocache.inputs.tables._CHARACTERS_BEFORE_MEAN", 200_000)
    packed = gzip.compress(b"time,item\n" + (b"1," + b"a" * 50_000 + b"\n") * 100)
    with pytest.raises(InputError, match="20,000 characters on average"):
        load(packed[:-20])  # the cut end is never reached


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("popularity\n" + "".join(f"{rank}\n" for rank in range(1, 11)), "like ranks"),
        ("name,hits\na,9\nb,5\nc,3\nd,1\nAll,18\n", "line 6 is the sum of the others"),
        ("name,hits\n" + "a,9\nb,5\n" * 5, "as 'a' does in 5 rows"),
        ("hits,size_mb\n9,5\n", "'size_mb' is not used"),
        ("hits,Size (MB)\n9,5\n", "is not applied"),
    ],
)
def test_doubtful_popularity_tables_warn(tmp_path, notes, text, words):
    (tmp_path / "p").write_text(text)
    read_popularity(tmp_path / "p", notes)
    assert [words in note for note in notes] == [True]


def test_an_esri_geometrys_own_system_wins_over_the_feature_sets(tmp_path):
    own = {"spatialReference": {"wkid": 4326}}
    points = [(11.5, 48.1), (11.51, 48.1), (11.5, 48.11)]
    features = [{"attributes": {}, "geometry": {"x": x, "y": y} | own} for x, y in points]
    top = {"geometryType": "esriGeometryPoint", "spatialReference": {"wkid": 3857}}
    (tmp_path / "m").write_text(json.dumps(top | {"features": features}))
    assert map_info(tmp_path / "m").area_km2 == pytest.approx(0.745 * 1.112 / 2, rel=0.01)
