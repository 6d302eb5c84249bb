"""Sweeps, and the faults that they must survive."""

import contextlib
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest
from support import ROOT, TOWN, scenario
from sweep_support import STUDY, assert_same, faulty_policy, start, stored_runs, wait_until

import geocache
from geocache import InputError
from geocache.sweeps.store import Store

pytestmark = [
    pytest.mark.xdist_group("sweep"),
    pytest.mark.filterwarnings("ignore:.*of requests have a station in range"),
]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return geocache.sweep(STUDY, tmp_path_factory.mktemp("unbroken"), workers=1)


@pytest.fixture
def copy(unbroken, tmp_path):
    return shutil.copytree(unbroken.folder, tmp_path / "copy")


def test_the_folder(unbroken):
    alone = geocache.run(
        scenario(STUDY, sweep=None, stations__range=120, policy__name="probabilistic")
    )
    results, last = unbroken.results, unbroken.summary.iloc[-1]
    assert list(results)[:3] == ["stations.range", "policy.name", "replication"]
    assert results.miss_probability[-10:].tolist() == alone.replications.miss_probability.tolist()
    assert (last.miss_probability_low, last.miss_probability_high) == alone.simulated[
        "miss_probability"
    ].ci95
    assert last.miss_probability_theory == pytest.approx(alone.theory["miss_probability"])
    pd.testing.assert_frame_equal(pd.read_parquet(unbroken.folder / "results.parquet"), results)
    pd.testing.assert_frame_equal(
        pd.read_csv(unbroken.folder / "results.csv"), results, check_dtype=False
    )
    assert unbroken.warnings[0].startswith("stations.range = 60: Only 41")
    assert list(unbroken.manifest["inputs"]) == [str(TOWN)]
    report = (unbroken.folder / "report.html").read_text()
    assert report.count("data:image/png") == 2
    assert "http" not in report.replace("http-equiv", "")


@pytest.mark.slow
def test_ctrl_c_kill_and_a_dead_worker_change_no_number(unbroken, tmp_path):
    folder = tmp_path / "out"
    sweep = start(folder, "--workers", "1")
    wait_until(lambda: stored_runs(folder))
    with pytest.raises(InputError, match="Another sweep is writing"):
        Store(folder).locked().__enter__()
    os.killpg(sweep.pid, signal.SIGINT)
    assert "Traceback" not in sweep.communicate(timeout=60)[1]
    assert sweep.returncode == 130

    before, sweep = stored_runs(folder), start(folder, "--workers", "1")
    wait_until(lambda: stored_runs(folder) > before)
    workers = psutil.Process(sweep.pid).children()
    sweep.kill()
    sweep.communicate(timeout=60)  # returns once the orphans have closed its pipes too
    assert all(
        not w.is_running() or w.status() == psutil.STATUS_ZOMBIE
        for w in psutil.wait_procs(workers, 0.2)[1]
    )
    assert len(geocache.load_results(folder).results) == stored_runs(folder) < 40

    before, sweep = stored_runs(folder), start(folder, "--workers", "2", "--json")
    wait_until(lambda: stored_runs(folder) > before)
    max(psutil.Process(sweep.pid).children(), key=lambda child: child.memory_info().rss).kill()
    assert json.loads(sweep.communicate(timeout=120)[0])["new_runs"] == 40 - before
    assert sweep.returncode == 0
    assert_same(folder, unbroken)


@pytest.mark.slow
def test_a_full_disk_loses_nothing(unbroken, copy, monkeypatch):
    journal = copy / "runs.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:36]))

    def fill_up(descriptor):
        if os.path.sameopenfile(descriptor, watched.fileno()):
            os.ftruncate(descriptor, journal.stat().st_size - 50)
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, journal.open() as watched:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(InputError, match=r"No space left.*Finished runs are kept"):
            geocache.sweep(STUDY, copy, workers=1)
    assert not journal.read_text().endswith("\n")
    assert geocache.sweep(STUDY, copy, workers=1).new_runs <= 4
    assert_same(copy, unbroken)


@pytest.mark.slow
def test_adding_values_and_replications_runs_only_the_new_work(unbroken, copy, tmp_path):
    moved = shutil.copy(TOWN, tmp_path / "moved.csv")
    more = STUDY.updated(
        {"sweep.stations.range": [30, 60, 120], "run.replications": 11, "stations.file": moved}
    )
    stored = geocache.sweep(more, copy, workers=1)
    assert (stored.new_runs, len(stored.results)) == (26, 66)
    assert len(stored.results.merge(unbroken.results)) == 40


@pytest.mark.slow
def test_another_study_is_refused(copy, tmp_path):
    (tmp_path / "other.csv").write_text(TOWN.read_text() + "extra,45,-30\n")
    before = {path: path.read_bytes() for path in copy.iterdir() if path.name != ".lock"}
    for changes in ({"seed": 2}, {"stations.file": tmp_path / "other.csv"}, {"sweep.seed": [1]}):
        with pytest.raises(InputError, match="holds another study"):
            geocache.sweep(STUDY.updated(changes), copy)
    with pytest.raises(InputError, match=r"also holds stations.range = 120"):
        geocache.sweep(STUDY.updated({"sweep.stations.range": [60]}), copy)
    assert all(path.read_bytes() == content for path, content in before.items())
    with pytest.raises(InputError, match="not a sweep"):
        geocache.sweep(STUDY, tmp_path)


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"stations.range": [10, -1]}, "At stations.range = -1: stations.range: must be"),
        ({"stations.rnage": [10]}, "Did you mean stations.range"),
        ({"policy.name": ["lru", "hybrid"]}, "At policy.name = hybrid.*rounds"),
        ({"stations.range": ["1 km", 1000]}, "the same study"),
        ({"stations.range": 10}, "needs a list"),
        (
            {"policy.name": ["coded", "most-popular"], "policy.q": [0.5]},
            "policy.q would be ignored",
        ),
        ({"policy.name": ["lru", "fifo"], "library.chunks": [5]}, "chunks would be ignored"),
    ],
)
def test_all_points_are_validated_first(sweep, message, tmp_path):
    with pytest.raises(InputError, match=message):
        geocache.sweep(geocache.Scenario(sweep=sweep), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_failed_points_are_recorded_and_their_text_stays_text(cli):
    study = geocache.Scenario(
        policy={"name": faulty_policy()},
        run={"duration": 1, "warmup": 0, "replications": 1},
        sweep={"policy.fault": ["=1+<b>$\\x$", "die", "none"]},
    )
    Path("s.toml").write_text(study.to_toml())
    done = cli("sweep", "s.toml", "--out", "o", "--workers", 1)
    stored = geocache.load_results("o")
    assert (done.code, stored.results["policy.fault"].tolist()) == (1, ["none"])
    assert stored.failures.error.tolist() == [
        "ValueError: =1+<b>$\\x$",
        "The worker died, perhaps out of memory.",
    ]
    assert "<b>" not in Path("o/report.html").read_text()
    assert pd.read_csv("o/summary.csv")["policy.fault"][0].startswith("'=")


@pytest.mark.slow
def test_a_key_goes_to_the_swept_policies_that_have_it_and_a_full_link_is_doubted(cli):
    study = geocache.Scenario(
        stations={"layout": "separate", "count": 2, "capacity": 0},
        links={"macro_rate": 112},
        run={"duration": 20, "warmup": 5, "replications": 2},
        sweep={
            "policy.name": ["lru", "q-lru", "probabilistic"],
            "policy.q": [0.1, 0.5],
            "policy.sampler": ["exact", "independent"],
        },
    )
    Path("s.toml").write_text(study.to_toml())
    done = cli("sweep", "s.toml", "--out", "o", "--workers", 1)
    assert done.code == 0
    assert "policy.name = q-lru, policy.q = 0.5: At a load of 0." in done.err
    assert [line.split(",")[:3] for line in Path("o/summary.csv").read_text().split()[1:]] == [
        ["lru", "", ""],
        ["q-lru", "0.1", ""],
        ["q-lru", "0.5", ""],
        ["probabilistic", "", "exact"],
        ["probabilistic", "", "independent"],
    ]
    assert pd.read_parquet("o/results.parquet")["policy.sampler"].isna().sum() == 6


@pytest.mark.slow
def test_replicating_until_the_interval_is_narrow(tmp_path):
    study = scenario(STUDY, run={"replications": 1, "warmup": 0}, sweep={"run.duration": [20, 400]})
    study = scenario(study, stations__range=120)
    summary = geocache.sweep(study, tmp_path, workers=1, precision=0.005).summary
    assert (summary.network_load_high - summary.network_load <= 0.005).all()
    assert summary.replications[0] > summary.replications[1] >= 5
    assert geocache.sweep(study, tmp_path, precision=0.005).new_runs == 0
    assert "--precision=0.005 --metric=network_load" in (tmp_path / "report.html").read_text(
        "utf-8"
    )


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_and_shares_no_input(unbroken, tmp_path, unavailable):
    try:
        import distributed  # noqa: F401
    except ImportError:
        unavailable("the cluster extra is not installed")
    dask, card = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    common = [
        "--scheduler-file",
        card,
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    with contextlib.ExitStack() as stack:

        def launch(*arguments):
            process = subprocess.Popen(
                [*dask, *arguments, *common], stderr=subprocess.DEVNULL, cwd=tmp_path
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        launch("scheduler", "--port", "0")
        wait_until(lambda: card.exists() and card.read_text().endswith("}"))
        local = shutil.copy(TOWN, tmp_path / "only-here.csv")
        address = json.loads(card.read_text())["address"]
        sweep = start(
            tmp_path / "out", "--scheduler", address, scenario=scenario(STUDY, stations__file=local)
        )
        stack.callback(sweep.kill)
        wait_until((tmp_path / "out/manifest.json").exists)
        local.unlink()
        workers = [
            launch("worker", "--no-nanny", "--nthreads", "1", "--local-directory", name)
            for name in "ab"
        ]
        wait_until(lambda: stored_runs(tmp_path / "out"))
        workers[0].kill()
        assert stored_runs(tmp_path / "out") < 40
        errors = sweep.communicate(timeout=120)[1]
    assert sweep.returncode == 0, errors
    assert_same(tmp_path / "out", unbroken)


def test_format_1_keeps_opening():
    stored = ROOT / "tests/format-1"
    sweep, run = (geocache.load_results(stored / name) for name in ("sweep", "run"))
    pd.testing.assert_frame_equal(
        sweep.results, pd.read_csv(stored / "sweep/results.csv"), check_dtype=False
    )
    assert sweep.summary.delay.tolist()[1] == float("inf")
    assert run.summary.miss_probability[0] == pytest.approx(
        run.manifest["simulated"]["miss_probability"]["mean"]
    )
    assert {"steps", "stations", "plan"} <= set(run.tables)
    for path in stored.rglob("*.toml"):
        written = geocache.load_scenario(path)
        assert written.to_dict()["format"] == 1
        assert geocache.analyze(written.updated({"sweep": None})).network["stations"]


@pytest.mark.parametrize("option", ["--set=seed=7", "--seed=7"])
def test_a_value_for_a_swept_key_is_refused(cli, option):
    finished = cli("sweep", "--out=o", option, sweep__seed="[1, 2]")
    assert finished.code == 2
    assert "seed would be ignored because that key is swept" in finished.err
