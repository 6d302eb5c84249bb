"""From a map's rows to sites, an area and a density of users."""

import gzip
import itertools

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
from map_support import PLAIN, SITES, assert_sites, lines, survey, write
from support import TOWN, scenario

import geocache
from geocache import GeocacheWarning, InputError
from geocache.maps.layers import load_density
from geocache.world.world import World

OWN = {"range": "reach", "capacity": "files", "macro": "kind"}
BLOCK = shapely.box(16.369, 48.199, 16.373, 48.204)


@pytest.fixture
def on_map(tmp_path):
    def make(content, **keys):
        path = write(tmp_path / "map.dat", content)
        return scenario(stations__layout="map", stations__file=path, **keys)

    return make


@pytest.fixture
def plain(tmp_path):
    return write(tmp_path / "plain.csv", PLAIN)


def positions(study):
    return World(study).sites(0).positions


def test_projected_coordinates(on_map):
    utm = pyproj.Transformer.from_crs(4326, 32633)
    text = "x,y\n" + "".join("{},{}\n".format(*utm.transform(*site)) for site in SITES)
    expected = positions(on_map(PLAIN))
    assert positions(on_map(text, stations__crs=32633)) == pytest.approx(expected, abs=1e-3)
    assert positions(on_map("x,y\n0,0\n9,0\n0,9", stations__crs="local")).max() == 9


@pytest.mark.parametrize(
    "sites",
    [
        SITES,
        [(-17, 179.9), (-17.2, -179.8), (-16.7, -179.95)],
        [(68, 20), (72, 21), (70, 30)],
        [(40, 1), (41, 2), (41, 0), (42, 1), (45, 1), (47.5, 2)],
    ],
    ids=["city", "antimeridian", "wide", "lopsided"],
)
def test_distances_are_geodesic(on_map, sites):
    points = positions(on_map("lat,lon\n" + "".join(f"{a},{o}\n" for a, o in sites)))
    for i, j in itertools.combinations(range(len(sites)), 2):
        true = pyproj.Geod(ellps="WGS84").inv(*sites[i][::-1], *sites[j][::-1])[2]
        assert np.hypot(*(points[i] - points[j])) == pytest.approx(true, rel=1e-3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("lat,lon\n", "no station"),
        ("lat,lon\n0,0\n,\n", "at 0,0.*no station"),
        ('{"type": "FeatureCollection", "features": []}', "no station"),
        ("a,b\n1,2\n", "no coordinate columns among a, b"),
        ("x,y\n500000,5000000\n", "stations.crs"),
        ("lat,lon\n1,2\n1,north\n", "line 3: the longitude 'north'"),
        ("lat,lon\n1,2\n95,2\n", "line 3: latitude 95"),
        ("lat,lon\n1,2\n1,5,2,5\n", "line 3: 4 values under 2"),
        ('lat,lon\n1,2\n"1,2\n3,4\n', "line 3: a quotation never ends"),
        ('{"features": [', "not valid GeoJSON"),
        ('[{"geometry": {"type": "Point"}}]', "feature 1"),
        (b"\x89PNG\0\0\0\rIHDR", "not a text file"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-12], "cannot be read"),
    ],
)
def test_bad_maps_name_the_cause(on_map, content, message):
    with pytest.raises(InputError, match=f"map.dat.*{message}"):
        geocache.analyze(on_map(content))


def test_rows_left_out_are_reported(on_map):
    with pytest.warns(GeocacheWarning) as caught:
        analysis = geocache.analyze(on_map(PLAIN + "a,,\nb,#N/A,#N/A\nc,0,0\n"))
    assert [str(warning.message) for warning in caught] == analysis.warnings
    assert "lines 6, 7: left out 2 with no position" in analysis.warnings[0]
    assert "line 8: left out 1 at 0,0" in analysis.warnings[1]


@pytest.mark.parametrize(
    ("rows", "covered"),
    [("48,16", 1), ("48,16\n48,16.01", 0.1), ("48,16\n48,16.005\n48,16.01", 0.15)],
)
@pytest.mark.filterwarnings("ignore:Only .* of requests|None of .* missed")
def test_one_or_collinear_stations(on_map, rows, covered):
    study = on_map(f"lat,lon\n{rows}", stations__range=25, library__files=1, run__duration=50)
    with pytest.warns(GeocacheWarning, match="enclose no area"):
        result = geocache.run(study)
    assert result.network["covered"] == pytest.approx(covered, abs=0.002)
    assert result.simulated["miss_probability"].mean == pytest.approx(1 - covered, abs=0.008)


def test_a_disc_of_a_map():
    study = scenario(
        stations={"layout": "map", "file": TOWN, "range": 100},
        area={"center": [45, -30], "radius": 300},
    )
    distance = np.hypot(*positions(study).T)
    assert 300 < distance.max() <= 400
    assert (World(study).sites(0).guard == (distance > 300)).all()


@pytest.mark.parametrize(
    ("east", "row", "reason"),
    [(0, "16.37,48.2", "swapped"), (100, "116.37,48.2", "swapped"), (0, "-48.2,16.37", "outlier")],
)
def test_far_rows_are_left_out_and_never_moved(tmp_path, east, row, reason):
    sites = [(a, o + east) for a, o in SITES]
    path = write(tmp_path / "a.csv", lines("lat,lon", "{},{}".format, sites) + row)
    assert_sites(path, sites)
    found, notes = survey(path)
    assert found.dropped.counts == {reason: 1}
    assert "line 6: left out 1" in notes[0]


def test_a_station_just_out_of_town_is_kept_with_a_note(tmp_path):
    found, notes = survey(write(tmp_path / "a.csv", PLAIN + "hill,48.3,16.4"))
    assert len(found.sites) == 5
    assert "line 6: far from the other stations" in notes[0]


def test_own_ranges_capacities_and_macro_sites(tmp_path, on_map):
    text = (
        "lat,lon,reach,files,kind\n48.2,16.37,50,9,small\n48.203,16.371,0.2 km,,no\n"
        "48.201,16.376,,3,\n48.2,16.37,80m,2,0\n48.198,16.374,,,Macro\n"
    )
    found, notes = survey(write(tmp_path / "a.csv", text), stations__columns=OWN)
    assert found.sites.own_ranges.tolist() == [80, 200, 20]
    assert found.sites.own_capacities.tolist() == [9, 10, 3]
    assert (found.layout.margin, len(found.sites.macros), found.merged) == (200, 1, 1)
    assert "line 4: no range, so stations.range (20)" in notes[0]
    assert "line 3: no capacity" in notes[1]
    study = on_map(text, stations__columns=OWN)
    with pytest.warns(GeocacheWarning):
        geocache.analyze(study)
    assert World(study).capacities.tolist() == [3, 9, 10]


def test_columns_are_used_only_on_request(tmp_path):
    found, notes = survey(write(tmp_path / "a.csv", lines("lat,lon,Range (km)", "{},{},2".format)))
    assert found.sites.own_ranges is None
    assert "stations.columns.range" in notes[0]
    assert survey(tmp_path / "a.csv", stations__columns={"range": "range"})[0].layout.margin == 2000
    cells = write(tmp_path / "b.csv", lines("", "LTE,1,1,1,1,0,{1},{0},700,1,1,1,1,0".format))
    assert survey(cells)[1] == []
    assert survey(cells, stations__columns={"range": "range"})[0].layout.margin == 700


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("-5\t1\tno", "line 2: the range '-5'"),
        ("1.000\t1\tno", "line 2.*thousands"),
        ("5\tmany\tno", "line 2: the capacity 'many'"),
        ("5\t1\tperhaps", "line 2: 'perhaps' does not say"),
        ("5\t1\tyes", "only macro sites"),
    ],
)
def test_bad_own_values(tmp_path, cells, message):
    path = write(tmp_path / "a.csv", f"lat\tlon\treach\tfiles\tkind\n48,2\t16,37\t{cells}\n")
    with pytest.raises(InputError, match=message):
        survey(path, stations__columns=OWN)


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.shp", "a.kml", "a.csv"])
def test_an_area_in_any_format(tmp_path, plain, name):
    if name == "a.csv":
        write(tmp_path / name, f'id,wkt\n1,"{BLOCK.wkt}"')
    else:
        geopandas.GeoSeries([BLOCK], crs=4326).to_crs(32633).to_file(
            tmp_path / name, driver="KML" if name.endswith("kml") else None
        )
    found, _ = survey(plain, area__file=tmp_path / name, stations__range=150)
    true = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(BLOCK)[0]
    assert found.layout.area.size == pytest.approx(true, rel=1e-4)
    assert found.sites.guard.tolist() == [False, False, True]
    assert found.dropped.counts == {"outside_area": 1}


@pytest.mark.parametrize(
    "outline",
    [
        shapely.Polygon([(179.9, -17), (-179.9, -17), (-179.9, -16.9), (179.9, -16.9)]),
        shapely.box(179.9, -17, 180, -16.9) | shapely.box(-180, -17, -179.9, -16.9),
    ],
)
def test_an_area_across_the_antimeridian(tmp_path, outline):
    area = write(tmp_path / "a.json", shapely.to_geojson(outline))
    found, _ = survey(write(tmp_path / "a.csv", "lat,lon\n-16.95,-179.95"), area__file=area)
    assert found.layout.area.size == pytest.approx(235.7e6, rel=1e-3)
    assert not found.sites.guard.any()


def test_a_density_of_points(tmp_path, plain):
    layout = survey(plain)[0].layout
    path = write(tmp_path / "d.csv", lines("lat;lon;Population", "{};{};2,5".format) + ";;4\n0;0;1")
    geometries, weights = load_density(path, layout, notes := [])
    assert ["left out 1" in note for note in notes] == [True, True]
    assert shapely.get_coordinates(geometries) == pytest.approx(layout.sites.positions)
    assert weights.tolist() == [2.5] * 4


def test_a_density_of_shapes(tmp_path, plain):
    shapes = [BLOCK, shapely.MultiPoint([site[::-1] for site in SITES[:2]])]
    layer = geopandas.GeoDataFrame({"users": [7, 4]}, geometry=shapes, crs=4326)
    layer.to_crs(3857).to_file(tmp_path / "d.gpkg")
    geometries, weights = load_density(tmp_path / "d.gpkg", survey(plain)[0].layout, [])
    assert weights.tolist() == [7, 2, 2]
    assert geometries[0].area == pytest.approx(165_290, rel=1e-3)
    assert geometries[0].contains(geometries[1])


def test_a_density_on_a_plane(tmp_path):
    path = write(tmp_path / "d.csv", "x,y\n0,0\n30,40\n")
    geometries, weights = load_density(path, World(scenario()).layout, [])
    assert shapely.get_coordinates(geometries).tolist() == [[0, 0], [30, 40]]
    assert weights.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon,weight\n48.2,16.372,-1", "line 2: the weight '-1'"),
        ("lat,lon,weight\n48.2,16.372,", "line 2: the weight is blank"),
        ("lat,lon,weight\n48.2,16.372,0", "no users in the area"),
        ("lat,lon\n", "no users in the area"),
        ("lat,lon\n16.372,48.2", "no users in the area"),
        ("lat,lon,users,count\n48.2,16.372,1,1", "several columns could be the weight"),
        ("x,y\n601000,5340000", "line 2.*coordinate system"),
        ('id,wkt\n1,"LINESTRING (1 1, 2 2)"', "line 2: a LineString"),
        ('id,wkt\n1,"POLYGON ((1 1, 2 2, 2 1, 1 2, 1 1))"', "line 2: Self-intersection"),
    ],
)
def test_bad_densities(tmp_path, plain, text, message):
    with pytest.raises(InputError, match=f"d.csv.*{message}"):
        load_density(write(tmp_path / "d.csv", text), survey(plain)[0].layout, [])


def test_the_examples_fit_together():
    columns = {name: name for name in OWN}
    found, notes = survey(TOWN.with_name("synthetic-mixed.csv"), stations__columns=columns)
    assert (len(found.sites), len(found.sites.macros), notes) == (24, 1, [])
    assert load_density(TOWN.with_name("synthetic-users.csv"), found.layout, [])[1].sum() == 4400


def test_a_range_that_no_row_needs_is_named():
    mixed = TOWN.with_name("synthetic-mixed.csv")
    keys = {"stations.columns": {"range": "range", "macro": "macro"}, "stations.range": 500}
    with pytest.warns(GeocacheWarning) as notes:
        geocache.analyze(geocache.load_scenario(map=mixed, overrides=keys))
    assert any("stations.range (500) is not used" in str(note.message) for note in notes)
