"""Traces in the field's layouts, with bad rows, and damaged."""

import contextlib
import gzip
import struct
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_support import PACKINGS, ods, xlsx, zipped

from geocache import InputError
from geocache.demand.trace import load_trace
from geocache.inputs.tables import Limits
from geocache.scenario.tables import Demand

GAPS = [0, 42, 78, 84, 50_000, 90_000, 90_001, 200_000]
ITEMS = [4, 5, 4, 6, 5, 4, 7, 6]
USERS = [1, 2, 2, 1, 3, 1, 2, 3]
ROWS = [
    {"t": t, "d": datetime.fromtimestamp(t, UTC), "ms": 1000 * t, "i": i, "u": u, "b": 900 * i}
    for t, i, u in zip((1_600_000_000 + gap for gap in GAPS), ITEMS, USERS, strict=True)
]
COMMON = '10.0.0.{u} - - [{d:%d/%b/%Y:%H:%M:%S %z}] "GET {i} HTTP/1.0" 200 {b}'
SQUID = "{t}.250 {b:6} 10.0.0.{u} TCP_MISS/200 {b} GET {i} - DIRECT/10.1.1.1 text/html"


def lines(row, header=""):
    return (header + "\n" * bool(header) + "".join(row.format(**r) + "\n" for r in ROWS)).encode()


RATINGS = lines("{u},{i},4.5,{t}", "userId,movieId,rating,timestamp")
FORMS = {  # the content, a word of the account, and whether it has users and sizes
    "100k": (lines("{u}\t{i}\t4\t{t}"), "MovieLens", True, False),
    "1m": (lines("{u}::{i}::4.5::{t}"), "Not used: 'rating'", True, False),
    "25m": (RATINGS, "MovieLens", True, False),
    "recbole": (
        lines("{u}\t{i}\t{t}.0", "user_id:token\titem_id:token\ttimestamp:float"),
        *("RecBole", True, False),
    ),
    "common": (lines(COMMON), "Common Log Format", True, True),
    "combined": (lines(COMMON + ' "-" "A/1 (b; c, d)" 0.25'), "Combined", True, True),
    "vhost": (lines("a.org:80 " + COMMON + r' "-" "A \"b c\""'), "Combined", True, True),
    "squid": (lines(SQUID), "Squid", True, True),
    "w3c": (
        lines(
            "{d:%Y-%m-%d %H:%M:%S} 10.0.0.{u} {i} {b}",
            "#Date: 2020-09-13 00:00:00\n#Fields: date time c-ip cs-uri-stem sc-bytes",
        ),
        *("date from 'date'", True, True),
    ),
    "sized": (lines("{t} {i} {b}"), "time, item and size", False, True),
    "oracle": (
        b"".join(struct.pack("<IQIq", r["t"], r["i"], r["b"], -1) for r in ROWS),
        *("oracleGeneral", False, True),
    ),
    "comment": (
        lines("{ms},1,{i},{b}", "# timestamp (ms), op [Put:0, Get:1], object id, size (byte)"),
        *("milliseconds", False, True),
    ),
    "day and epoch": (
        lines("{i},{d:%Y%m%d},{ms}", "video_id,date,time_ms"),
        *("Not used: 'date'", False, False),
    ),
    "apart": (lines("{d:%d.%m.%Y;%H%M%S};{i}", "Date;Time;File"), "date from", False, False),
    "xlsx": (
        xlsx([["date", "time", "item"], *([r["d"].date(), r["d"].time(), r["i"]] for r in ROWS)]),
        *("date from", False, False),
    ),
    "ods": (ods([["time", "item"], *([r["t"], r["i"]] for r in ROWS)]), "1970", False, False),
    "parquet": (
        pd.DataFrame(ROWS)[["d", "i", "b"]].set_axis(["ts", "key", "size"], axis=1).to_parquet(),
        *("as dates", False, True),
    ),
}


@pytest.fixture
def load(tmp_path):
    def trace(content, notes=None, **keys):
        (tmp_path / "t").write_bytes(content if isinstance(content, bytes) else content.encode())
        demand = Demand(process="trace", file=tmp_path / "t", **keys)
        return load_trace(demand, [] if notes is None else notes)

    return trace


def requests(trace):
    return trace.times.tolist(), [trace.names[file] for file in trace.files]


@pytest.mark.parametrize("form", FORMS)
def test_layouts_need_no_options_in_any_packing(load, form):
    content, word, users, sizes = FORMS[form]
    for pack in PACKINGS.values():
        trace = load(pack(content), notes := [])
        host = "a.org" * (form == "vhost")
        assert (requests(trace), notes) == ((GAPS, [f"{host}{item}" for item in ITEMS]), [])
        assert word in trace.reading
        assert (trace.users + 1).tolist() == USERS if users else trace.users is None
        assert trace.sizes.tolist() == [3600, 4500, 5400, 6300] if sizes else trace.sizes is None
        assert not trace.sizes_named


def test_the_ratings_are_found_among_an_archives_tables(load):
    trace = load(zipped({"ml/movies.csv": "a", "ml/ratings.csv": RATINGS, "ml/tags.csv": "b"}))
    assert trace.times.tolist() == GAPS
    assert "ml/ratings.csv" in trace.reading


def test_a_named_column_wins(load):
    trace = load(FORMS["100k"][0], columns={"item": 1})
    assert (requests(trace), trace.users) == ((GAPS, list(map(str, USERS))), None)
    trace = load(lines(COMMON), columns={"user": False, "size": "status"})
    assert (trace.users, set(trace.sizes), trace.sizes_named) == (None, {200}, True)
    compact = lines("{d:%Y%m%d%H%M%S} {i} 5 m")
    assert load(compact, columns={"time": 1, "item": 2}).times.tolist() == GAPS


@pytest.mark.parametrize("row", ["{u},{i},{t}", "{u} {i} {t}"])
def test_an_unclear_file_gets_each_reading(load, row):
    with pytest.raises(InputError) as raised:
        load(lines(row))
    message = str(raised.value)
    assert "\n  1  2  3\n  1  4  1600000000\n" in message
    assert message.count("demand.columns = ") == 2
    assert all(f"{{time = 3, item = {item}}}" in message for item in (1, 2))


def test_odd_requests_of_real_logs(load):
    asked = ["GET /a b HTTP/1.0", "GET /c", 'GET /d" HTTP/1.0', "-", r"\x16\x03", "GET /c HTTP/2"]
    log = [f'h - - [01/Jul/1995:00:00:01 -0400] "{each}" 200 -\n' for each in asked]
    for kept in (log, log[:2] + log[3:]):  # without the stray quote, Arrow splits the lines
        trace = load("".join(kept), notes := [])
        assert requests(trace)[1] == ["/a b", "/c", *['/d"'] * (kept is log), "/c"]
        assert "left out 2 that asked for no URL" in notes[0]
    with pytest.raises(InputError, match=r"line 7: the line is cut short.*skip_bad_rows"):
        load("".join(log) + "h - - [01/J")


def test_sizes(load):
    trace = load("time,item,size_kb\n1,a,2\n2,a,3\n3,a,-\n4,b,0\n")
    assert trace.sizes.tolist() == [3000, 3000]
    assert "largest is kept for items whose size changes (1 of 2)" in trace.reading
    text = "time,item,size\n1,a,2\n2,a,big\n"
    assert load(text).sizes is None
    assert "line 3 has 'big'" in load(text).reading
    with pytest.raises(InputError, match="line 3: the size 'big'"):
        load(text, columns={"size": 3})


@pytest.mark.parametrize("piece", [20, 2_000_000])
def test_bad_rows_are_blamed_or_counted_in_any_piece(load, monkeypatch, piece):
    monkeypatch.setattr("geocache.inputs.delimited.PIECE_CHARACTERS", piece)
    faults = {
        '9,"x,u': ("a quotation never ends", "with an open quotation"),
        "9": ("the line is cut short", "cut short"),
        "9,x,u,u": ("4 values under 3", "with too many values"),
        "9,,u": ("'item' is empty", "with nothing in 'item'"),
        "soon,x,u": ("the time 'soon'", "whose time is missing or cannot be read"),
        "Total,7,7": ("the row is a total", "with a total"),
    }
    good = "".join(f'{time},"a",u\n' for time in range(9))
    for row, (problem, reason) in faults.items():
        text = f"time,item,user\n{good}{row}\n{good}{row}\n"
        with pytest.raises(InputError, match=f"t, line 11: {problem}.*demand.skip_bad_rows"):
            load(text)
        assert len(load(gzip.compress(text.encode()), notes := [], skip_bad_rows=True).times) == 18
        assert [note.partition("/t, ")[2] for note in notes] == [
            f"lines 11, 21: left out 2 {reason}."
        ]


@pytest.mark.parametrize("form", ["100k", "common", "oracle", "parquet", "xlsx"])
def test_limits(load, monkeypatch, form):
    monkeypatch.setattr("geocache.inputs.tables._LINES_BEFORE_COUNTING", -1)
    monkeypatch.setattr("geocache.demand.trace_files.LIMITS", Limits(rows=5, size=10**6))
    with pytest.raises(InputError, match="limit of 5 rows"):
        load(gzip.compress(FORMS[form][0]))


@settings(max_examples=100)
@given(
    form=st.sampled_from(list(FORMS)),
    place=st.floats(0, 1),
    length=st.integers(0, 30),
    junk=st.binary(max_size=4) | st.text('019.,;:-"\n\t[]#e ', max_size=5).map(str.encode),
    skip=st.booleans(),
)
def test_a_damaged_trace_loads_or_is_refused(load, form, place, length, junk, skip):
    content = FORMS[form][0]
    start = int(place * len(content))
    with contextlib.suppress(InputError):
        trace = load(content[:start] + junk + content[start + length :], skip_bad_rows=skip)
        assert trace.times.tolist() == sorted(trace.times)
        assert trace.times[0] == 0


SAMPLES = Path(__file__).parent / "traces"
NAMED = {"compact-time.txt": {"time": 1, "item": 2}, "lastfm-blank-id.tsv": {"item": "song"}}


@pytest.mark.parametrize("name", sorted(path.name for path in SAMPLES.iterdir()))
def test_invented_samples_of_public_traces(load, name):
    trace = load((SAMPLES / name).read_bytes(), notes := [], columns=NAMED.get(name, {}))
    seconds = 87_089 if name == "kuairand.csv" else 689
    assert (len(trace.times), len(trace.names), trace.times[-1], notes) == (24, 7, seconds, [])


def test_a_blank_item_is_an_error_or_counted(load):
    content = (SAMPLES / "lastfm-blank-id.tsv").read_bytes()
    with pytest.raises(InputError, match="line 3: 'artist_id' is empty"):
        load(content, columns={"item": 5})
    assert len(load(content, notes := [], columns={"item": 5}, skip_bad_rows=True).times) == 23
    assert "line 3: left out 1" in notes[0]
