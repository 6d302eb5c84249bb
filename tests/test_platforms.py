"""Threads, cgroups, dead parents and Numba's debugging switch."""

import ctypes
import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import uncompiled
from scipy import optimize

from geocache.experiments.parallel import processes
from geocache.theory import highs
from geocache.world import memory


@pytest.mark.parametrize("libc", ["glibc", "other"])
def test_highs_in_two_threads_loses_only_its_own_output(libc, capfd, monkeypatch):
    """The first thread in is the first one out."""
    entered, leave = ([threading.Event(), threading.Event()] for _ in range(2))
    milp, c = optimize.milp, ctypes.CDLL(None)

    def noisy(costs, **options):
        entered[len(costs) - 1].set()
        assert leave[len(costs) - 1].wait(30)
        c.puts(b"stray")
        return milp(costs, **options)

    monkeypatch.setattr(optimize, "milp", noisy)
    monkeypatch.setattr(sys, "stdout", sys.__stdout__)
    if libc == "other":
        monkeypatch.setattr("platform.libc_ver", lambda: ("", ""))
    with ThreadPoolExecutor(2) as pool:
        solving = []
        for size in (1, 2):
            solving.append(pool.submit(highs.minimise, -np.ones(size), []))
            assert entered[size - 1].wait(30)
        print("meanwhile", flush=True)
        for size in (1, 2):
            leave[size - 1].set()
            assert solving[size - 1].result().bound == pytest.approx(-size)
    print("Python", flush=True)
    c.puts(b"C")
    c.fflush(None)
    assert capfd.readouterr().out.split() == ["meanwhile", "Python", "C"]


V1, V2 = "cgroup cgroup rw,memory", "cgroup2 cgroup2 rw,nsdelegate"
OLD, NEW = "memory.limit_in_bytes", "memory.max"


@pytest.mark.parametrize(
    ("groups", "branch", "kind", "files"),
    [
        ("0::/slurm/job/step", "/", V2, {f"slurm/job/{NEW}": 7, f"slurm/job/step/{NEW}": "max"}),
        ("0::/a/b", "/", V2, {f"a/{NEW}": 9, f"a/b/{NEW}": 7, f"a/c/{NEW}": 1}),
        ("0::/", "/", V2, {NEW: 7}),
        ("5:cpu:/c\n4:memory:/a/b\n0::/", "/", V1, {OLD: 2**63, f"a/{OLD}": 7, f"c/{OLD}": 1}),
        ("4:memory:/docker/id/job", "/docker/id", V1, {OLD: 9, f"job/{OLD}": 7}),
        ("4:memory:/elsewhere", "/docker/id", V1, {OLD: 7}),
    ],
)
def test_the_lowest_cgroup_limit_counts(groups, branch, kind, files, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    assert memory.installed() > 1e8
    (tmp_path / "cgroup").write_text(f"{groups}\n")
    (tmp_path / "mountinfo").write_text(
        f"1 0 8:1 / / rw - ext4 /dev/sda rw\n2 1 0:3 {branch} {tmp_path} rw shared:4 - {kind}\n"
    )
    for name, limit in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{limit}\n")
    assert memory.installed() == 7


@pytest.mark.parametrize("reaped", [True, False])
def test_a_worker_ends_with_its_parent_though_getppid_stays(reaped, monkeypatch):
    ended = threading.Event()
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        monkeypatch.setattr(os, "getppid", lambda: parent.pid)
        monkeypatch.setattr(os, "_exit", lambda code: ended.set())
        monkeypatch.setattr("signal.signal", lambda *_: None)
        processes._start_worker(parent.pid)
        assert not ended.wait(0.1)
        parent.kill()
        if reaped:
            parent.wait()
        assert ended.wait(30)


@pytest.mark.slow
def test_every_policy_gives_the_same_numbers_without_the_compiler():
    command = [sys.executable, "-W", "error::RuntimeWarning", uncompiled.__file__]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as plain:
        compiled, found = uncompiled.numbers(), json.loads(plain.communicate()[0])
    assert found == pytest.approx(compiled, rel=1e-11, nan_ok=True)
