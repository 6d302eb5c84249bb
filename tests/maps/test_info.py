"""`geocache map info`."""

import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from map_support import PLAIN, survey, write
from support import TOWN

from geocache.maps.tools.ripley import ripley
from geocache.space.areas import Disc, Polygon


def info(cli, *arguments):
    done = cli("map", "info", "--json", *arguments)
    assert done.code == 0, done.err
    found = json.loads(done.out, parse_constant=pytest.fail)
    parts = [found[name] for name in ("stations", "guards", "macro_sites", "merged")]
    assert found["rows"] == sum(parts) + sum(found["dropped"].values())
    return found, done.err


@pytest.mark.parametrize(
    ("name", "rows", "stations", "dropped"),
    [
        ("melbourne", 125, 125, {}),
        ("san-francisco", 1999, 1999, {}),
        ("brighton", 531, 87, {}),
        ("silesia", 10_837, 778, {"zero": 17, "swapped": 3}),
        ("opencellid-313", 6710, 6578, {}),
    ],
)
def test_real_maps(shared, name, rows, stations, dropped):
    found, _ = survey(shared / f"maps/{name}.csv")
    assert (found.rows, len(found.sites), found.dropped.counts) == (rows, stations, dropped)


def test_rows_left_out_are_named(cli, shared):
    found, err = info(cli, shared / "maps/silesia.csv")
    assert found["dropped_at"]["swapped"] == [2068, 2263, 2454]
    assert "lines 2068, 2263, 2454: left out 3" in err
    assert found["clustering"] == "clustered"


def test_a_wide_map_needs_a_cut(cli, shared):
    wide = shared / "maps/opencellid-313.csv"
    found, err = info(cli, wide, "--out", "wide")
    assert (found["stations"], found["area_km2"], found["covered"]) == (6578, None, None)
    assert "too wide" in err
    done = cli("run", "--map", wide)
    assert done.code == 2
    assert "map extract" in done.err
    disc = ("--center", "38.9,-77.03", "--radius", "3km")
    assert cli("map", "extract", wide, *disc, "--out", "dc.csv").code == 0
    assert info(cli, "dc.csv")[0]["stations"] == info(cli, wide, *disc)[0]["stations"] > 10
    assert cli("analyze", "--map", wide, area__center="[38.9,-77.03]", area__radius=3000).code == 0


def test_figures_of_a_square(cli):
    write(Path("a.csv"), "0.0,0.0\n1000,0\n0,1000\n1000,1000\n")
    found, _ = info(cli, "a.csv", "--crs", "local", "--x", 1, "--y", 2, "--range", "0.5km")
    assert (found["format"], found["area_km2"], found["density_per_km2"]) == (1, 1, 4)
    assert found["covered"] == pytest.approx(math.pi / 4, abs=1e-3)
    assert found["clustering"] is None


def test_files_are_seeded_and_never_overwritten(cli):
    write(Path("$\\x$[b].csv"), TOWN.read_text())
    done = cli("map", "info", "$\\x$[b].csv", "--out", "out")
    assert "stations    80" in done.out
    assert json.loads(Path("out/info.json").read_text()) == info(cli, "$\\x$[b].csv")[0]
    assert len(pd.read_csv("out/sites.csv")) == 80
    assert Path("out/map.png").read_bytes().startswith(b"\x89PNG")
    assert "already holds" in cli("map", "info", TOWN, "--out", "out").err


@pytest.mark.parametrize(
    "arguments",
    [["--range=-1"], ["--center=1"], ["--center=95,1", "--radius=5"], ["--lat=a"], ["--seed=-1"]],
)
def test_bad_options(cli, arguments):
    done = cli("map", "info", write(Path("a.csv"), PLAIN), *arguments)
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)


def test_ripley_tells_the_three_kinds_apart():
    area, rng = Disc(1000), np.random.default_rng(1)
    poisson = ripley(area.sample(rng, 400), area, rng)
    assert poisson.verdict == "poisson"
    assert (poisson.low + poisson.high)[9:] / 2 == pytest.approx(poisson.radii[9:], rel=0.01)
    assert ripley(area.even_points(100), area, rng).verdict == "regular"
    clusters = np.repeat(Disc(900).sample(rng, 10), 10, axis=0) + Disc(80).sample(rng, 100)
    assert ripley(clusters, area, rng).verdict == "clustered"


def test_a_hull_does_not_pass_for_regularity(monkeypatch):
    monkeypatch.setattr("geocache.maps.tools.ripley._EDGE_SAMPLE_POINTS", 200)
    rng, p_values = np.random.default_rng(1), []
    for _ in range(60):
        points = rng.random((20, 2))
        p_values.append(
            ripley(points, Polygon(shapely.multipoints(points).convex_hull), rng).p_value
        )
    assert np.mean(p_values) == pytest.approx(0.5, abs=3 * 0.29 / math.sqrt(60))


def test_mesa_is_not_imported():
    command = [sys.executable, "-X", "importtime", "-m", "geocache", "map", "info", TOWN]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert not imported & {"mesa", "matplotlib"}
