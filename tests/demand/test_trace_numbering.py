"""Numbering and fitting a trace, against pandas, SciPy and plain loops."""

import numpy as np
import pandas as pd
import pyarrow
import pytest
from pyarrow import parquet
from scipy.optimize import minimize_scalar
from scipy.stats import weibull_min

from geocache.demand import fitting
from geocache.demand.trace import load_trace
from geocache.demand.trace_numbering import numbered
from geocache.scenario.tables import Demand


@pytest.mark.parametrize("kind", [np.int8, np.int32, np.uint32, np.int64, np.uint64])
@pytest.mark.parametrize("distinct", [1, 1024, 1025, 5000])
def test_numbers_are_those_of_pandas(kind, distinct):
    rng, limits = np.random.default_rng(distinct), np.iinfo(kind)
    values = rng.integers(limits.min, limits.max, distinct, kind, endpoint=True)
    keys = rng.permutation(np.tile(values, 2))
    for ours, theirs in zip(numbered(keys), pd.factorize(keys), strict=True):
        assert ours.tolist() == theirs.tolist()


def loaded(path):
    trace = load_trace(Demand(process="trace", file=path), [])
    return trace, [trace.names[file] for file in trace.files]


@pytest.mark.parametrize("in_order", [True, False])
def test_oracle_general_is_read_like_the_same_rows_as_text(tmp_path, in_order):
    rng = np.random.default_rng(0)
    records = np.zeros(20_000, [("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
    times = 5 + rng.integers(2**29, size=len(records))
    records["time"], records["size"] = np.sort(times) if in_order else times, times % 4
    records["id"] = rng.choice(rng.integers(2**64, size=3000, dtype=np.uint64), len(records))
    records.tofile(tmp_path / "t.bin")
    rows = pd.DataFrame(records)
    rows.to_csv(tmp_path / "t.csv", index=False)
    (binary, names), (text, same) = loaded(tmp_path / "t.bin"), loaded(tmp_path / "t.csv")

    rows = rows.sort_values("time", kind="stable")
    assert names == same == list(map(str, rows["id"]))
    largest = rows.groupby("id", sort=False)["size"].max().replace(0, 3)
    for trace in (binary, text):
        assert trace.files.tolist() == pd.factorize(rows["id"])[0].tolist()
        assert trace.times.tolist() == (rows["time"] - rows["time"].min()).tolist()
        assert trace.sizes.tolist() == largest.tolist()


def test_a_files_own_dictionary_does_not_decide_the_numbers(tmp_path):
    items = pyarrow.DictionaryArray.from_arrays([2, 0, 2], ["a", "unused", "c"])
    parquet.write_table(pyarrow.table({"time": [1, 2, 3], "item": items}), tmp_path / "t")
    trace, _ = loaded(tmp_path / "t")
    assert (trace.files.tolist(), list(trace.names)) == ([0, 1, 0], ["c", "a"])


def test_the_shape_is_the_likeliest_under_scipys_weibull():
    rng = np.random.default_rng(1)
    gaps = [scale * rng.weibull(0.7, count) for scale, count in ((1, 300), (9, 40), (50, 8))]
    times = np.concatenate([each.cumsum() for each in gaps])
    order = times.argsort()
    files = numbered(np.repeat([0, 1, 2], list(map(len, gaps)))[order])[0]

    def surprise(shape):
        used = (each[1:] for each in gaps[:2])
        return -sum(
            weibull_min.logpdf(each, shape, scale=np.mean(each**shape) ** (1 / shape)).sum()
            for each in used
        )

    shape = fitting.weibull_shape(times[order], files, fitting.request_counts(files))
    assert shape == pytest.approx(minimize_scalar(surprise, bounds=(0.1, 5)).x, abs=1e-3)
