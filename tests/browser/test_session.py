"""What the page does on the server, with no browser."""

import base64
import importlib.util
import socket
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
from support import scenario

import geocache
from geocache.browser import controls, layers, limits, notebook, readouts, scene, server
from geocache.browser.edits import with_policy
from geocache.browser.presets import PRESETS
from geocache.browser.session import Session
from geocache.examples import MAPS
from geocache.experiments.analysis import theory_of
from geocache.policies import registry
from geocache.policies.preparation import prepare

pytestmark = pytest.mark.xdist_group("browser")

SMALL = geocache.Scenario(
    area={"width": 300},
    stations={"density": 200, "range": 50, "capacity": 3},
    library={"files": 20},
    users={"count": 30},
    demand={"rate": 20},
    run={"duration": 100, "warmup": 4, "step": 2},
)


@pytest.fixture
def session():
    session = Session(SMALL)
    yield session
    session.close()


@pytest.fixture
def extra(unavailable):
    if importlib.util.find_spec("solara") is None:
        unavailable("the viz extra is not installed")


def fields(session):
    form = controls.form_of(session.source().policy, session.has_map)
    return {field["key"]: field for group in form for field in group["fields"]}


def unpacked(text, width):
    return np.frombuffer(base64.b64decode(text), "<f4").reshape(-1, width)


@pytest.mark.parametrize(
    "key", ["stations.layout", "area.shape", "users.mobility", "demand.process"]
)
@pytest.mark.slow
def test_every_choice_works_whatever_was_set_before(session, key):
    for choice in fields(session)[key]["choices"] * 2:
        session.change(key, choice)
        assert (session.error, session.scenario.get(key)) == ("", choice)
        for field in fields(session).values():
            if (
                field["value"]
                and not field["choices"]
                and field["key"].startswith(("st", "us", "a"))
            ):
                session.change(field["key"], field["value"])
                assert not session.error


@pytest.mark.slow
def test_what_a_policy_needs_goes_when_the_policy_does(session):
    before = session.scenario.to_dict()
    for name, needed in (("hybrid", "demand.process = rounds"), ("cdls", "links.macro_rate = 25")):
        session.change("policy.name", name)
        assert needed in session.notice
    session.change("policy.name", "lru")
    assert session.scenario.to_dict() == before


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.slow
def test_every_preset_has_theory(session, name):
    session.choose_preset(name)
    session.model.step()
    assert not session.error
    assert all(readouts.charts(session.model)[0]["series"][0][key] for key in ("points", "theory"))


def test_a_plugin_gets_controls_but_none_for_a_path(session, monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", registry.all_policies())

    @geocache.register_policy("mine")
    class Mine(registry.all_policies()["fifo"]):
        """A plugin."""

        class Options(geocache.PolicyOptions):
            weight: float = 0.5
            order: Literal["old", "new"] = "old"
            table: Path | None = None

    session.change("policy.name", "mine")
    session.change("policy.weight", "2")
    assert session.source().policy.options.weight == 2
    assert fields(session)["policy.order"]["choices"] == ["old", "new"]
    session.change("policy.table", "weights.csv")
    assert "cannot be changed here" in session.error


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("library.popularity", "weights.csv", "cannot be changed here"),
        ("stations.file", "map.csv", "cannot be changed here"),
        ("demand.process", "trace", "not one of the choices"),
        ("stations.density", "1e6", "90,000 stations"),
        ("stations.density", "2e4", "157 stations in range"),
        ("users.count", "1e6", "1,000,000 users"),
        ("library.files", "1e9", "1,000,000,000 files"),
        ("run.step", "1 d", "requests in a step"),
        ("seed", "-1", "0 or more"),
    ],
)
def test_a_refused_change_leaves_the_model(session, key, text, message):
    model = session.model
    session.change(key, text)
    assert message in session.error
    assert session.model is model


def test_slow_work_is_stopped(session, monkeypatch):
    model = session.model
    monkeypatch.setattr(limits, "MOST_SECONDS", -1)
    session.change("seed", "2")
    assert "the limit in the browser" in session.error
    assert session.model is model
    model.step()
    assert not model.running
    assert readouts.warnings_of(model)[0].startswith("A step took more than")


def test_an_upload_stays_in_its_own_folder_and_can_be_chosen_again():
    session = Session(SMALL.updated({"users.mobility": "static"}))
    content = b"x,y\n0,0\n100,0\n0,100\n"
    session.load_map("a.csv", len(content), content, "+init=other")
    assert "EPSG:32633" in session.error
    session.load_map("../up/a.csv", len(content), content, "local")
    assert session.upload.name == "_up_a.csv"
    for layout in ("poisson", "map"):
        session.change("stations.layout", layout)
    assert len(session.model.stations) == 3
    session.close()
    assert not session.upload.parent.exists()


SPARSE = b"x,y\n0,0\n2000,0\n0,2000\n2000,2000\n900,1200\n"


@pytest.mark.parametrize("policy", ["coded", "lru"])
def test_settings_that_do_not_suit_a_new_map_are_named_and_cured_at_once(policy):
    session = Session(
        scenario(SMALL, links__macro_rate=15, users={"count": 400}, run__duration=999)
    )
    session.change("policy.name", policy)
    session.load_map("sparse.csv", len(SPARSE), SPARSE, "local")
    coverage, link = session.advice
    assert f"stations.range={coverage.changes['stations.range']:g} " in coverage.text
    assert "overloaded" in link.text
    session.follow_advice()
    assert (session.advice, session.error) == ([], "")
    for _ in range(200):
        session.model.step()
    in_range = [bool(user.stations_in_range) for user in session.model.users]
    assert np.mean(in_range) == pytest.approx(0.9, abs=0.06)
    assert session.model.metrics()["macro_utilization"] < 0.85
    session.close()


def test_a_range_beyond_the_limits_does_not_hold_up_the_cure_for_the_link(session, monkeypatch):
    session.change("links.macro_rate", "5")
    session.load_map("sparse.csv", len(SPARSE), SPARSE, "local")
    monkeypatch.setattr(limits, "MOST_IN_RANGE", 0.5)
    session.follow_advice()
    assert "the limit in the browser" in session.error
    assert [list(each.changes) for each in session.advice] == [["stations.range"]]


def test_overloaded_small_links_are_cured_too():
    cells = {"layout": "separate", "count": 2, "capacity": 10}
    session = Session(scenario(SMALL, stations=cells, area={}, links__small_rate=[2, 4]))
    assert "small station's link is overloaded" in session.advice[0].text
    session.follow_advice()
    assert 0.7 < session.source().theory.links.loads["small"] <= 0.8
    session.close()


def test_theory_follows_a_change_on_a_map(session):
    content = (MAPS / "synthetic-mixed.csv").read_bytes()
    session.load_map("mixed.csv", len(content), content)
    for column in ("range", "capacity", "macro"):
        session.change(f"stations.columns.{column}", column)
    for key, text in (("policy.name", "most-popular"), ("stations.columns.range", "")):
        session.change(key, text)
        assert not session.error
        assert session.source().theory.metrics == theory_of(prepare(session.scenario)).metrics


def test_lines_join_each_request_to_the_stations_that_hold_its_file(session):
    session.change("policy.name", "coded")
    model = session.model
    model.step()
    frame, ((batch, outcome, *_),) = scene.frame(model), model.served
    lines = unpacked(frame["lines"], 5)
    senders = model.sites.positions[batch.stations[outcome.fetched > 0]]
    assert lines[:, 2:4] % 300 == pytest.approx(senders, abs=1e-3)
    assert np.hypot(*(lines[:, :2] - lines[:, 2:4]).T).max() <= 50.001  # across the edge too
    assert frame["counts"]["partial"] == ((outcome.missing > 0) & (outcome.missing < 1)).sum() > 0


def test_layers_agree_with_the_model(session):
    model = session.model
    model.hurry(60)
    metrics = model.metrics()
    assert model.by_place.sum(axis=(1, 2)).tolist() == [metrics["requests"], metrics["misses"]]
    counts = layers.stations_in_range(model)
    assert counts.mean() == pytest.approx(len(model.stations) * np.pi * 50**2 / 300**2, rel=1e-3)
    misses = layers.miss_probability(model)
    covered = counts[np.ix_(*[np.arange(160) * 600 // 160] * 2)] > 0
    assert misses[~covered].mean() > misses[covered].mean() + 0.1


def test_timers_run_down(session):
    session.choose_preset("ttl")
    for _ in range(20):
        session.model.step()
    shown = {e["file"]: e["timer"] for e in readouts.station_card(session.model, 0)["files"]}
    timers = session.model.stations[0].timers
    assert timers
    assert all(shown[file] == readouts.duration(left) for file, left in timers.items())
    assert [readouts.duration(s) for s in (7.5, 245, 3605)] == ["7.5 s", "4:05", "1:00:05"]


@pytest.mark.parametrize("count", [0, 1])
def test_a_nearly_empty_network_can_be_drawn(count):
    changes = {"stations.density": None, "stations.count": count, "stations.layout": "uniform"}
    model = Session(SMALL.updated(changes | {"demand.rate": 1e-3})).model
    for _ in range(2):
        for draw in (scene.backdrop, scene.frame, readouts.summary, readouts.charts):
            draw(model)
        for name in layers.layers_of(model):
            layers.layer(model, name, 0)
        model.step()


def test_without_the_extra_view_prints_an_install_command(cli, monkeypatch):
    monkeypatch.setattr(server, "_EXTRA", ("absent_package",))
    finished = cli("view")
    assert finished.code == 2
    assert f"pip install '{Path(geocache.__file__).parents[1]}[viz]'" in finished.err


def test_view_refuses_a_port_in_use_and_too_large_a_scenario(cli, extra, monkeypatch):
    monkeypatch.setattr(server, "_SETTINGS", {})
    with socket.create_server(("127.0.0.1", 0)) as taken:
        finished = cli("view", "--no-open", "--port", taken.getsockname()[1])
    assert (finished.code, "Choose another --port" in finished.err) == (2, True)
    finished = cli("view", "--no-open", "--port=0", users__count=20_000)
    assert (finished.code, "20,000 users" in finished.err) == (2, True)


@pytest.mark.slow
def test_notebook_display(extra, session):
    session.model.step()
    assert session.model._repr_png_().startswith(b"\x89PNG")
    widgets, names = [notebook.view(SMALL)], set()
    for widget in widgets:
        widgets += [child for child in getattr(widget, "children", []) if hasattr(child, "keys")]
        names.add(getattr(widget, "tag", None))
    assert "iframe" not in names
    assert any(getattr(widget, "form", None) for widget in widgets)


@pytest.mark.parametrize(
    "keys",
    [
        {"stations__capacity": [0.5, 1, 3], "library__sizes": [1, 2] * 6},
        {"library": {"popularity": [[1, 2, 3], [3, 2, 1], [1, 1, 1]]}},
        {"demand": {"process": "shot-noise"}},
        {"demand": {"process": "weibull", "streams": "station"}},
        {"demand": {"process": "rounds"}},
        {
            "stations": {
                "layout": "map",
                "file": MAPS / "synthetic-mixed.csv",
                "columns": {"capacity": "capacity"},
            }
        },
    ],
    ids=lambda keys: next(iter(keys)),
)
@pytest.mark.slow
def test_every_refusal_of_a_policy_has_its_cure(keys):
    base = geocache.Scenario(stations={"layout": "separate", "count": 3}, library={"files": 12})
    for name, policy in registry.all_policies().items():
        if policy.__module__.startswith("geocache.") and name != "given":  # that needs a file
            assert prepare(with_policy(scenario(base, **keys), name)).name == name
