"""One cache under each rule against libCacheSim, a C library. Needs the `bench` extra."""

import importlib.util
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Finding, timed

import geocache

REQUESTS, FILES, CAPACITY = 5_000_000, 100_000, 1000
PEERS = {"lru": "LRU", "arc": "ARC", "s3-fifo": "S3FIFO", "tiny-lfu": "WTinyLFU", "gdsf": "GDSF"}
PEERS |= {"belady": "Belady"}
_ORACLE_GENERAL = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])


def ours(path: Path, name: str) -> tuple[float, float, int]:
    """The seconds to load and to replay, and the misses. For belady, loading looks ahead."""
    scenario = geocache.Scenario(
        stations={"layout": "separate", "count": 1, "capacity": CAPACITY},
        demand={"process": "trace", "file": path},
        policy={"name": name},
        users={"count": 1},
        run={"step": REQUESTS / 20},
    )
    loading, model = timed(lambda: geocache.CachingModel(scenario), 1)
    replaying, _ = timed(model.run_model, 1)
    return loading, replaying, int(model.metrics()["misses"])


def theirs(path: Path, name: str) -> tuple[float, float, int]:
    """libCacheSim maps its own binary format into memory, so it has next to nothing to load."""
    import libcachesim

    began = time.perf_counter()
    reader = libcachesim.TraceReader(str(path), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
    cache = getattr(libcachesim, PEERS[name])(CAPACITY, hashpower=16)
    loading = time.perf_counter() - began
    replaying, ratios = timed(lambda: cache.process_trace(reader), 1)
    return loading, replaying, round(ratios[0] * REQUESTS)


def whole_run(path: Path, what: str) -> Finding:
    """All that `geocache.run` does: reading, the fit, theory, the replay and the tables."""
    scenario = geocache.Scenario(
        stations={"layout": "separate", "count": 1, "capacity": CAPACITY},
        demand={"process": "trace", "file": path},
    )
    runs = [(timed(lambda: geocache.run(scenario), 1), theirs(path, "lru")) for _ in range(6)]
    (_, result), (_, _, misses) = runs[0]
    assert result.simulated["misses"].mean == misses
    seconds = min(own for (own, _), _ in runs)
    peer = min(loading + replaying for _, (loading, replaying, _) in runs)
    title = f"From oracleGeneral with {what} to the misses, speed over libCacheSim"
    return Finding(title, peer / seconds, f"{seconds:.3f} s against {peer:.3f} s", at_least=1)


def measure() -> Iterator[Finding]:
    if importlib.util.find_spec("libcachesim") is None:
        print('Skipped the single cache: install the "bench" extra.')
        return
    weights = np.arange(1, FILES + 1) ** -0.8
    records = np.zeros(REQUESTS, _ORACLE_GENERAL)
    records["id"] = 1 + np.random.default_rng(1).choice(FILES, REQUESTS, p=weights / weights.sum())
    records["time"], records["size"] = np.arange(REQUESTS), 1
    records["next"] = pd.Series(records["time"] + 1).groupby(records["id"]).shift(-1).fillna(-1)
    with tempfile.TemporaryDirectory() as folder:
        parquet, binary = Path(folder, "trace.parquet"), Path(folder, "trace.bin")
        pd.DataFrame({"time": records["time"], "item": records["id"]}).to_parquet(parquet)
        records.tofile(binary)
        for name in PEERS:
            repeats = 5 if name == "lru" else 2
            runs = [(ours(parquet, name), theirs(binary, name)) for _ in range(repeats)]
            (load, replay, misses), (peer_load, peer, peer_misses) = np.min(runs, axis=0)
            slack = 0.005 if name == "tiny-lfu" else 0
            assert abs(misses - peer_misses) <= slack * misses
            detail = (
                f"{REQUESTS / replay / 1e6:.1f} million a second against "
                f"{REQUESTS / peer / 1e6:.1f}; {misses:,.0f} misses against {peer_misses:,.0f}; "
                f"loading takes {load:.2f} s against {peer_load:.3f} s"
            )
            title = f"One {PEERS[name]} cache, speed over libCacheSim"
            yield Finding(title, peer / replay, detail, at_least=3 if name == "lru" else 1)
        yield whole_run(binary, "small ids")
        records["id"] = pd.util.hash_array(records["id"])
        records.tofile(binary)
        yield whole_run(binary, "hashed ids")
