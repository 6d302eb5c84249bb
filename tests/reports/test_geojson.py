"""The GeoJSON of a plan, as GDAL reads it."""

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
from support import scenario

import geocache

pytestmark = pytest.mark.xdist_group("regional")
METRES = np.array([(-300, -250), (20, 10), (150, 90), (310, -200), (-120, 280), (260, 300)])
PLANNED = scenario(library__files=10, policy__name="map-aware")


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.setattr("geocache.reports.saving.to_image", lambda figure: b"")

    def save(stations, header="", points=(), **keys):
        if header:
            np.savetxt(tmp_path / "m.csv", points, "%.9f", ",", header=header, comments="")
            stations |= {"layout": "map", "file": tmp_path / "m.csv"}
        stations |= {"range": 220, "capacity": 2}
        result = geocache.analyze(scenario(PLANNED, stations=stations, **keys))
        geocache.save(result, tmp_path / "o")
        files = (tmp_path / f"o/{name}.geojson" for name in ("regions", "plan"))
        return result, *map(geopandas.read_file, files)

    return save


@pytest.mark.parametrize(
    ("longitude", "latitude"), [(179.9995, -16.8), (-179.9995, 65), (16, 48), (40, -89.9991)]
)
def test_regions_keep_their_place_across_the_antimeridian_and_a_pole(saved, longitude, latitude):
    plane = pyproj.Proj(proj="laea", lon_0=longitude, lat_0=latitude, ellps="WGS84")
    sites = np.column_stack(plane(*METRES.T, inverse=True))
    result, regions, stations = saved({}, "lon,lat", sites)
    assert regions.crs == stations.crs == "EPSG:4326"
    np.testing.assert_allclose(stations.get_coordinates(), sites, atol=1e-6, rtol=0)
    assert regions.is_valid.all()
    assert set(regions.geom_type) <= {"Polygon", "MultiPolygon"}
    west, _, east, _ = regions.total_bounds
    assert (west, east) == (-180, 180) or longitude == 16
    assert shapely.equals_exact(result.regions.geometry, regions.geometry, 1e-9).all()
    assert regions.area_m2.sum() == pytest.approx(result.network["area_km2"] * 1e6, rel=1e-6)

    places = np.random.default_rng(1).uniform(-110, 140, (300, 2))
    distances = np.linalg.norm(places[:, None] - METRES, axis=2)
    for place, apart in zip(places, distances, strict=True):
        if np.abs(apart - 220).min() > 1:
            found = regions.stations[regions.contains(shapely.Point(plane(*place, inverse=True)))]
            assert found.tolist() == [" ".join(map(str, np.flatnonzero(apart < 220)))]
    if abs(latitude) < 89:
        assert not regions.intersects(shapely.box(90, -90, 91, 90)).any()
        np.testing.assert_allclose(regions.to_crs(plane.crs).area, regions.area_m2, 1e-3, 0.1)


@pytest.mark.parametrize("local", [True, False])
def test_metres_are_not_taken_for_degrees(saved, local):
    grid = {"layout": "hexagonal", "count": 6}
    arguments = ({"crs": "local"}, "x,y", METRES + 5000) if local else (grid,)
    with pytest.warns(geocache.GeocacheWarning, match="GeoJSON in .* is in metres"):
        result, regions, stations = saved(*arguments)
    for table in (regions, stations):
        assert table.crs.is_engineering
        assert table.crs.axis_info[0].unit_name == "metre"
    assert regions.area.sum() == pytest.approx(result.network["area_km2"] * 1e6, rel=1e-6)
    assert result.regions.crs is None
    if local:
        np.testing.assert_allclose(stations.get_coordinates(), METRES + 5000)
