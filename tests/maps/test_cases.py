"""Invented files in the layouts of real ones. cases/cases.tsv gives the right values."""

import csv
import json
import re
import shlex
import tomllib
import warnings
from pathlib import Path

import pandas as pd
import pytest
import shapely
from map_support import degrees, survey
from support import scenario
from typer.testing import CliRunner

from geocache import InputError
from geocache.cli.map import app

FOLDER = Path(__file__).with_name("cases")
CASES = list(csv.DictReader((FOLDER / "cases.tsv").read_text().splitlines(), delimiter="\t"))


def command(*words):
    with warnings.catch_warnings(action="ignore"):
        done = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_info_and_extract_find_the_stations(case, tmp_path, monkeypatch):
    monkeypatch.setattr("geocache.maps.tools.info._geometry", lambda *_: {})
    monkeypatch.setattr(
        "geocache.maps.tools.info_files.save_map_info", lambda info, _: seen.append(info)
    )
    seen, file, options = [], FOLDER / case["file"], shlex.split(case["options"])
    info = command("info", file, *options, "--out", tmp_path / "out")
    assert info["stations"] == int(case["stations"])
    assert info["rows"] == info["stations"] + sum(info["dropped"].values())
    first = seen[0].sites.iloc[0]
    if not case["first_lat"]:
        assert (first.x, first.y) == (1535.5, 2851.4)
        return
    place = float(case["first_lat"]), float(case["first_lon"])
    assert (first.lat, first.lon) == pytest.approx(place, abs=1e-6)
    around = ["--center", "{},{}".format(*place), "--radius", "200km"]
    cut = command("extract", file, *options, *around, "--out", tmp_path / "cut.csv")
    assert cut["kept"] == info["stations"]
    assert command("info", tmp_path / "cut.csv", *options)["stations"] == info["stations"]


@pytest.mark.parametrize("name", ["pair_lon_first.json", "headerless_lon_first.tsv"])
def test_each_offered_reading_puts_the_station_where_it_says(name):
    with pytest.raises(InputError) as error:
        survey(FOLDER / name)
    assert re.search(r"\n +1 +2 +3\n", str(error.value))
    offers = re.findall(r"([\d.]+) ([NS]), ([\d.]+) ([EW]): .*columns = (.*)", str(error.value))
    assert len(set(offers)) == 2
    for north, up, east, right, table in offers:
        columns = tomllib.loads(f"columns = {table}")["columns"]
        said = float(north) * (1 if up == "N" else -1), float(east) * (1 if right == "E" else -1)
        assert degrees(FOLDER / name, stations__columns=columns)[0] == pytest.approx(said, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "line", "dropped"),
    [
        ("one_row_off_earth.csv", 12, {"swapped": [7], "not_on_earth": [12]}),
        ("two_values_in_a_cell.csv", 9, {"unreadable": [9]}),
    ],
)
def test_a_bad_row_is_an_error_that_names_the_way_past_it(name, line, dropped):
    with pytest.raises(InputError, match=f"line {line}:.*stations.skip_bad_rows"):
        survey(FOLDER / name)
    assert survey(FOLDER / name, stations__skip_bad_rows=True)[0].dropped.places == dropped


def test_strays_are_named_with_their_effect_and_a_cure_that_works():
    file = FOLDER / "stray_stretches_hull.csv"
    (note,) = survey(file)[1]
    points = shapely.points(pd.read_csv(file)[["lon", "lat"]])
    whole, rest = (shapely.multipoints(part).convex_hull.area for part in (points, points[:-2]))
    assert (
        f"lines 30, 31: far from the other stations, which makes the area {whole / rest:.1f}"
        in note
    )
    north, east, radius = re.search(r"\[(.*), (.*)\] and area.radius = (\d+)", note).groups()
    cured, _ = survey(file, area__center=[float(north), float(east)], area__radius=int(radius))
    assert (~cured.sites.guard).sum() == 28


def test_an_upload_takes_every_case():
    from geocache.browser.session import Session

    session = Session(scenario())
    for case in CASES:
        content = (FOLDER / case["file"]).read_bytes()
        crs = "local" if "local" in case["options"] else ""
        order = "lon-lat" if "lon_first" in case["file"] else ""
        session.load_map(
            case["file"], len(content), content, crs, "", order, "skip" in case["options"]
        )
        assert (session.error, len(session.model.stations)) == ("", int(case["stations"]))
    session.close()
