"""The page of each command: what it says, that its command repeats it, and how it opens."""

import html
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

import geocache
from geocache.examples import MAPS
from geocache.reports import words

pytestmark = pytest.mark.xdist_group("regional")
STUDY = {
    "stations__layout": "hexagonal",
    "stations__count": 6,
    "stations__range": 200,
    "stations__capacity": 2,
    "library__files": 10,
    "policy__name": "most-popular",
    "run__duration": 20,
    "run__replications": 2,
}


@pytest.fixture
def undrawn(monkeypatch):
    for module in ("saving", "result_pages"):
        monkeypatch.setattr(f"geocache.reports.{module}.to_image", lambda *_, **__: b"")


def text_of(folder, pattern):
    return html.unescape(re.search(pattern, Path(folder, "report.html").read_text("utf-8"))[1])


@pytest.mark.parametrize(
    ("command", "answer"),
    [
        ("run", lambda found: f"{found['simulated']['small_fraction']['mean']:.1%} of the"),
        ("analyze", lambda found: f"{found['theory']['small_fraction']:.1%} of the"),
        (
            "compare --policies coded,hybrid,most-popular --metric miss_probability",
            lambda found: f"{found['ranking'][0]['policy']} has the lowest share of requests",
        ),
        ("size --max-miss 0.3", lambda found: f"{found['capacity']} files at each site"),
        pytest.param(
            "size --max-miss 0.5 --vary budget --set policy.name= --set stations.capacity=",
            lambda found: f"{found['capacity']} files of storage in all",
            marks=pytest.mark.slow,
        ),
        ("size --max-miss 0.3 --set stations.range=50", lambda _: "no amount of storage"),
    ],
)
def test_a_page_gives_the_answer_and_a_command_that_repeats_it(cli, undrawn, command, answer):
    keys = {k: v for k, v in STUDY.items() if k.replace("__", ".") not in command}
    first = cli(*command.split(), "--json", "--out", ".", **keys)
    assert answer(json.loads(first.out)) in text_of(".", 'class="answer">(.*)</p>')
    _, *again = shlex.split(text_of(".", "<pre>(geocache .*?)</pre>"))
    assert cli(*again, "--json").out == first.out
    assert cli(*again, "--out", ".").code == 2


@pytest.mark.slow
def test_a_radio_is_shown_by_its_signal_and_not_by_discs(cli):
    town = MAPS / "synthetic-town.csv"
    assert cli("analyze", "--map", town, "--out", ".", radio__model="umi").code == 0
    titles = re.findall("<h3>(.*)</h3>", Path("report.html").read_text("utf-8"))
    assert {"SINR", "Rate", "Stations that can serve"} <= set(titles)
    assert "Where the stations reach" not in titles
    assert "sinr_db" in json.loads(Path("signal.geojson").read_text())["features"][0]["properties"]


def test_the_numbers_are_saved_even_if_the_drawing_fails(tmp_path, monkeypatch):
    monkeypatch.setattr("geocache.reports.saving.to_image", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        geocache.save(geocache.analyze(), tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["theory"]


def test_a_backdrop_that_has_gone_does_not_cost_the_page(tmp_path, undrawn):
    backdrop = shutil.copy(MAPS / "synthetic-district.geojson", tmp_path)
    keys = {"area.backdrop": backdrop, "stations.range": 150}
    result = geocache.analyze(
        geocache.load_scenario(map=MAPS / "synthetic-town.csv", overrides=keys)
    )
    Path(backdrop).unlink()
    with pytest.warns(geocache.GeocacheWarning, match="no backdrop"):
        geocache.save(result, tmp_path)
    assert "no backdrop" in text_of(tmp_path, 'class="warning">(.*)</p>')


@pytest.mark.parametrize(
    ("share", "text"),
    [(0, "0.0%"), (4e-5, "0.004%"), (0.25, "25.0%"), (0.99999, "over 99.9%"), (1, "100.0%")],
)
def test_a_share_is_never_rounded_to_none_or_all(share, text):
    assert words.percent(share) == text


@pytest.mark.slow
def test_in_chromium_with_no_network(cli, unavailable):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        browser = None
    if browser is None:
        unavailable("Chromium or Playwright is not installed")
    name = "<img src=x onerror=alert(1)> $\\x$ {{7*7}}.csv"
    shutil.copy(MAPS / "synthetic-town.csv", name)
    keys = {"area__backdrop": MAPS / "synthetic-district.geojson", "stations__range": 40}
    keys |= {"policy__name": "map-aware", "library__files": 30, "run__duration": 20}
    warnings = json.loads(cli("run", "--json", "--map", name, "--out", "o", **keys).out)["warnings"]
    url = Path(shutil.copy("o/report.html", "alone.html")).resolve().as_uri()
    flags = ["--disable-gpu", "--disable-background-networking"]
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser, args=flags)
        page, seen = chromium.new_context(offline=True).new_page(), []
        page.on("request", lambda request: seen.append(request.url))
        page.on("console", lambda line: seen.append(line.text))
        page.goto(url)
        assert [each for each in seen if not each.startswith("data:")] == [url]
        assert name in page.inner_text(".subject")
        assert warnings
        assert page.locator(".warning").all_inner_texts() == [f"Warning. {w}" for w in warnings]
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == 5
        assert all(widths)
        for width, medium in ((360, "screen"), (680, "print")):
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(media=medium)
            assert page.evaluate("document.documentElement.scrollWidth") == width
        chromium.close()
