"""`geocache map extract`."""

import contextlib
import gzip
import json
import warnings
from pathlib import Path

import geopandas
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from map_support import FEATURES, PLAIN, SITES, assert_sites, lines, write

from geocache import InputError
from geocache.maps.tools.extract import extract_map

NORTH = "48.1995,16,49,17"


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("geocache.inputs.delimited.PIECE_CHARACTERS", 60)


@pytest.mark.parametrize(
    ("arguments", "kept"),
    [
        (["--center", "48.2,16.37", "--radius", "342"], [0, 1]),
        (["--center", "48.2,16.37", "--radius", "341"], [0]),
        (["--box", NORTH], [0, 1, 2]),
        (["--box", "48,16.373,49,-170"], [2, 3]),
        (["--polygon", "area.json"], [0, 3]),
        (["--where", "NAME=strasse 1,Straße 3"], [1, 3]),
        (["--box", NORTH, "--where", "lat>48.2", "--where", "3!=16.3710"], [2]),
    ],
)
def test_cuts(cli, small_blocks, arguments, kept):
    write(Path("area.json"), shapely.to_geojson(shapely.box(16, 48, 17, 48.2005)))
    done = cli(
        "map", "extract", write(Path("a.csv"), PLAIN), "--out", "b.csv", "--json", *arguments
    )
    header, *rows = PLAIN.splitlines(keepends=True)
    assert Path("b.csv").read_text("utf-8") == header + "".join(rows[index] for index in kept)
    counts = json.loads(done.out)
    assert (counts["kept"], counts["outside"] + counts["unmatched"]) == (len(kept), 4 - len(kept))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp852"])
def test_rows_are_copied_byte_for_byte(tmp_path, small_blocks, encoding):
    inside = '007;48,20;16,370; "Łódź;\r\n=1+1" \r\n'
    top = "Źródło: UKE\r\n\r\nid;lat;lon;note\r\n"
    text = top + (inside + "8;10,0;16,0;x\r\n") * 9
    path = write(tmp_path / "a.gz", gzip.compress(text.encode(encoding)))
    extract_map(path, tmp_path / "b.csv.gz", box=NORTH)
    assert gzip.decompress((tmp_path / "b.csv.gz").read_bytes()) == (top + inside * 9).encode(
        encoding
    )


ROWS = {
    "LTE,48.2,16.37\n": "kept",
    '"lte","48.3","16.5"\r\n': "kept",
    " LTE , 48.4, 16.5\r": "kept",
    "LTE,48N30,16E01\n": "kept",
    "GSM,48.2,16.37\n": "unmatched",
    '"a\nLTE,48.2,16.37\nb",48.2,16.37\n': "unmatched",
    "LTE,-33.9,151.2\n": "outside",
    "LTE,0,0\n": "zero",
    "LTE,#N/A,\n": "no_position",
    "LTE,151.2,-33.9\n": "not_on_earth",
    " \n": None,
    ",,\n": None,
    "radio,lat,lon\n": None,
}


@settings(max_examples=100)
@given(rows=st.lists(st.sampled_from(list(ROWS)), max_size=20))
def test_every_row_is_accounted_for_across_blocks(tmp_path, small_blocks, rows):
    rows = [next(iter(ROWS))] * 5 + rows
    path, out = write(tmp_path / "a.csv", "radio,lat,lon\n" + "".join(rows)), tmp_path / "b.csv"
    out.unlink(missing_ok=True)
    with warnings.catch_warnings(action="ignore"):
        cut = extract_map(path, out, box=NORTH, where="radio=LTE")
    kept = "".join(row for row in rows if ROWS[row] == "kept")
    assert out.read_bytes().decode() == "radio,lat,lon\n" + kept
    counts = {"kept": cut.kept, "outside": cut.outside, "unmatched": cut.unmatched} | cut.dropped
    expected = pd.Series([ROWS[row] for row in rows]).value_counts().to_dict()
    assert {name: count for name, count in counts.items() if count} == expected


@given(junk=st.text('019.,;"\n\r\0eN# ', max_size=12), place=st.integers(0, 200))
def test_a_damaged_file_is_cut_or_refused(tmp_path, small_blocks, junk, place):
    text, out = PLAIN + PLAIN.partition("\n")[2], tmp_path / "b.csv"
    out.unlink(missing_ok=True)
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        extract_map(write(tmp_path / "a.csv", text[:place] + junk + text[place:]), out, box=NORTH)


def test_lines_are_counted_across_blocks(cli, small_blocks):
    text = lines("", "LTE,232,1,5,9,0,{1},{0},1000,4,1,1,1,0".format, [*SITES * 5, (0, 0)])
    done = cli("map", "extract", write(Path("a"), text), "--where", "mcc=232", "--out", "b.csv")
    assert "line 21: left out 1 at 0,0" in done.err
    assert_sites(Path("b.csv"))


def test_other_formats_become_csv(tmp_path):
    layer = geopandas.GeoDataFrame.from_features(FEATURES, 4326).to_crs(32633)
    layer.assign(name="=1+1", latitude=-5).to_file(tmp_path / "a.gpkg")
    extract_map(tmp_path / "a.gpkg", tmp_path / "b.csv", box=NORTH)
    assert_sites(tmp_path / "b.csv", SITES[:3])
    assert pd.read_csv(tmp_path / "b.csv").iloc[0, 2:].to_dict() == {
        "name": "'=1+1",
        "original_latitude": -5,
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Say what to keep"),
        (["--center", "48,16"], "go together"),
        (["--center", "48,16", "--radius", "far"], "radius: must be a number"),
        (["--box", "1,2,3"], "SOUTH,WEST,NORTH,EAST"),
        (["--box", "49,16,48,17"], "Swap them"),
        (["--box", "16,48,17,49"], "none of its 4 rows.*latitude comes before"),
        (["--box", NORTH, "--polygon", "a.csv"], "only one"),
        (["--where", "radio=LTE"], "no column 'radio'"),
        (["--where", "lat>high"], "not a condition"),
        (["--box", NORTH, "--out", "a.csv"], "never overwritten"),
        (["--box", NORTH, "--out", "b.geojson"], "output is CSV"),
        (["--box", NORTH, "--out", "a.csv/b.csv"], "Cannot write"),
    ],
)
def test_bad_requests_write_nothing(cli, arguments, message):
    done = cli("map", "extract", write(Path("a.csv"), PLAIN), "--out", "b.csv", *arguments)
    assert (done.code, done.out) == (2, "")
    assert all(part in done.err for part in message.split(".*"))
    assert [path.name for path in Path().iterdir()] == ["a.csv"]
    assert Path("a.csv").read_text("utf-8") == PLAIN


def test_a_download_that_broke_off_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr("geocache.inputs.delimited.PIECE_CHARACTERS", 50_000)
    path = write(
        tmp_path / "a.gz", gzip.compress(b"lat,lon\n" + b"48.20000,16.3700\n" * 70_000)[:-9]
    )
    with pytest.raises(InputError, match="cannot be read"):
        extract_map(path, tmp_path / "b.csv", box=NORTH)
    assert not (tmp_path / "b.csv").exists()
