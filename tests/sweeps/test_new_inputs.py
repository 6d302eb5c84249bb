"""Sweeps over folders of tracks, plans from a file, deadlines, budgets and radios."""

import shutil

import pandas as pd
import pytest
from support import ROOT, TOWN, scenario

import geocache
from geocache.sweeps.points import Inputs, points_of
from geocache.sweeps.tasks import Task, perform

pytestmark = pytest.mark.filterwarnings("ignore::geocache.errors.GeocacheWarning")
BASE = scenario(
    stations={"layout": "map", "file": TOWN, "range": 120, "capacity": 3},
    library__files=30,
    demand__rate=1,
    policy__name="most-popular",
    run={"duration": 300, "replications": 1},
)


def keys_of(study):
    return [point.key for point in points_of(study, Inputs())]


def records_of(study):
    return [
        perform(Task(point.key, 0, point.keys, point.parcel, point.inputs))
        for point in points_of(study, Inputs())
    ]


@pytest.fixture
def tracks(tmp_path):
    table = pd.read_csv(ROOT / "maps/synthetic-tracks.csv")
    for _, (user, rows) in zip(range(2), table.groupby(table.columns[0]), strict=False):
        (tmp_path / f"tracks/{user}").mkdir(parents=True)
        rows.to_csv(tmp_path / f"tracks/{user}/day.csv", index=False)
    return tmp_path / "tracks"


def on(folder):
    return scenario(BASE, users={"mobility": "tracks", "file": folder}, run__duration=None)


def test_a_folder_is_known_by_its_files_and_their_names(tracks, tmp_path):
    first = keys_of(on(tracks))
    moved = shutil.move(tracks, tmp_path / "elsewhere")
    (moved / ".DS_Store").write_text("hidden")
    assert keys_of(on(moved)) == first
    file = next(moved.rglob("day.csv"))
    file = file.rename(file.with_name("night.csv"))
    renamed = keys_of(on(moved))
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:-1]))
    assert len({*first, *renamed, *keys_of(on(moved))}) == 3


@pytest.mark.slow
def test_a_cluster_gets_a_folder_of_tracks_and_a_plan(tracks, tmp_path, unavailable, monkeypatch):
    try:
        import distributed
    except ImportError:
        unavailable("the cluster extra is not installed")
    (plan := tmp_path / "plan.csv").write_text("station,file,fraction\n0,0,1\n1,0,1\n")
    study = scenario(on(tracks), policy={"name": "given", "file": plan})
    expected = geocache.run(study).replications.miss_probability

    def remove_the_inputs(done=None):
        shutil.rmtree(tracks)
        plan.unlink()
        return []

    monkeypatch.setattr("geocache.sweeps.sweep._notes_on", remove_the_inputs)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    local["protocol"] = "tcp://"
    with distributed.LocalCluster(n_workers=1, local_directory=str(tmp_path), **local) as cluster:
        stored = geocache.sweep(study, tmp_path / "out", scheduler=cluster.scheduler_address)
    assert list(stored.failures.error) == []
    assert list(stored.results.miss_probability) == list(expected)


def test_a_backdrop_is_no_part_of_a_point():
    drawn = scenario(BASE, area__backdrop=ROOT / "maps/synthetic-district.geojson")
    assert keys_of(drawn) == keys_of(BASE)
    assert points_of(drawn, Inputs())[0].keys == BASE.to_dict()


def test_a_deadline_is_swept_from_0():
    moving = scenario(BASE, users={"mobility": "straight", "speed": 10, "count": 20})
    swept = scenario(moving, sweep={"delivery.deadline": [0, "1 min"]})
    now, later = (record["row"] for record in records_of(swept))
    assert now["macro_fraction"] == geocache.run(moving).simulated["macro_fraction"].mean
    assert later["macro_fraction"] < now["macro_fraction"]
    assert "stations_used" in later.keys() - now.keys()


@pytest.mark.parametrize("capacity", [None, 1])
def test_a_swept_budget_runs_as_it_does_alone_and_has_its_bound(capacity):
    planned = scenario(BASE, policy__name="map-aware", stations__capacity=capacity)
    budgets = [10, 1200]
    records = records_of(scenario(planned, sweep={"policy.budget": budgets}))
    for budget, record in zip(budgets, records, strict=True):
        alone = geocache.run(scenario(planned, policy__budget=budget))
        assert record["row"]["occupancy"] == alone.simulated["occupancy"].mean
        assert record["bounds"] == {"network_load_bound": pytest.approx(alone.plan["bound"])}
