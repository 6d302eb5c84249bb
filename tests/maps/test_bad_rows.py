"""Rows that cannot be used, the order of a pair, strays, and the columns of a density layer."""

import gzip

import numpy as np
import pytest
import shapely
from map_support import FEATURES, PLAIN, assert_sites, lines, survey, write
from support import scenario

from geocache import GeocacheWarning, InputError, extract_map
from geocache.inputs import delimited
from geocache.maps.layers import load_density
from geocache.maps.outliers import strays
from geocache.scenario.tables import Users
from geocache.world.world import World

GOOD = [f"s{i},{48.2 + i % 5 / 1e3:.6f},{16.37 + i / 1e3:.6f},50" for i in range(20)]
BAD = {
    "unreadable": ("x,48.2,east,50", "is not a coordinate"),
    "not_on_earth": ("x,482000,16.37,50", "not on Earth"),
    "too_many_values": ("a,b,48.2,16.37,50", "5 values"),
    "open_quote": ('"x,48.2,16.37,50', "quotation never ends"),
    "total": ("Total,964.04,327.59,1000", "a total"),
    "cut_short": ("x,48.201000,16.3", "cut short"),
    "bad_value": ("x,48.2,16.37,far", "the range 'far'"),
}
RANGE = {"stations__columns": {"range": "range"}}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.dat"


def table(*rows):
    return "\n".join(["name,lat,lon,range", *rows, ""])


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("reason", BAD)
def test_a_bad_row_is_blamed_or_counted(path, reason, packed):
    text = table(*GOOD, BAD[reason][0]).encode()
    write(path, gzip.compress(text) if packed else text)
    with pytest.raises(InputError, match=f"map.dat, line 22: .*{BAD[reason][1]}.*skip_bad_rows"):
        survey(path, **RANGE)
    found, notes = survey(path, stations__skip_bad_rows=True, **RANGE)
    assert (found.rows, len(found.sites), found.dropped.places) == (21, 20, {reason: [22]})
    assert "map.dat, line 22: left out 1" in notes[0]


@pytest.mark.parametrize("piece", [150, 10**6])
def test_extract_counts_bad_rows_in_every_block(path, tmp_path, monkeypatch, piece):
    monkeypatch.setattr(delimited, "PIECE_CHARACTERS", piece)
    reasons = ["unreadable", "too_many_values", "open_quote", "not_on_earth"]
    write(path, table(*GOOD[:12], *(BAD[reason][0] for reason in reasons), *GOOD[12:]))
    with pytest.raises(InputError, match=r"line 1[456]: .*--skip-bad-rows"):
        extract_map(path, tmp_path / "a.csv", box="48,16,49,17")
    with pytest.warns(GeocacheWarning):
        cut = extract_map(path, tmp_path / "a.csv", box="48,16,49,17", skip_bad_rows=True)
    assert (cut.rows, cut.kept, cut.dropped) == (24, 20, dict.fromkeys(reasons, 1))
    assert cut.file.read_text() == table(*GOOD)


def test_bad_features_are_left_out_too(path):
    shapes = [{"type": "Point", "coordinates": "x"}, shapely.box(0, 0, 1, 1).__geo_interface__]
    write(path, [*FEATURES, *({"type": "Feature", "geometry": shape} for shape in shapes)])
    found, _ = survey(path, stations__skip_bad_rows=True)
    assert found.dropped.places == {"unreadable": [5], "wrong_shape": [6]}


@pytest.mark.parametrize("skip", [False, True])
def test_skipping_is_no_cure_for_a_misread_file(path, skip):
    write(path, "lat,lon\n-95,30\n-94,31\n-93,30\n-89,32\n")
    with pytest.raises(InputError, match="too many to leave out") as error:
        survey(path, stations__skip_bad_rows=skip)
    assert "skip_bad_rows" not in str(error.value)


def test_the_order_overrules_a_header_and_is_never_assumed_in_silence(path):
    write(path, lines("id;lat lon", lambda a, o: f"1;{o}, {a}"))
    assert_sites(path, stations__columns={"order": "lon-lat"})
    write(path, lines("id;at", lambda a, o: f"1;{a}, {o}"))
    assert "--order" in survey(path, stations__columns={"position": "at"})[1][0]
    assert not survey(path, stations__columns={"position": "at", "order": "lat-lon"})[1]
    assert "not used" in survey(write(path, PLAIN), stations__columns={"order": "lon-lat"})[1][0]


@pytest.mark.parametrize("count", [12, 40, 1000])
def test_strays_are_found_and_even_layouts_have_none(count):
    rng = np.random.default_rng(count)
    assert sum(strays(rng.random((count, 2)))[0].any() for _ in range(100)) <= 5
    for scale in ([1, 1], [50, 1]):
        points = np.r_[rng.random((count, 2)), [[0.5, 5], [0.6, 5.1], [0.4, -4]]] * scale
        found, factor = strays(points)
        whole, rest = (shapely.multipoints(p).convex_hull.area for p in (points, points[:-3]))
        assert np.flatnonzero(found).tolist() == [count, count + 1, count + 2]
        assert factor == pytest.approx(whole / rest)


def users(tmp_path, rows, header="wkt,Pop_psmi", **keys):
    stations = write(tmp_path / "s.csv", "x,y\n0,0\n400,0\n400,100\n0,100\n")
    layer = write(tmp_path / "d.csv", "\n".join([header, *rows]))
    keys |= {"stations__layout": "map", "stations__file": stations, "stations__crs": "local"}
    return World(scenario(users__density=layer, **keys))


BLOCKS = [f'"{shapely.box(0, 0, 100, 100)}",6', f'"{shapely.box(100, 0, 400, 100)}",2']


@pytest.mark.parametrize(("kind", "share"), [("weight", 0.75), ("density", 0.5)])
def test_a_named_total_or_density(tmp_path, kind, share):
    world = users(tmp_path, BLOCKS, users__columns={kind: "pop_psmi"})
    points = world.user_area.from_unit(np.random.default_rng(1).random((10_000, 2)))
    assert (points[:, 0] < 100).mean() == pytest.approx(share, abs=4 * 0.005)
    assert any("users.columns.density" in note for note in world.notes) == (kind == "weight")


def test_a_density_layer_says_how_to_name_its_column_and_to_skip_rows(tmp_path):
    assert "one of 'Pop_psmi', set users.columns" in " ".join(users(tmp_path, BLOCKS).notes)
    keys = {"users__columns": {"density": 2}}
    rows = [*BLOCKS, *BLOCKS, BLOCKS[0] + "x", '"POLYGON ((0 0, 9 9, 9 0, 0 9, 0 0))",1']
    with pytest.raises(InputError, match=r"line 6: the density '6x'.*users.skip_bad_rows"):
        users(tmp_path, rows, **keys)
    notes = users(tmp_path, rows, users__skip_bad_rows=True, **keys).notes
    assert [note.split(", ")[1][:18] for note in notes if "d.csv" in note] == [
        f"line {n}: left out 1" for n in (6, 7)
    ]
    with pytest.raises(InputError, match="points, which have no area"):
        users(tmp_path, ["POINT (5 5),1"], **keys)


def test_san_franciscos_densities_add_up_to_its_population(shared):
    """About 780,000 people lived there at the census of 2000, and 805,000 at that of 2010."""
    layout = survey(shared / "maps/san-francisco.csv")[0].layout
    named = Users(columns={"density": "Pop_psmi"})
    _, weights = load_density(shared / "maps/san-francisco-density.geojson", layout, [], named)
    assert weights.sum() / 1.609344**2 == pytest.approx(790_000, rel=0.03)
