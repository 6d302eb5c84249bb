"""A backdrop lands where the same coordinates would put a station, from any file."""

import geopandas
import numpy as np
import pytest
import shapely
from map_support import PLAIN, SITES, survey, write

from geocache.cli.main import main
from geocache.errors import InputError
from geocache.maps.pictures.backdrop import read_backdrop, view_of

STREET = shapely.LineString([site[::-1] for site in SITES])
CORNERS = [{"lat": lat, "lon": lon} for lat, lon in SITES]
NODES = "".join(f'<node id="{i}" lat="{a}" lon="{o}"/>' for i, (a, o) in enumerate(SITES))
WAY = "".join(f'<nd ref="{i}"/>' for i in (0, 1, 2, 3, 99))
TRACK = "".join(f'<trkpt lat="{a}" lon="{o}"/>' for a, o in SITES)
KML = " ".join(f"{o},{a}" for a, o in SITES)
TEXTS = {
    "a.geojson": shapely.to_geojson(STREET),
    "a.csv": f'name,wkt\nRing,"{STREET.wkt}"\n',
    "a.osm": f'<osm>{NODES}<way id="1">{WAY}<tag k="highway" v="primary"/></way></osm>',
    "overpass.json": {"elements": [{"type": "way", "id": 1, "geometry": CORNERS}]},
    "a.gpx": f"<gpx><trk><trkseg>{TRACK}</trkseg></trk></gpx>",
    "a.kml": f"<kml><Placemark><LineString><coordinates>{KML}</coordinates></LineString>"
    "</Placemark></kml>",
}


@pytest.fixture
def layout(tmp_path):
    return survey(write(tmp_path / "map.csv", PLAIN))[0].layout


@pytest.mark.parametrize("name", [*TEXTS, "utm.gpkg", "utm.shp"])
def test_a_street_through_the_stations_meets_them(tmp_path, layout, name):
    if name in TEXTS:
        write(tmp_path / name, TEXTS[name])
    else:
        geopandas.GeoSeries([STREET], crs=4326).to_crs(32633).to_file(tmp_path / name)
    (line,) = read_backdrop(tmp_path / name, layout).lines
    assert (
        shapely.distance(shapely.LineString(line), shapely.points(layout.sites.positions)).max()
        < 0.5
    )


def test_shapes_are_cut_to_the_view_and_keep_their_holes(tmp_path, layout):
    lake = shapely.Point(SITES[0][::-1]).buffer(1e-4)
    shapes = [
        shapely.box(-180, -90, 180, 90) - lake,
        shapely.LineString([(-100, 48.2), (100, 48.2)]),
        shapely.LineString([SITES[0][::-1]] * 2),
        shapely.MultiPoint([SITES[1][::-1], (0, 0)]),
    ]
    path = write(tmp_path / "a.json", shapely.to_geojson(shapely.GeometryCollection(shapes)))
    features = f'{{"type": "Feature", "geometry": {path.read_text()}}}'
    backdrop, view = read_backdrop(write(path, features), layout), view_of(layout)
    (land,), (line,) = backdrop.polygons, backdrop.lines
    np.testing.assert_allclose(land.bounds, view.ravel())
    assert shapely.contains_xy(land, *layout.sites.positions.T).sum() == len(SITES) - 1
    np.testing.assert_allclose(sorted(line[[0, -1], 0]), view[:, 0])
    assert np.abs(layout.sites.positions - backdrop.points).max(axis=1).min() < 1e-3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (shapely.to_geojson(shapely.LineString(SITES)), "longitude first"),
        ('{"type": "FeatureCollection", "features": []}', "no line, polygon or point"),
        ('{"type": "LineString", "coordinates": [[6e5, 5e6], [7e5, 5e6]]}', "coordinate system"),
        ('{"type": "LineString", "coordinates": [[16, NaN], [16, 48]]}', "no number"),
        ('{"type": "Feat', "not valid GeoJSON"),
    ],
)
def test_a_bad_backdrop_is_named(tmp_path, layout, content, message):
    with pytest.raises(InputError, match=rf"area\.backdrop: .*bad\.geojson.*{message}"):
        read_backdrop(write(tmp_path / "bad.geojson", content), layout)


def test_a_bad_backdrop_stops_a_run_before_it_starts(tmp_path, capsys):
    stations, bad = write(tmp_path / "map.csv", PLAIN), write(tmp_path / "bad.json", "[]")
    with pytest.raises(SystemExit):
        main(["run", "--map", str(stations), "--set", f"area.backdrop={bad}"])
    printed = capsys.readouterr()
    assert "area.backdrop" in printed.err
    assert not printed.out
