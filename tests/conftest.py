import gc
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from geocache.cli.main import main

SHARED = Path(__file__).resolve().parents[2] / "shared"

gc.set_threshold(50_000)  # compiling makes many objects, and collecting them early is slow
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def unavailable():
    """Skips the test, or fails it where nothing may be skipped."""
    return pytest.fail if os.environ.get("GEOCACHE_NO_SKIPS") else pytest.skip


@pytest.fixture(scope="session")
def shared(unavailable):
    if not (SHARED / "maps").is_dir():
        unavailable("the third-party maps and traces are not in ../shared")
    return SHARED


class Finished(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, **keys):
        sets = [f"--set={key.replace('__', '.')}={value}" for key, value in keys.items()]
        with pytest.raises(SystemExit) as stop:
            main([*map(str, arguments), *sets])
        return Finished(stop.value.code, *capsys.readouterr())

    return run
