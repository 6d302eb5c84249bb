"""The page in real Chromium, against one server. Every test fails on a console error, and on a
request that goes anywhere but to the server and to a mock of map tiles."""

import importlib.util
import io
import json
import shutil
import urllib.error
import urllib.request

import numpy as np
import pandas as pd
import pytest
import shapely
from browser_support import Tab, serving, tile_mock
from matplotlib.image import imread
from scipy import ndimage

import geocache
from geocache.browser.edits import with_policy
from geocache.browser.limits import MOST_UPLOAD_BYTES
from geocache.browser.presets import PRESETS, load_preset
from geocache.browser.readouts import number
from geocache.examples import MAPS

pytestmark = pytest.mark.xdist_group("browser")

SMALL = geocache.Scenario(
    area={"width": 300},
    stations={"layout": "uniform", "count": 12, "range": 70, "capacity": 3},
    library={"files": 20},
    users={"count": 30, "mobility": "gauss-markov"},
    demand={"rate": 20},
    policy={"name": "most-popular"},
    run={"duration": 29, "warmup": 0, "step": 2},
)
POLICIES = [policy.name for policy in geocache.list_policies() if policy.name != "given"]
MARKED = np.array([[60.003, 10.005], [60.004, 10.034], [60.016, 10.008], [60.017, 10.033]])
CORNERS = np.array([[60.0, 10.0], [60.0, 10.04], [60.02, 10.0], [60.02, 10.04]])
CREDIT = "<b>A mock</b> {{ 6 * 7 }}"


@pytest.fixture(scope="module")
def tiles():
    with tile_mock(*MARKED.T) as mock:
        yield mock


@pytest.fixture(scope="module")
def server(unavailable, tmp_path_factory, tiles):
    if not all(map(importlib.util.find_spec, ("solara", "playwright"))):
        unavailable("the viz extra or Playwright is not installed")
    folder = tmp_path_factory.mktemp("view")
    (folder / "small.toml").write_text(SMALL.to_toml())
    options = ("--tiles", tiles[0] + "{z}/{x}/{y}", "--attribution", CREDIT)
    with serving(folder, "small.toml", *options) as url:
        yield url


@pytest.fixture(scope="module")
def browser(server, unavailable):
    from playwright.sync_api import expect, sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        unavailable("Chromium is not on PATH")
    expect.set_options(timeout=30_000)
    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=flags)
        yield chromium.new_context(viewport={"width": 1366, "height": 768})
        chromium.close()


@pytest.fixture
def tab(browser, server, tiles):
    tab = Tab(browser, server, tiles[0])
    yield tab
    tab.page.close()
    assert not tab.faults


def headless(scenario, steps):
    model = geocache.CachingModel(scenario)
    for _ in range(steps):
        model.step()
    return model


@pytest.mark.slow
def test_step_play_pause_and_reset_show_the_headless_numbers(tab):
    theory = geocache.analyze(SMALL).theory
    assert tab.column("theory")["miss_probability"] == f"{theory['miss_probability']:.4f}"
    assert tab.page.locator(".gc-theory").count() == 2
    tab.step()
    metrics = headless(SMALL, 1).metrics()
    tab.shows(metrics)
    assert tab.column("simulated")["miss_probability"] == f"{metrics['miss_probability']:.4f}"
    hits, misses = metrics["requests"] - metrics["misses"], metrics["misses"]
    assert tab.column("count") == {"hit": str(hits), "partial": "0", "miss": str(misses)}

    tab.press("▶")
    tab.expect(tab["phase"]).to_have_text("finished")
    tab.at_step(15)
    tab.shows(headless(SMALL, 15).metrics())

    tab.type("run.duration", "10 h")  # a change after the end can be played again
    tab.at_step(0)
    tab.press("▶")
    tab.expect(tab["step"]).not_to_have_text("0")
    tab.press("❚❚")
    tab.page.wait_for_timeout(500)
    paused = tab["step"].inner_text()
    tab.page.wait_for_timeout(300)
    assert tab["step"].inner_text() == paused
    tab.press("Reset")
    tab.at_step(0)
    tab.step()
    tab.shows(metrics)
    assert tab.page.input_value('[name="run.duration"]') == "36000"


@pytest.mark.slow
def test_every_policy_runs_and_shows_only_its_own_options(tab):
    options = {policy.name: policy.options for policy in geocache.list_policies()}
    for name in POLICIES:
        tab.choose("policy.name", name)
        assert not tab.page.get_by_role("alert").all_inner_texts()
        own = {key.removeprefix("policy.") for key in tab.controls() if key.startswith("policy.")}
        unused = {"half_life"} if options[name].get("replan", True) is None else set()
        assert own == {"name", *options[name]} - unused
        tab.at_step(0)
        tab.step()
        tab.shows(headless(with_policy(SMALL, name), 1).metrics())
        if name == "pccs":
            assert "links.macro_rate = 25" in tab.page.get_by_role("status").inner_text()


@pytest.mark.slow
def test_an_uploaded_map_runs_and_its_downloads_match_headless(tab, cli, tmp_path):
    shutil.copy(MAPS / "synthetic-town.csv", tmp_path / "town.csv")
    tab.upload("town.csv", (tmp_path / "town.csv").read_bytes())
    stations = len(pd.read_csv(tmp_path / "town.csv"))
    assert (
        tab.page.get_by_role("status").inner_text() == f"Running on town.csv: {stations} stations."
    )
    assert "area.width" not in tab.controls()
    tab.type("links.macro_rate", "30")
    tab.expect(tab.page.locator("[data-chart]")).to_have_count(4)
    tab.press("Run to the end")
    tab.at_step(15)
    tab.press("Step")  # past the end
    tab.expect(tab.page.get_by_role("button", name="Step", exact=True)).to_be_disabled()

    (tmp_path / "scenario.toml").write_text(tab.download("scenario.toml"))
    simulated = json.loads(cli("run", "scenario.toml", "--json").out)["simulated"]
    means = {name: estimate["mean"] for name, estimate in simulated.items()}
    tab.shows(means)
    results = pd.read_csv(io.StringIO(tab.download("results.csv")), index_col="metric").simulated
    assert results.to_dict() == pytest.approx({name: means[name] for name in results.index})
    steps = pd.read_csv(io.StringIO(tab.download("steps.csv")))
    assert (len(steps), steps.requests.sum()) == (15, means["requests"])


@pytest.mark.slow
def test_a_map_that_the_settings_do_not_suit_is_cured_with_one_click(tab, shared):
    tab.preset("view-town")
    assert not tab["advice"].count()
    tab.upload("city.csv", (shared / "maps/san-francisco.csv").read_bytes())
    tab.at_step(0)
    tab.expect(tab["advice"]).to_be_in_viewport(ratio=1)
    assert "of requests have a station in range" in tab["advice"].inner_text()
    assert "macro link is overloaded" in tab["advice"].inner_text()
    tab.answered(tab["advice"].get_by_role("button").click)
    assert not tab["advice"].count()
    assert float(tab.page.input_value('[name="stations.range"]')) > 500
    tab.expect(tab.page.locator('[data-theory="macro_utilization"]')).to_contain_text("0.")


@pytest.mark.slow
def test_bad_input_shows_as_text_and_spares_the_model_and_other_tabs(tab, browser, server):
    tab.step()
    alert, markup = tab.page.get_by_role("alert"), "<img src=x>{{ 6 * 7 }}"
    tab.type("stations.range", markup)
    assert alert.inner_text() == f"stations.range: must be a number, not '{markup}'"
    assert tab.page.input_value('[name="stations.range"]') == "70"
    tab.upload("bad.csv", f"name,{markup}\n1,2\n".encode())
    assert alert.inner_text().startswith("bad.csv")
    assert markup in alert.inner_text()
    tab.upload("large.csv", b"0" * (MOST_UPLOAD_BYTES + 1))
    assert "limit for an upload is 5 MB" in alert.inner_text()
    assert not tab.page.locator(".gc-app img").count()

    other = Tab(browser, server)
    other.type("seed", "7")
    other.step()
    other.shows(headless(SMALL.updated({"seed": 7}), 1).metrics())
    other.page.close()
    assert not other.faults
    tab.step()
    tab.shows(headless(SMALL, 2).metrics())


@pytest.mark.slow
def test_layers_stations_and_presets_fit_a_laptop(tab):
    tab.choose("policy.name", "lru")
    tab.step()
    model = headless(SMALL.updated({"policy.name": "lru"}), 1)
    tab.press("Where a file is")
    holders = sum(0 in station.cache for station in model.stations)
    tab.expect(tab["layer"]).to_have_text(f"File 0 is at {holders} of 12 stations")
    for layer, caption in (("Miss probability", "missed"), ("Stations in range", "in range")):
        tab.press(layer)
        tab.expect(tab["layer"]).to_contain_text(caption)

    canvas = tab.page.locator(".gc-canvas canvas")
    station, box = max(model.stations, key=lambda each: each.position[0]), canvas.bounding_box()
    east, north = (station.position - 150) * min(box["width"], box["height"] - 16) / 308.5
    canvas.click(position={"x": box["width"] / 2 + east, "y": box["height"] / 2 - 8 - north})
    tab.expect(tab["station"]).to_have_text(f"Small station {station.index}")
    assert set(map(int, tab.column("file"))) == set(station.cache) != set()
    assert tab.column("fact")["Served"] == str(station.requests_served)

    offered = tab.page.get_by_label("Preset").locator("option:enabled").all_inner_texts()
    assert offered == [preset.title for preset in PRESETS.values()]
    tab.preset("two-tier")  # it has the most figures and charts
    tab.step()
    tab.shows(headless(load_preset("two-tier"), 1).metrics())
    boxes = [panel.bounding_box() for panel in tab.page.locator(".gc-panel").all()]
    panels = [shapely.box(b["x"], b["y"], b["x"] + b["width"], b["y"] + b["height"]) for b in boxes]
    assert shapely.box(284, 44, 1366, 768).contains(shapely.union_all(panels))
    assert shapely.union_all(panels).area == pytest.approx(shapely.area(panels).sum())


@pytest.mark.slow
def test_tiles_lie_under_their_stations_and_are_not_asked_for_while_off(tab, tiles):
    asked, switch = tiles[1], tab.page.get_by_label("Map tiles")
    assert not switch.count()  # a synthetic layout is nowhere on Earth
    tab.type("stations.range", "0")
    table = pd.DataFrame([*MARKED, *CORNERS], columns=["lat", "lon"])
    tab.upload("marked.csv", table.to_csv().encode())
    tab.expect(tab["credit"]).to_have_text(CREDIT)
    canvas = tab.page.locator(".gc-canvas canvas")
    for _ in range(50):
        tab.page.wait_for_timeout(400)
        red, green, blue = imread(io.BytesIO(canvas.screenshot()))[..., :3].transpose(2, 0, 1)
        squares, count = ndimage.label((red - green > 0.3) & (blue - green > 0.3))
        if count == len(MARKED):
            break
    stations = (red < 0.05) & (abs(green - 0x72 / 255) < 0.03) & (abs(blue - 0xB2 / 255) < 0.03)
    boxes = ndimage.find_objects(squares)
    assert len(boxes) == len(MARKED)
    for box in boxes:
        middle = (np.array(stations[box].shape) - 1) / 2
        assert ndimage.center_of_mass(stations[box]) == pytest.approx(middle, abs=1.5)

    switch.uncheck()
    before = len(asked)
    canvas.hover()
    tab.page.mouse.wheel(0, -800)
    tab.step()
    tab.page.wait_for_timeout(500)
    assert (len(asked), tab["credit"].count()) == (before, 0)


@pytest.mark.slow
def test_two_policies_gather_the_same_download(tab):
    tab.type("delivery.deadline", "40")
    tab.choose("rival", "lru")
    tab.step()
    chosen = SMALL.updated({"delivery.deadline": 40})
    tab.shows(headless(chosen, 1).metrics())
    lru = headless(chosen.updated({"policy.name": "lru"}), 1).metrics()
    assert tab.column("rival")["stations_used"] == number(lru["stations_used"])
    tab.expect(tab["download"].first).to_contain_text("100% from 1 station")  # in the replay
    requests = [text.partition(":")[0] for text in tab["download"].all_inner_texts()]
    assert requests[0] == requests[1]


@pytest.mark.parametrize("header", [{"Host": "other.test"}, {"Origin": "http://other.test"}])
@pytest.mark.slow
def test_the_server_is_on_loopback_and_answers_only_its_own_page(server, header):
    assert server.startswith("http://127.0.0.1:")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError, match="403"):
        opener.open(urllib.request.Request(server, headers=header))
