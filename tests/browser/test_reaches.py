"""What the page draws and offers with downloads, tracks, a radio, neighbours and two policies."""

import base64
import json

import numpy as np
import pyproj
import pytest
from support import scenario

import geocache
from geocache.browser import controls, exports, layers, readouts, scene
from geocache.browser.following import Follower, download_of
from geocache.browser.session import Session
from geocache.browser.tiles import Tiles
from geocache.examples import MAPS
from geocache.policies import registry
from geocache.world.stations import build_layout

pytestmark = pytest.mark.xdist_group("browser")

SMALL = geocache.Scenario(
    area={"width": 300},
    stations={"layout": "uniform", "count": 16, "range": 40, "capacity": 3},
    library={"files": 20},
    users={"count": 30},
    demand={"rate": 20},
    run={"duration": 100, "warmup": 0, "step": 2},
)
TOWN = {"layout": "map", "file": MAPS / "synthetic-town.csv", "range": 150}


def unpacked(text, width):
    return np.frombuffer(base64.b64decode(text), "<f4").reshape(-1, width).astype(float)


def offered(session):
    groups = controls.controls_of(session.source().policy, session.has_map, session.kept)
    return {control.key: control for group in groups.values() for control in group}


def change(session, *edits):
    for edit in edits:
        session.change(*edit.split("="))
        assert not session.error


@pytest.mark.parametrize("mobility", ["straight", "static"])
@pytest.mark.slow
def test_a_download_gathers_what_was_sent_while_its_user_is_in_range(mobility):
    session = Session(SMALL.updated({"users.mobility": mobility, "policy.name": "coded"}))
    change(session, "library.chunks=4", "delivery.deadline=100", "delivery.rate=1/min")
    change(session, "stations.neighbour_range=60")
    model, relayed = session.model, 0
    model.step()
    (served,) = model.served
    for request, missing in enumerate(served.outcome.missing):
        shown = download_of(model, served, request)
        path, bursts = unpacked(shown["path"], 2), unpacked(shown["bursts"], 8)
        assert bursts[:, 2].sum() == pytest.approx(1 - missing, abs=1e-5)
        assert bursts[:, 1].max(initial=0) <= shown["end"] + 1e-4
        for begin, end, share, station, *places in bursts:
            at = [np.interp([begin, end], np.linspace(0, 100, len(path)), each) for each in path.T]
            assert np.hypot(at[0] - places[0], at[1] - places[1]).max() <= 40.01
            assert share <= (end - begin) / 60 + 1e-5
            assert np.mod(places[2:], 300) == pytest.approx(
                model.sites.positions[int(station)], abs=1e-3
            )
            relayed += not np.allclose(places[:2], places[2:])
    assert relayed
    change(session, "delivery.deadline=", "stations.neighbour_range=")
    assert not {"delivery.rate", "cost.neighbour"} & offered(session).keys()


@pytest.mark.slow
def test_tracks_hide_the_absent_and_can_be_chosen_again():
    users = {"mobility": "tracks", "file": MAPS / "synthetic-tracks.csv"}
    session = Session(geocache.Scenario(stations=TOWN, users=users, library={"files": 20}))
    for _ in range(50):
        session.model.step()
    present = [user.position for user in session.model.users if user.present]
    drawn = (
        unpacked(scene.frame(session.model)["users"], 2) + session.model.world.layout.area.bounds[0]
    )
    assert 0 < len(present) < 60
    assert drawn == pytest.approx(np.array(present), abs=1e-2)
    change(session, "users.mobility=straight", "users.mobility=tracks", "delivery.deadline=2 min")
    session.model.step()
    assert Follower(session.model).shown()["elapsed"] is None  # the steps are too long to watch
    assert "tracks" not in offered(Session(SMALL))["users.mobility"].choices


@pytest.mark.slow
def test_a_radio_has_its_own_layers_and_no_discs_and_gives_the_range_back():
    session = Session(SMALL)
    change(session, "radio.model=umi", "library.sizes=1 MB", "links.small_rate=radio")
    model = session.model
    assert list(layers.layers_of(model)) == ["sinr", "rate", "in-range", "misses", "file"]
    assert all(layers.layer(model, name, 0)["caption"] for name in layers.layers_of(model))
    assert not scene.backdrop(model)["discs"]
    assert "stations.range" not in offered(session)
    change(session, "radio.frequency=2000 MHz", "radio.noise_figure=5", "radio.noise=false")
    change(session, "radio.model=")
    assert (
        session.scenario.to_dict()
        == SMALL.updated({"library.sizes": "1 MB", "run.replications": 1}).to_dict()
    )


@pytest.mark.parametrize("mobility", ["scatter", "random-waypoint"])
@pytest.mark.slow
def test_two_policies_meet_the_same_requests_in_every_step(mobility):
    chosen = scenario(
        SMALL, users__mobility=mobility, run__warmup="auto", policy__name="most-popular"
    )
    session = Session(chosen.updated({"demand.rate": 500}))
    session.choose_rival("lru")
    model = session.model
    while model.running:
        model.step()
        own, rival = (
            np.concatenate([np.c_[s.batch.times, s.batch.files, s.points] for s in side.served])
            for side in model.sides
        )
        assert own == pytest.approx(rival)
    assert model.warmup == model.rival.warmup > 0
    ranking = geocache.compare(session.scenario, ["most-popular", "lru"]).ranking.set_index(
        "policy"
    )
    for side in model.sides:
        assert side.metrics()["network_load"] == pytest.approx(
            ranking["mean"][side.scenario.policy.name]
        )
    assert "\nlru,misses," in exports.results_csv(session)
    session.choose_rival("cdls")
    assert "cannot run beside" in session.error
    assert (session.rival, session.model) == ("lru", model)


@pytest.mark.slow
def test_sites_without_a_cache_are_plain_and_a_rival_says_that_it_has_more():
    session = Session(SMALL.updated({"policy.name": "map-aware"}))
    change(session, "policy.sites=4")
    session.choose_rival("most-popular")
    model = session.model
    storage = unpacked(scene.frame(model)["storage"], 1)[:, 0]
    assert (storage > 0).tolist() == [bool(station.cache) for station in model.stations]
    assert readouts.summary(model)["note"].startswith("map-aware: 4 of 16 sites store 12 files")
    assert not scene.frame(model.rival)["storage"]
    assert "most-popular: runs without the scenario's sites" in readouts.warnings_of(model)[0]


def test_a_given_plan_and_an_own_optimiser_run_side_by_side(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", registry.all_policies())

    @geocache.register_policy("first-file")
    class First(geocache.PlacementPolicy):
        def solve(self, problem):
            return np.eye(20)[np.zeros(len(problem.capacities), int)]

    (tmp_path / "plan.csv").write_text("station,file,fraction\n0,0,1\n0,5,1\n")
    session = Session(SMALL.updated({"policy.name": "given", "policy.file": tmp_path / "plan.csv"}))
    assert offered(session)["policy.file"].locked
    change(session, "policy.name=first-file")
    session.choose_rival("given")
    assert [set(side.stations[0].cache) for side in session.model.sides] == [{0}, {0, 5}]
    change(session, "policy.name=given")
    assert "given" not in offered(Session(SMALL))["policy.name"].choices


def test_places_without_requests_have_no_miss_probability():
    model = Session(SMALL.updated({"users.count": 1, "users.mobility": "static"})).model
    assert np.isnan(layers.miss_probability(model)).all()
    model.step()
    known = np.isfinite(layers.miss_probability(model))
    assert known[model.by_place[0] > 0].all()
    assert known.mean() < 0.2


def test_a_backdrop_lies_on_its_stations_and_goes_with_its_map(tmp_path):
    rows = np.genfromtxt(TOWN["file"], delimiter=",", names=True)[:2]
    line = {"type": "LineString", "coordinates": np.c_[rows["lon"], rows["lat"]].tolist()}
    (tmp_path / "road.geojson").write_text(
        json.dumps({"type": "Feature", "geometry": line, "properties": {}})
    )
    keys = {"area": {"backdrop": tmp_path / "road.geojson"}, "stations": TOWN | {"range": 10}}
    session = Session(scenario(SMALL, **keys))
    drawn = scene.backdrop(session.model)
    ends = unpacked(drawn["features"]["lines"], 2)[[1, -2]]
    assert ends == pytest.approx(unpacked(drawn["stations"], 4)[:2, :2], abs=0.01)
    content = b"x,y\n0,0\n100,0\n0,100\n"
    session.load_map("a.csv", len(content), content, "local")
    assert (session.error, session.source().backdrop) == ("", None)
    session.close()


@pytest.mark.parametrize(("north", "east", "span"), [(37.8, -122.4, 0.02), (65, 179.5, 3)])
def test_tiles_are_placed_as_web_mercator_places_them(tmp_path, north, east, span):
    degrees = np.random.default_rng(0).random((20, 2)) * span + [east, north]
    degrees[:, 0] = (degrees[:, 0] + 180) % 360 - 180
    np.savetxt(tmp_path / "map.csv", degrees, delimiter=",", header="lon,lat", comments="")
    layout = build_layout(geocache.Scenario(stations=TOWN | {"file": tmp_path / "map.csv"}), [])
    fit = Tiles("unused", "").over(layout)["to_metres"]
    mercator = np.c_[pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform(*degrees.T)]
    world = 0.5 + mercator * [1, -1] / (2 * np.pi * 6378137)
    world[:, 0] += np.rint(fit["centre"][0] - world[:, 0])
    terms = np.array(fit["terms"])
    metres = (((world - fit["centre"]) / fit["scale"])[:, None] ** terms[:, :2]).prod(
        axis=2
    ) @ terms[:, 2:]
    assert metres + layout.area.bounds[0] == pytest.approx(layout.sites.positions, abs=span)


@pytest.mark.parametrize(
    ("url", "attribution", "message"),
    [
        ("http://127.0.0.1/{z}/{x}/{y}.png", None, "--attribution"),
        ("http://127.0.0.1/{z}/{x}.png", "Mine", "write a URL"),
        ("tiles/{z}/{x}/{y}.png", "Mine", "write a URL"),
        (None, "Mine", "--tiles"),
    ],
)
def test_tiles_need_a_whole_url_and_a_credit(url, attribution, message):
    with pytest.raises(geocache.InputError, match=message):
        Tiles.of(url, attribution)
