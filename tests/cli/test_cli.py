import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, TOWN

QUICK = {"run__duration": 50, "run__replications": 3}


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_run_prints_simulation_beside_theory(cli):
    done = cli("run", policy__name="most-popular", **QUICK)
    row = next(line for line in done.out.splitlines() if line.startswith("miss_probability"))
    assert (done.code, done.err) == (0, "")
    assert row.split()[-1] == "0.67087"
    assert float(row.split()[1]) == pytest.approx(0.67, abs=0.03)


def test_json(cli):
    document = strict_json(cli("run", "--json", "--seed", 9, policy__name="q-lru", **QUICK).out)
    low, high = document["simulated"]["miss_probability"]["ci95"]
    assert low < document["simulated"]["miss_probability"]["mean"] < high
    assert document["format"] == 1
    assert document["scenario"]["seed"] == 9
    assert document["scenario"]["policy"] == {"name": "q-lru", "q": 0.1}
    assert set(strict_json(cli("analyze", "--json").out)) == set(document) - {"simulated"}


def test_the_saved_scenario_gives_the_same_numbers(cli):
    first = cli("run", "--json", "--map", TOWN, "--out", "a/b", stations__range=99, **QUICK)
    assert cli("run", "--json", "a/b/scenario.toml").out == first.out
    assert Path("a/b/summary.json").read_text() == first.out
    assert Path("a/b/overview.png").read_bytes().startswith(b"\x89PNG")
    assert set(pd.read_csv("a/b/steps.csv").replication) == {0, 1, 2}
    saved, source = pd.read_csv("a/b/stations.csv"), pd.read_csv(TOWN)
    assert saved[["lat", "lon"]].to_numpy() == pytest.approx(source[["lat", "lon"]].to_numpy())


def test_results_are_never_overwritten(cli):
    assert cli("analyze", "--out", "out").code == 0
    before = Path("out/summary.json").read_text()
    done = cli("run", "--out", "out")
    assert (done.code, done.out) == (2, "")
    assert "already holds" in done.err
    assert Path("out/summary.json").read_text() == before
    assert "is a file" in cli("run", "--out", "out/summary.json/x").err


def test_users_text_stays_text(cli):
    Path("p.csv").write_text("name,weight\n=1+1,2\n[bold]x[/y],1\n")
    Path("$\\x$.csv").write_text(TOWN.read_text())
    keys = {"library__popularity": "p.csv", "policy__name": "probabilistic"}
    done = cli("analyze", "--out", "out", "--map", "$\\x$.csv", **keys)
    assert "[bold]x[/y]" in done.out
    assert pd.read_csv("out/plan.csv").name.tolist() == ["'=1+1", "[bold]x[/y]"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "stations.range=-5"], "stations.range: must be at least 0"),
        (["--set", "stations.range=nan"], "finite"),
        (["--set", "stations.range"], "write key=value"),
        (["--set", "seed.x=1"], "seed"),
        (["--map", "nowhere.csv"], "nowhere.csv: no such file"),
        (["--map", "."], "is not a file"),
        ([TOWN], "use --map"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, arguments, message):
    done = cli("run", *arguments)
    assert (done.code, done.out) == (2, "")
    assert done.err.startswith("error: ")
    assert message in done.err
    assert done.err.count("\n") == 1


def test_init(cli):
    assert cli("init", "s.toml").code == 0
    assert Path("s.toml").read_text() == cli("init").out
    assert cli("analyze", "s.toml", policy__name="coded", stations__layout="separate").code == 0
    assert cli("init", "s.toml").code == 2


def test_policies(cli):
    assert "q = 0.1" in cli("policies").out
    listed = {entry["name"] for entry in strict_json(cli("policies", "--json").out)["policies"]}
    assert {"lru", "sieve", "coded"} <= listed


@pytest.mark.parametrize("terminal", [True, False])
def test_long_runs_show_progress(cli, monkeypatch, terminal):
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(terminal)))
    monkeypatch.setattr("geocache.cli.progress.QUIET_SECONDS", 0)
    monkeypatch.setattr("geocache.cli.progress.SECONDS_PER_LOG_LINE", 0.001)
    done = cli("run", "--json", **QUICK)
    assert "Simulating" in done.err
    assert strict_json(done.out)["simulated"]


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [(["--help"], {"numpy", "pandas", "pydantic", "mesa"}), (["analyze"], {"mesa", "matplotlib"})],
)
def test_light_commands_import_nothing_heavy(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "geocache", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert not unwanted & {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


PLUGIN = """
import geocache
from collections import Counter

@geocache.register_policy("{name}")
class Idle(geocache.RequestPolicy):
    "Stores nothing."

    def serve(self, request):
        self.seen = Counter([request.file])
"""


@pytest.mark.slow
def test_one_outside_file_adds_a_policy_everywhere(tmp_path):
    (tmp_path / "loose.py").write_text(PLUGIN.format(name="loose"))
    (tmp_path / "packaged.py").write_text(PLUGIN.format(name="packaged"))
    (info := tmp_path / "packaged-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: packaged\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[geocache.policies]\nidle = packaged\n")
    paths = os.pathsep.join([str(tmp_path), *sys.path])
    environment = os.environ | {"GEOCACHE_PLUGINS": str(tmp_path / "loose.py"), "PYTHONPATH": paths}
    sweep = [
        "sweep",
        "--out",
        tmp_path / "o",
        "--json",
        "--workers=1",
        "--set=run={duration=1, warmup=0}",
    ]
    command = [
        sys.executable,
        "-m",
        "geocache",
        *sweep,
        '--set=sweep.policy.name=["loose", "packaged"]',
    ]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
    assert [row["miss_probability"] for row in strict_json(done.stdout)["summary"]] == [1, 1]


@pytest.mark.slow
def test_a_read_only_install_compiles_once(tmp_path):
    package = shutil.copytree(
        ROOT / "geocache", tmp_path / "geocache", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()  # a file in its place stops even root
    (tmp_path / "no-home").touch()
    environment = os.environ | {
        "XDG_CACHE_HOME": str(tmp_path / "no-home"),
        "TMPDIR": str(tmp_path),
    }
    environment |= {"HOME": str(tmp_path / "no-home"), "NUMBA_DEBUG_CACHE": "1"}
    code = (
        "import numpy; from geocache.demand.sampling import AliasTable; AliasTable(numpy.ones(1))"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
        )
        for _ in range(2)
    )
    assert ("data saved" in first, "data saved" in second, "data loaded" in second) == (
        True,
        False,
        True,
    )
