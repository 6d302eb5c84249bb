"""A sweep that tests interrupt, and policies that fail on purpose."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
from support import TOWN

import geocache

STUDY = geocache.Scenario(
    stations={"layout": "map", "file": TOWN},
    run={"duration": 2000, "warmup": 20, "step": 200, "replications": 10},
    sweep={"stations.range": [60, 120], "policy.name": ["fifo", "probabilistic"]},
)


def start(folder, *arguments, scenario=STUDY):
    path = Path(f"{folder}.toml")
    path.write_text(scenario.to_toml())
    command = [sys.executable, "-m", "geocache", "sweep", path, "--out", folder, *arguments]
    pipe = subprocess.PIPE
    # A shell's background job ignores Ctrl-C, and would pass that on to the sweep.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(
            command, stdout=pipe, stderr=pipe, text=True, start_new_session=True
        )
    finally:
        signal.signal(signal.SIGINT, before)


def stored_runs(folder):
    journal = Path(folder, "runs.jsonl")
    return journal.read_bytes().count(b"\n") if journal.exists() else 0


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.005)


def assert_same(folder, expected):
    pd.testing.assert_frame_equal(
        geocache.load_results(folder).results, expected.results, check_exact=True
    )
    assert Path(folder, "summary.csv").read_text() == (expected.folder / "summary.csv").read_text()


def faulty_policy():
    """Defined in a function, as in a notebook, so workers cannot import it."""

    @geocache.register_policy("plain-faulty")
    class Faulty(geocache.RequestPolicy):
        class Options(geocache.PolicyOptions):
            fault: str = "none"

        def serve(self, request):
            if self.options.fault == "die":
                os._exit(1)
            if self.options.fault != "none":
                raise ValueError(self.options.fault)

    return Faulty.name
