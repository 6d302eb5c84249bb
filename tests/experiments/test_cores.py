"""Several cores change no result, and leave no process behind."""

import os
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest
from support import TOWN, scenario

import geocache
from geocache.experiments.parallel import cores, processes
from geocache.experiments.parallel.board import shared_numbers
from geocache.experiments.parallel.cores import Cores
from geocache.policies import registry

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these workers are forked")
SHORT = scenario(
    stations={"layout": "map", "file": TOWN, "range": 120, "capacity": 3},
    library__files=40,
    demand__rate=2,
    run={"duration": 500, "replications": 4},
)
QUEUED = scenario(SHORT, links={"macro_rate": 4, "small_rate": 8, "slot": 0.5})


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    """Every study counts as long. Gives the workers that were forked."""
    forked, start = [], Cores._start
    monkeypatch.setattr(cores, "WORTH_A_FORK", 0)
    monkeypatch.setattr(processes, "usable_cores", lambda: 2)
    monkeypatch.setattr(processes, "can_fork", lambda: True)  # whatever other tests left running
    monkeypatch.setattr(Cores, "_start", lambda *given: forked.append(1) or start(*given))
    before = set(psutil.Process().children())
    yield forked
    assert not [p for p in set(psutil.Process().children()) - before if "tracker" not in command(p)]


def command(process):
    return " ".join(process.cmdline())


def wait_for(condition, report=lambda done: None):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        report(0.0)
        time.sleep(0.005)


def shared_out(in_worker, **options):
    """The results of two jobs, of which a worker takes the second."""
    taken, caller = shared_numbers(1), os.getpid()

    def work(job, report):
        if os.getpid() != caller:
            taken[0] = 1
            return in_worker()
        wait_for(taken.any, report)
        return "here"

    return Cores(2).map(work, 2, **options)


def assert_same(one, other):
    assert one.to_dict() == other.to_dict()
    if isinstance(one, geocache.Result):
        assert len(one._sightings.requests)
        assert (one._sightings.requests == other._sightings.requests).all()
    for name, table in vars(one).items():
        if isinstance(table, pd.DataFrame):
            pd.testing.assert_frame_equal(table, getattr(other, name), check_exact=True)


@pytest.mark.filterwarnings("ignore::geocache.errors.GeocacheWarning")
@pytest.mark.parametrize(
    ("study", "options"),
    [
        (geocache.run, {"scenario": scenario(QUEUED, run__replications=22, run__duration=100)}),
        (geocache.run, {"scenario": scenario(SHORT, policy__name="map-aware")}),
        (
            geocache.compare,
            {
                "scenario": scenario(SHORT, users__mobility="random-waypoint", run__step=50),
                "policies": ["lru", "map-aware", "cdls", "most-popular"],
            },
        ),
        (geocache.size, {"scenario": SHORT, "max_miss": 0.6, "method": "theory"}),
        (
            geocache.size,
            {
                "scenario": scenario(SHORT, policy__name="most-popular", run__replications=1),
                "max_miss": 0.6,
                "method": "simulation",
            },
        ),
    ],
)
def test_workers_change_no_number_warning_or_table(study, options, eager):
    alone, shown = study(**options, workers=1), []
    assert not eager
    assert_same(alone, study(**options, workers=3, progress=shown.append))
    assert eager
    assert shown == sorted(shown)
    assert 0 < shown[-1] <= 1


def test_own_code_stays_here_unless_workers_are_asked_for(eager, monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", registry.all_policies())
    seen = []

    @geocache.register_policy("counting")
    class Counting(geocache.RequestPolicy):
        def serve(self, request):
            seen.append(request.file)

    class Counted(geocache.MobileUser):
        def step(self):
            seen.append(None)

    study = scenario(SHORT, policy__name="counting", run={"duration": 50, "warmup": 0})
    alone = geocache.run(study)
    assert len(seen) == alone.replications.requests.sum()
    geocache.run(scenario(study, policy=None, users__count=2, run__step=25), user_class=Counted)
    assert (seen.count(None), eager) == (2 * 2 * 10, [])
    seen.clear()
    geocache.compare(study, ["most-popular", "probabilistic", "counting"])
    assert eager
    assert len(seen) == alone.replications.requests.sum()
    eager.clear()
    assert_same(alone, geocache.run(study, workers=2))
    assert eager


def test_a_thread_and_a_full_memory_start_no_workers(eager):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(lambda: Cores(None).count).result() == 1
    assert Cores(2).map(lambda job, _: job, 3, slow=True, need=1e15) == [0, 1, 2]
    assert not eager
    with pytest.raises(geocache.InputError, match="--workers"):
        geocache.run(workers=0)


def test_a_jobs_own_jobs_get_the_core_that_falls_idle():
    both, taken = Cores(2), shared_numbers(2)

    def inner(job, report):
        taken[job] = os.getpid()
        wait_for(taken.all, report)

    both.map(lambda job, report: job or both.map(inner, 2, report), 2)
    assert taken[0] != taken[1]


def test_a_workers_warning_reaches_the_caller():
    with pytest.warns(UserWarning, match="careful"):
        assert shared_out(lambda: warnings.warn("careful", stacklevel=1)) == ["here", None]


def test_the_jobs_of_a_killed_or_failing_worker_are_done_again():
    with pytest.warns(geocache.GeocacheWarning, match="A worker died"):
        assert shared_out(lambda: os.kill(os.getpid(), signal.SIGKILL)) == ["here", "here"]
    assert shared_out(lambda: 1 / 0) == ["here", "here"]
    with pytest.raises(ZeroDivisionError):
        Cores(2).map(lambda job, _: 1 / (job - 2), 4)


def test_ctrl_c_ends_a_busy_worker():
    def interrupt():
        os.kill(os.getppid(), signal.SIGINT)
        time.sleep(60)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            shared_out(interrupt)
    finally:
        signal.signal(signal.SIGINT, before)


SCRIPT = """
import os, pathlib, time, geocache
from geocache.experiments.parallel import cores, processes

processes.can_fork, cores.WORTH_AN_INTERPRETER, cores.WORTH_A_FORK = lambda: False, 0, 0
caller, mark, shared = os.getpid(), pathlib.Path("taken"), False

@geocache.register_policy("own")
class Own(geocache.RequestPolicy):
    def serve(self, request):
        if os.getpid() != caller:
            mark.touch()
        while shared and not mark.exists():
            time.sleep(0.05)
        for station in request.stations:
            request.fetch(station) or station.cache.store(request.file)

study = geocache.Scenario(policy={"name": "own"}, run={"duration": 5, "warmup": 0})
alone, shared = geocache.run(study), True
print(alone.steps.equals(geocache.run(study, workers=2).steps))
"""


@pytest.mark.slow
def test_without_fork_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200
    )
    assert done.stdout == "True\n", done.stderr
    assert "worker" not in done.stderr
