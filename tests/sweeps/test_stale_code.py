"""A sweep runs the code and data of today, whatever its workers ran before."""

import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, TOWN, scenario

import geocache
from geocache import GeocacheWarning, InputError
from geocache.policies import registry
from geocache.sweeps.parcels import pack
from geocache.sweeps.points import Inputs, points_of
from geocache.sweeps.tasks import Task, perform

pytestmark = pytest.mark.xdist_group("sweep-code")
STUDY = geocache.Scenario(
    stations={"layout": "separate", "count": 1, "capacity": 9},
    policy={"name": "mine"},
    run={"duration": 1, "warmup": 0, "replications": 1},
)
POLICY = """
import geocache
{imports}

@geocache.register_policy("mine")
class {name}({base}):
    def setup(self):
        for file in range({count}):
            self.stations[0].cache.store(file)

    def serve(self, request):
        pass
"""


def source(count, imports="", name="Mine", base="geocache.RequestPolicy"):
    """A policy that stores `count` files, so that its occupancy tells which code ran."""
    return POLICY.format(count=count, imports=imports, name=name, base=base)


def run_cell(text):
    exec(text, {"__name__": "__main__"})


def edit(path, text):
    """As hard to notice as can be: the time stays the same."""
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    os.utime(path, (1e9, 1e9))
    importlib.invalidate_caches()


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder from which the client and the workers import."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder := tmp_path_factory.mktemp("modules"))
        yield folder


@pytest.fixture(scope="module")
def scheduler(home, unavailable):
    """One worker serves all these tests, so each meets what the others left behind."""
    try:
        import distributed
    except ImportError:
        unavailable("the cluster extra is not installed")
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **addresses) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(autouse=True)
def clean(monkeypatch):
    built_in = {n: p for n, p in registry.all_policies().items() if n != "mine"}
    monkeypatch.setattr(registry, "_REGISTRY", built_in)
    monkeypatch.setattr("geocache.sweeps.sweep._derived_files", lambda stored, target: {})
    yield
    for name in [name for name in sys.modules if name.startswith("own_")]:
        del sys.modules[name]


@pytest.fixture
def sweep(scheduler, tmp_path):
    def run(folder, study=STUDY):
        return geocache.sweep(study, tmp_path / str(folder), scheduler=scheduler)

    return run


def held(stored):
    assert stored.failures.error.tolist() == []
    return stored.results.occupancy.round().tolist()


@pytest.mark.slow
def test_a_cell_that_is_run_again(sweep):
    for count in (1, 2):
        run_cell(source(count))
        assert held(sweep(count)) == [count]


@pytest.mark.slow
def test_an_edited_plugin_file(sweep, tmp_path, monkeypatch):
    monkeypatch.setenv(registry.PLUGIN_FILES, str(tmp_path / "plugin.py"))
    for count, name in ((3, "Mine"), (4, "Ours")):
        edit(tmp_path / "plugin.py", source(count, name=name))
        assert held(sweep(count)) == [count]


@pytest.mark.slow
def test_an_edited_package_and_the_data_that_it_reads(sweep, home):
    package = home / "own_package"
    edit(package / "__init__.py", "")
    edit(package / "policy.py", source("sizes.COUNT", "from . import sizes"))
    edit(package / "sizes.py", "COUNT = 1")
    importlib.import_module("own_package.policy")
    assert held(sweep("a")) == [1]
    edit(package / "sizes.py", "COUNT = 2")
    assert held(sweep("b")) == [2]
    edit(package / "sizes.py", "COUNT = int(open(__file__ + '.txt').read())")
    for count in (3, 4):
        edit(package / "sizes.py.txt", str(count))
        assert held(sweep(count)) == [count]
    edit(package / "policy.py", source(5, name="Renamed"))
    del sys.modules["own_package.policy"], registry._REGISTRY["mine"]
    importlib.import_module("own_package.policy")
    edit(package / "policy.py", source(6, name="Renamed"))
    with pytest.warns(GeocacheWarning, match="policy.py was edited after this Python imported"):
        assert held(sweep("c")) == [6]


@pytest.mark.slow
def test_the_edited_base_class_of_a_scripts_policy(sweep, home):
    base = "import geocache\nclass Base(geocache.RequestPolicy):\n    count = {}"
    edit(home / "own_base.py", base.format(1))
    run_cell(source("self.count", "import own_base", base="own_base.Base"))
    assert held(sweep("a")) == [1]
    edit(home / "own_base.py", base.format(2))
    assert held(sweep("b")) == [2]
    with pytest.raises(InputError, match='runs of policy "mine" from before its code'):
        sweep("a")


@pytest.mark.slow
def test_a_module_that_the_worker_lacks_or_has_another_copy_of(sweep, home, tmp_path, monkeypatch):
    edit(tmp_path / "client/own_policy.py", source(1))
    monkeypatch.syspath_prepend(tmp_path / "client")
    importlib.import_module("own_policy")
    [error] = sweep("out").failures.error
    assert 'lacks the module "own_policy"' in error
    assert "PYTHONPATH" in error
    edit(home / "own_policy.py", source(2))
    assert f"at {home / 'own_policy.py'}, differs" in sweep("out").failures.error[0]
    edit(home / "own_policy.py", source(1))
    assert held(sweep("out")) == [1]


@pytest.mark.slow
def test_resuming_after_an_edit(sweep, tmp_path):
    more = scenario(STUDY, run__replications=2)
    run_cell(source("1 / 0"))
    assert len(sweep("out").failures) == 1
    run_cell(source("COUNT", "COUNT = 1"))  # no run was stored, so the policy may be mended
    assert held(sweep("out")) == [1]
    run_cell(source("COUNT", "COUNT = 2"))
    with pytest.raises(InputError, match='delete "mine" under "policies"'):
        sweep("out", more)
    manifest = json.loads((tmp_path / "out/manifest.json").read_text())
    del manifest["policies"]  # as in a folder of the first release
    (tmp_path / "out/manifest.json").write_text(json.dumps(manifest))
    with pytest.warns(GeocacheWarning, match='cannot tell whether policy "mine" was edited'):
        assert sweep("out", more).new_runs == 1


def test_a_released_folder_resumes_and_edits_to_geocache_are_noticed(sweep, tmp_path, monkeypatch):
    folder = shutil.copytree(ROOT / "tests/format-1/sweep", tmp_path / "out")
    study = scenario(geocache.load_scenario(folder / "scenario.toml"), run__replications=3)
    with pytest.warns(GeocacheWarning):
        stored = sweep("out", study)
    assert (stored.new_runs, len(stored.results)) == (2, 6)
    assert "geocache's code" not in str(stored.warnings)
    monkeypatch.setattr("geocache.sweeps.sources.geocache_digest", lambda: "edited")
    for _ in range(2):
        with pytest.warns(GeocacheWarning) as caught:
            stored = sweep("out", scenario(study, run__replications=4))
        assert "geocache's code" in str(caught[0].message)
        assert stored.failures.error.str.contains("other geocache code").tolist() == [True] * 2


def test_a_file_that_changes_during_a_sweep_is_not_used(tmp_path):
    copy = Path(shutil.copy(TOWN, tmp_path))
    stations = {"layout": "map", "file": copy, "range": 120}
    [point] = points_of(scenario(STUDY, stations=stations, policy__name="lru"), Inputs())
    copy.write_text(TOWN.read_text().rstrip().rpartition("\n")[0])
    record = perform(Task(point.key, 0, point.scenario.to_dict(), point.parcel, point.inputs))
    assert "synthetic-town.csv has changed since the sweep began" in record["error"]


SCRIPT = """
import dataclasses, numpy as np
NAMES, TABLE = {"a", "b", "c", "d"}, np.array([1, 2])
@dataclasses.dataclass
class Part:
    size: int = 1
def helper(scale=1):
    return len(NAMES) * TABLE[0] * scale * Part().size + len(dict(key=1))
"""


def meaning(text):
    run_cell(text)
    return pack(registry.all_policies()["mine"]).meaning


@pytest.mark.slow
def test_only_what_a_scripts_policy_uses_counts_as_an_edit():
    text = source("helper()", SCRIPT)
    first = meaning(text)
    assert meaning(f"# a comment\nRANGES = [1, 2]\n{text}") == first
    edits = {'"d"': '"e"', "1, 2": "1, 3", "int = 1": "int = 2", "scale=1": "scale=2"}
    for old, new in (edits | {"key=": "yek=", "pass": "return 1"}).items():
        assert meaning(text.replace(old, new)) != first, old
    tail = "from geocache.sweeps.parcels import pack\nprint(pack(Mine).meaning)"
    other = subprocess.run([sys.executable, "-c", text + tail], capture_output=True, text=True)
    assert other.stdout.strip() == first, other.stderr


@pytest.mark.slow
def test_comments_and_further_policies_in_a_module_are_no_edit(home):
    edit(home / "own_several.py", source(1))
    policy = importlib.import_module("own_several").Mine
    first = pack(policy).meaning
    other = source(2, name="Other").replace("import geocache", "").replace('"mine"', '"other"')
    edit(home / "own_several.py", f'"""Policies."""\n{source(1)}# and\n{other}')
    assert pack(policy).meaning == first
    edit(home / "own_several.py", source(2))
    assert pack(policy).meaning != first
